"""The contents of ``summary.json``."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.pipeline import EMFit
from hiermember._inference.fitted import BayesFit, Scores
from hiermember._model.fixed.maps import project
from hiermember._model.terms.sky import squared_radii

_PACKAGES = ("hiermember", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "astropy")
_BY_AXIS = {"mean_motion": "mean", "total_dispersion": "dispersion"}
_UNLISTED = "radial_velocity", "expansion", "field_error", "binary_error"
BEYOND = "beyond_tidal_radius"
_LOOSEST_VELOCITY = 5.0  # km/s
_LOOSEST_DISPERSION = 0.15  # in its log


def versions() -> dict[str, str]:
    """Of Python and of the packages that the numbers depend on."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def interval(draws: np.ndarray) -> dict[str, Any]:
    """``mean``, ``sd``, ``q05`` and ``q95`` over the first axis."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "q05": low, "q95": high}


def scalars(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws of every scalar that a summary can hold, by its names."""
    draws = {name: posterior[name] for name in ("n_members", "binary_fraction")}
    for variable, prefix in _BY_AXIS.items():
        draws |= {f"{prefix}_{a}": posterior[variable].sel(axis=a) for a in posterior.axis.values}
    if "radial_dispersion" in posterior:
        draws["mean_radial_velocity"] = posterior["radial_velocity"]
    # A user may have taken the name.
    if (space := posterior.get("space_velocity")) is not None and "galactic_axis" in space.dims:
        draws |= {f"space_velocity_{x}": space.sel(galactic_axis=x) for x in "uvw"}
    if "n_tail" in posterior and "core_size" in posterior:
        spin = zip("xyz", posterior["rotation"].transpose("galactic_axis", ...), strict=True)
        draws |= {"expansion": posterior["expansion"]} | {f"rotation_{k}": x for k, x in spin}
    draws |= {str(k): x for k, x in posterior.items() if x.ndim == 2 and k not in _UNLISTED}
    return {name: x.values.ravel() for name, x in draws.items()}


def scalar_parameters(bayes: BayesFit | None) -> dict[str, dict[str, Any]]:
    """The posterior of each scalar, but for velocities that the data do not constrain."""
    if bayes is None:
        return {}
    draws = scalars(bayes.posterior)
    dispersion, space = (
        draws.get("velocity_dispersion"),
        [k for k in draws if k.startswith("space_velocity_")],
    )
    if dispersion is not None and not dispersion.std() < _LOOSEST_DISPERSION * dispersion.mean():
        del draws["velocity_dispersion"]
    if not sum(draws[name].var() for name in space) < _LOOSEST_VELOCITY**2:
        draws = {name: x for name, x in draws.items() if name not in space}
    found: dict[str, dict[str, Any]] = {
        name: {key: float(value) for key, value in interval(x).items()} for name, x in draws.items()
    }
    for name in found.keys() & bayes.systematics.keys():
        found[name]["systematic_sd"] = bayes.systematics[name]
    if (
        (sky := bayes.frame.sky)
        and sky.profile == "king"
        and np.median(draws["tidal_radius"]) > sky.reach
    ):
        for name in found.keys() & {"tidal_radius", "tidal_radius_pc"}:
            found[name]["lower_limit"] = True
    return found


def binaries(bayes: BayesFit | None) -> dict[str, Any]:
    """What the binary fraction counts, over which magnitudes, and whether it was measured."""
    if bayes is None:
        return {}
    frame, band = bayes.frame, bayes.frame.selection.reference - bayes.frame.n_axes
    nodes = frame.tiling.position @ frame.layout.unpack(bayes.mean)["curve"][:, band]
    counted = np.clip(
        nodes[frame.tiling.binary.any(axis=1)],
        *frame.selection.limits[:, frame.selection.reference],
    )
    ends = [round(float(x), 1) for x in counted[[0, -1]]] if len(counted) else [None, None]
    return {
        "counts": "systems with a companion within 2.5 mag",
        "measured": bool(len(counted)),
        "band": str(bayes.posterior.band.values[band]),
        **dict(zip(("bright", "faint"), ends, strict=True)),
    }


def outside(
    catalogue: Catalogue, bayes: BayesFit | None, scores: Scores | None
) -> dict[str, np.ndarray]:
    """For King's profile, the (n,) bool possible members beyond the median tidal radius."""
    sky = bayes and bayes.frame.sky
    if not (bayes and scores and sky and sky.profile == "king") or catalogue.sky is None:
        return {}
    p = bayes.frame.layout.unpack(np.median(bayes.vectors, axis=0))
    squared = squared_radii(p, *project(catalogue.sky, sky.origin).T)
    return {BEYOND: (squared > p["tidal_radius"] ** 2) & (scores.columns[0] >= 0.01)}


def diagnostics(em: EMFit | None, bayes: BayesFit | None) -> dict[str, Any]:
    """The sampler's. Without chains, ``converged`` is EM's verdict, or None if there is none."""
    blank: dict[str, Any] = dict.fromkeys(("max_rhat", "min_ess_bulk", "divergences", "converged"))
    if bayes is not None:
        return blank | bayes.diagnostics
    return blank | {"converged": None if em is None else em.summary["converged"]}


def member_counts(probabilities: dict[str, np.ndarray], method: str) -> dict[str, int]:
    """Sources with a probability of 0.5 or more, by each method and by one alone."""
    em, bayes = probabilities["p_em"] >= 0.5, probabilities["p_bayes"] >= 0.5
    lists = {"em": em, "bayes": bayes, "both": em & bayes}
    lists |= {"em_only": em & ~bayes, "bayes_only": bayes & ~em}
    return {name: int(x.sum()) for name, x in lists.items() if method in ("both", name)}
