"""How members' colours lie about the sequence, by magnitude."""

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._model.fixed.curve import branches
from hiermember._model.frame import Frame

PERCENTILES = 16, 50, 84
_MEMBERS_A_BIN, _MOST_BINS = 20, 12
_FEWEST = 5  # members in a bin, for percentiles


def colours(catalogue: Catalogue) -> list[str]:
    """The table's own colours, and each other magnitude less the reference one."""
    band = catalogue.reference_band
    others = (q for q in catalogue.photometry if q.name != band)
    return [q.name + f"-{band}" * (len(q.bands) == 1) for q in others]


class Residuals:
    """Each colour less that of a single member of the same reference magnitude.

    The bins of magnitude hold equal numbers of the (n,) bool ``likely`` members. ``vector`` is
    the middle of the posterior.
    """

    def __init__(
        self, frame: Frame, vector: np.ndarray, catalogue: Catalogue, likely: np.ndarray
    ) -> None:
        self._frame, self._branches, axes = frame, branches(frame.tiling), frame.n_axes
        self._band = catalogue.names.index(catalogue.reference_band) - axes
        self._others = np.delete(np.arange(len(frame.tiling.grey)), self._band)
        self._grey = frame.tiling.grey[self._others]
        names, values = colours(catalogue), catalogue.data.values[likely]
        count = int(np.clip(len(values) // _MEMBERS_A_BIN, 1, _MOST_BINS))
        self._edges = np.nanquantile(values[:, axes + self._band], np.linspace(0, 1, count + 1))
        colour, percentile, place = np.indices((len(names), len(PERCENTILES), count)).reshape(3, -1)
        self.bins = {
            "quantity": np.array(names)[colour],
            "percentile": np.array(PERCENTILES)[percentile],
            "low": self._edges[place],
            "high": self._edges[place + 1],
        }
        self._middle = self._stretches(vector)
        place, offsets = self._offsets(values, self._middle)
        self._best = np.isfinite(offsets).sum(axis=0).argmax()
        self._band_limits = _percentiles(offsets[:, self._best], place, count, (5, 95))

    def _diagram(self, photometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) reference magnitudes and the (n, colour) colours of (n, band) photometry."""
        magnitude = photometry[:, self._band]
        return magnitude, photometry[:, self._others] - magnitude[:, None] * self._grey

    def _stretches(self, vector: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The curve in pieces on which colour is a function of magnitude, each from its bright end.

        A turn-off or a giant branch passes one magnitude more than once.
        """
        nodes = self._frame.tiling.position @ self._frame.layout.unpack(vector)["curve"]
        found = []
        for branch in self._branches:
            magnitude, colour = self._diagram(nodes[branch])
            turns = np.flatnonzero(np.diff(np.diff(magnitude) > 0)) + 1
            for first, last in zip([0, *turns], [*turns, len(branch) - 1], strict=True):
                order = first + np.argsort(magnitude[first : last + 1])
                found.append((magnitude[order], colour[order]))
        return found

    def _offsets(
        self, values: np.ndarray, stretches: list[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each source's (n,) bin, or −1, and its (n, colour) offsets from the nearest stretch."""
        magnitude, colour = self._diagram(values[:, self._frame.n_axes :])
        offsets, nearest = np.full(colour.shape, np.nan), np.full(colour.shape, np.inf)
        for along, curve in stretches:
            own = colour - np.transpose([np.interp(magnitude, along, x) for x in curve.T])
            beyond = magnitude - np.clip(magnitude, along[0], along[-1])
            nearer = (distance := own**2 + beyond[:, None] ** 2) < nearest
            offsets[nearer], nearest[nearer] = own[nearer], distance[nearer]
        inside = (magnitude >= self._edges[0]) & (magnitude <= self._edges[-1])
        return np.where(inside, np.searchsorted(self._edges[1:-1], magnitude), -1), offsets

    def percentiles(self, vector: np.ndarray, *samples: np.ndarray) -> np.ndarray:
        """(sample, bin) of each sample's (n, quantity) members, about the curve of ``vector``."""
        stretches, count = self._stretches(vector), len(self._edges) - 1
        found = [
            [_percentiles(x, place, count, PERCENTILES) for x in offsets.T]
            for place, offsets in (self._offsets(values, stretches) for values in samples)
        ]
        return np.reshape(found, (len(samples), -1))

    def on_sequence(self, values: np.ndarray) -> np.ndarray:
        """(n,) bool: in the band that holds nine in ten members, in the best measured colour."""
        place, offsets = self._offsets(values, self._middle)
        (low, high), offset = self._band_limits[:, place], offsets[:, self._best]
        return np.asarray((place >= 0) & (offset >= low) & (offset <= high))


def _percentiles(
    values: np.ndarray, place: np.ndarray, count: int, wanted: tuple[int, ...]
) -> np.ndarray:
    """(percentile, bin) of the (n,) ``values`` in each of ``count`` bins; NaN where too few."""
    kept = np.isfinite(values) & (place >= 0)
    values, place = values[kept], place[kept]
    sizes = np.bincount(place, minlength=count)
    ranks = np.cumsum(sizes) - sizes + np.outer(wanted, sizes - 1) / 100
    ordered = np.append(values[np.lexsort((values, place))], 0.0)
    return np.where(sizes >= _FEWEST, np.interp(ranks, np.arange(len(ordered)), ordered), np.nan)
