"""The sources in motion, in colour and magnitude, and on the sky."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._inference.fitted import POPULATIONS
from hiermember._model.fixed.maps import deproject, project
from hiermember._model.terms.sky import squared_radii
from hiermember._runs import dust
from hiermember._runs.run import METHODS, Run, by_method
from hiermember._runs.space import at_the_centre
from hiermember.plots._canvas import BLUE, GREEN, GREY, PURPLE, VERMILION, finished, panel
from hiermember.plots._dust import mapped
from hiermember.plots._points import Diagram, dots, marker_area, measured, on_sky, thinned
from hiermember.plots._sequence import default_colour, draw_sequence, plane

_RINGS = ((PURPLE, "s"), (BLUE, "D"), ("black", "^"), (GREEN, "v"), (VERMILION, "p"))


def vector_point(
    result: Run, *, column: str | None = None, threshold: float = 0.5, ax: Axes | None = None
) -> Figure:
    """Draw the proper motions around the cluster's, with members coloured by their probability.

    ``column`` is ``p_bayes`` or ``p_em``; sources below ``threshold`` are drawn as field.
    """
    column, p = _membership(result, column, threshold)
    diagram, ax = measured(_as_seen(result, column), "pmra", "pmdec"), panel(result, ax)
    _say_if_moved(ax, result, column)
    _draw_sources(ax, diagram, column, p, threshold, zoom=0.5)
    return _with_legend_below(ax)


def colour_magnitude(
    result: Run,
    colour: str | None = None,
    magnitude: str | None = None,
    *,
    column: str | None = None,
    threshold: float = 0.5,
    dereddened: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw the members, the fitted sequence with its credible band, and the equal-mass binaries.

    ``colour`` is such as ``"BP-RP"`` or ``"i-K"``, and ``magnitude`` defaults to the reference
    band. ``column`` and ``threshold`` are those of ``vector_point``. ``dereddened`` takes the dust
    map from every source, which leaves each behind the members' mean extinction.
    """
    column, p = _membership(result, column, threshold)
    catalogue = _as_seen(result, column)
    if dereddened:
        catalogue = dust.dereddened(catalogue, mapped(result), result.probabilities["delta_a_v"])
    colour = colour or default_colour(catalogue, p >= threshold)
    magnitude = magnitude or catalogue.reference_band
    matrix = plane(catalogue, colour, magnitude)
    diagram, ax = measured(catalogue, colour, magnitude), panel(result, ax, (5.2, 5.6))
    _draw_sources(ax, diagram, column, p, threshold, zoom=0.07)
    _say_if_moved(ax, result, column)
    if dereddened:
        ax.set_title("Less the dust map", loc="left", fontsize="small")
    draw_sequence(ax, result, matrix, column, diagram.points[p >= threshold])
    if column == "p_bayes":
        _ring_populations(ax, result, diagram.points, p >= threshold)
    return _with_legend_below(ax)


def sky_map(
    result: Run, *, column: str | None = None, threshold: float = 0.5, ax: Axes | None = None
) -> Figure:
    """Draw positions about the members' centre, in an equal-area projection with east to the left.

    ``column`` and ``threshold`` are those of ``vector_point``.
    """
    column, p = _membership(result, column, threshold)
    if (diagram := on_sky(result.catalogue, p >= threshold)) is None:
        raise InputError("This run has no positions. Fit a table with ra and dec columns.")
    ax = panel(result, ax)
    _draw_sources(ax, diagram, column, p, threshold, zoom=None)
    if column == "p_bayes":
        _draw_ellipses(ax, result, diagram.centre)
    return _with_legend_below(ax)


def _membership(run: Run, column: str | None, threshold: float) -> tuple[str, np.ndarray]:
    """Return the column's name and (n,) probabilities: ``p_bayes`` by default, else ``p_em``."""
    known = [f"p_{method}" for method in by_method(run)]
    if column is not None and column not in known:
        raise InputError(f"This run has no column {column!r} to draw. Use {' or '.join(known)}.")
    if not 0 <= threshold < 1:
        raise InputError(f"The threshold is {threshold}. Give a probability from 0 to below 1.")
    return column or known[-1], run.probabilities[column or known[-1]]


