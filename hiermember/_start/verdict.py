"""How much better cluster and field explain a table than a field alone.

The field alone gets every advantage short of being a cluster: new components on the supposed
members, no guard at their motion, and a finer map of the sky. The cluster is then fitted on top of
that very field, of which only the weights change, so the gain owes nothing to the luck of two
separate mixtures.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from hiermember._inference.mode import find_mode, whitening
from hiermember._model.field.density import Field
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.sky import map_cells
from hiermember._start.likeness import field_likeness
from hiermember._start.penalties import penalised
from hiermember._start.trial import Trial

# In nats. Seeds with no cluster behind them stay below the first; docs/accuracy.md has the figures.
THRESHOLD, CLEAR = 15.0, 40.0
# A flaw in the field's model, such as a window in the dust, gains in proportion to the stars that
# cluster and field dispute. So each of those, counted as p(1 − p), costs these nats.
_PER_DISPUTED = 0.5
# The best of many places gains by chance alone, so a cluster that had to be looked for loses these.
SEARCH_COST = 20.0
_LEAST_KEPT = 0.3  # of the seeds; a trial with fewer has wandered off to something else
_MAP_SIDE = 4
_ALIKE = 0.2  # the probability from which a source counts as looking like a member


class Verdict(NamedTuple):
    """``evidence``: the gain in log likelihood in nats, less what any new term would gain.

    ``counts`` has histograms of the sources that look like members, by ``probability``,
    ``magnitude`` and, given positions, ``radius``. Each has ``edges``, the counts ``observed``,
    and those that the ``field_alone`` predicts. ``likeness`` says how the members are like field
    stars, if they are.
    """

    evidence: float
    counts: dict[str, dict[str, list[float]]]
    likeness: str = ""

    @property
    def found(self) -> bool:
        """Whether there is a cluster."""
        return self.evidence >= THRESHOLD

    @property
    def word(self) -> str:
        """``none``, ``marginal`` or ``clear``."""
        is_clear = self.evidence >= CLEAR and not self.likeness
        return "clear" if is_clear else "marginal" if self.found else "none"

    def less(self, cost: float) -> "Verdict":
        """With so many nats taken off."""
        return self._replace(evidence=float(self.evidence - cost))


def weigh(trial: Trial, rng: np.random.Generator) -> Verdict:
    """The evidence for the trial's cluster."""
    if trial.n_members < 1:
        return Verdict(0.0, {})
    alone = _with_field_alone(trial, rng)
    field = alone.laid_out()[0].field_density
    shares, log_alone = field.shares(trial.sources)
    nested = _reweighted(alone, field, shares)
    frame, curve, posterior, point, _ = loose = nested.loose()
    c, stars = posterior.coordinates, nested.candidates(loose, 0.03)[0]
    density = penalised(posterior.log_density(stars), c, frame, curve)
    point = find_mode(density, point, c.sigma, passes=1, steps=20)
    effective = len(point) - ((whitening(density, point, c.sigma) / c.sigma[:, None]) ** 2).sum()
    loose = loose._replace(point=point, vector=posterior.vector(point))
    both, odds = loose.terms(trial.sources, "log_likelihood", "log_odds")
    gain = both - log_alone
    disputed = trial.member * (1 - trial.member)
    evidence = trial.weights @ (gain - _PER_DISPUTED * disputed) - effective
    return Verdict(float(evidence), _counts(trial, expit(odds), gain), field_likeness(trial))


def weigh_seeded(trial: Trial, seeds: np.ndarray, rng: np.random.Generator) -> Verdict:
    """The same, less the cost of a search if the (n,) bool ``seeds`` did not lead there."""
    return weigh(trial, rng).less(SEARCH_COST * has_wandered(trial, seeds))


def has_wandered(trial: Trial, seeds: np.ndarray) -> bool:
    """Whether the trial's cluster holds few of the (n,) bool ``seeds`` that it grew from."""
    return bool(trial.member[seeds[trial.sources.rows]].mean() < _LEAST_KEPT)


def _with_field_alone(trial: Trial, rng: np.random.Generator) -> Trial:
    """With a field that was fitted to every row, the members included."""
    rules, weights = trial.rules, trial.weights
    count = int(np.clip(np.sqrt(trial.n_members) / 8, 1, 4))
    field = trial.field_with(count, weights * trial.member, rng)
    cells, areas = map_cells(trial.sky, trial.sources.sky, len(weights), _MAP_SIDE)
    field = field._replace(sky_map=np.ones((len(field.sky_map), len(areas))))
    weights = weights * np.maximum(1 - trial.claimed, 0)
    field = replace(rules, cells=cells, areas=areas).refit(field, weights, 16, guarded=False)
    return replace(trial, field=field).with_even_field()


def _reweighted(trial: Trial, field: Field, shares: np.ndarray) -> Trial:
    """With each of the ``field``'s components weighted for the sources that are not members.

    ``shares`` are the (n, component) shares of its components as they stand.
    """
    weights, ratios = trial.weights * (1 - trial.member), np.ones(shares.shape[1])
    seen = np.bincount(field.components, field.weights * field.inside)
    for _ in range(10):
        counts = ratios * (weights / (shares @ ratios) @ shares) + 1e-3
        ratios = counts / seen * seen.sum() / counts.sum()
    mixture = trial.field.mixture
    own = mixture.weights * ratios[: len(mixture.weights)]
    mixture = replace(mixture, weights=own / own.sum())
    return replace(trial, field=trial.field._replace(mixture=mixture))


def _counts(trial: Trial, member: np.ndarray, gain: np.ndarray) -> dict[str, Any]:
    """The sources follow the full model, so weights of exp(−gain) make them follow the field."""
    sources, alike = trial.sources, member >= _ALIKE
    axes = {"probability": member, "magnitude": sources.data.values[:, trial.selection.reference]}
    if trial.sky and sources.sky is not None:
        axes["radius"] = np.hypot(*project(sources.sky, trial.sky.origin).T)
    weights = {"observed": trial.weights, "field_alone": trial.weights * np.exp(-gain)}
    counts = {}
    for name, values in axes.items():
        rows = alike & np.isfinite(values)
        span = (_ALIKE, 1.0) if name == "probability" else None
        edges = np.histogram_bin_edges(values[rows], 8, span)
        columns = {
            k: np.histogram(values[rows], edges, weights=w[rows])[0] for k, w in weights.items()
        }
        counts[name] = {k: x.round(4).tolist() for k, x in {"edges": edges, **columns}.items()}
    return counts
