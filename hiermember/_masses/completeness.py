"""The magnitudes over which a run's members are all there, or a known share of them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from astropy.table import Table
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

from hiermember._catalogue.chance_tables import read_chances
from hiermember._errors import InputError
from hiermember._masses.gaps import share_outside_gaps
from hiermember._model.fixed.selection import RATIO
from hiermember._result import Result

_MARGIN = 0.5  # mag before the counts fall, since stars go missing before that shows
MAGNITUDES = np.linspace(-5, 35, 4001)
_GAIA_SATURATES = 3.0
LEAST_SHARE = 0.2  # below it, a correction would outweigh the count


@dataclass(frozen=True)
class Completeness:
    """The range of ``band`` that is counted, and the share of members seen at ``MAGNITUDES``.

    ``notes`` tell what the shares allow for, a sentence each.
    """

    band: str
    bright: float
    faint: float
    given: bool
    shares: np.ndarray
    notes: tuple[str, ...] = ()

    def counts(self, magnitude: np.ndarray) -> np.ndarray:
        """Whether stars of these magnitudes enter the mass function."""
        return (magnitude >= self.bright) & (magnitude <= self.faint)

    def share(self, magnitude: np.ndarray) -> np.ndarray:
        """The share of members with these magnitudes that the table holds, within its ends."""
        return np.interp(magnitude, MAGNITUDES, self.shares)

    def chance(self, magnitude: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """The chance that a member is counted, if its magnitude scatters by ``blur``."""
        inside = ndtr((self.faint - magnitude) / blur) - ndtr((self.bright - magnitude) / blur)
        return inside * self.share(magnitude)


def completeness_of(run: Result, band: str, p: np.ndarray, given: Any) -> Completeness:
    """From the table's own cuts, and the user's limit or shares. ``p`` is each row's membership."""
    every = run.catalogue.data.values[:, run.catalogue.names.index(band)]
    magnitudes = np.sort(every[run.catalogue.data.measured[:, 0] & np.isfinite(every)])
    bright, cut, fades, shares = _selection(run, band, every, p)
    # Bright stars are rare, so a crowd of them at the top means that the table was cut there.
    if len(magnitudes) > 8 and magnitudes[8] - magnitudes[0] < 0.4:
        bright = max(bright, magnitudes[0])
    bright = max(bright, _GAIA_SATURATES) if band == "G" else bright
    faint = cut if np.isfinite(cut) else magnitudes[-1]

    if given is None:
        members = np.sort(every[(p >= min(0.5, p.max())) & np.isfinite(every)])
        # Little is lost before a sharp cut, so the margin there spares three quarters of the stars.
        faint = max(faint - _MARGIN, members[len(members) * 3 // 4])
        ends = (fades, _turnover(magnitudes), members[-1] + _MARGIN / 2)
        faint = round(min([faint, *(x - _MARGIN for x in ends if x < cut - 0.1)]), 2)
    elif isinstance(given, Real) and np.isfinite(float(given)):
        faint = min(float(given), faint)
    else:  # the user's shares are the whole selection, with the table's cuts in them
        at, stated = _table(given, band, run.catalogue.names)
        shares, faint = np.interp(MAGNITUDES, at, stated), min(at[-1], faint)
    enough = MAGNITUDES[shares >= min(LEAST_SHARE, shares.max())]
    bright, faint = float(max(bright, enough[0])), float(min(faint, enough[-1]))
    covered, notes = share_outside_gaps(run, band, p, MAGNITUDES), []
    if (lost := 1 - np.interp((bright + faint) / 2, MAGNITUDES, covered)) > 0.005:
        notes.append(
            f"By their profile, {lost:.0%} of the members lie in the gap in the table's area. The "
            "mass function and the total mass include them, but the observed mass does not."
        )
    return Completeness(band, bright, faint, given is not None, shares * covered, tuple(notes))


def _selection(
    run: Result, band: str, magnitude: np.ndarray, p: np.ndarray
) -> tuple[float, float, float, np.ndarray]:
    """What the membership fit found of how the table was selected, in terms of ``band``.

    That is the bright and the faint cut, the magnitude at which members fade out, each infinite
    if there is none, and the share of members that is kept at each of ``MAGNITUDES``.
    """
    ends, fades, shares = {"lower": -np.inf, "upper": np.inf}, np.inf, np.ones(len(MAGNITUDES))
    data, parameters = run.catalogue.data, run.summary["parameters"]
    precise = np.ones(len(MAGNITUDES))
    for cut in run.summary["cuts"]:
        if cut["quantity"] == RATIO:
            precise = _precise_enough(run, magnitude, p, cut["limit"])
            continue
        column, limit = run.catalogue.names.index(cut["quantity"]), cut["limit"]
        rows = np.flatnonzero((p >= 0.5) & data.measured[:, column] & np.isfinite(magnitude))
        in_the_volume = cut["quantity"] == "parallax" and run.bayes and run.bayes.frame.volume
        if in_the_volume or not len(rows):
            continue
        rows = rows[np.argsort(magnitude[rows])]
        values = data.values[rows, column]
        if cut["quantity"] == "parallax":  # it loses the members whose errors carry them past it
            mean = parameters.get("mean_parallax", {"mean": np.median(values)})["mean"]
            depth = parameters.get("dispersion_parallax", {"mean": 0})["mean"]
            inside = (mean - limit) * (1 if cut["side"] == "lower" else -1)
            kept = ndtr(inside / np.sqrt(data.variance[rows, column] + depth**2))
            # Each member that was kept stands for 1 / kept members of its magnitude.
            stands_for = gaussian_filter1d(1 / kept.clip(0.05), 5, mode="nearest")
            shares /= np.interp(MAGNITUDES, magnitude[rows], stands_for)
        else:  # the colour of the members nearest to the cut turns it into one in this band
            nearest = np.argsort(abs(values - limit))[:10]
            ends[cut["side"]] = limit + np.median((magnitude[rows] - values)[nearest])
    if run.bayes and band == run.catalogue.reference_band:
        found = replace(run.bayes.frame.selection, chances=np.empty((2, 0)))  # without the user's
        # The fit takes the fall from a cut in precision for a faint limit, so the two are one.
        fades, precise = found.faint_limit, np.minimum(precise, found.completeness(MAGNITUDES))
    return ends["lower"], ends["upper"], fades, shares * precise * selected_share(run, band)


def _precise_enough(run: Result, magnitude: np.ndarray, p: np.ndarray, least: float) -> np.ndarray:
    """The share of members at ``MAGNITUDES`` whose parallax is ``least`` times its error."""
    data = run.catalogue.data
    rows = np.flatnonzero(data.measured[:, 2] & np.isfinite(magnitude))
    rows = rows[np.argsort(magnitude[rows])]
    values, errors = data.values[rows, 2], np.sqrt(data.variance[rows, 2])
    mean, depth = _parallax_before_cut(values, errors, p[rows], least)
    # Stars so near that they would pass with a poor error show the errors as they were uncut.
    poor = pd.Series(errors).rolling(41, center=True, min_periods=1).quantile(0.9).to_numpy()
    near = values >= np.minimum(least * poor, np.median(values[-41:]))
    kept = ndtr((mean - least * errors[near]) / np.hypot(errors[near], depth))
    width = max(near.sum() / 150, 2)
    at, kept = (gaussian_filter1d(x, width, mode="nearest") for x in (magnitude[rows][near], kept))
    return np.interp(MAGNITUDES, at, kept)


def _parallax_before_cut(
    values: np.ndarray, errors: np.ndarray, p: np.ndarray, least_ratio: float
) -> tuple[float, float]:
    """The members' mean parallax and its spread in mas, from (n,) sources and their probabilities.

    A cut in parallax over its error keeps the faint members whose errors made them seem near.
    """
    values, errors, p = (x[p >= min(0.2, p.max())] for x in (values, errors, p))
    start, unit = np.average(values, weights=p / errors**2), np.quantile(errors, 0.1)

    def cost(x: np.ndarray) -> float:
        mean, sd = start + unit * x[0], np.hypot(errors, unit * np.exp(x[1]))
        kept = log_ndtr((mean - least_ratio * errors) / sd)
        return float(p @ (((values - mean) / sd) ** 2 / 2 + np.log(sd) + kept))

    shift, spread = minimize(cost, [0, -1], bounds=[(-30, 30), (-4, 6)]).x
    return float(start + unit * shift), float(unit * np.exp(spread))


def selected_share(run: Result, band: str, region: np.ndarray | bool = True) -> Any:
    """The share of members that the fit's ``selection=`` keeps at ``MAGNITUDES`` of ``band``.

    It is averaged over the fitted profile, in a ``region``: (point,) bool for the sky's ``area``.
    """
    if not run.bayes or band != run.catalogue.reference_band:
        return 1.0
    frame = run.bayes.frame
    if not (sky := frame.sky) or not sky.is_uneven:
        return frame.selection.given_chance(MAGNITUDES)
    from hiermember._model.terms.sky import selected  # PyTensor is slow to import

    area, profile = sky.area.copy(), frame.layout.unpack(run.bayes.mean)
    area[:, 2] *= region + 1e-12
    return selected(profile, area, sky.blend(MAGNITUDES), sky.chances_at(MAGNITUDES))


def _turnover(magnitudes: np.ndarray) -> float:
    """Where the counts have fallen for good below three quarters of their peak."""
    edges = np.arange(magnitudes[-1] - 25, magnitudes[-1] + 0.01, 0.1)
    counts = gaussian_filter1d(np.histogram(magnitudes, edges)[0].astype(float), 2.5)
    return float(edges[1:][counts >= 0.75 * counts.max()][-1])


def _table(given: Any, band: str, others: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Rising magnitudes and their shares, from a file, a table, a mapping or pairs."""
    remedy = (
        f"Give the faintest complete {band}, or two columns: {band} and the share of members, from "
        "0 to 1, that the table holds there."
    )
    given = Path(given).expanduser() if isinstance(given, str | os.PathLike) else given
    if isinstance(given, Path) and not given.is_file():
        raise InputError(f"The completeness {given} is neither a number nor a file. {remedy}")
    if isinstance(given, Path | Table | pd.DataFrame):
        table = read_chances(given, band, others, remedy)
        if table.radii is not None:
            raise InputError(f"Only fit takes chances by radius, as its selection. {remedy}")
        given = np.unique(np.column_stack([table.magnitudes, table.chances]), axis=0)
    elif isinstance(given, Mapping):
        given = list(given.items())
    try:
        at, shares = np.array(given, float).T
        order = np.argsort(at)
        valid = len(at) > 1 and np.isfinite(at).all() and (np.diff(at[order]) > 0).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"The completeness is not two or more pairs of numbers. {remedy}")
    if not (shares.min() >= 0 and LEAST_SHARE <= shares.max() <= 1):
        raise InputError(
            f"The completeness runs from {shares.min():g} to {shares.max():g}, and must reach "
            f"{LEAST_SHARE}. {remedy}"
        )
    return at[order], shares[order]
