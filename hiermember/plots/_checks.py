"""The catalogue against what the field alone, or the whole model, predicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._errors import InputError
from hiermember._runs import predictive
from hiermember._runs.run import Run
from hiermember.plots._canvas import (
    BAND,
    BLUE,
    GREY,
    PURPLE,
    VERMILION,
    Panels,
    finished,
    panels,
    plain,
    quantity_label,
    stepped_band,
)

_LABELS = {
    "radius": ("Distance from the centre (deg)", "Members per ring"),
    "angle": ("Position angle (deg east of north)", "Members per sector"),
    "radius_3d": ("Distance from the centre in space (pc)", "Members per shell"),
    "azimuth": ("Azimuth (deg from X to Y)", "Outer members per sector"),
    "tails": ("Distance in astrometry (σ)", "Sources on the sequence per bin"),
}


def evidence(result: Run, *, ax: Panels = None) -> Figure:
    """Draw the sources that look like members, against those that a field alone would give.

    It has a panel for probability, one for magnitude and, given positions, one for radius.
    """
    counts = result.summary["evidence_counts"]
    if not counts and result.summary["format_version"] == 1:
        raise InputError("This run was made before the evidence was weighed. Refit it to see that.")
    if not counts:
        raise InputError("This run weighed no cluster. Refit, with seeds if the search found none.")
    for each, name in zip(panels(result, ax, len(counts)), counts, strict=True):
        figure = draw_excess(result, name, ax=each)
    return figure


def draw_excess(result: Run, name: str, *, ax: Axes) -> Figure:
    """Draw one panel of ``evidence``."""
    counts = {key: np.array(x) for key, x in result.summary["evidence_counts"][name].items()}
    edges, observed, alone = counts["edges"], counts["observed"], counts["field_alone"]
    ax.stairs(alone, edges, fill=True, color=GREY, label=f"Field alone: {alone.sum():,.0f}")
    label = f"Observed: {observed.sum():,.0f}"
    centres = (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres, observed, np.sqrt(observed), fmt="o", ms=4, color=BLUE, label=label)
    labels = {"probability": "Likeness to a member", "radius": "Distance from the centre (deg)"}
    ax.set_xlabel(labels.get(name) or quantity_label(result.catalogue.reference_band))
    ax.set_ylabel("Sources like members")
    return _with_legend(ax, np.maximum(observed, alone))


def predictive_check(
    result: Run,
    quantities: str | Sequence[str] | None = None,
    *,
    check: str = "counts",
    kind: str = "posterior",
    ax: Panels = None,
) -> Figure:
    """Draw a table of ``Result.predictive_check``: the catalogue against the model's replicas.

    ``check`` is ``counts``, ``sequence``, ``radius``, ``angle`` or ``tails``, and ``kind`` is
    ``posterior`` or ``prior``. The counts have a panel for each measured quantity, and the sequence
    one for each colour. ``quantities`` chooses among them, and ``ax`` needs as many.
    """
    table = predictive.predictive_check(result, check, kind=kind)
    known = list(dict.fromkeys(table["quantity"].tolist()))
    names = [quantities] if isinstance(quantities, str) else list(quantities or known)
    for name in names:
        if name not in known:
            raise InputError(
                f"The check has no quantity {name!r}. Choose from: {', '.join(known)}."
            )
    for each, name in zip(panels(result, ax, len(names)), names, strict=True):
        rows = table[table["quantity"] == name]
        if check == "sequence":
            figure = _draw_residuals(rows, result.catalogue.reference_band, each)
        else:
            figure = _draw_counts(rows, each)
        if kind == "posterior":
            p = table.meta["tail_probability"]
            style: Any = {"color": VERMILION if p < predictive.FAILS_BELOW else "0.3"}
            each.set_title(f"Tail probability {p:.3f}", loc="left", fontsize="small", **style)
    return figure


def _draw_counts(rows: Table, ax: Axes) -> Figure:
    check, edges = rows.meta["check"], np.append(rows["low"].value, rows["high"][-1])
    stepped_band(ax, edges, rows, "90% of replicas", f"{rows.meta['kind'].capitalize()} mean")
    centres = (edges[1:] + edges[:-1]) / 2
    ax.plot(centres, rows["observed"].value, "o", ms=3, color="black", label="Observed")
    check = rows["quantity"][0] if check in ("radius", "angle") else check
    if check == "radius_3d":
        ax.set_xscale("asinh", linear_width=edges[1])
        ticks = [x for x in (0, 1, 3, 10, 30, 100, 300) if x < edges[-1]]
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
    across, up = _LABELS.get(check) or (quantity_label(rows["quantity"][0]), "Sources per bin")
    ax.set(xlabel=across, ylabel=up)
    return _with_legend(ax, np.maximum(rows["q95"], rows["observed"]))


def _draw_residuals(rows: Table, band: str, ax: Axes) -> Figure:
    percentiles = np.unique(rows["percentile"])
    for percentile, marker, colour in zip(percentiles, "vo^", (BLUE, "0.2", PURPLE), strict=True):
        own = rows[rows["percentile"] == percentile]
        edges = np.append(own["low"].value, own["high"][-1])
        ax.stairs(own["q95"].value, edges, baseline=own["q05"].value, fill=True, fc=colour, **BAND)
        centres, label = (edges[1:] + edges[:-1]) / 2, f"{percentile}th percentile"
        ax.plot(centres, own["observed"].value, marker, ms=3, color=colour, label=label)
    name = plain(rows["quantity"][0]).replace("-", " − ")
    ax.set(xlabel=quantity_label(band), ylabel=f"{name} less the curve's (mag)")
    ax.use_sticky_edges = False
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.05 * (high - low), high + 0.3 * (high - low))
    return finished(ax, "upper left")


def _with_legend(ax: Axes, heights: np.ndarray) -> Figure:
    """Leave room above a histogram's ``heights``, and put the legend over its lower half."""
    ax.set_ylim(0, 1.5 * max(heights.max(), 2))
    return finished(ax, "upper right" if heights.argmax() < len(heights) // 2 else "upper left")
