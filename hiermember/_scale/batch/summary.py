"""The table that sums up a batch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import MaskedColumn, Table

from hiermember._errors import InputError
from hiermember._masses import folder
from hiermember._masses.earlier import as_reported
from hiermember._masses.posterior import summary_of
from hiermember._masses.ranges import Ranges
from hiermember._masses.result import load_masses
from hiermember._runs.export.parameters import Parameters, quotable, rank, term
from hiermember._runs.folder.contents import read_run
from hiermember._runs.folder.digests import DIGESTS
from hiermember._runs.marks import flags_of, legend
from hiermember._runs.reported import reported_parameters

FAILED, MASSES, RANGES = "failed", "masses", "ranges"
HEADING = "name,status,"

# Each column's place in summary.json, its type and its description.
_COLUMNS = {
    "approximate": (("approximate",), bool, "Whether the posterior was not sampled"),
    "rows": (("rows",), int, "Sources in the catalogue"),
    "seeds": (("seeds",), int, "Sources that started the fit"),
    "members_em": (("members", "em"), int, "Sources with p_em of 0.5 or more"),
    "members_bayes": (("members", "bayes"), int, "Sources with p_bayes of 0.5 or more"),
}
# These columns are there even if no run has them.
_ALWAYS = ("n_members", "binary_fraction", "mean_pmra", "mean_pmdec", "mean_parallax")
_SKEWED = ("observed_mass", "total_mass", "core_mass", "tail_mass")
_STALE = (
    f"Its folder {MASSES} was made from another run, and is left out. Run masses again, or the "
    "batch with isochrones and --overwrite."
)


class Outcome(NamedTuple):
    """``fitted``, ``skipped`` or ``failed``; the summaries of the run and its masses; any error.

    ``stale`` is whether the run's folder holds the masses of another run, which are left out.
    ``completed`` adds the rest: the parameters that the run's summary lacks, and for a batch's
    ranges the statistics' draws and the warnings about them.
    """

    status: str
    summary: dict[str, Any] | None
    masses: dict[str, Any] | None = None
    error: str = ""
    stale: bool = False
    added: Parameters | None = None
    range_draws: dict[str, np.ndarray] | None = None
    range_warnings: tuple[str, ...] = ()

    @property
    def parameters(self) -> Parameters:
        """Those of the run, the ranges and the masses, whose distance gives the place in space."""
        of_masses = as_reported(self.masses)["parameters"] if self.masses else {}
        return (_at(self.summary, "parameters") or {}) | (self.added or {}) | of_masses

    @property
    def summaries(self) -> list[dict[str, Any]]:
        """Those of the two that there are."""
        return [x for x in (self.summary, self.masses) if x]

    @property
    def warnings(self) -> list[str]:
        """The warnings of both, each once."""
        texts = [text for x in self.summaries for text in x["warnings"]]
        return list(dict.fromkeys([_STALE] * self.stale + texts + [*self.range_warnings]))

    @property
    def converged(self) -> bool | None:
        """Whether the fit converged, unless the masses did not; None if nothing was sampled."""
        states = [_at(x, "diagnostics", "converged") for x in (self.summary, self.masses)]
        return False if False in states else states[0]

    @property
    def doubts(self) -> list[str]:
        """What makes the cluster's numbers unfit to quote as they are, in a word or two each."""
        verdict = _at(self.summary, "verdict")
        words = {"failed": self.status == FAILED, "no cluster": verdict == "none"}
        words |= {"marginal": verdict == "marginal", "not converged": self.converged is False}
        words["its masses are another run's, and were left out"] = self.stale
        return [word for word, true in words.items() if true]


def outcome_of(status: str, target: Path, summary: dict[str, Any]) -> Outcome:
    """The outcome of the run in ``target``, with the masses in its folder if they are its own.

    Raises
    ------
    Damaged : if a file of those masses is not as it was saved.
    """
    if not folder.holds_masses(path := target / MASSES):
        return Outcome(status, summary)
    found = folder.read_summary(path)
    if not folder.are_of_run(path, found, target, summary):
        return Outcome(status, summary, stale=True)
    if not (path / DIGESTS).exists():
        folder.read_draws(path)  # which is then the only way to find them damaged
    return Outcome(status, summary, found)


