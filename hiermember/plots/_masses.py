"""The isochrone over the members, and the mass function."""

import re
from itertools import permutations
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hiermember._catalogue.columns.bands import BLUE_TO_RED, bands_of, canonical
from hiermember._em.space import signs
from hiermember._errors import InputError
from hiermember._runs.marks import TYPICAL, remark
from hiermember.plots._canvas import BLUE, GREY, VERMILION, finished, panel, quantity_label

_MARKED_MASSES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
_MASS_LABEL: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "right",
    "va": "top",
    "size": "x-small",
    "color": VERMILION,
    "bbox": {"fc": "white", "lw": 0, "alpha": 0.8, "pad": 1},
}
_VALUES: dict[str, Any] = {
    "va": "top",
    "size": "small",
    "linespacing": 1.4,
    "bbox": {"fc": "white", "ec": "0.9", "boxstyle": "round"},
    "zorder": 6,
}
# The label, the decimals and the unit of each value on the figure.
_QUOTED = {
    "log_age": ("log age", 2, ""),
    "distance": ("$d$", 0, " pc"),
    "a_v": ("$A_V$", 2, " mag"),
    "metallicity": ("[M/H]", 2, ""),
}
_BAND = "#F3C08F"  # a tint of the isochrone's colour
_BREAK = 0.5  # suns: the slope is for primaries above it


def isochrone(found: Any, *, colour: str | None = None, ax: Axes | None = None) -> Figure:
    """The members, the fitted isochrone with a band of posterior ones, and the fitted values.

    ``found`` is from ``hiermember.masses``. ``colour`` is any two of the fitted bands, such as
    ``"G-RP"``; the default is BP−RP, or else the widest. With one band, mass takes its place.
    """
    ax, table = _panel(found, ax, (5.6, 6.0)), found.isochrone
    if "observed_data" not in found._groups:
        raise InputError("These masses were saved without the stars' photometry. Run masses again.")
    measured = found._groups["observed_data"]["photometry"]
    names, stars = measured["quantity"].values.tolist(), found.stars[measured["row"].values]
    member = stars["p_member"].value >= 0.5
    stars, values = stars[member], measured.values[member]
    plain, adjusted = (np.array([table[x + end] for x in names]).T for end in ("", "_adjusted"))
    predicted = found._groups.get("predictions")  # the earliest folders have only the mean
    drawn = adjusted[None] if predicted is None else predicted["isochrone"].values[0]

    if len(names) > 1:
        colour, terms = _colour(names, values, colour)
        across, line, moved, band = (_combined(x, terms) for x in (values, plain, adjusted, drawn))
        curves = [np.c_[pair] for pair in zip(band, drawn[..., 0], strict=True)]
        ax.add_collection(LineCollection(curves, color=_BAND, lw=1.5, alpha=0.25, zorder=0))
        ax.plot([], [], color=_BAND, lw=4, label="Posterior, with misfit")
        twins = _unjoined(moved, adjusted[:, 0] - 2.5 * np.log10(2))
        ax.plot(*twins, color="0.3", ls="--", lw=0.7, label="Equal-mass binaries")
        ax.set_xlabel(quantity_label(colour))
    else:
        across, line = stars["mass"].value, table["mass"].value
        ax.set_xlabel(r"Primary's mass ($M_\odot$)")

    down, off = values[:, 0], np.strings.find(stars["flags"].value, "off_isochrone") >= 0
    dense = len(stars) > 3000
    dots: dict[str, Any] = {"lw": 0, "alpha": 0.6, "rasterized": dense}
    ax.scatter(across[~off], down[~off], 2 if dense else 7, BLUE, label="Members", **dots)
    if off.any():
        ax.scatter(
            across[off], down[off], 12, "0.45", marker="x", lw=0.6, label="Off the isochrone"
        )
    ax.plot(*_unjoined(line, plain[:, 0]), color=VERMILION, lw=1.1, label="Isochrone", zorder=3)
    limit = found.summary["completeness"]["faint"]
    ax.axhline(limit, color="0.4", lw=0.8, ls=":", label="Counted down to here")

    # A wild colour or two must not squeeze the sequence; the top is kept free for the labels.
    tamed = np.where(off, across.clip(*np.nanquantile(across, [0.01, 0.99])), across)
    left, right = np.nanmin(tamed), np.nanmax(tamed)
    left, right = left - 0.08 * (right - left) - 0.05, right + 0.08 * (right - left) + 0.05
    top, bottom = np.nanmin(down), np.nanmax(down)
    fitted = _fitted_values(found._reported)
    free = 0.3 + 0.06 * max(fitted.count("\n") - 4, 0)
    top, bottom = top - free * (bottom - top) - 0.2, bottom + 0.04 * (bottom - top) + 0.1
    for mass in _MARKED_MASSES if len(names) > 1 else ():
        x, y = (np.interp(mass, table["mass"], z, np.nan, np.nan) for z in (line, plain[:, 0]))
        if left + 0.1 * (right - left) < x < right and np.nanmin(down) < y < np.nanmax(down) - 0.2:
            ax.annotate(rf"{mass:g} $M_\odot$", (x, y), (-7, -7), **_MASS_LABEL)
            ax.plot(x, y, "o", ms=3, color=VERMILION, zorder=5)
    ax.set(xlim=(left, right), ylim=(bottom, top), ylabel=quantity_label(names[0]))
    ax.text(0.025, 0.98, fitted, transform=ax.transAxes, **_VALUES)
    ax.legend(loc="upper right", fontsize="small", framealpha=1, edgecolor="0.9", labelspacing=0.3)
    return finished(ax)


