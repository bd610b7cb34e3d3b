"""The map of the extinction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._errors import InputError
from hiermember._inference.fitted import BayesFit
from hiermember._model.fixed.maps import deproject
from hiermember._runs.dust import extinction_at, has_map
from hiermember._runs.run import Run
from hiermember.plots._canvas import finished, panel
from hiermember.plots._points import dots, on_sky

_SIDE = 120


def dust_map(result: Run, *, ax: Axes | None = None) -> Figure:
    """Draw the extinction less the members' mean, with the members that measure it.

    The colours fade where the map's error nears its own spread, as it does far from any member.
    """
    fit, member = mapped(result), result.probabilities["p_bayes"] >= 0.5
    diagram, ax = on_sky(result.catalogue, member), panel(result, ax)
    assert diagram is not None
    diagram.frame(ax, member, 0.05, tail=0.5)
    limits = sorted(ax.get_xlim()), ax.get_ylim()
    grid = np.stack(np.meshgrid(*(np.linspace(x[0], x[1], _SIDE) for x in limits)), axis=-1)
    found = extinction_at(fit, deproject(grid.reshape(-1, 2), diagram.centre))
    mean, sd = found.reshape(2, _SIDE, _SIDE)
    most, size = max(np.abs(mean).max(), 0.01), fit.frame.held["dust"].size
    style = {"cmap": "RdBu_r", "vmin": -most, "vmax": most, "origin": "lower"}
    extent = (*limits[0], *limits[1])
    image = ax.imshow(mean, extent=extent, alpha=np.clip(2 - 2 * sd / size, 0.15, 1), **style)  # type: ignore[arg-type]
    ax.set(xlim=limits[0][::-1], ylim=limits[1])
    dots(ax, diagram.points, member, "", 0.45, color="0.15")
    label = "Extinction in V, less the members' mean (mag)"
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.02, fraction=0.05, aspect=30)
    if not result.summary["dust"]["found"]:
        ax.set_title("The members show no uneven dust", loc="left", fontsize="small")
    return finished(ax)


def mapped(run: Run) -> BayesFit:
    """The run's hierarchical fit, or an error if that has no map."""
    if run.bayes is None or not has_map(run.bayes):
        raise InputError(
            "This run has no dust map. Fit a table that has a colour, by the hierarchical model, "
            "with --sky and without --no-dust-map."
        )
    return run.bayes
