"""Representation spaces: astrometry with any list of magnitudes and colours (section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.bands import ASTROMETRY
from hiermember._errors import InputError
from hiermember._measurements import Measurements


@dataclass(frozen=True)
class Space:
    """The ``variables`` that EM fits: astrometry, then magnitudes (``K``) and colours (``i-K``)."""

    variables: tuple[str, ...]

    @property
    def n_astrometric(self) -> int:
        """How many leading variables are astrometric: 2, or 3 with parallax."""
        return sum(name in ASTROMETRY for name in self.variables)

    @property
    def photometry(self) -> tuple[str, ...]:
        """The magnitudes and colours."""
        return self.variables[self.n_astrometric :]

    @property
    def is_magnitude(self) -> np.ndarray:
        """Which of ``photometry`` are magnitudes and not colours, as a mask."""
        return np.array([len(bands_of(name)) == 1 for name in self.photometry], dtype=bool)

    @property
    def bands(self) -> list[str]:
        """The bands that the magnitudes and colours are formed from."""
        return list(dict.fromkeys(band for name in self.photometry for band in bands_of(name)))

    def without(self, bands: Sequence[str]) -> "Space":
        """Keep the variables that use none of ``bands``."""
        return Space(tuple(v for v in self.variables if not set(bands_of(v)) & set(bands)))

    def split(self, data: Measurements) -> tuple[Measurements, Measurements]:
        """Part ``data`` in this space into its astrometry and its photometry."""
        first = self.n_astrometric
        return data.select(range(first)), data.select(range(first, len(self.variables)))

    def matrix(self, catalogue: Catalogue) -> np.ndarray:
        """Return the (variables, quantities) matrix of 0 and ±1 that forms each variable."""
        wanted, given = np.split(signs(self.variables + catalogue.names), [len(self.variables)])
        matrix = np.round(wanted @ np.linalg.pinv(given))
        for name, formed in zip(self.variables, (matrix @ given == wanted).all(1), strict=True):
            if not formed:
                raise InputError(
                    f"The EM model uses {name}, which cannot be formed from the catalogue's "
                    f"{', '.join(catalogue.names)}. Add the column, or list other variables "
                    "under [em] space."
                )
        return matrix

    def measured(self, catalogue: Catalogue) -> np.ndarray:
        """Mark, as (n, variables), where all that a variable is formed from is measured."""
        return ~(~catalogue.data.measured @ (self.matrix(catalogue).T != 0))

    def covers(self, catalogue: Catalogue) -> np.ndarray:
        """Mark the (n,) sources whose measurements can all be recovered from the variables."""
        return self.measured(catalogue).sum(axis=1) == catalogue.data.measured.sum(axis=1)

    def project(self, catalogue: Catalogue, rows: np.ndarray | slice = slice(None)) -> Measurements:
        """Form the variables of ``rows``, with the covariance A Σ Aᵀ of their errors (eq. 9)."""
        matrix, data = self.matrix(catalogue), catalogue.data.take(rows)
        seen = data.measured
        values = np.where(seen, data.values, 0.0) @ matrix.T
        values[~seen @ (matrix.T != 0)] = np.nan

        # Each entry of A Σ Aᵀ is linear in the stored entries of Σ.
        stored = np.hstack([data.variance, data.covariance])
        stored[~np.hstack([seen, seen[:, data.pairs].all(axis=2)])] = 0.0
        one, other = matrix[:, data.pairs[:, 0]], matrix[:, data.pairs[:, 1]]
        crossed = one[:, None] * other + other[:, None] * one
        factors = np.concatenate([matrix[:, None] * matrix, crossed], axis=2)
        pairs = np.ascontiguousarray(np.argwhere(np.tril(factors.any(axis=2), -1)))
        variance = stored @ np.diagonal(factors)
        return Measurements(values, variance, pairs, stored @ factors[pairs[:, 0], pairs[:, 1]].T)


def bands_of(name: str) -> tuple[str, ...]:
    """Return the blue and the red band of a colour, or else the name itself."""
    bands = tuple(band.strip() for band in name.replace("−", "-").split("-"))
    if len(bands) > 2 or not all(bands) or len(set(bands)) < len(bands):
        raise InputError(
            f"{name!r} is neither a magnitude nor a colour. Write one band, such as K, or the "
            "difference of two, such as i-K."
        )
    return bands


def is_redundant(name: str, others: Sequence[str]) -> bool:
    """Whether ``name`` is a linear combination of the independent variables ``others``."""
    return bool(np.linalg.matrix_rank(signs([*others, name])) <= len(others))


def signs(names: Sequence[str], symbols: Sequence[str] = ()) -> np.ndarray:
    """Return the (names, symbols) sign with which each band or motion enters each name.

    By default the symbols are all that occur, in alphabetical order.
    """
    parts = [bands_of(name) for name in names]
    symbols = symbols or sorted({band for part in parts for band in part})
    return np.array([[(x == blue) - (x in red) for x in symbols] for blue, *red in parts], float)
