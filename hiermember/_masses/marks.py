"""Which of the masses' parameters are no plain measurements."""

from typing import Any

import numpy as np

from hiermember._masses.fitting.model import BINARIES, DUST, PRIORS
from hiermember._masses.fitting.priors import Priors
from hiermember._masses.mass_function import KROUPA_BELOW, WIDE_PRIOR
from hiermember._runs.export.parameters import Parameters
from hiermember._runs.marks import DECIDED_BY_PRIOR, mark
from hiermember._runs.place import IN_SPACE, MOST_NEAR_EDGE

_FOLLOWERS = {"a_v": ("a_g",), "distance": IN_SPACE}
_NINETY = 3.29  # standard deviations across a Gaussian's 90% interval


def mark_from_summary(summary: dict[str, Any]) -> None:
    """Mark what is fixed, is as wide as its default prior, is extrapolated or is cut off."""
    parameters = summary["parameters"]
    mark(parameters, "fixed", summary["fixed"])
    parts = "", "inner_", "outer_", "core_", "tail_"
    priors = {f"{part}mass_slope": WIDE_PRIOR[1] for part in parts}
    widths = {x: parameters[x]["sd"] / sd for x, sd in priors.items() if x in parameters}
    widths["low_mass_slope"] = parameters["low_mass_slope"]["sd"] / KROUPA_BELOW[1]
    for name, place in {"companion_fraction": BINARIES, "a_g_spread": DUST}.items():
        ends = np.clip([parameters[name][x] for x in ("q05", "q95")], 1e-9, None)
        ends = ends / (1 - ends).clip(1e-9) if place == BINARIES else ends
        widths[name] = np.log(ends[1] / ends[0]) / _NINETY / PRIORS[place][1]
    mark(parameters, "prior", (name for name, x in widths.items() if x > DECIDED_BY_PRIOR))
    total, observed = (parameters[x] for x in ("total_mass", "observed_mass"))
    if total.get("median", total["mean"]) > 2 * observed.get("median", observed["mean"]):
        mark(parameters, "extrapolated", ("total_mass", "core_mass", "tail_mass", "jacobi_radius"))
    if (summary["completeness"].get("near_edge") or 0) > MOST_NEAR_EDGE:
        outer = "tail_mass" if "tail_mass" in parameters else "jacobi_radius"
        mark(parameters, "cut_off", ("observed_mass", "total_mass", outer))


def mark_given_priors(parameters: Parameters, priors: Priors, spans: dict[str, float]) -> None:
    """Mark what is as wide as the user's prior, or else as a flat one over the grid's ``spans``."""
    for name in ("distance", "a_v", "log_age", "metallicity"):
        width = min(getattr(priors, name).sd, spans.get(name, np.inf) / 12**0.5)
        if not parameters[name].get("fixed") and parameters[name]["sd"] > DECIDED_BY_PRIOR * width:
            mark(parameters, "prior", (name, *_FOLLOWERS.get(name, ())))
