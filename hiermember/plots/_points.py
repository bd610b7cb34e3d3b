"""The planes in which sources are drawn as points: motion, colour and magnitude, and the sky."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.space import Space
from hiermember._runs.comparisons.matching import offsets
from hiermember.plots._canvas import quantity_label

_MOST_POINTS = 25_000


class Diagram(NamedTuple):
    """Every source's (n, 2) place in a plane, NaN at a gap, and the labels of the two axes."""

    points: np.ndarray
    xlabel: str
    ylabel: str
    centre: Any = None  # of a map: its right ascension and declination

    def frame(self, ax: Axes, rows: np.ndarray, margin: float, tail: float = 0.0) -> np.ndarray:
        """Label ``ax``, fit it around the (n,) bool ``rows``, and return which sources are in view.

        ``margin`` is in units of their extent, which leaves out ``tail`` per cent at either end.
        """
        framed = self.points[rows & np.isfinite(self.points).all(axis=1)]
        low, high = np.percentile(framed if len(framed) else np.eye(2), [tail, 100 - tail], axis=0)
        room = margin * np.where(high > low, high - low, 1.0)
        xlim, ylim = np.transpose([low - room, high + room])
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel, xlim=xlim, ylim=ylim)
        if self.ylabel.endswith("(mag)"):
            ax.invert_yaxis()
        if self.xlabel.startswith("East"):
            ax.set(xlim=xlim[::-1], aspect="equal")
        return np.asarray(((self.points >= low - room) & (self.points <= high + room)).all(axis=1))


def measured(catalogue: Catalogue, across: str, up: str) -> Diagram:
    """Return the diagram of two quantities, where a colour may be formed from two magnitudes."""
    values, matrix = catalogue.data.values, Space((across, up)).matrix(catalogue)
    points = np.column_stack([values[:, row != 0] @ row[row != 0] for row in matrix])
    return Diagram(points, quantity_label(across), quantity_label(up))


def on_sky(catalogue: Catalogue, members: np.ndarray) -> Diagram | None:
    """Return the map around the (n,) bool ``members``, or None if there are no positions."""
    if (found := offsets(catalogue, members)) is None:
        return None
    points, (ra, dec) = found
    north = f"North of Dec {dec:+.3f}° (deg)".replace("-", "−")
    return Diagram(points, f"East of RA {ra:.3f}° (deg)", north, found[1])


def thinned(chosen: np.ndarray, label: str = "") -> tuple[np.ndarray, str]:
    """Return rows of the (n,) mask, few enough to draw, and a label that says how many show."""
    rows = np.flatnonzero(chosen)
    step = max(-(-len(rows) // _MOST_POINTS), 1)
    return rows[::step], label + (f" (1 in {step} shown)" if step > 1 else "")


def marker_area(count: int) -> float:
    """Return a marker's area in square points, which shrinks as the points crowd."""
    return float(np.clip(250 / np.sqrt(count + 1), 2, 14))


def dots(
    ax: Axes, points: np.ndarray, chosen: np.ndarray, label: str, size: float = 1.2, **style: Any
) -> None:
    """Draw the (n,) bool ``chosen`` of the (n, 2) ``points``, ``size`` times the usual width."""
    rows, label = thinned(chosen, label)
    style = {"marker": "o", "mew": 0, "ms": size * marker_area(len(rows)) ** 0.5} | style
    ax.plot(*points[rows].T, ls="", label=label, rasterized=True, **style)
