"""Where two lists differ, and how each stands against the truth."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from sklearn.metrics import precision_recall_curve

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._runs.comparisons.sides import Pair, Side, Truth
from hiermember._runs.comparisons.tables import calibration, profiles
from hiermember._runs.run import Run
from hiermember.plots._canvas import BLUE, CHAINS, STYLES, VERMILION, or_new, plain, quantity_label
from hiermember.plots._points import Diagram, dots, measured, on_sky
from hiermember.plots._sequence import default_colour

_FIELD, _AGREED, _LEFT_OUT = "#DDDDDD", "#777777", "#9FD8C4"
_WIDTH, _ROW = 12.0, 3.7  # inches


def draw_comparison(
    run: Run, pairs: Sequence[Pair], truth: Truth | None, figure: Figure | None
) -> Figure:
    """Draw a block of panels for each pair of sides, then one for the truth."""
    heights = [2.1] * len(pairs) + [1.15] * (truth is not None)
    if not heights:
        raise InputError("This run has one method, so there is nothing to draw. Give it a list.")
    figure = or_new(figure)
    figure.set_size_inches(_WIDTH, _ROW * sum(heights))
    blocks = np.ravel(figure.subfigures(len(heights), squeeze=False, height_ratios=heights))
    mark = " (approximate)" * run.summary["approximate"]
    for block, pair in zip(blocks, pairs, strict=False):
        _draw_pair(block, pair, run.catalogue)
        block.suptitle(f"{_label(pair.one)} against {_label(pair.two)}{mark}")
    if truth is not None:
        _draw_truth(blocks[-1], truth)
        blocks[-1].suptitle(f"Against the truth{mark}")
    return figure


def _label(side: Side) -> str:
    return STYLES[side.name]["label"] if side.name in STYLES else plain(side.name)


def _draw_pair(block: SubFigure, pair: Pair, catalogue: Catalogue) -> None:
    both, first, second = pair.groups()
    either = pair.one.listed | pair.two.listed
    # Each method keeps the colour that it has in every figure.
    colours = (VERMILION, BLUE) if pair.words[0] == "em" else (BLUE, VERMILION)
    groups = [
        (~either, "Neither", _FIELD, "o"),
        (either & ~pair.covered, "Outside the common reach", _LEFT_OUT, "o"),
        (both, "Both", _AGREED, "o"),
        (first, f"{_label(pair.one)} only", colours[0], "^"),
        (second, f"{_label(pair.two)} only", colours[1], "v"),
    ]
    diagrams, binned = _diagrams(catalogue, either), profiles(pair, catalogue)
    variables = list(dict.fromkeys(binned["variable"]))
    count = len(diagrams) + len(variables)
    axes = [block.add_subplot(2, -(-count // 2), i + 1) for i in range(count)]
    for ax, diagram in zip(axes, diagrams, strict=False):
        in_view = diagram.frame(ax, either | (either.sum() <= 2), 0.08)
        for rows, _, colour, marker in groups:
            size = 0.9 if marker == "o" else 1.3
            dots(ax, diagram.points, rows & in_view, "", size, color=colour, marker=marker)
    labels = {"magnitude": quantity_label(catalogue.reference_band), "radius": "Radius (deg)"}
    for ax, name in zip(axes[len(diagrams) :], variables, strict=True):
        _draw_profile(ax, binned[binned["variable"] == name], pair, colours)
        ax.set_xlabel(labels[name])
    for rows, label, colour, marker in groups:
        if rows.any():
            axes[0].plot([], [], marker, color=colour, label=f"{label}: {rows.sum():,}")
    block.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _diagrams(catalogue: Catalogue, members: np.ndarray) -> list[Diagram]:
    """List the diagrams that the catalogue's columns allow."""
    found, band = [measured(catalogue, "pmra", "pmdec")], catalogue.reference_band
    if len(catalogue.photometry) > 1:
        found.append(measured(catalogue, default_colour(catalogue, members), band))
    if catalogue.n_astrometric > 2:
        found.append(measured(catalogue, "parallax", band))
    return [*found, sky] if (sky := on_sky(catalogue, members)) else found


def _draw_profile(ax: Axes, bins: Table, pair: Pair, colours: tuple[str, str]) -> None:
    edges = np.append(bins["low"], bins["high"][-1])
    counts = [bins[f"{word}_only"] for word in pair.words]
    either = np.maximum(bins["both"] + counts[0] + counts[1], 1)
    ax.stairs(bins["overlap"], edges, baseline=None, color="k", lw=2, label="Overlap")
    if "overlap_em" in bins.colnames:
        ax.stairs(bins["overlap_em"], edges, baseline=None, color="k", ls=":", label="EM's overlap")
    for count, colour in zip(counts, colours, strict=True):
        ax.stairs(count / either, edges, baseline=None, color=colour, lw=1.5)
    ax.set(ylabel="Share of the sources in either list", ylim=(-0.02, 1.02))
    ax.legend(loc="best", fontsize="small", frameon=False)


def _draw_truth(block: SubFigure, truth: Truth) -> None:
    (left, right), bins = block.subplots(1, 2), calibration(truth)
    right.plot([0, 1], [0, 1], color=_FIELD, zorder=0)
    member, spare = truth.member[truth.counted], cycle(CHAINS[2:5] + CHAINS[1:2])
    for side in truth.sides:
        colour = STYLES[side.name]["color"] if side.name in STYLES else next(spare)
        p = np.nan_to_num(side.probability[truth.counted])
        precision, recall, cuts = precision_recall_curve(member, p)
        shown, half = np.flatnonzero(cuts > 1e-3), np.flatnonzero(cuts >= 0.5)[:1]
        left.plot(recall[shown], precision[shown], color=colour, label=_label(side))
        left.plot(recall[half], precision[half], "o", color=colour)
        if len(bins) and len(own := bins[bins["side"] == side.name]):
            error = np.sqrt(own["claimed"] * (1 - own["claimed"]) / own["sources"])
            right.errorbar(own["claimed"], own["observed"], error, fmt="o-", ms=4, lw=1, c=colour)
    left.plot([], [], "ko", label="At 0.5")
    left.legend(loc="lower left", fontsize="small")
    unit = {"xlim": (-0.02, 1.02), "ylim": (-0.02, 1.02)}
    left.set(xlabel="Recall", ylabel="Precision", **unit)
    right.set(xlabel="Mean probability in a bin", ylabel="Share that are true members", **unit)
