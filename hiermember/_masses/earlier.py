"""Masses that earlier releases saved, which have no marks and no draws of single stars."""

import copy
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table

from hiermember._masses.fitting.systems import LEAST_RATIO, RATIOS
from hiermember._masses.marks import mark_from_summary
from hiermember._masses.posterior import CHAINS, DRAWS, QUICK
from hiermember._runs.marks import TYPICAL, mark

REBUILT = (
    "These masses were saved without their stars' draws. Those were rebuilt from each star's "
    "interval, as if the stars were independent and the counted range complete. Run masses again "
    "for joint draws."
)
# The words of those releases' warnings, the mark that each stands for, and the parameters.
_WARNED = (
    ("log_age reaches the edge of the grid", "grid_edge", ["log_age"]),
    ("metallicity reaches the edge of the grid", "grid_edge", ["metallicity"]),
    ("ends above the turn-off", "giants_only", ["log_age"]),
    ("ask for a negative extinction", "at_zero", ["a_v", "a_g"]),
)


def as_reported(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary of any release, with the marks and keys of today's. The one given is unchanged."""
    if QUICK in summary:
        return summary
    summary = copy.deepcopy(summary) | {QUICK: summary["approximate"], "approximate": True}
    parameters = summary["parameters"]
    mark_from_summary(summary)
    mark(parameters, TYPICAL, [name for name, x in parameters.items() if "systematic_sd" in x])
    for words, key, names in _WARNED:
        mark(parameters, key, names * any(words in text for text in summary["warnings"]))
    return summary


def rebuilt_stars(stars: Table, isochrone: Table, summary: dict[str, Any]) -> xr.Dataset:
    """As ``star_group``, from the table of ``stars``: each is drawn alone, by its quantiles."""
    rng = np.random.default_rng([summary["random_seed"], 3])
    rows = np.flatnonzero(np.nan_to_num(stars["p_member"].value) >= 0.01)
    own, shape = stars[rows], (CHAINS, DRAWS, len(rows))
    low, median, high = (np.log(own[f"mass{end}"].value) for end in ("_q05", "", "_q95"))
    z = rng.normal(size=shape) / 1.645
    mass = np.exp(median + z * np.where(z > 0, high - median, median - low))
    ratio, levels = np.full(shape, np.nan), np.array([0.05, 0.5, 0.95])
    quantiles = np.column_stack([own[f"mass_ratio{end}"].value for end in ("_q05", "", "_q95")])
    for i in np.flatnonzero(np.isfinite(median)):
        single = 1 - own["p_companion"][i]
        known = (levels > single) & (quantiles[i] > 0)
        # Beyond the outermost quantiles, the ratio goes on for as far as the nearest step allows.
        inner = quantiles[i, known] if known.any() else np.full(1, LEAST_RATIO)
        first = LEAST_RATIO if single > 0.01 else max(LEAST_RATIO, 1.1 * inner[0] - 0.1 * inner[-1])
        at = np.r_[single, levels[known], 1]
        values = np.r_[first, quantiles[i, known], min(1, max(inner[-1] + 0.1, 0.5))]
        ratio[..., i] = np.interp(rng.random(shape[:2]), at, values, left=0)

    complete, each = summary["completeness"], ("chain", "draw")
    magnitude, log_mass = isochrone[complete["band"]].value, np.log(isochrone["mass"].value)
    counted = (magnitude >= complete["bright"]) & (magnitude <= complete["faint"])
    edges = np.r_[log_mass[0], (log_mass[1:] + log_mass[:-1]) / 2, log_mass[-1]]
    chance = np.outer(counted, np.ones(len(RATIOS)))
    return xr.Dataset(
        {
            "member": ((*each, "source"), rng.random(shape) < own["p_member"].value),
            "mass": ((*each, "source"), np.minimum(mass, np.exp(edges[-1])).astype(np.float32)),
            "mass_ratio": ((*each, "source"), ratio.astype(np.float32)),
            "counted": ("source", np.strings.find(own["flags"].value, "not_counted") < 0),
            "edges": ((*each, "edge"), np.broadcast_to(edges, (*shape[:2], len(edges)))),
            "chance": (
                (*each, "piece", "ratio"),
                np.broadcast_to(chance, (*shape[:2], *chance.shape)),
            ),
        },
        {"row": ("source", rows)},
        {"rebuilt": REBUILT},
    )
