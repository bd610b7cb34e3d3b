"""A check of the Gaussians against the exact posterior."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from hiermember._masses.fitting import model as m
from hiermember._masses.fitting.likelihood import BinnedStars, log_likelihood
from hiermember._masses.fitting.model import IsochroneModel
from hiermember._masses.fitting.search import AgeFit

_CHECKED = {
    "distance": m.MODULUS,
    "a_v": m.A_V,
    "metallicity": m.METALLICITY,
    "companion_fraction": m.BINARIES,
}
# Beyond that shift or the greater width, a 90% interval would hold the truth in under three cases
# of four. A straight line leaves a curved ridge, so the exact posterior seems narrower than it is.
_MOST_SHIFT, _WIDTHS = 1.0, (1 / 3, 1.5)
_REACH, _POINTS, _AGES = 5.0, 9, 4


def check(model: IsochroneModel, binned: BinnedStars, drawn: list[AgeFit]) -> dict[str, Any]:
    """How the exact posterior differs from the Gaussians at the ages most often ``drawn``.

    For each parameter, ``shift`` is the exact mean less the Gaussian's, in the Gaussian's standard
    deviations, and ``width`` the exact standard deviation over the Gaussian's.
    """
    fits = {fit.log_age: fit for fit in drawn}
    common = Counter(fit.log_age for fit in drawn).most_common(_AGES)
    found = {}
    for name, place in _CHECKED.items():
        each = [(_compared(model, binned, fits[age], place), count) for age, count in common]
        if each := [(x, count) for x, count in each if x]:
            shift, log_width = np.average([x for x, _ in each], 0, [count for _, count in each])
            passed = abs(shift) < _MOST_SHIFT and _WIDTHS[0] < np.exp(log_width) < _WIDTHS[1]
            found[name] = {"shift": float(shift), "width": float(np.exp(log_width))}
            found[name]["passed"] = bool(passed)
    return {"passed": all(x["passed"] for x in found.values()), "parameters": found}


def _compared(
    model: IsochroneModel, binned: BinnedStars, fit: AgeFit, place: int
) -> tuple[float, float] | None:
    """The shift and the log width, along the line on which the others follow one parameter.

    It is None for a parameter that is fixed, or whose mode is at one of its limits.
    """
    (low, high), covariance = model.limits, fit.root @ fit.root.T
    held = (fit.mode <= low) | (fit.mode >= high)
    if held[place]:
        return None
    given = np.linalg.pinv(covariance[held][:, held], hermitian=True) @ covariance[held, place]
    direction = np.where(held, 0, covariance[place] - covariance[:, held] @ given)
    direction /= np.sqrt(direction[place])
    moves = direction != 0
    ends = np.sort([(x - fit.mode)[moves] / direction[moves] for x in (low, high)], axis=0)
    tried = np.linspace(max(ends[0].max(), -_REACH), min(ends[1].min(), _REACH), _POINTS)
    exact = [
        binned.stars.p @ log_likelihood(model, binned, fit.systems, x)[0] + model.prior(x)[0]
        for x in fit.mode + np.outer(tried, direction)
    ]
    fine = np.linspace(tried[0], tried[-1], 200)
    weights = softmax([CubicSpline(tried, exact)(fine), -(fine**2) / 2], axis=1)
    mean = weights @ fine
    sd = np.sqrt((weights * (fine - mean[:, None]) ** 2).sum(axis=1)).clip(1e-6)
    return (mean[0] - mean[1]) / sd[1], np.log(sd[0] / sd[1])
