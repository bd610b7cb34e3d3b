"""The one budget of a fit's rounds of sampling, and the record of each."""

from typing import Any

from hiermember._inference.chains import Chains
from hiermember._inference.checks import MAX_RHAT, MIN_ESS

_RECORDED = "sampler", "max_rhat", "min_ess_bulk", "divergences", "converged"
_PATIENCE, _GAIN = 2, 0.9  # so many rounds must bring the shortfall down to this share


class Rounds:
    """At most ``budget`` of them, however often the fit starts again. A quick fit has none."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self.each: list[dict[str, Any]] = []

    def add(self, chains: Chains, diagnostics: dict[str, Any]) -> None:
        """Record a round that has left these chains."""
        if "converged" in diagnostics:
            self.each.append({"draws": chains.draws.shape[1]})
            self.amend(diagnostics)

    def amend(self, diagnostics: dict[str, Any]) -> None:
        """Take these as the last round's."""
        if self.each:
            self.each[-1] |= {name: diagnostics[name] for name in _RECORDED}

    @property
    def left(self) -> int:
        """How many more may be run."""
        return self._budget - len(self.each)

    @property
    def ending(self) -> str:
        """Why no further round should follow; '' if one should."""
        if not self.each or self.each[-1]["converged"]:
            return "converged" if self.each else "not sampled"
        if self.left <= 0:
            return "no attempts left"
        # Chains that converged were given up for their shortcuts, and set no mark for later ones.
        shortfalls = [_shortfall(x) for x in self.each if not x["converged"]]
        earlier, latest = shortfalls[:-_PATIENCE], shortfalls[-_PATIENCE:]
        return "no longer helped" if earlier and min(latest) > _GAIN * min(earlier) else ""

    @property
    def history(self) -> dict[str, Any]:
        """For the diagnostics."""
        return {"attempts": max(len(self.each), 1), "rounds": self.each, "ended": self.ending}


def _shortfall(found: dict[str, Any]) -> float:
    """About the factor by which a round misses convergence, in its worst respect."""
    mixing = max((found["max_rhat"] - 1) / (MAX_RHAT - 1), MIN_ESS / max(found["min_ess_bulk"], 1))
    return float(max(mixing, 1) * (1 + found["divergences"]))
