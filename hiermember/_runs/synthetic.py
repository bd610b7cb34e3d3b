"""Catalogues drawn from a fitted model, with the real table's gaps and errors (section 4.2)."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.model import BINARY_SHIFT, EMModel
from hiermember._kernels.threads import n_threads
from hiermember._model.fixed.sky import even_places
from hiermember._model.generate import Truth, draw_sources
from hiermember._model.sources import observe
from hiermember._runs.run import Run, posterior_of


class Synthetic(NamedTuple):
    """A catalogue, and (n,) bool masks of its seeds, its members and its members' binaries."""

    catalogue: Catalogue
    seeds: np.ndarray
    member: np.ndarray
    binary: np.ndarray


def draw_catalogue(
    run: Run, source: str, rows: int, rng: np.random.Generator, *, faint_seeds: bool = False
) -> Synthetic:
    """``rows`` sources from the run's ``em`` model, or from one draw of its ``bayes`` posterior.

    The seeds are no fainter than the run's, unless ``faint_seeds``.
    """
    real = run.catalogue
    if source == "em" and run.em is not None:
        columns, truth = _from_em(
            run.em.model.as_populated(real, run.em.probability), real, rows, rng
        )
    else:
        fit, columns = posterior_of(run), np.arange(len(real.names))
        places = even_places(fit.frame.sky, real.sky)
        truth = draw_sources(fit.frame, rng.choice(fit.vectors), rows, places, rng)
    data = real.data.select(columns)
    lenders = nearest_with_pattern(truth.values, data.values, rng)
    velocity = None
    if truth.radial_velocity is not None and real.radial_velocity is not None:
        lent = real.radial_velocity.take(lenders)
        velocity = observe(truth.radial_velocity, lent, 0, truth.error_scale, rng)
    measured = observe(truth.values, data.take(lenders), real.n_astrometric, truth.error_scale, rng)
    if source == "em":  # EM fits measured values, so its draws already hold their noise
        exact = np.zeros(truth.values.shape, bool)
        exact[truth.member, : real.n_astrometric] = run.settings.em.deconvolve
        np.copyto(measured.values, truth.values, where=measured.measured & ~exact)
    elif run.bayes is not None:  # errors alone do not carry a source over a cut
        np.clip(measured.values, *run.bayes.frame.selection.limits, out=measured.values)
    catalogue = Catalogue(
        ids=np.arange(1, rows + 1),
        id_column="source_id",
        quantities=tuple(real.quantities[column] for column in columns),
        data=measured,
        radial_velocity=velocity,
        sky=truth.sky,
        flags=np.zeros(rows, np.uint16),
    )
    seeds = _seeds(run, catalogue, truth.member, faint_seeds, rng)
    return Synthetic(catalogue, seeds, truth.member, truth.binary)


def nearest_with_pattern(
    values: np.ndarray, real: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(n,) a row of ``real``, (m, d) with NaN at gaps, for each of (n, d) complete ``values``.

    A pattern of gaps is drawn at its real frequency; the row is the nearest with that pattern.
    """
    seen = ~np.isnan(real)
    patterns = seen @ (1 << np.arange(seen.shape[1]))
    chosen = rng.integers(len(real), size=len(values))
    drawn = patterns[chosen]
    for pattern in np.unique(drawn[drawn > 0]):
        alike, wanting = np.flatnonzero(patterns == pattern), np.flatnonzero(drawn == pattern)
        columns = seen[alike[0]]
        tree = KDTree(real[np.ix_(alike, columns)], leafsize=32, balanced_tree=False)
        points = values[np.ix_(wanting, columns)]
        # Asking for neighbours in the order of a tree keeps the search within the cache.
        order = KDTree(points, leafsize=256, balanced_tree=False).indices
        chosen[wanting[order]] = alike[tree.query(points[order], workers=n_threads())[1]]
    return chosen


def _from_em(
    model: EMModel, real: Catalogue, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, Truth]:
    """The real quantities that EM's space needs, and ``n`` sources in those."""
    variables, member = replace(model, binary_prior=0.0).sample(n, rng)
    binary = member & (rng.random(n) < model.binary_prior)
    variables[binary, model.space.n_astrometric :] -= BINARY_SHIFT * model.space.is_magnitude
    matrix = model.space.matrix(real)
    used = np.abs(matrix).sum(axis=0) > 0
    if not any(len(q.bands) == 1 for q in compress(real.quantities, used)):
        used[real.names.index(real.reference_band)] = True
    columns = np.flatnonzero(used)
    matrix = matrix[:, columns]
    # What the space leaves open, such as brightness among colours, comes from a real source.
    complete = np.flatnonzero(real.data.measured[:, columns].all(axis=1))
    values = real.data.values[np.ix_(rng.choice(complete, n), columns)]
    values += (variables - values @ matrix.T) @ np.linalg.pinv(matrix).T
    return columns, Truth(values, None, member, binary, np.ones(n))


def _seeds(
    run: Run, catalogue: Catalogue, member: np.ndarray, faint: bool, rng: np.random.Generator
) -> np.ndarray:
    """(n,) bool: true members, as common as the real seeds, and no fainter unless ``faint``."""
    real, band = run.catalogue, catalogue.reference_band
    limit = np.inf if faint else np.nanmax(real.data.values[run.seeds, real.names.index(band)])
    eligible = member & catalogue.data.measured[:, : catalogue.n_astrometric].all(axis=1)
    eligible &= catalogue.data.values[:, catalogue.names.index(band)] <= limit
    count = round(run.seeds.sum() * len(catalogue) / len(real))
    seeds = np.zeros(len(catalogue), bool)
    seeds[rng.permutation(np.flatnonzero(eligible))[:count]] = True
    return seeds
