"""Whether a group is plainly a part of the field, however much the table gains by it.

The cluster's term is flexible. If it describes thousands of field stars a little better than the
field does, it gains more than any poor cluster. Such a group shows by what it is like.
"""

import numpy as np

from hiermember._model.fixed.maps import project
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._start.trial import Trial

_HOT = 5.0  # km/s, which only the globular clusters reach, and they are concentrated
_WIDE = 40.0  # pc for half of the members, which is twice the widest clusters' radius
_MUCH = 0.25  # of the table
_EVEN = 0.7  # of the field's median radius, from which members are not concentrated
_ALIKE = 0.25  # of the field's spread in motion, from which members do not stand out by theirs
_MEASURED = 0.2  # mas, the least parallax that gives a distance


def field_likeness(trial: Trial) -> str:
    """In what way the trial's members are like field stars; empty if they are not."""
    motion, dispersion = trial.values["motion"], trial.values["dispersion"]
    parallax = motion[2] if len(motion) > 2 and motion[2] > _MEASURED else np.nan
    spread, share = float(np.sqrt(np.prod(dispersion[:2]))), trial.n_members / trial.weights.sum()
    if trial.sky and trial.sources.sky is not None:
        radii = np.hypot(*project(trial.sources.sky, trial.sky.origin).T)
        radius = float(trial.typical(radii, 0.5))
        if (parsecs := 1000 * np.radians(radius) / parallax) > _WIDE:
            return f"half of them lie over {parsecs:.0f} pc from their middle"
        if radius < _EVEN * _median_outside(trial, radii):
            return ""
    apart = np.hypot(*(trial.sources.data.values[:, :2] - motion[:2]).T)
    if spread < _ALIKE * _median_outside(trial, apart) / np.sqrt(np.log(4)):
        return ""
    if (speed := KM_PER_S * spread / parallax) > _HOT:
        return f"they move apart at {speed:.0f} km/s, and do not gather on the sky"
    if share > _MUCH:
        return f"they are {share:.0%} of the table, and stand out neither in motion nor on the sky"
    return ""


def _median_outside(trial: Trial, values: np.ndarray) -> float:
    """The median of (n,) ``values`` among the sources that are not members."""
    seen = np.isfinite(values)
    weights = (trial.weights * (1 - trial.member))[seen] + 1e-12
    return float(np.quantile(values[seen], 0.5, weights=weights, method="inverted_cdf"))
