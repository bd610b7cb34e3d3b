"""The outcome in a few lines of plain words."""

from typing import Any

import numpy as np

from hiermember._masses.fitting.systems import BREAK
from hiermember._masses.mass_function import LIGHTEST
from hiermember._masses.posterior import METHOD
from hiermember._runs.marks import TYPICAL, remark


def distance_decimals(summary: dict[str, Any]) -> int:
    """The decimal place of the first digit of the distance's error, or of its floor if larger."""
    distance, parallax = summary["parameters"]["distance"], summary["parallax"]
    floor = distance["mean"] ** 2 * parallax["floor"] / 1000 if parallax else 0
    return -int(np.floor(np.log10(max(distance["sd"], floor, 0.001 * distance["mean"]))))


def headlines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines for the terminal and the notebook."""
    parameters, complete, d = (summary[x] for x in ("parameters", "completeness", "diagnostics"))

    def number(value: float, decimals: int) -> str:
        return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"

    def quoted(name: str, decimals: int, unit: str = "", then: str = "") -> str:
        """With errors that are never rounded to nothing, and with its marks."""
        x, least = parameters[name], 10.0**-decimals
        if name in summary["fixed"]:
            return f"{x['mean']:.4g}{unit}, fixed{then}"
        text = f"{number(x['mean'], decimals)} ± {number(max(x['sd'], least), decimals)}{unit}"
        return text + models(x, decimals) + then + remark(x)

    def models(x: dict[str, Any], decimals: int) -> str:
        if "systematic_sd" not in x:
            return ""
        origin = "is typical of the models" if x.get(TYPICAL) else "between the models"
        return f" (± {number(max(x['systematic_sd'], 10.0**-decimals), decimals)} {origin})"

    def mass(name: str) -> str:
        """Its distribution is skewed, so the median is quoted."""
        x = parameters[name]
        decimals = 1 - int(np.log10(max(x["q95"] - x["q05"], 1)))
        low, high = number(x["q05"], decimals), number(x["q95"], decimals)
        return f"{number(x.get('median', x['mean']), decimals)} suns (90%: {low} to {high})"

    bands = ", ".join(f"{band} from {column}" for band, column in summary["bands"].items())
    weighed = f"{summary['weighed']:,} of {summary['members']:,} members (p ≥ 0.5)"
    lines = [("Bands", bands), ("Stars with masses", weighed)]
    if parallax := summary["parallax"]:
        text = f"{parallax['mean']:.2f} mas, before a zero point of {parallax['zero_point']:.3f}"
        lines.append(("Mean parallax", f"{text}; systematic floor {parallax['floor']:.2g} mas"))
    floor = ", with that floor" if parallax else ", without parallaxes"
    floor *= "distance" not in summary["fixed"]
    origin = "as given" if complete["given"] else "judged from the table"
    limit = f"{complete['band']} = {complete['faint']:.1f}, or {complete['mass']:.2f} suns"
    total = f"{mass('total_mass')}, down to {LIGHTEST} suns"
    if share := parameters.get("extrapolated_fraction"):
        total += f"; {share['median']:.0%} of it is extrapolated"
    log_myr = parameters["log_age"]["mean"] - 6
    myr = f": {number(10**log_myr, 1 - int(log_myr))} Myr"
    slope = f" above {BREAK} suns; Salpeter's is 2.35"
    checked = {True: ", which passes its check", False: ", which FAILS its check", None: ""}
    method = f"{d['chains'] * d['draws']:,} draws from a {METHOD}"
    method += checked[d.get("approximation", {}).get("passed")]
    parts = {"Mass of the core": "core_mass", "Mass of the tails": "tail_mass"}
    structure = [
        ("Inner slope", "inner_mass_slope", 2, " within the half-number radius"),
        ("Outer slope", "outer_mass_slope", 2, " beyond the half-number radius"),
        ("Slope in the core", "core_mass_slope", 2, ""),
        ("Slope in the tails", "tail_mass_slope", 2, ""),
        ("Jacobi radius", "jacobi_radius", 1, " pc, on a circular orbit"),
    ]
    return [
        *lines,
        ("Log age", quoted("log_age", 2, then=myr)),
        ("Distance", quoted("distance", distance_decimals(summary), " pc", floor)),
        ("Extinction in V", quoted("a_v", 2, " mag")),
        ("Extinction in G", quoted("a_g", 2, " mag")),
        ("Metallicity", quoted("metallicity", 2)),
        ("Companion fraction", quoted("companion_fraction", 2, then=", for mass ratios above 0.1")),
        ("Counted down to", f"{limit}, {origin}"),
        ("Mass slope", quoted("mass_slope", 2, then=slope)),
        (
            "Observed mass",
            f"{mass('observed_mass')}, in the table" + remark(parameters["observed_mass"]),
        ),
        ("Total mass", total + remark(parameters["total_mass"])),
        *(
            (label, mass(x) + remark(parameters[x]))
            for label, x in parts.items()
            if x in parameters
        ),
        *((label, quoted(x, n, unit)) for label, x, n, unit in structure if x in parameters),
        ("Convergence", f"{'converged' if d['converged'] else 'NOT CONVERGED'}; {method}"),
    ]
