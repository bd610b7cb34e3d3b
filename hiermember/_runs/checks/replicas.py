"""Members and field stars from the model's generator, measured as real ones of their kind are."""

from functools import partial

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._model.fixed.sky import even_places
from hiermember._model.frame import Frame
from hiermember._model.generate import field_stars, members_within_cuts
from hiermember._model.sources import Sources


class Replicator:
    """Draws either class of a table whose (n,) probabilities are ``member``, NaN at a blank."""

    def __init__(
        self, frame: Frame, catalogue: Catalogue, member: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._frame, self._places = frame, even_places(frame.sky, catalogue.sky)
        sources = Sources.of(catalogue)._replace(radial_velocity=None)
        self._members = frame.lenders(sources, np.nan_to_num(member), rng)
        self._field = frame.lenders(sources, np.nan_to_num(1 - member + 1e-9), rng)

    def members(self, vector: np.ndarray, n: int, rng: np.random.Generator) -> Sources:
        """``n`` members. They lie where real ones do, and move as members there would."""
        lend = partial(self._members.like, rng=rng)
        return members_within_cuts(self._frame, vector, n, rng, lend)

    def field(self, n: int, rng: np.random.Generator) -> Sources:
        """``n`` stars from the part of the field that is held."""
        return field_stars(self._frame, n, partial(self._field.like, rng=rng), self._places, rng)
