"""Counts of the sources near the cluster's motion, members or not, by quantity and by distance."""

from dataclasses import dataclass

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources
from hiermember._model.terms.motion import gaussians
from hiermember._runs.checks.sequence import Residuals

_BINS = 24
_REACH = 3.0  # the window's half-width, in spreads of the members' measured proper motions
_DISTANCES = np.array([2.0, 2.5, 3, 4, 5, 7, 10, 14])  # from the cluster, in standard deviations


@dataclass(frozen=True)
class Histograms:
    """(quantity, bin + 1) even ``edges``. Those of the proper motions also bound the window."""

    names: tuple[str, ...]
    edges: np.ndarray

    @classmethod
    def around(cls, catalogue: Catalogue, likely: np.ndarray) -> "Histograms":
        """With a window on the motions of the (n,) bool ``likely`` members."""
        values, names = catalogue.data.values, catalogue.names
        low, middle, high = np.nanpercentile(values[likely, :2], [16, 50, 84], axis=0)
        window = middle + _REACH * (high - low) / 2 * np.array([[-1], [1]])
        inside = np.ma.masked_invalid(values[cls(names, window.T)._inside(values), 2:])
        limits = [np.percentile(x.compressed() if x.count() else 0, [0.2, 99.8]) for x in inside.T]
        low, high = np.vstack([window.T, *limits]).T
        return cls(names, np.linspace(low, np.maximum(high, low + 1e-6), _BINS + 1, axis=1))

    @property
    def bins(self) -> dict[str, np.ndarray]:
        """What each count is of."""
        low, high = self.edges[:, :-1].ravel(), self.edges[:, 1:].ravel()
        return {"quantity": np.repeat(self.names, _BINS), "low": low, "high": high}

    def _inside(self, values: np.ndarray) -> np.ndarray:
        low, high = self.edges[:2, 0], self.edges[:2, -1]
        return np.asarray(((values[:, :2] > low) & (values[:, :2] < high)).all(axis=1))

    def places(self, sources: Sources) -> np.ndarray:
        """(n, quantity) which of ``bins`` each source is in; −1 for none, as outside the window."""
        values = sources.data.values
        own = np.transpose([_bin(x, edges) for x, edges in zip(values.T, self.edges, strict=True)])
        counted = (own >= 0) & self._inside(values)[:, None]
        return np.where(counted, own + _BINS * np.arange(len(self.names)), -1)


class Tails:
    """Counts the sources on the sequence by how far their astrometry is from the cluster's.

    They are chosen by photometry alone. A member with a bad motion has a low probability, so
    choosing by that would hide the very tails that are sought. The unit is the scatter of the
    core: that of all members would grow with the tails.
    """

    def __init__(self, frame: Frame, vector: np.ndarray, residuals: Residuals | None) -> None:
        self._frame, self._residuals, p = frame, residuals, frame.layout.unpack(vector)
        if volume := frame.volume:  # the sources come as ``Frame.relative`` gives them
            scatter = p["core_dispersion"] * 1000 / KM_PER_S / volume.distance
            self._centre = np.append(volume.motion, 0)
            self._covariance = np.diag([scatter**2, scatter**2, 1e12])
        else:
            (means, covariances), self._further = gaussians(p), p["radial_motion"].item()
            self._centre, self._covariance = means[0], covariances[0]
        low, high = _DISTANCES[:-1], _DISTANCES[1:]
        self.bins = {"quantity": np.full(len(low), "distance"), "low": low, "high": high}

    def reach(self, errors: np.ndarray) -> np.ndarray:
        """(n,) mas/yr from the cluster, beyond which a motion with these errors is not counted."""
        variance = np.diag(self._covariance)[:2].max() + errors**2
        return np.asarray(_DISTANCES[-1] * np.sqrt(variance) + 3 * errors)

    def places(self, sources: Sources) -> np.ndarray:
        """(n,) the bin of each source's Mahalanobis distance, given its errors; −1 for none."""
        axes, kept = self._frame.n_axes, sources.data.measured[:, :2].all(axis=1)
        if self._residuals:
            kept &= self._residuals.on_sequence(sources.data.values)
        sources = sources.take(np.flatnonzero(kept))
        astrometry = sources.data.select(range(axes))
        seen, offsets = astrometry.measured, astrometry.values - self._centre
        if (view := self._frame.perspective) and sources.sky is not None:
            offsets[:, :2] -= view.shift(sources.sky, astrometry.values[:, 2:], self._further)
        offsets[~seen] = 0.0
        both = seen[:, :, None] & seen[:, None, :]
        total = np.where(both, self._covariance + astrometry.dense(), np.eye(axes))
        squared = (offsets * np.linalg.solve(total, offsets[..., None])[..., 0]).sum(axis=1)
        places = np.full(np.shape(kept), -1)
        places[kept] = _bin(squared, _DISTANCES**2)
        return places


def _bin(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(n,) −1 beyond the edges, and at a gap."""
    place = np.searchsorted(edges, values, "right") - 1
    return np.where(values <= edges[-1], np.minimum(place, len(edges) - 2), -1)
