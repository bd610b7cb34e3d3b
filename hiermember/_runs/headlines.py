"""A run in a few lines of plain words."""

import math
from typing import Any

from hiermember._runs.export.rounding import plus_minus
from hiermember._runs.marks import remark

_EARLIER_FLOOR = {"mean_parallax": 0.01}  # mas, for runs that saved no systematic error
_RADII = {
    "core_radius": "Core radius",
    "half_number_radius": "Half-number radius",
    "tidal_radius": "Tidal radius",
}
_WORDS = {"clear": "a clear cluster", "marginal": "a MARGINAL cluster", "none": "NO CLUSTER"}


def verdict(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines for the terminal, the notebook and the report."""
    counts, parameters = summary["members"], summary["parameters"]
    lines = [("Sources", f"{summary['rows']:,}, with {summary['seeds']:,} seeds")]
    if summary["evidence"] is not None:
        lines.insert(
            0,
            ("Evidence", f"{math.floor(summary['evidence']):,} nats: {_WORDS[summary['verdict']]}"),
        )
    if not (summary["cluster_found"] or summary["forced"]):
        return [*lines, ("Members", "none: no cluster was found")]
    methods = {"bayes": "the hierarchical model", "em": "EM"}
    found = [f"{counts[key]:,} by {name}" for key, name in methods.items() if key in counts]
    lines.append(("Members (p ≥ 0.5)", ", ".join(found)))
    if "both" in counts:
        apart = f"{counts['bayes_only']:,} by the hierarchical model alone, {counts['em_only']:,}"
        lines.append(("Disagreement", f"{apart} by EM alone; {counts['both']:,} by both"))
    quoted = [
        ("Expected members", "n_members", 0, ""),
        ("In tails or corona", "n_tail", 0, ""),
        ("Binary fraction", "binary_fraction", 3, _counted(summary["binaries"])),
        ("Mean pmra", "mean_pmra", 3, " mas/yr"),
        ("Mean pmdec", "mean_pmdec", 3, " mas/yr"),
        ("Mean parallax", "mean_parallax", 3, " mas, as measured"),
        ("Radial velocity", "mean_radial_velocity", 2, " km/s"),
        ("Dispersion", "velocity_dispersion", 2, " km/s on one axis, without depth"),
        *((f"Space velocity {x.upper()}", f"space_velocity_{x}", 1, " km/s") for x in "uvw"),
        *((label, name, 4, " deg") for name, label in _RADII.items()),
        ("Core's half-number radius", "half_number_radius_3d", 2, " pc, in space"),
        ("Expansion", "expansion", 3, " km/s/pc"),
        *((f"Rotation about {x.upper()}", f"rotation_{x}", 3, " km/s/pc") for x in "xyz"),
        ("Axis ratio", "axis_ratio", 2, ""),
        ("Position angle", "position_angle", 0, " deg"),
        ("Galactic longitude", "centre_l", 3, " deg"),
        ("Galactic latitude", "centre_b", 3, " deg"),
    ]
    for label, name, decimals, unit in quoted:
        if name == "n_tail" and summary.get("tails", {}).get("found") is False:
            lines.append((label, "none was found"))
        elif name in parameters:
            text = _value(parameters[name], decimals, _EARLIER_FLOOR.get(name)) + unit
            if parsecs := parameters.get(f"{name}_pc"):
                text += f", or {_value(parsecs, 2, None)} pc"
            # The binary fraction's own words say whether it is the prior's.
            lines.append((label, text + remark(parameters[name]) * ("prior" not in text)))
    return [*lines, ("Convergence", _convergence(summary))]


def _value(found: dict[str, Any], decimals: int, floor: float | None) -> str:
    """With its statistical error and any systematic one, or as a lower limit."""
    if found.get("lower_limit"):
        return f"> {found['q05']:.{decimals}f}"
    if not found["sd"] > 1e-12:
        return f"{found['mean']:.{decimals}f}"
    systematic = found.get("systematic_sd", floor)
    mean, sd, *rest = plus_minus(
        found["mean"], [found["sd"], *filter(None, [systematic])], decimals
    )
    return f"{mean} ± {sd}" + "".join(f" (stat) ± {x} (sys)" for x in rest)


def _counted(binaries: dict[str, Any]) -> str:
    if not binaries:
        return ""
    if not binaries["measured"]:
        return " is the prior's: not measured, since binaries look like single stars here"
    return " ({counts}, from {band} = {bright} to {faint})".format(**binaries)


def _convergence(summary: dict[str, Any]) -> str:
    d = summary["diagnostics"]
    if summary["approximate"]:
        return "APPROXIMATE: a Gaussian at the posterior's mode, not sampled"
    word = "converged" if d["converged"] else "NOT CONVERGED"
    if d["max_rhat"] is None:
        return f"EM {word} in {summary['em']['iterations']} iterations"
    energy = "" if d["divergences"] is None else f", {d['divergences']} divergences"
    energy += "" if d["min_bfmi"] is None else f", BFMI {d['min_bfmi']:.2f}"
    return (
        f"{word}: R-hat {d['max_rhat']:.3f}, ESS {d['min_ess_bulk']:.0f} bulk and "
        f"{d['min_ess_tail']:.0f} tail{energy} ({d['chains']} chains of {d['draws']})"
    )
