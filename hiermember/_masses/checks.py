"""Reasons to doubt the masses, each with its size and what to do."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table

from hiermember._masses.fitting.model import A_V, IsochroneModel
from hiermember._masses.fitting.search import AgeFit
from hiermember._masses.fitting.systems import BREAK
from hiermember._masses.isochrones.grid import Grid
from hiermember._runs.marks import mark
from hiermember._runs.place import MOST_NEAR_EDGE

_NOTABLE_MISFIT = 0.05  # mag
# Models get the colours of stars above this mass, in suns, right to well within these, in mag.
_WELL_MODELLED, _DWARFS_MISFIT, _GIANTS_MISFIT = 0.8, 0.08, 0.2
_GAP_IN_AGE = 0.05  # dex


def misfit_warnings(misfit: Table, band: str) -> Iterator[str]:
    """Where the isochrone misses most, in its worst colour; and whether it is all wrong."""
    notable = abs(misfit["misfit"]) > np.maximum(_NOTABLE_MISFIT, 2 * misfit["misfit_sd"])
    if not notable.any():
        return
    colour = misfit["colour"][np.argmax(abs(misfit["misfit"]) * notable)]
    signs, places = np.sign(misfit["misfit"].value) * notable * (misfit["colour"] == colour), []
    for (sign, kind), group in groupby(
        range(len(misfit)), lambda i: (signs[i], misfit["stars"][i])
    ):
        if sign:
            rows = misfit[list(group)]
            masses = f"{rows['mass_low'].min():.2f} to {rows['mass_high'].max():.2f} suns"
            places.append(
                f"up to {abs(rows['misfit']).max():.2f} mag too {'blue' if sign > 0 else 'red'} "
                f"for {'giants' if kind == 'giants' else masses} ({band} "
                f"{rows['bright'].min():.1f} to {rows['faint'].max():.1f})"
            )
    yield (
        f"The isochrone misses the sequence. In {colour} it is {', and '.join(places)}. The masses "
        "there follow the magnitude, and mass_systematic_sd says how far the colour moves them."
    )
    limit = np.where(misfit["stars"] == "giants", _GIANTS_MISFIT, _DWARFS_MISFIT)
    grave = notable & (misfit["mass_low"] > _WELL_MODELLED) & (abs(misfit["misfit"]) > limit)
    if grave.any():
        yield (
            f"The isochrone misses stars above {_WELL_MODELLED} suns by up to "
            f"{abs(misfit['misfit'][grave]).max():.2f} mag, which a right one does not, so the "
            "masses may all be wrong. Look at the figure, and try other ages and metallicities."
        )


def fit_warnings(
    model: IsochroneModel, grid: Grid, best: AgeFit, summary: dict[str, Any], off: float
) -> Iterator[str]:
    """About the isochrone's place, with marks on the parameters concerned.

    ``off`` is the share of the members that are far from the isochrone.
    """
    parameters, metals = summary["parameters"], grid.metallicities
    if len(solutions := summary["solutions"]) > 1:
        each = (f"{x['log_age']:.2f} with A_V {x['a_v']:.2f} ({x['share']:.0%})" for x in solutions)
        yield (
            f"Solutions compete: log age {', and '.join(each)}. The posterior holds them all, so "
            "its mean may fit none. Look at the figure, and choose with a prior on age or A_V."
        )
    dwarfs = model.apparent(best.mode, best.systems)[best.systems.giant[:, 0] == 0, 0, 0]
    if dwarfs.min(initial=np.inf) > model.span[1]:
        mark(parameters, "giants_only", {"log_age"} - {*summary["fixed"]})
        yield (
            "The table holds giants and ends above the turn-off, so the age may be no more than a "
            "lower limit, and the total mass is a guess. Use a deeper table."
        )
    if off > 0.1:
        yield (
            f"{off:.0%} of the members are far from the isochrone, so the masses may all be wrong. "
            "Look at the figure, and check the isochrones' ages, metallicity and bands, and any "
            "value that you fixed."
        )
    for name, (low, high) in {"log_age": grid.ages, "metallicity": (metals[0], metals[-1])}.items():
        found = parameters[name]
        for edge, near in ((low, found["q05"]), (high, found["q95"])):
            crowded = abs(found["mean"] - edge) < 0.25 * (high - low) and abs(near - edge) < 0.02
            if crowded and getattr(model.priors, name).sd > 0:
                mark(parameters, "grid_edge", [name])
                yield (
                    f"{name} reaches the edge of the grid, at {edge:.2f}, and may lie beyond it. "
                    "Give isochrones that go further."
                )
    if best.centre[A_V] < -3 * np.linalg.norm(best.root[A_V]):
        mark(parameters, "at_zero", ["a_v", "a_g"])
        yield (
            f"The stars ask for a negative extinction, A_V = {best.centre[A_V]:.2f}: the isochrone "
            "is too red. It was held at 0 or more. Try a lower metallicity or other ages."
        )
    parallax, distance = model.priors.parallax, parameters["distance"]["mean"]
    if (apart := abs(1000 / distance - parallax.mean) / parallax.sd) > 3:
        yield (
            f"The distance is {apart:.1f} standard deviations from what the parallaxes give. Check "
            "their zero point, the metallicity, and any distance that you gave."
        )
    if (spread := parameters["a_g_spread"]["mean"]) > 0.5:
        yield (
            f"The extinction differs by {spread:.1f} mag from star to star, which the model takes "
            "as Gaussian. Trust the age and the binaries little, and prefer infrared bands."
        )


def mass_warnings(summary: dict[str, Any]) -> Iterator[str]:
    """About the mass function and the total."""
    parameters, complete = summary["parameters"], summary["completeness"]
    if parameters["mass_slope"]["sd"] > 0.7:
        yield (
            f"The slope is barely measured: {complete['counted_above_break']:.0f} primaries above "
            f"{BREAK} suns are counted, in too small a number or range. A deeper table would help."
        )
    if (share := parameters["extrapolated_fraction"]["median"]) > 2 / 3:
        yield (
            f"{share:.0%} of the total mass is extrapolated, from {complete['mass']:.2f} suns "
            "down, mostly by Kroupa's mass function. That overstates a cluster which has lost its "
            "light stars, as old ones have. Quote the observed mass with it."
        )
    if (share := complete["near_edge"] or 0) > MOST_NEAR_EDGE:
        yield (
            f"The table's edge cuts the cluster off: {share:.0%} of the members are in the outer "
            "fifth of its radius. The masses leave out what lies beyond, so use a wider field."
        )


def method_warnings(diagnostics: dict[str, Any]) -> Iterator[str]:
    """About the search for the modes, and the Gaussians about them."""
    if not diagnostics["converged"]:
        yield (
            f"NOT CONVERGED: for {diagnostics['share_unconverged']:.0%} of the draws, the search "
            "for the isochrone's place stalled or ran out of steps. Give a prior on the age or on "
            "A_V."
        )
    if not (check := diagnostics["approximation"])["passed"]:
        misses = (
            f"{name} lies {x['shift']:+.1f} sd away and is {x['width']:.1f} times as wide"
            for name, x in check["parameters"].items()
            if not x["passed"]
        )
        yield (
            f"The Gaussian approximation fails its check. By the exact posterior, "
            f"{'; '.join(misses)}. Trust those intervals little, or narrow the fit with a prior."
        )


def solutions_of(posterior: xr.Dataset) -> list[dict[str, float]]:
    """The share and the medians of each group of draws that a gap in age sets apart."""
    draws = posterior[["log_age", "distance", "a_v", "metallicity"]].to_dataframe()
    draws = draws.sort_values("log_age")
    groups = draws.groupby((draws["log_age"].diff() > _GAP_IN_AGE).cumsum())
    found = groups.median().assign(share=groups.size() / len(draws))
    return found[found["share"] >= 0.02].to_dict("records")
