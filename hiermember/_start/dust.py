"""The size and the scale of the dust map, which the members decide.

Each likely member says how far along the reddening it would rather lie, and how surely: the slope
of its log density, and the mean square of such slopes among stars as bright. Those make the map a
linear regression, whose evidence is known for any size and scale.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from hiermember._model.fixed.maps import project
from hiermember._model.terms.dust import Dust, DustMap, correlation
from hiermember._start.growth import retraced, settle
from hiermember._start.trial import Trial

_SIZES = np.geomspace(0.003, 2, 30)  # mag
_SCALES = np.geomspace(0.2, 6.4, 6)  # in the radius that holds half of the members
_LEAST_EVIDENCE = 2.0  # nats, for the mean over those against no map
_ANCHORS, _MOST_PATTERNS, _MOST_STARS = 200, 60, 4000
_LEAST_SIGNAL = 0.2  # of a pattern: its prior's variance over that of its measurement
_STEP = 1e-3  # mag, of the difference that gives a slope


def with_dust_map(trial: Trial) -> Trial:
    """With the map, if there is a colour, and with the sequence traced through what it leaves."""
    passbands = trial.path.passbands
    if not (trial.sky and passbands.size > 1 and passbands.dust.any()):
        return trial
    trial = _mapped(trial)
    if not trial.reddening.any():
        return trial
    # The sequence narrows, so that each star says more, and the map gains detail.
    trial = _mapped(trial.with_cluster_fitted(0.08))
    return settle(retraced(trial).with_cluster_fitted(0.12).without_populations())


def _mapped(trial: Trial) -> Trial:
    """With the map that the members ask for as the model stands."""
    assert trial.sky is not None and trial.sources.sky is not None
    rng, located = np.random.default_rng(0), np.isfinite(trial.sources.sky).all(axis=1)
    rows = rng.permutation(np.flatnonzero(located & (trial.member > 0.05)))[:_MOST_STARS]
    if len(rows) < 10:
        return trial
    members, points = trial.member[rows], project(trial.sources.sky[rows], trial.sky.origin)
    pulls, precision = _pulls(trial, rows)
    radius = np.median(np.hypot(*(points - np.median(points, axis=0)).T)) + 1e-6
    anchors = points[np.argsort(rng.exponential(1 / members))[:_ANCHORS]]
    fits = [_Regression(points, anchors, x * radius, members, pulls, precision) for x in _SCALES]
    gains = np.array([x.gains for x in fits])
    scale, size = np.unravel_index(gains.argmax(), gains.shape)
    evidence = float(gains.max() + np.log(np.exp(gains - gains.max()).mean()))
    fit, size = fits[scale], _SIZES[size]
    count = min(int((size**2 * fit.precision > _LEAST_SIGNAL).sum()), _MOST_PATTERNS)
    if evidence < _LEAST_EVIDENCE:  # the size is then what the members cannot rule out
        count, size = 0, np.sqrt(softmax(fit.gains) @ _SIZES**2)
    shape = fit.typical, fit.to_mean, size * fit.loadings[:, :count]
    found = DustMap(trial.sky.origin, anchors, size, _SCALES[scale] * radius, evidence, *shape)
    amplitudes = (size * fit.pulls / (1 + size**2 * fit.precision))[:count]
    values = {**trial.values, "dust_amplitudes": amplitudes}
    return replace(trial, held={**trial.held, Dust.name: found}, values=values)


def _pulls(trial: Trial, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For these rows: the precision times the extinction that each asks for, and that precision."""
    sources, passbands, members = trial.sources.take(rows), trial.path.passbands, trial.member[rows]
    values, loose = sources.data.values, trial.loose()
    step = np.pad(_STEP * passbands.dust, (values.shape[1] - passbands.size, 0))
    more, less = (
        loose.terms(sources.with_values(values - sign * step), "sequence", tolerance=1e-6)[0]
        for sign in (1, -1)
    )
    slopes = members * (more - less) / (2 * _STEP)
    # Without a colour a star says next to nothing.
    has_colour = np.isfinite(values[:, -passbands.size :]).sum(axis=1) > 1
    order = np.argsort(values[:, trial.selection.reference])
    order, precision = order[has_colour[order]], np.zeros(len(rows))
    for alike in np.array_split(order, int(np.clip(members[order].sum() // 40, 1, 12))):
        precision[alike] = members[alike] * (slopes[alike] ** 2).sum() / members[alike].sum()
    return slopes * has_colour + precision * trial.reddening[rows], precision


class _Regression:
    """The patterns of a unit process of one scale, in order of the ``precision`` of each.

    ``gains`` are the log evidence for each of the sizes, less that for no map.
    """

    def __init__(
        self,
        points: np.ndarray,
        anchors: np.ndarray,
        scale: float,
        members: np.ndarray,
        pulls: np.ndarray,
        precision: np.ndarray,
    ) -> None:
        near, unit = correlation(points, anchors, scale), np.eye(len(anchors))
        root = np.linalg.cholesky(correlation(anchors, anchors, scale) + 1e-6 * unit)
        whitening = solve_triangular(root, unit, lower=True).T
        self.typical = np.average(near, axis=0, weights=members)
        self.to_mean = whitening @ (self.typical @ whitening)
        design = (near - self.typical) @ whitening
        # The curve takes up any extinction that all share.
        design -= precision @ design / (precision.sum() + 1e-12)
        sizes, directions = np.linalg.eigh(design.T * precision @ design)
        self.precision, directions = sizes[::-1].clip(0), directions[:, ::-1]
        self.loadings, self.pulls = whitening @ directions, pulls @ design @ directions
        signal = np.outer(_SIZES**2, self.precision)
        explained = np.outer(_SIZES**2, self.pulls**2) / (1 + signal)
        self.gains = (explained - np.log1p(signal)).sum(axis=1) / 2
