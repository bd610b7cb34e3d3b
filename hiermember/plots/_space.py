"""The members in space."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._errors import InputError
from hiermember._runs.run import Run
from hiermember.plots._canvas import GREY, VERMILION, Panels, finished, panels
from hiermember.plots._points import dots, marker_area

PLANES = "xy", "xz", "yz"
_SUN = np.array(
    [11.1, 241.2, 7.25]
)  # km/s in the Galaxy (Schönrich et al. 2010; Eilers et al. 2019)
_DOUBTFUL = 0.1  # the probability from which a source under the threshold is shown


def galactic_map(result: Run, *, threshold: float = 0.5, ax: Panels = None) -> Figure:
    """Draw the members of a fit in space in XY, XZ and YZ, coloured by their probability.

    X is towards the Galaxy's centre and Y along its rotation, both from the Sun. Arrows show the
    directions of that centre and of the cluster's orbit. ``ax`` needs three axes.
    """
    if result.bayes is None or not result.bayes.frame.volume:
        raise InputError("This run has no places in space. Fit with --profile 3d.")
    if not 0 <= threshold < 1:
        raise InputError(f"The threshold is {threshold}. Give a probability from 0 to below 1.")
    for each, plane in zip(panels(result, ax, 3, (4.6, 4.2)), PLANES, strict=True):
        figure = draw_plane(result, plane, threshold, ax=each, explained=plane == PLANES[-1])
    return figure


def draw_plane(
    run: Run, plane: str, threshold: float = 0.5, *, ax: Axes, explained: bool = True
) -> Figure:
    """Draw one panel of ``galactic_map``, with a legend and a colour bar if it is ``explained``."""
    assert run.bayes is not None
    p, axes = run.probabilities["p_bayes"], ["xyz".index(x) for x in plane]
    places = np.column_stack([run.probabilities[x] for x in "xyz"])
    fitted, points = run.bayes.frame.layout.unpack(run.bayes.mean), places[:, axes]
    member = (p >= threshold) & np.isfinite(places[:, 0])
    doubtful, centre = (p >= _DOUBTFUL) & ~member, fitted["centre"][axes]
    dots(ax, points, doubtful, f"From {_DOUBTFUL} to {threshold:g}", 1.0, color=GREY, zorder=0.5)
    rows = np.flatnonzero(member)[np.argsort(-p[member])]
    x, y = points[rows].T
    drawn = ax.scatter(x, y, marker_area(len(rows)), p[rows], label=f"{len(rows):,} members")
    drawn.set(cmap="viridis_r", clim=(threshold, 1), linewidth=0, rasterized=True)
    reach = 1.1 * abs(places[member | doubtful] - fitted["centre"]).max(initial=1)
    orbit = fitted["space_velocity"] + _SUN
    arrows = {"Galactic centre": np.eye(3)[0], "Orbit": orbit / np.linalg.norm(orbit)}
    foot = centre - 0.88 * reach
    for (name, direction), colour in zip(arrows.items(), ("black", VERMILION), strict=True):
        if np.hypot(*direction[axes]) > 0.3:  # otherwise it points out of this plane
            tip, style = foot + 0.3 * reach * direction[axes], {"color": colour}
            ax.annotate("", tuple(tip), tuple(foot), arrowprops={"arrowstyle": "->"} | style)
            ax.annotate(
                name, tuple(tip), (2, -2), textcoords="offset points", size="small", c=colour
            )
    if abs(fitted["centre"]).max() < reach:
        ax.plot(0, 0, "*", color="#E69F00", ms=9, label="Sun")
    xlim, ylim = np.add.outer(centre, [-reach, reach])
    labels = {"xlabel": f"{plane[0].upper()} (pc)", "ylabel": f"{plane[1].upper()} (pc)"}
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", **labels)
    if explained:
        about = "Probability by the hierarchical model"
        ax.figure.colorbar(drawn, ax=ax, label=about, pad=0.02, fraction=0.05, aspect=30)
    return finished(ax, explained and "upper left")
