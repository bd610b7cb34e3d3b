"""Coordinates in which a lopsided posterior is nearly Gaussian.

The log of King's tidal radius is free to grow, but meets a wall at the outermost members, and the
log of a scatter is free to fall. Steps that suit the free side would diverge at the wall. So the
sampler stretches the steep side of such a variable, by the power of Yeo & Johnson (2000) that makes
the tuning's draws most nearly Gaussian. The Jacobian keeps the posterior as it is.
"""

from typing import NamedTuple

import numpy as np

from hiermember._inference.mode import LogDensity

_POWERS = np.linspace(1, 3, 9)


class Warp(NamedTuple):
    """For the k coordinates at ``places``: where each is stretched from, how far, and how much.

    ``scale`` is negative where the lower side is the steep one.
    """

    places: np.ndarray = np.empty(0, int)
    centre: np.ndarray = np.empty(0)
    scale: np.ndarray = np.empty(0)
    power: np.ndarray = np.empty(0)

    @classmethod
    def fitted(cls, draws: np.ndarray, places: np.ndarray) -> "Warp":
        """To (n, size) points."""
        own = draws[:, places]
        centre, skew = np.median(own, axis=0), ((own - own.mean(axis=0)) ** 3).sum(axis=0)
        scale = np.where(skew > 0, -1, 1) * (own.std(axis=0) + 1e-12)
        steep, powers = np.maximum((own - centre) / scale, 0), _POWERS[:, None, None]
        stretched = (own - centre) / scale - steep + ((1 + steep) ** powers - 1) / powers
        jacobian = (powers[:, 0] - 1) * np.log1p(steep).mean(axis=0)
        likelihood = jacobian - np.log(stretched.std(axis=1) + 1e-12)
        return cls(places, centre, scale, _POWERS[likelihood.argmax(axis=0)])

    def _steep(self, points: np.ndarray) -> np.ndarray:
        return np.maximum((points[..., self.places] - self.centre) / self.scale, 0)

    def forwards(self, points: np.ndarray) -> np.ndarray:
        """(..., size) in these coordinates."""
        steep, warped = self._steep(points), points.copy()
        warped[..., self.places] += self.scale * (
            ((1 + steep) ** self.power - 1) / self.power - steep
        )
        return warped

    def back(self, warped: np.ndarray) -> np.ndarray:
        """The inverse."""
        steep, points = self._steep(warped), warped.copy()
        shrunk = (1 + self.power * steep) ** (1 / self.power) - 1
        points[..., self.places] += self.scale * (shrunk - steep)
        return points

    def of(self, log_density: LogDensity) -> LogDensity:
        """The same distribution in these coordinates."""

        def warped(point: np.ndarray) -> tuple[float, np.ndarray]:
            steep, (value, gradient) = self._steep(point), log_density(self.back(point))
            base = 1 + self.power * steep
            slope = base ** (1 / self.power - 1)
            own = (steep > 0) * (1 - self.power) / (base * self.scale)
            gradient[self.places] = gradient[self.places] * slope + own
            return value + np.log(slope).sum(), gradient

        return warped if (self.power > 1).any() else log_density