def _colour(names: list[str], values: np.ndarray, wanted: str | None) -> tuple[str, np.ndarray]:
    """A colour's name, and the (quantity,) factors that make it of the fitted quantities."""
    bands = sorted({band for name in names for band in bands_of(name)}, key=BLUE_TO_RED.index)
    design, possible = signs(names, bands), {}
    for (i, blue), (j, red) in permutations(enumerate(bands), 2):
        target = np.eye(len(bands))[i] - np.eye(len(bands))[j]
        terms = np.linalg.lstsq(design.T, target)[0].round()
        if (terms @ design == target).all() and (wanted or i < j):
            possible[f"{blue}-{red}"] = terms

    def merit(name: str) -> float:
        """Most stars should have the colour, and it should spread them widely."""
        colours = np.ma.masked_invalid(_combined(values, possible[name]))
        spread = 1e9 if name == "BP-RP" else colours.std()
        return colours.count() and float(colours.count()) ** 4 * spread

    name = canonical(re.sub(r"\s*[-−_]\s*", "-", wanted)) if wanted else max(possible, key=merit)
    if name not in possible:
        raise InputError(
            f"The colour {wanted!r} was not fitted. Join two of these bands with a hyphen: "
            f"{', '.join(bands)}."
        )
    return name, possible[name]


def _combined(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A colour from (..., quantity) values, which may have gaps in quantities that it lacks."""
    return values[..., terms != 0] @ terms[terms != 0]


def _unjoined(across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """(2, n) points of a line that is broken where the helium flash makes it leap."""
    return np.insert([across, down], np.flatnonzero(np.diff(down) > 0.5) + 1, np.nan, axis=1)


def _fitted_values(summary: dict[str, Any]) -> str:
    """A line for each, with its statistical error and then the models'."""
    lines, typical, remarks = [], set[bool](), dict[str, str]()
    for name, (label, decimals, unit) in _QUOTED.items():
        x = summary["parameters"][name]
        decimals += name == "distance" and 0 < x["sd"] < 1
        errors = [] if name in summary["fixed"] else [x["sd"], x.get("systematic_sd")]
        errors = [error for error in errors if error is not None]
        typical |= {bool(x.get(TYPICAL))} if len(errors) > 1 else set()
        numbers = [round(x["mean"], decimals) + 0.0, *(max(e, 10**-decimals) for e in errors)]
        text = " ± ".join(f"{y:.{decimals}f}" for y in numbers).replace("-", "−")
        star = "*" * bool(x.get(TYPICAL))
        words = remark(x).strip(" []")
        sign = words and remarks.setdefault(words, " " + "†‡§¶"[len(remarks)])
        lines.append(f"{label} = {text}{star}{unit}{'' if errors else ', fixed'}{sign}")
    lines += [f"(± stat. ± models{'; *typical' * (True in typical)})"] * bool(typical)
    return "\n".join(lines + [f"{sign.strip()} {words}" for words, sign in remarks.items()])


def mass_function(found: Any, *, ax: Axes | None = None) -> Figure:
    """Primaries and systems per unit log mass, with 90% credible bands and the fitted slope.

    ``found`` is from ``hiermember.masses``.
    """
    ax, table = _panel(found, ax, (5.6, 4.4)), found.mass_function
    low, high = table["mass_low"].value, table["mass_high"].value
    centres = np.sqrt(low * high)
    for kind, colour, marker in (("primaries", BLUE, "o"), ("systems", VERMILION, "s")):
        lower, upper = (table[f"{kind}_{x}"].value for x in ("q05", "q95"))
        ax.bar(low, upper - lower, high - low, lower, align="edge", color=colour, alpha=0.22, lw=0)
        ax.plot(centres, table[kind].value, marker, ms=3.5, color=colour, label=kind.capitalize())

    slope = found._reported["parameters"]["mass_slope"]
    fitted = (low > 0.99 * _BREAK) & np.isfinite(table["primaries"].value)
    if fitted.any():
        shape = centres[fitted] ** (1 - slope["mean"])
        seen = shape * table["primaries_completeness"].value[fitted] * np.log10(high / low)[fitted]
        scale = table["primaries_counted"].value[fitted].sum() / seen.sum()
        ends = np.array([low[fitted][0], high[fitted][-1]])
        label = rf"Primaries' $\alpha$ = {slope['mean']:.2f} ± {max(slope['sd'], 0.01):.2f}"
        label += remark(slope)
        ax.plot(ends, scale * ends ** (1 - slope["mean"]), color="black", lw=1, label=label)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=r"Mass ($M_\odot$)",
        ylabel=r"Number per unit $\log_{10}$ mass",
    )
    if len(table):
        ax.set_xlim(low[0] / (high[-1] / low[0]) ** 0.07, high[-1] * 1.1)
        ax.set_ylim(bottom=np.nanmin([table["primaries"], table["systems"]]) / 5)
        ax.axvspan(1e-3, low[0], color=GREY, alpha=0.35, lw=0, label="Incomplete")
    wide = len(table) > 8
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if wide else (1, 1.5, 2, 3, 5, 7)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return finished(ax, "lower left")


def _panel(found: Any, ax: Axes | None, size: tuple[float, float]) -> Axes:
    if not hasattr(found, "mass_function"):
        raise InputError("This figure needs masses. Give it what hm.masses(result, file) returns.")
    # The corner of a figure tells of a quick membership fit, as on that fit's own figures.
    membership: Any = SimpleNamespace(summary={"approximate": found._reported["quick_membership"]})
    return panel(membership, ax, size)
