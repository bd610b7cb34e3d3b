"""Runs of earlier formats, as the present one would have saved them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hiermember._catalogue.catalogue import Catalogue
from hiermember._inference.fitted import BayesFit
from hiermember._inference.log_prior import of_default_priors
from hiermember._model.fixed.selection import Selection
from hiermember._model.frame import Frame
from hiermember._model.priors import Link, Prior

# The order of the parameters in the draws from the prior that formats 1 and 2 hold.
_OLD_ORDER = """curve width band_width depth differential_reddening density_steps binary_log_odds
companion_steps multiple_fraction fringe_fraction stray_fraction population_ratio motion dispersion
halo_offset halo_excess correlation error_scale halo_fraction radial_motion radial_velocity
radial_dispersion orbit_fraction orbit_speed sky_centre core_radius profile_slope segregation
member_fraction field_log_weights"""
# And in those of format 3.
_THIRD_ORDER = (
    _OLD_ORDER.replace("stray_fraction", "stray_fraction dusty_fraction")
    .replace("segregation", "segregation ellipticity tidal_radius corona")
    .replace("field_log_weights", "field_log_weights field_error")
)
# The variables whose default prior in format 3 was Gaussian in their log.
_POSITIVE = """width band_width depth differential_reddening population_ratio density_smoothness
dispersion error_scale halo_excess radial_dispersion orbit_speed core_radius profile_slope
tidal_radius corona"""


def summary(contents: dict[str, Any]) -> dict[str, Any]:
    """Format 1 never weighed the evidence, nor looked for cuts. Format 2 recorded no priors,
    nor where binaries were counted. Format 3 mapped no dust.
    """
    lacking: dict[str, Any] = {
        "evidence": None,
        "verdict": None,
        "forced": False,
        "cuts": [],
        "evidence_counts": {},
        "priors": {},
        "binaries": {},
        "dust": {},
    }
    return contents | {name: x for name, x in lacking.items() if name not in contents}


def bayes(fit: BayesFit, catalogue: Catalogue) -> BayesFit:
    """Format 1 named no reference magnitude, and formats 2 and 3 saved such a run without one."""
    if fit.frame.selection.reference >= fit.frame.n_axes:
        return fit
    reference = catalogue.names.index(catalogue.reference_band)
    selection = replace(fit.frame.selection, reference=reference)
    return replace(fit, frame=replace(fit.frame, selection=selection))


def log_prior(
    posterior: xr.Dataset, data: dict[str, np.ndarray], changed: dict[str, str]
) -> xr.Dataset:
    """Format 3 kept the numbers of the default priors, but not a user's own. Earlier kept none."""
    priors = {}
    for name in (str(x) for x in posterior if f"{x}_mu" in data and f"{x}_sigma" in data):
        link: Link = "logit" if name.endswith("_fraction") else "identity"
        link = "log" if name in _POSITIVE.split() else link
        priors[name] = Prior(link, data[f"{name}_mu"], data[f"{name}_sigma"])
    lost = [k for k, x in changed.items() if k not in priors and not x.startswith("fixed")]
    return of_default_priors(priors, posterior).assign_attrs(
        {"left_out": ", ".join(lost)} if lost else {}
    )


def frame(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The contents of ``frame.npz`` of any format, as those of the present one."""
    if "chart.softening" not in arrays:
        # Formats 1 to 3 weighted the field's components, and only the last had a patch.
        patch = {"patch.shape": arrays.get("patch", np.empty(0))}
        arrays = arrays | patch | {"patch.weights": arrays.get("patch_weights", np.zeros(1))}
    if "selection.limits" not in arrays:
        return _from_second(arrays if "absent" in arrays else _from_first(arrays))
    return _with_named_prior(arrays, _THIRD_ORDER.split()) if "prior" in arrays else arrays


def _with_named_prior(arrays: dict[str, np.ndarray], order: list[str]) -> dict[str, np.ndarray]:
    """Formats 1 to 3 kept each draw from the prior as one vector, in this ``order``."""
    layout, named, rest = Frame.from_arrays(arrays).layout, {}, arrays["prior"]
    for name in order:
        taken, rest = np.split(rest, [int(np.prod(layout.shape(name)))], axis=1)
        named[f"prior.{name}"] = taken.reshape(len(rest), *layout.shape(name))
    return arrays | named


def _from_first(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 1 had no dust, multiples, populations or cuts, and perspective only with its sky."""
    new = dict(arrays)
    nodes, bands = len(new["tiling.position"]), len(new["tiling.grey"])
    new["tiling.off_curve"] = np.pad(new.pop("tiling.stray"), ((0, 1), (0, 0)))[None]
    new |= {"tiling.dust": np.zeros(bands), "tiling.evolved": np.zeros(nodes)}
    cuts = vars(Selection.none(new["field.means"].shape[1]))
    new |= {f"cuts.{name}": np.asarray(x) for name, x in cuts.items()}
    if "sky.origin" in new:
        new["perspective.origin"], new["sky.magnitudes"] = new["sky.origin"], np.array([0.0, 1.0])
        new["perspective.velocity"] = new.pop("sky.velocity")
    return new | {
        "components": new.pop("groups.components"),
        "member_errors": np.empty(0),
        "absent": np.array(["multiple_fraction", "radial_motion", "segregation"]),
        **dict.fromkeys(("populations", "evidence"), np.empty(0, str)),
    }


def _from_second(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 2 kept the cuts and the faint limit apart, and left unused parameters out."""
    renamed = {"cuts.": "selection.", "fading.": "selection.faint_"}
    new = {}
    for name, x in arrays.items():
        part, dot, rest = name.partition(".")
        new[renamed.get(part + dot, part + dot) + rest] = x
    axes = new["field.means"].shape[1] - len(new["tiling.grey"])
    new["selection.parallax_column"] = np.array(2 if axes > 2 else -1)
    fixed = Frame.from_arrays(new)
    needs = {
        "differential_reddening": len(fixed.tiling.grey) > 1 and fixed.tiling.dust.any(),
        "radial_motion": fixed.perspective,
        "radial_velocity radial_dispersion orbit_fraction orbit_speed": fixed.radial_field,
        "sky_centre core_radius profile_slope segregation": fixed.sky,
    }
    absent = {*new["absent"], *" ".join(names for names, has in needs.items() if not has).split()}
    return _with_named_prior(new, [name for name in _OLD_ORDER.split() if name not in absent])
