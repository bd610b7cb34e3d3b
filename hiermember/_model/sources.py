"""Rows of a catalogue, and how true values become measurements like theirs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._measurements import Measurements

_ALIKE = 0.01  # the share of the lenders, on each side, that count as equally bright


class Sources(NamedTuple):
    """Rows of a catalogue: their measurements, (n, 2) positions, and (n,) numbers and RUWE."""

    data: Measurements
    sky: np.ndarray | None = None
    radial_velocity: Measurements | None = None
    rows: np.ndarray | None = None
    ruwe: np.ndarray | None = None

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Sources":
        """All of a catalogue's rows."""
        further = catalogue.radial_velocity, np.arange(len(catalogue)), catalogue.ruwe
        return cls(catalogue._with_blending, catalogue.sky, *further)

    def take(self, rows: np.ndarray | slice) -> "Sources":
        """The given rows."""
        parts: Any = (
            x.take(rows) if isinstance(x, Measurements) else x if x is None else x[rows]
            for x in self
        )
        return Sources(*parts)

    def with_values(self, values: np.ndarray) -> "Sources":
        """With other (n, quantity) values, and their own errors."""
        return self._replace(data=replace(self.data, values=values))

    @staticmethod
    def joined(parts: Sequence["Sources"]) -> "Sources":
        """The measurements and positions of several that were drawn alike."""
        names, first = ("values", "variance", "covariance"), parts[0]
        arrays = {name: np.vstack([getattr(x.data, name) for x in parts]) for name in names}
        places = [x.sky for x in parts if x.sky is not None]
        return Sources(replace(first.data, **arrays), np.vstack(places) if places else None)


class Lenders(NamedTuple):
    """Real sources in order of ``brightness``, which lend their errors and gaps to drawn ones."""

    sources: Sources
    brightness: np.ndarray

    @classmethod
    def of(cls, sources: Sources, reference: int, magnitudes: np.ndarray) -> "Lenders":
        """``magnitudes`` are the columns that stand in for a missing ``reference`` magnitude."""
        own = np.ma.masked_invalid(sources.data.values[:, reference])
        bands = np.ma.masked_invalid(sources.data.values[:, magnitudes])
        guess = (bands + np.ma.median(own[:, None] - bands, axis=0)).mean(axis=1)
        brightness = np.where(own.mask, guess.filled(np.ma.median(own)), own.data)
        order = np.argsort(brightness, kind="stable")
        return cls(sources.take(order), brightness[order])

    def like(self, magnitudes: np.ndarray, rng: np.random.Generator) -> Sources:
        """One for each of (n,) reference magnitudes, of about that brightness."""
        n, place = len(self.brightness), np.searchsorted(self.brightness, magnitudes)
        near = int(_ALIKE * n) + 1
        return self.sources.take(
            rng.integers(np.maximum(place - near, 0), np.minimum(place + near, n))
        )


def observe(
    values: np.ndarray,
    donors: Measurements,
    axes: int,
    error_scale: np.ndarray,
    rng: np.random.Generator,
) -> Measurements:
    """(n, d) true ``values``, measured with the errors and gaps of n real ``donors``.

    The noise of the first ``axes`` quantities is correlated, and ``error_scale``, (n,), times as
    large as the errors say.
    """
    seen = donors.measured
    noise = rng.standard_normal(values.shape)
    if (donors.pairs[:, 0] < axes).any():
        covariance = donors.select(range(axes)).dense() + np.eye(axes) * ~seen[:, None, :axes]
        mixed = np.einsum("nij,nj->ni", np.linalg.cholesky(covariance), noise[:, :axes])
    else:
        mixed = noise[:, :axes] * np.sqrt(np.where(seen, donors.variance, 0.0)[:, :axes])
    noise[:, :axes] = mixed * error_scale[:, None]
    noise[:, axes:] *= np.sqrt(np.where(seen, donors.variance, 0.0)[:, axes:])
    return replace(donors, values=np.where(seen, values + noise, np.nan))
