"""A smooth map of the extinction over the cluster, which reddens each member by its position.

The map is a Gaussian process with a Matérn-3/2 kernel. The start finds its size and its scale, and
the few dozen patterns of it that the members can measure. Their amplitudes are sampled. What the
map leaves is the sequence's scatter from star to star.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from hiermember._model.fixed.maps import project
from hiermember._model.priors import Prior, Start, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import product
from hiermember._model.term import Dimensions, Parameters, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame


def correlation(first: np.ndarray, second: np.ndarray, scale: float) -> np.ndarray:
    """(n, m) that of the extinction between (n, 2) and (m, 2) points."""
    apart = np.sqrt(3) / scale * cdist(first, second)
    return np.asarray((1 + apart) * np.exp(-apart))


@dataclass(frozen=True)
class DustMap:
    """The extinction in V, less the members' mean, is ``patterns`` times ``dust_amplitudes``.

    Attributes
    ----------
    origin, anchors : (2,) right ascension and declination, and (anchor, 2) east and north, deg.
    size, scale : the process's standard deviation in mag, and its length in deg.
    evidence : nats by which the map beats none. Where there is too little, there is no pattern.
    typical : (anchor,) the members' mean correlation with each anchor.
    to_mean : (anchor,) from a point's correlations with the anchors to that with the members' mean.
    loadings : (anchor, pattern) from those correlations to the patterns, mag.
    """

    origin: np.ndarray
    anchors: np.ndarray
    size: float
    scale: float
    evidence: float
    typical: np.ndarray
    to_mean: np.ndarray
    loadings: np.ndarray

    def patterns(self, sky: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(n, pattern) at (n, 2) positions, and the (n,) prior variance that they do not hold.

        A source without a position has the members' mean.
        """
        near = correlation(project(sky, self.origin), self.anchors, self.scale)
        near = np.where(np.isnan(near), self.typical, near)
        patterns = (near - self.typical) @ self.loadings
        whole = self.size**2 * (1 - (2 * near - self.typical) @ self.to_mean)
        return patterns, np.maximum(whole - (patterns**2).sum(axis=1), 0)

    def at(self, sky: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """(2, n) the map's mean and standard deviation, from (draw, pattern) ``amplitudes``."""
        (patterns, unseen), mean = self.patterns(sky), amplitudes.mean(axis=0)
        covariance = (amplitudes - mean).T @ (amplitudes - mean) / len(amplitudes)
        variance = (patterns @ covariance * patterns).sum(axis=1) + unseen
        return np.array([patterns @ mean, np.sqrt(variance)])


class Dust(Term):
    """``reddening``, (band, 1), is the change in each band for 1 mag of extinction in V."""

    name = "dust"
    held = DustMap
    free: ClassVar[Dimensions] = {"dust_amplitudes": ("dust_pattern",)}
    columns: ClassVar = {"dust_patterns": "dmatrix", "reddening": "dcol"}

    def labels(self, frame: Frame) -> dict[str, Any]:
        return {"dust_pattern": range(count(frame))}

    def priors(self, start: Start) -> dict[str, Prior]:
        return dict.fromkeys(self.free if count(start.frame) else (), normal(0, 1))

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        patterns = np.zeros((len(sources.data), count(frame)))
        if count(frame) and sources.sky is not None:
            patterns = frame.held[self.name].patterns(sources.sky)[0]
        return {"dust_patterns": patterns, "reddening": frame.tiling.dust[:, None]}

    def shift(self, p: Parameters, stars: Stars) -> Shift:
        extinction = product(stars.dust_patterns, p["dust_amplitudes"])
        return Shift(photometry=stars.reddening * extinction)


def count(frame: Frame) -> int:
    """The patterns of a frame's map; 0 if it has none."""
    return frame.held[Dust.name].loadings.shape[1] if Dust.name in frame.held else 0
