"""The faint end of a sparse sequence, laid anew if another direction finds more stars.

Growth follows the nearest stars, so one chance source can lead it away from the rest, and it cannot
cross a gap to where the sequence has bent.
"""

from collections.abc import Iterator

import numpy as np

from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._model.fixed.path import Path
from hiermember._start.trial import Trial

_GIVEN_UP = 8.0, 3.0, 0.0  # the faintest members, from before which a new end may set out
_TARGETS, _LONGEST, _STEP = 20, 4.0, 0.3  # stars to aim at; mag; mag
_WIDTH, _FLARE, _DEPTH = 0.04, 0.03, 0.3  # mag, mag for each along the end, and mag in all bands
_SUREST = 20.0  # the most odds that count for one source, so that no outlier decides
_MARGIN = 0.5  # nats


def better_faint_end(trial: Trial) -> Path | None:
    """The path with a straight end through a likely source, if one does better than its own."""
    path, axes = trial.path, len(trial.rules.clump.motion)
    passbands, members = path.passbands, trial.weights * trial.member
    magnitudes = trial.sources.data.values[:, trial.selection.reference]
    dwarfs = np.arange(path.turn, len(path.points))
    fainter = (magnitudes > path.magnitude[dwarfs, None]) @ members
    pivots = sorted({dwarfs[np.argmin(np.abs(fainter - count))] for count in _GIVEN_UP})
    first = path.magnitude[pivots[0]]
    rows = trial.within_reach & (magnitudes > first)
    if not (passbands.to_colour.any() and rows.any() and pivots[0] > 3):
        return None

    sources = trial.sources.take(rows)
    moving, placed, field = trial.loose().terms(sources, "motion", "sky", "field", tolerance=0.1)
    per_magnitude = members @ (magnitudes > first - 2) / (path.magnitude[-1] - first + 2)
    # A source's odds of being a member, for each unit of density in colour.
    lift = per_magnitude * np.exp(np.minimum(moving + placed - field, 50)) / trial.weights.sum()
    order = np.argsort(magnitudes[rows])
    order = order[lift[order] > 1e-3]
    photometry = sources.data.take(order).select(range(axes, axes + passbands.size))
    lift, weights, reached = lift[order], trial.weights[rows][order], magnitudes[rows][order]

    def score(end: Path) -> tuple[float, float]:
        """The most that it gains, and the magnitude at which it does."""
        odds = lift * np.exp(_tube(end, first).log_density(photometry))
        gains = np.cumsum(weights * np.log1p(np.minimum(odds, _SUREST)))
        gains -= per_magnitude * (reached - first)
        return gains.max(), reached[gains.argmax()]

    ends = [end for pivot in pivots for end in _ends(path, pivot, photometry, lift)]
    if not ends:
        return None
    scores = [score(end) for end in ends]
    (gain, faintest), best = max(zip(scores, ends, strict=True), key=lambda x: x[0])
    if gain < score(path)[0] + _MARGIN:
        return None
    kept = np.flatnonzero(best.magnitude < faintest + _STEP)[-1]
    return best.take(slice(kept + 1))


def _ends(path: Path, pivot: int, photometry: Measurements, lift: np.ndarray) -> Iterator[Path]:
    """The path as far as ``pivot``, then through each likely source that is fainter and redder."""
    passbands, steps = path.passbands, photometry.values - path.points[pivot]
    fall = steps[:, passbands.reference]
    slope = steps @ passbands.to_colour / np.maximum(fall, 1e-9)
    usable = np.flatnonzero((fall > 0.5) & (fall < _LONGEST) & (slope > 0))
    for row in usable[np.argsort(-lift[usable])[:_TARGETS]]:
        yield path.take(slice(pivot + 1)).led(steps[row] / fall[row], _LONGEST)


def _tube(path: Path, first: float) -> Mixture:
    """Gaussians along the path from the magnitude ``first``, with a weight of 1 a magnitude."""
    grey = path.passbands.grey
    places = np.arange(first - 2 * _STEP, path.magnitude[-1] + _STEP, _STEP)
    means = path.at(np.interp(places, path.magnitude, path.arc), path.points)
    widths = (_WIDTH + _FLARE * np.maximum(places - first, 0))[:, None, None]
    covariances = widths**2 * np.eye(len(grey)) + _DEPTH**2 * np.outer(grey, grey)
    return Mixture(np.full(len(places), _STEP), means, covariances)
