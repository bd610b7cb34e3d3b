"""A curve that has slipped below its stars, and takes them all for binaries of equal mass."""

from dataclasses import replace

import numpy as np

from hiermember._kernels.tracks import DUSTY, MULTIPLE, N_BINS
from hiermember._model.fixed.curve import PAIR
from hiermember._start.trial import Trial

_TWINS, _SINGLES = [1, 2, MULTIPLE], [0, N_BINS, DUSTY]  # tracks
_LEAST_EXCESS = 5.0  # stars
_WORSE = 3.0  # nats that the mended curve may lose, since so many twins are all but impossible


def with_slip_mended(trial: Trial) -> Trial:
    """With the stretch lifted on which twins outnumber single stars, if that fits no worse."""
    excess, bright, faint = _slipped(trial)
    if excess < _LEAST_EXCESS or trial.path.passbands.size < 2:
        return trial
    path = trial.path
    edges = [bright - PAIR, bright, faint, faint + PAIR]
    rise = np.interp(path.magnitude, edges, [0, PAIR, PAIR, 0])
    longer = path.extended(path.magnitude[-1] + PAIR)
    fainter = longer.at(
        np.interp(path.magnitude + rise, longer.magnitude, longer.arc), longer.points
    )
    lifted = replace(path, points=fainter - np.outer(rise, path.passbands.grey))
    values = {k: x for k, x in trial.values.items() if "binary" not in k and "companion" not in k}
    mended = replace(trial.with_path(lifted), values=values)
    mended = mended.with_cluster_fitted(0.12).with_cluster_fitted(0.05)
    is_mended = _slipped(mended)[0] < excess / 2
    return mended if is_mended and _likelihood(mended) > _likelihood(trial) - _WORSE else trial


def _slipped(trial: Trial) -> tuple[float, float, float]:
    """The most by which twins outnumber singles on any stretch, and the magnitudes of its ends."""
    magnitudes, stars = trial.on_the_main_sequence()
    running = np.append(0, np.cumsum(stars[:, _TWINS].sum(axis=1) - stars[:, _SINGLES].sum(axis=1)))
    gains = running - np.minimum.accumulate(running)
    end = max(int(gains.argmax()), 1)
    return float(gains[end]), magnitudes[running[:end].argmin()] - PAIR, magnitudes[end - 1]


def _likelihood(trial: Trial) -> float:
    near = trial.within_reach
    each = trial.loose().terms(trial.sources.take(near), "log_likelihood")[0]
    others = trial.weights @ ~near * np.log1p(-trial.values["member_fraction"])
    return float(trial.weights[near] @ each + others)
