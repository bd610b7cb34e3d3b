"""Members and field stars from the model's generator, measured as real ones of their kind are."""

from collections.abc import Callable

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.fixed.sky import even_places
from hiermember._model.frame import Frame, Sources
from hiermember._model.generate import draw_sources, members_within_cuts, observe

_DONORS = 20_000
_PLACES = 2000  # among which one replica's field stars are placed

# From (n, 2) proper motions and the (n,) larger of their errors, to the (n,) sources to keep.
Near = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Donors:
    """Real sources of one class, drawn by ``weights``, which lend their errors, gaps and positions.

    Errors and gaps depend on brightness, so each is lent to synthetic sources of about its own.
    """

    def __init__(self, catalogue: Catalogue, weights: np.ndarray, rng: np.random.Generator) -> None:
        space, axes = Passbands.of(catalogue), catalogue.n_astrometric
        self._column = axes + space.reference
        rows = rng.choice(len(weights), _DONORS, p=weights / weights.sum())
        values = catalogue.data.values[rows]
        own, bands = values[:, self._column], np.ma.masked_invalid(values[:, axes:])
        bands = bands[:, space.grey == 1]
        colours = np.ma.median(np.ma.masked_invalid(own)[:, None] - bands, axis=0)
        guess = (bands + colours).mean(axis=1).filled(np.nan)
        guess = np.where(np.isnan(guess), rng.choice(own[~np.isnan(own)], _DONORS), guess)
        brightness = np.where(np.isnan(own), guess, own)
        order = np.argsort(brightness)
        # A table of ranks in brightness is several times faster than a search for each source.
        self._start = brightness.min()
        self._ranks = np.searchsorted(
            brightness[order], np.arange(self._start, brightness.max() + 0.02, 0.01)
        )
        self.sources = Sources.of(catalogue)._replace(radial_velocity=None).take(rows[order])
        self.motion_errors = np.sqrt(self.sources.data.variance[:, :2].max(axis=1))

    def chosen(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(n,) a row of ``sources`` for each of the (n, quantity) true ``values``."""
        steps = np.clip((values[:, self._column] - self._start) / 0.01, 0, len(self._ranks) - 1)
        place, near = self._ranks[steps.astype(int)], _DONORS // 50
        low, high = np.maximum(place - near, 0), np.minimum(place + near, _DONORS)
        return np.asarray(low + (rng.random(len(low)) * (high - low)).astype(int))


class Replicator:
    """Draws either class of a table whose (n,) probabilities are ``member``, NaN at a blank."""

    def __init__(
        self, frame: Frame, catalogue: Catalogue, member: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._frame, self._places = frame, even_places(frame.sky, catalogue.sky)
        self._members = Donors(catalogue, np.nan_to_num(member), rng)
        self._field = Donors(catalogue, np.nan_to_num(1 - member + 1e-9), rng)

    def members(self, vector: np.ndarray, n: int, rng: np.random.Generator) -> Sources:
        """``n`` members. They lie where real ones do, and move as members there would."""
        frame = self._frame
        drawn = members_within_cuts(frame, vector, n, None, rng)
        values, lent = drawn.values, self._members.chosen(drawn.values, rng)
        donors = self._members.sources.take(lent)
        values[:, :2] += perspective_shift(frame, vector, values, donors.sky)
        data = observe(values, donors.data, frame.n_axes, drawn.error_scale, rng)
        return Sources(data, donors.sky)

    def field(self, vector: np.ndarray, n: int, near: Near, rng: np.random.Generator) -> Sources:
        """Those of ``n`` field stars that are ``near``. The rest are not worth measuring."""
        frame, places, alone = self._frame, self._places, vector.copy()
        frame.layout.unpack(alone)["member_fraction"][...] = 0.0
        if places is not None:
            places = places[rng.integers(len(places), size=_PLACES)]
        drawn = draw_sources(frame, alone, n, places, rng)
        lent = self._field.chosen(drawn.values, rng)
        kept = near(drawn.values[:, :2], self._field.motion_errors[lent])
        donors = self._field.sources.take(lent[kept])
        data = observe(drawn.values[kept], donors.data, frame.n_axes, drawn.error_scale[kept], rng)
        return Sources(data, donors.sky if drawn.sky is None else drawn.sky[kept])


def perspective_shift(
    frame: Frame, vector: np.ndarray, values: np.ndarray, sky: np.ndarray | None
) -> np.ndarray | float:
    """(n, 2) what their positions add to the proper motions of members with these values."""
    if not frame.perspective or sky is None:
        return 0.0
    further = frame.layout.unpack(vector)["radial_motion"].item()
    return frame.perspective.shift(sky, values[:, 2 : frame.n_axes], further)
