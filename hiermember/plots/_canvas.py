"""Axes, colours and labels that every figure shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hiermember._errors import InputError
from hiermember._runs.run import Run

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
CHAINS = (BLUE, "#E69F00", GREEN, PURPLE, "#56B4E9", VERMILION)
GREY = "#BBBBBB"
STYLES: dict[str, dict[str, Any]] = {
    "em": {"color": VERMILION, "linestyle": "--", "label": "EM"},
    "bayes": {"color": BLUE, "linestyle": "-", "label": "Hierarchical model"},
}
BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}  # the shading of a credible band

Panels = Axes | Sequence[Axes] | np.ndarray | None

_ASTROMETRY = {
    "pmra": r"$\mu_\alpha \cos\delta$ (mas/yr)",
    "pmdec": r"$\mu_\delta$ (mas/yr)",
    "parallax": "Parallax (mas)",
}


def or_new(figure: Figure | None) -> Figure:
    """Return ``figure``, or a new one from pyplot if it is None."""
    if figure is not None:
        return figure
    import matplotlib.pyplot as plt  # not at the top: the report must not choose a backend

    return plt.figure(layout="constrained")


def grid(figure: Figure, count: int, size: tuple[float, float]) -> list[Axes]:
    """Resize ``figure`` to hold ``count`` new axes, each of ``size`` in inches."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def panels(run: Run, ax: Panels, count: int, size: tuple[float, float] = (4.0, 3.0)) -> list[Axes]:
    """Return ``count`` axes, new ones if ``ax`` is None, marked if the run is approximate."""
    ax = grid(or_new(None), count, size) if ax is None else ax
    axes = list(np.ravel(np.asarray(ax, object)))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"This figure needs {count} matplotlib Axes as ax, one for each panel. Give that many, "
            "or leave ax out."
        )
    if run.summary["approximate"]:
        for each in axes:
            each.set_title("approximate", loc="right", color=VERMILION, fontsize="small")
    return axes


def panel(run: Run, ax: Axes | None, size: tuple[float, float] = (5.6, 4.4)) -> Axes:
    """Do as ``panels`` does, for a figure of one panel."""
    return panels(run, ax, 1, size)[0]


def finished(ax: Axes, legend: Any = None) -> Figure:
    """Put a legend at the place named, and return the figure that holds ``ax``."""
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, fontsize="small", framealpha=0.9, edgecolor="0.9")
    return ax.figure.figure


def stepped_band(ax: Axes, edges: np.ndarray, table: Table, band: str, line: str) -> None:
    """Draw a table's ``q05`` to ``q95`` and its ``mean``, bin by bin, under these two labels."""
    low, mean, high = (table[name].value for name in ("q05", "mean", "q95"))
    ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, label=band, **BAND)
    ax.stairs(mean, edges, baseline=None, color=BLUE, linewidth=1.3, label=line)


def plain(text: object) -> str:
    """Escape a user's text, which matplotlib must not read as mathematics."""
    return "".join(x if x.isprintable() else "?" for x in str(text)).replace("$", r"\$")


def quantity_label(name: str) -> str:
    """Return the axis label, with its unit, for astrometry, a band or a colour."""
    return _ASTROMETRY.get(name) or f"{plain(name).replace('-', ' − ')} (mag)"
