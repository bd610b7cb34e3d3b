"""The drawn clusters as ArviZ's groups, and their summaries."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from hiermember._masses.draws import DrawnCluster
from hiermember._masses.fitting import model as m
from hiermember._masses.fitting.dust import a_g_of
from hiermember._masses.fitting.priors import distance_of
from hiermember._masses.fitting.search import AgeFit
from hiermember._masses.fitting.systems import BREAK
from hiermember._masses.mass_function import LIGHTEST, Counts
from hiermember._masses.photometry import MemberStars
from hiermember._masses.structure import jacobi_radius
from hiermember._runs.export.parameters import term
from hiermember._runs.place import IN_SPACE, galactic

CHAINS, DRAWS = 4, 100  # the draws are independent; ArviZ only wants them in this shape
METHOD = "Gaussian approximation at each age"
QUICK = "quick_membership"  # in the summary: whether the membership fit was approximate too
_CURVES = 60  # isochrones that are kept for the figure
# The unit and the meaning of each parameter.
PARAMETERS = {
    "mass_slope": ("", f"alpha in dN/dm ~ m^-alpha, for primaries above {BREAK} solar masses"),
    "low_mass_slope": ("", f"The same below {BREAK}; Kroupa's where the table does not reach"),
    "total_mass": ("solMass", f"Systems' mass, down to primaries of {LIGHTEST} solar masses"),
    "observed_mass": ("solMass", "Mass of the member systems in the table, with no correction"),
    "extrapolated_fraction": ("", "Share of the total mass that is not observed"),
    "distance": ("pc", "Distance; its error includes the parallaxes' systematic floor"),
    "a_g": ("mag", "Extinction in G, for a star like the Sun"),
    "a_v": ("mag", "Extinction in V"),
    "a_g_spread": ("mag", "Standard deviation of a_g from star to star"),
    "log_age": ("", "log10 of the age in years"),
    "metallicity": ("dex", "[M/H], or [Fe/H] for MIST"),
    "companion_fraction": ("", "Share of systems with a mass ratio above 0.1"),
    "inner_mass_slope": ("", "mass_slope within the half-number radius"),
    "outer_mass_slope": ("", "mass_slope beyond the half-number radius"),
    "core_mass": ("solMass", "That part of total_mass which is in the core"),
    "tail_mass": ("solMass", "That part of total_mass which is in the tails and the corona"),
    "core_mass_slope": ("", "mass_slope in the core"),
    "tail_mass_slope": ("", "mass_slope in the tails and the corona"),
    "jacobi_radius": ("pc", "For total_mass, or for core_mass, on a circular orbit"),
    **{name: (term(name).unit, term(name).description) for name in IN_SPACE},
}


def groups_of(
    model: m.IsochroneModel,
    stars: MemberStars,
    draws: list[DrawnCluster],
    counts: Counts,
    centre: np.ndarray | None,
    further: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The parameters' draws, with the members' photometry and some of the drawn isochrones.

    ``centre`` is the cluster's (2,) position, and ``further`` has the slopes and masses of parts.
    """
    x, slopes = np.array([draw.x for draw in draws]).T, counts.slopes(rng)
    total = further.get("total_mass", counts.total_mass(slopes, rng))
    values = {
        "mass_slope": slopes[1],
        "low_mass_slope": slopes[0],
        "total_mass": total,
        "observed_mass": counts.observed_mass,
        "extrapolated_fraction": 1 - counts.observed_mass / total,
        "distance": distance_of(x[m.MODULUS]),
        "a_g": a_g_of(x[m.A_V]),
        "a_v": x[m.A_V],
        "a_g_spread": np.exp(x[m.DUST]) * (a_g_of(x[m.A_V] + 0.5) - a_g_of(x[m.A_V] - 0.5)),
        "log_age": np.array([draw.log_age for draw in draws]),
        "metallicity": x[m.METALLICITY],
        "companion_fraction": expit(x[m.BINARIES]),
    } | further
    if centre is not None:
        place = galactic(centre[None], values["distance"])
        bound = values.get("core_mass", total)
        values["jacobi_radius"] = jacobi_radius(place["galactocentric_radius"], bound)
        values |= {name: place[name] for name in IN_SPACE}
    dims = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS)}
    posterior = xr.Dataset(coords=dims, attrs={"method": METHOD})
    for name, drawn in values.items():
        about = dict(zip(("units", "long_name"), PARAMETERS[name], strict=True))
        posterior[name] = (tuple(dims), drawn.reshape(CHAINS, DRAWS), about)

    quantities = {"quantity": list(model.band_set.names)}
    pieces = max(len(draw.edges) for draw in draws)
    curves = np.full((1, _CURVES, pieces, stars.values.shape[1]), np.nan, np.float32)
    for curve, draw in zip(curves[0], draws, strict=False):
        systems = draw.fit.systems.at(draw.x[m.METALLICITY])
        curve[np.flatnonzero(~systems.flash)] = model.apparent(draw.x, systems)[~systems.flash, 0]
    predictions = {"isochrone": ((*dims, "point", "quantity"), curves)}
    fitted = np.reshape([draw.fit.log_age for draw in draws], (CHAINS, DRAWS))
    observed = {"photometry": (("row", "quantity"), stars.apparent)}
    return {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"fitted_log_age": (tuple(dims), fitted)}, dims),
        "predictions": xr.Dataset(predictions, quantities),
        "observed_data": xr.Dataset(observed, quantities | {"row": stars.rows}),
    }


def summary_of(draws: np.ndarray) -> dict[str, Any]:
    """The statistics of one parameter's draws."""
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    own = {"mean": draws.mean(), "sd": draws.std(), "q05": low, "q95": high, "median": median}
    return {key: float(value) for key, value in own.items()}


def diagnostics(
    fits: list[AgeFit], draws: list[DrawnCluster], check: dict[str, Any]
) -> dict[str, Any]:
    """No chain was run, so the diagnostics of chains are None. ``check`` is the Gaussians'."""
    unsettled = float(np.mean([not draw.fit.converged for draw in draws]))
    return {
        "method": METHOD,
        "converged": unsettled < 0.1,
        "ages_fitted": len(fits),
        "share_unconverged": unsettled,
        "approximation": check,
        **dict.fromkeys(("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences")),
        "chains": CHAINS,
        "draws": DRAWS,
    }
