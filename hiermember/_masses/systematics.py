"""The stellar models' own error, which stands beside the draws and is in none of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from hiermember._masses.fitting.model import METALLICITY, IsochroneModel
from hiermember._masses.fitting.search import AgeFit
from hiermember._runs.export.parameters import Parameters
from hiermember._runs.marks import TYPICAL
from hiermember._runs.place import IN_SPACE

# The root-mean-square difference between PARSEC's and MIST's fits to the same real clusters, as
# docs/masses.md describes. Distances and masses have theirs as a share.
_TYPICAL = {"log_age": 0.09, "metallicity": 0.21, "a_v": 0.07, "a_g": 0.06, "mass_slope": 0.26}
_TYPICAL_SHARE = {"distance": 0.02, "observed_mass": 0.04, "total_mass": 0.14}
_TYPICAL_SHARE["jacobi_radius"] = _TYPICAL_SHARE["total_mass"] / 3  # it goes as a cube root


def add_typical(parameters: Parameters) -> None:
    """Give each fitted parameter the error that other clusters have shown, marked as such."""
    for name in parameters.keys() & (_TYPICAL | _TYPICAL_SHARE).keys():
        if not (own := parameters[name]).get("fixed"):
            error = _TYPICAL.get(name) or _TYPICAL_SHARE[name] * own["median"]
            # A good parallax leaves the models little to change.
            own["systematic_sd"] = min(error, own["sd"]) if name == "distance" else error
            own[TYPICAL] = True


def add_measured(parameters: Parameters, others: Mapping[str, Parameters]) -> None:
    """Put in its place how far the medians of other families' fits lie from these.

    A value that another family's grid holds fixed or cuts off is no measurement of that.
    """
    for name, own in parameters.items():
        medians = [
            x[name]["median"]
            for x in others.values()
            if name in x
            and not any(y.get(k) for y in (own, x[name]) for k in ("fixed", "grid_edge"))
        ]
        if medians and name not in IN_SPACE:
            own["systematic_sd"] = float(np.sqrt(np.mean(np.subtract(medians, own["median"]) ** 2)))
            own.pop(TYPICAL, None)


def misfit_error(model: IsochroneModel, fit: AgeFit, mass: np.ndarray) -> np.ndarray:
    """(n,) in suns, how far these masses would move if they were read from the colour.

    Masses follow the magnitude, which takes the misfit for an error in the models' colours. It is
    NaN with no colour, and from the turn-off up, where colour does not tell the mass.
    """
    if len(model.band_set.names) == 1:
        return np.full(len(mass), np.nan)
    systems = fit.systems.at(fit.mode[METALLICITY])
    plain, moved = (
        model.band_set.colours(model.apparent(fit.mode, systems, misfit=x)[:, 0])[:, 1:]
        for x in (False, True)
    )
    # The colour that changes most along the sequence, with the sign that makes it rise with mass.
    hottest = systems.log_t[:, 0].argmax()
    change = plain[hottest] - plain[0]
    j, dwarfs = abs(change).argmax(), slice(hottest + 1)
    plain, moved = (np.sign(change[j]) * x[dwarfs, j] for x in (plain, moved))
    log_mass, rising = systems.log_mass[dwarfs], np.maximum.accumulate(plain)
    shift = np.interp(rising + moved - plain, rising, log_mass) - np.interp(
        rising, rising, log_mass
    )
    return np.asarray(mass * abs(np.expm1(np.interp(np.log(mass), log_mass, shift, right=np.nan))))


def add_to_stars(stars: Table, others: list[Table]) -> None:
    """Add to ``mass_systematic_sd``, in quadrature, how far other families' masses lie."""
    apart = np.ma.masked_invalid([x["mass"].value - stars["mass"].value for x in others])
    between, own = (
        np.sqrt((apart**2).mean(axis=0)).filled(np.nan),
        stars["mass_systematic_sd"].value,
    )
    own[:] = np.where(np.isnan(own + between), np.fmax(own, between), np.hypot(own, between))


def unfit_for_comparison(summary: dict[str, Any], other: dict[str, Any]) -> str:
    """Why another family's fit, with this summary, measures no error of the models; or ''."""
    ours, theirs = (x["parameters"]["log_age"] for x in (summary, other))
    held = theirs.get("fixed") or theirs.get("grid_edge")
    if held and abs(ours["median"] - theirs["median"]) > 3 * _TYPICAL["log_age"]:
        return f"Their ages do not reach the cluster's, log age {ours['median']:.2f}."
    return "" if other["diagnostics"]["converged"] else "Their fit did not converge."