def _as_seen(run: Run, column: str) -> Catalogue:
    """Return the catalogue as the method of this column sees it."""
    return at_the_centre(run.catalogue, run.bayes if column == "p_bayes" else None)


def _say_if_moved(ax: Axes, run: Run, column: str) -> None:
    if column == "p_bayes" and run.bayes and run.bayes.frame.volume:
        ax.set_title("As if at the cluster's centre", loc="left", fontsize="small")


def _draw_sources(
    ax: Axes, plot: Diagram, column: str, p: np.ndarray, least: float, zoom: float | None
) -> None:
    """Draw the field in grey, and the sources with ``p`` of at ``least`` in its colour.

    ``zoom`` is the margin around the members, in units of their extent; None shows every source.
    """
    member = (p >= least) & np.isfinite(plot.points).all(axis=1)
    if zoom is not None and member.sum() > 2:
        in_view = plot.frame(ax, member, zoom)
    else:
        in_view = plot.frame(ax, np.ones(len(p), bool), 0.03, tail=0.0 if zoom is None else 1.0)
    dots(ax, plot.points, in_view & ~member, "Field", 0.75, color=GREY, zorder=0.5)
    if member.any():
        rows, label = thinned(member, f"{member.sum():,} members")
        rows = rows[np.argsort(-p[rows])]  # the doubtful are few, so they go on top
        x, y = plot.points[rows].T
        drawn = ax.scatter(x, y, marker_area(len(rows)), p[rows], label=label)
        drawn.set(cmap="viridis_r", clim=(least, 1), linewidth=0, rasterized=True)
        about = f"Probability by {METHODS[column.removeprefix('p_')]}"
        ax.figure.colorbar(drawn, ax=ax, label=about, pad=0.02, fraction=0.05, aspect=30)


def _with_legend_below(ax: Axes) -> Figure:
    """Put the legend under the axes, where it hides no star, and return the figure."""
    below = {"bbox_to_anchor": (0.5, 0), "borderaxespad": 4.3, "markerscale": 1.5}
    texts = ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False, **below).texts
    if ax.figure.figure.get_layout_engine() is None:  # then nothing else makes room for it
        points = 1.6 * float(texts[0].get_fontsize()) * (np.ceil(len(texts) / 2) + 0.3)
        kept = max(1 - points / 72 * ax.figure.dpi / ax.bbox.height, 0.5)
        for each in (ax, *(x.colorbar.ax for x in ax.collections if x.colorbar)):
            box = each.get_position(original=True)
            each.set_position(box.shrunk(1, kept).anchored("N", box))
    return finished(ax)


def _ring_populations(ax: Axes, run: Run, points: np.ndarray, member: np.ndarray) -> None:
    """Ring the members that belong to a population off the sequence."""
    rings = iter(_RINGS)
    for kind in dict.fromkeys(run.bayes.frame.populations) if run.bayes else ():
        rows = member & (run.probabilities["population"] == POPULATIONS.index(kind))
        if kind != "stray" and rows.any():
            colour, shape = next(rings, _RINGS[-1])
            label = f"{kind.replace('_', ' ').capitalize()}: {rows.sum():,}"
            dots(ax, points, rows, label, 1.7, marker=shape, mfc="none", c=colour, mew=0.6)


def _draw_ellipses(ax: Axes, run: Run, centre: np.ndarray) -> None:
    """Draw the core, and any tidal limit that was measured, on a map about ``centre``."""
    if run.bayes is None or (sky := run.bayes.frame.sky) is None:
        return
    p, angles = run.bayes.frame.layout.unpack(run.bayes.mean), np.linspace(0, 2 * np.pi, 121)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    unit = around / squared_radii(p, *(around + p["sky_centre"]).T)[:, None] ** 0.5
    for name, style in (("core_radius", "-"), ("tidal_radius", "--")):
        if (radius := run.summary["parameters"].get(name)) and not radius.get("lower_limit"):
            points = project(deproject(p["sky_centre"] + radius["mean"] * unit, sky.origin), centre)
            label = name.replace("_", " ").capitalize()
            ax.plot(*points.T, style, c=VERMILION, lw=1, label=label)
