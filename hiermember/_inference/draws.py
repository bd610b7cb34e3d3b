"""From a density to draws: find the mode, tune a metric and the shortcuts, then run the chains."""

import itertools
from typing import Any

import numpy as np

from hiermember._errors import InputError
from hiermember._inference.chains import Chains, Gaussian
from hiermember._inference.hmc import SplitHMC, run_steps
from hiermember._inference.mode import find_mode, holding, whitening
from hiermember._inference.target import UNDEFINED, Target
from hiermember._inference.warp import Warp
from hiermember._model.settings import SamplerSettings
from hiermember._progress import Progress

_RETUNE = 30  # steps to find the step size again, once the metric has been learnt
# Effective draws for each draw. Below this, longer chains cost more than a new start by NUTS.
_LEAST_YIELD = 0.04
_MOST_TURNS, _FAR = 4, 25.0  # nats gained, beyond which every row is looked at again
_COVERED = 30  # draws whose neighbours the sampler keeps


def spread(points: np.ndarray, count: int = _COVERED) -> np.ndarray:
    """At most ``count`` of (chain, draw, size) points, evenly spread."""
    points = points.reshape(-1, points.shape[-1])
    return points[:: (len(points) - 1) // count + 1]


def at_the_mode(
    target: Target, rng: np.random.Generator, earlier: np.ndarray | None = None
) -> Gaussian:
    """The Gaussian at the mode, on which the target is left focused.

    After ``earlier`` (chain, draw, size) points, it sets out from them and takes fewer shortcuts.
    """
    c, strict, mode = target.posterior.coordinates, earlier is not None, target.origin
    if earlier is None:
        target.focus(mode[None])
    else:
        mode = spread(earlier).mean(axis=0)
        target.focus(spread(earlier), afresh=True, strict=True)
    # The joint mode would take too small a smoothness, so it is sought with the prior's median.
    held = c.places.get("density_smoothness", np.empty(0, int))

    def conditional(point: np.ndarray) -> tuple[float, np.ndarray]:
        return holding(target.log_density, c.mu, c.sigma, held)(point)

    # More candidates let the cluster spread, which makes more candidates.
    for _ in range(_MOST_TURNS):
        before, mode = mode, find_mode(conditional, mode, c.sigma, passes=3)
        moved = conditional(mode)[0] - conditional(before)[0] > _FAR
        near = Gaussian(mode, whitening(conditional, mode, c.sigma))
        target.focus(near.sample((_COVERED // 2,), rng), afresh=moved, strict=strict)
        if not moved:
            break
    return Gaussian(find_mode(conditional, mode, c.sigma, passes=1, root=near.root), near.root)


class Sampler:
    """Runs chains on ``target``, with a metric that starts as the Gaussian ``near``.

    Attributes
    ----------
    name : of the sampler that drew the latest chains, ``hmc`` or ``nuts``; ``laplace`` for
        the Gaussian of a quick fit.
    discarded : the sampler, the draws and the reason, for each set of chains that was given up.
    """

    def __init__(
        self,
        target: Target,
        settings: SamplerSettings,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self._target, self._settings, self._rng, self._progress = target, settings, rng, progress
        self.name, self._accept = (
            "laplace" if settings.quick else "nuts" if settings.nuts else "hmc",
            settings.target_accept,
        )
        self.discarded: list[dict[str, Any]] = []

    def first(self, near: Gaussian, strict: bool) -> Chains:
        """Tune until the shortcuts hold for the posterior, and then sample."""
        target, self._near, self._warp = self._target, near, Warp()
        starts = near.sample((self._settings.chains,), self._rng)
        for start in starts:  # a draw of the Gaussian can lie where the density is not defined
            if not np.isfinite(np.append(*target.log_density(start))).all():
                start[:] = near.centre
        for turn in range(_MOST_TURNS):
            stage = f"Tuning again ({turn})" if turn else "Tuning"
            draws, used = self._run(stage, starts, self._settings.tune).draws, target.stars
            target.focus(spread(draws), strict=strict)
            if outgrown := target.has_outgrown(used, spread(draws, 8)):
                target.focus(spread(draws), afresh=True, strict=(strict := True))
            starts = self._learn(draws)
            if not outgrown:
                break
        return self._run("Sampling", starts, self._settings.draws)

    def improved(self, chains: Chains, diagnostics: dict[str, Any], stage: str) -> Chains:
        """Sound chains continued. Others are given up, for NUTS and then for shorter steps."""
        draws, divergences = chains.draws, diagnostics["divergences"]
        slow = diagnostics["min_ess_bulk"] < _LEAST_YIELD * draws[..., 0].size
        if not (divergences or (slow and self.name == "hmc")):
            return chains.then(self._run(stage, draws[:, -1], draws.shape[1] // 2))
        self.discard(chains, f"{divergences} divergences" if divergences else "slow mixing")
        if self.name == "nuts":
            self._accept = 1 - (1 - self._accept) / 3
        self.name = "nuts"
        return self._run(stage, self._learn(draws), self._settings.draws)

    def _learn(self, draws: np.ndarray) -> np.ndarray:
        """Fit the coordinates and the metric to (chain, draw, size) points; return their last."""
        places, points = self._target.posterior.coordinates.places, spread(draws, 1500)
        terms = self._target.frame.makeup.terms
        lopsided = [i for term in terms for name in term.lopsided for i in places.get(name, ())]
        self._warp = Warp.fitted(points, np.array(lopsided, int))
        density = self._warp.of(self._target.log_density)
        self._near = self._near.learnt(density, self._warp.forwards(points))
        return draws[:, -1]

    def discard(self, chains: Chains, reason: str) -> None:
        """Record that these chains are not used."""
        self.discarded.append(
            {"sampler": self.name, "draws": chains.draws.shape[1], "reason": reason}
        )

    def _run(self, stage: str, starts: np.ndarray, draws: int) -> Chains:
        target, counter, total = self._target, itertools.count(1), len(starts) * (_RETUNE + draws)
        if not np.isfinite([target.log_density(x)[0] for x in starts]).all():
            raise InputError(UNDEFINED)

        def tick() -> None:
            self._progress(stage, next(counter), total)

        starts, density = self._warp.forwards(starts), self._warp.of(target.log_density)
        shared: Any = {"log_density": density, "near": self._near, "target_accept": self._accept}
        if self.name == "nuts":
            from hiermember._inference.nuts import run_chains  # nutpie takes a while to import

            chains = run_chains(
                starts=starts, tune=_RETUNE, draws=draws, rng=self._rng, tick=tick, **shared
            )
        else:
            steps = [
                SplitHMC(target.value_variables, model=target.model, rng=rng, **shared)
                for rng in self._rng.spawn(len(starts))
            ]
            chains = run_steps(steps, starts, _RETUNE, draws, tick)
        return chains._replace(draws=self._warp.back(chains.draws))