def completed(outcome: Outcome, target: Path, ranges: Ranges | None) -> Outcome:
    """With all else that a table reports of the cluster in ``target``."""
    if (summary := outcome.summary) is None:
        return outcome
    added: Parameters = {}
    draws, doubts = {}, list[str]()
    if summary.get("cluster_found") and "centre_l" not in summary["parameters"]:  # perhaps old
        added = reported_parameters(read_run(target))
    if ranges is not None and outcome.masses:
        try:
            found, doubts = load_masses(target / MASSES)._statistics(ranges)
        except InputError as error:
            doubts = [f"There are no statistics within the ranges. {error}"]
        else:
            for name, x in found.items():
                marks = dict.fromkeys(filter(None, x.attrs["flags"].split("|")), True)
                draws[f"range_{name}"] = x.values
                added[f"range_{name}"] = summary_of(x.values) | marks
    return outcome._replace(added=added, range_draws=draws, range_warnings=tuple(doubts))


def summary_table(
    outcomes: Mapping[str, Outcome], ranges: Ranges | None = None, *, nuisance: bool = False
) -> Table:
    """One row for each named cluster, masked where its run has no such number."""
    table, rows = Table(), list(outcomes.values())
    parameters = [quotable(x.parameters, nuisance=nuisance) for x in rows]

    def add(name: str, values: list[Any], kind: type, description: str, unit: str = "") -> None:
        filled = [kind() if value is None else value for value in values]
        mask = [value is None for value in values]
        table[name] = MaskedColumn(filled, mask=mask, unit=unit or None, description=description)

    def add_statistic(name: str, key: str, description: str, kind: type = float) -> None:
        values = [_statistic(name, x.get(name, {}), key) for x in parameters]
        if key in ("mean", "sd") or any(x is not None and x is not False for x in values):
            heading = name if key == "mean" else f"{name}_{key}"
            add(heading, values, kind, description, term(name).unit * (kind is float))

    def add_estimate(name: str) -> None:
        add_statistic(name, "mean", term(name).description or name)
        add_statistic(name, "sd", f"Posterior standard deviation of {name}")
        table[name].meta = {"symbol": term(name).symbol}

    add("name", list(outcomes), str, "The cluster, and its run's folder")
    add("status", [x.status for x in rows], str, "fitted, skipped or failed")
    add("converged", [x.converged for x in rows], bool, "Whether the fit and any masses converged")
    for name, (keys, kind, description) in _COLUMNS.items():
        add(name, [_at(x.summary, *keys) for x in rows], kind, description)
    for name in _ALWAYS:
        add_estimate(name)
    messages = [" ".join(" ".join([x.error, *x.warnings]).split()) for x in rows]
    add("message", messages, str, "Why it failed, and the warnings of the run and its masses")
    add("evidence", [_at(x.summary, "evidence") for x in rows], float, "For a cluster, in nats")
    add("verdict", [_at(x.summary, "verdict") for x in rows], str, "none, marginal or clear")
    measured = [_at(x.summary, "binaries", "measured") for x in rows]
    add("binaries_measured", measured, bool, "If false, binary_fraction is only the prior")
    if ranges is not None:
        add(RANGES, [ranges.cell] * len(rows), str, "Of range_*: in suns, and on the sky")
    for name in sorted({name for x in parameters for name in x}, key=rank):
        add_estimate(name)
        add_statistic(name, "systematic_sd", f"Systematic error of {name}")
        add_statistic(name, "lower_limit", f"Whether {name} is a lower limit", bool)
        for key in ("q05", "q95") if name in _SKEWED else ():
            add_statistic(name, key, f"The {key[1:].lstrip('0')}% quantile of {name}")
        if any(flags := [flags_of(x.get(name, {})) for x in parameters]):
            add(f"{name}_flags", flags, str, f"Why {name} is no plain measurement")
            table[f"{name}_flags"].meta = {"marks": True}
            table.meta |= legend(flags)
    return table


def _statistic(name: str, found: dict[str, Any], key: str) -> Any:
    """What is quoted: for a lower limit its 5% quantile alone, and for a mass its median."""
    if key == "lower_limit":
        return bool(found.get(key)) if found else None
    if found.get("lower_limit"):
        return found["q05"] if key == "mean" else None
    return found.get("median" if key == "mean" and name in _SKEWED else key, found.get(key))


def _at(summary: Any, *keys: str) -> Any:
    for key in keys:
        summary = (summary or {}).get(key)
    return summary
