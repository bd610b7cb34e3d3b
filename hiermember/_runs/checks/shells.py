"""Members by their distance from the centre in space, and by their direction from it."""

import numpy as np

from hiermember._model.fixed.volume import Volume
from hiermember._model.sources import Sources
from hiermember._runs.checks.outcome import Outcome

IN_SPACE = {"radius": "radius_3d", "angle": "azimuth"}  # what each check's bins are then of
_MEMBERS_A_BIN, _MOST_BINS, _SECTORS = 15, 12, 12
_OUTER = 2.0  # times the radius that holds half of the members


class Shells:
    """Each source lies where its parallax puts it, in the table and in a replica alike.

    The azimuth is in the Galactic plane, from the centre's direction towards the rotation's. Only
    the outer members count in it, since the tails are what it is to test.
    """

    def __init__(self, volume: Volume, centre: np.ndarray, likely: Sources) -> None:
        self._volume, self._centre = volume, centre
        radii = np.linalg.norm(self._offsets(likely), axis=1)
        count = int(np.clip(len(radii) // _MEMBERS_A_BIN, 3, _MOST_BINS))
        inner = np.quantile(radii, 1 - np.linspace(1, 0, count + 1)[1:-1] ** 1.5)
        self._outer = _OUTER * np.median(radii)
        self._edges = {
            "radius": np.array([0, *inner, 1.2 * radii.max()]),
            "angle": np.linspace(0, 360, _SECTORS + 1),
        }

    def _offsets(self, sources: Sources) -> np.ndarray:
        return self._volume.places(sources) - self._centre

    def count(self, listed: Sources, drawn: Sources) -> dict[str, np.ndarray]:
        """(2, bin) for each check: the ``listed`` members, and the ``drawn`` scaled to as many."""
        found: dict[str, list[np.ndarray]] = {"radius": [], "angle": []}
        for sources in (listed, drawn):
            offsets, scale = self._offsets(sources), len(listed.data) / max(len(sources.data), 1)
            radii = np.linalg.norm(offsets, axis=1).clip(0, self._edges["radius"][-1])
            azimuths = np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])) % 360
            for name, values in (("radius", radii), ("angle", azimuths[radii > self._outer])):
                found[name].append(scale * np.histogram(values, self._edges[name])[0])
        return {name: np.array(x) for name, x in found.items()}

    def outcomes(self, counts: dict[str, np.ndarray]) -> dict[str, Outcome]:
        """From the (draw, 2, bin) ``count`` of each."""
        return {
            name: Outcome(
                {"quantity": np.full(len(x) - 1, IN_SPACE[name]), "low": x[:-1], "high": x[1:]},
                *np.moveaxis(counts[name], 1, 0),
            )
            for name, x in self._edges.items()
        }
