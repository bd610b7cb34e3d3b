"""Posteriors of what papers quote: the luminosity function and the binaries along the sequence."""

from typing import Any

import numpy as np
from astropy.table import Column, Table
from scipy.special import expit, ndtr, ndtri

from hiermember._errors import InputError
from hiermember._kernels.tracks import ALONG, MEAN, VARIANCE, Tiles
from hiermember._model.fixed.curve import branches
from hiermember._model.frame import Frame
from hiermember._model.terms.sky import selected
from hiermember._runs.run import Run, posterior_of
from hiermember._runs.summary import interval

_DRAWS = 400
_STEP = 0.1  # mag
_STATISTICS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "q05": "5% posterior quantile",
    "q95": "95% posterior quantile",
}


def luminosity_function(run: Run, band: str | None, bins: np.ndarray | None) -> Table:
    """Member systems per magnitude of ``band``, between the edges ``bins``."""
    fit, names = posterior_of(run), [quantity.name for quantity in run.catalogue.photometry]
    band = band or run.catalogue.reference_band
    if band not in names:
        raise InputError(f"The fit has no band {band!r}. Choose from: {', '.join(names)}.")
    j = names.index(band)
    if bins is None:
        singles = fit.frame.tiles(fit.mean).components[:-1, MEAN, j]
        bins = np.arange(np.floor(2 * singles.min()), np.ceil(2 * singles.max()) + 1) / 2
        bins = np.unique(np.clip(bins, *fit.frame.selection.limits[:, fit.frame.n_axes + j]))
    edges = np.asarray(bins, float)
    if edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("bins must be two or more rising edges, in mag.")
    rows, fine = run.catalogue.data.measured.any(axis=1).sum(), np.arange(-10, 40, _STEP)
    chances = fit.frame.sky.chances_at(fine) if fit.frame.sky and fit.frame.sky.is_uneven else None
    draws, moduli = [], _moduli(run)
    for vector in fit.thinned(_DRAWS // 2):
        p = fit.frame.layout.unpack(vector)
        kept = _selected(fit.frame, p, fine, chances)
        tiles = fit.frame.tiles(vector)
        moved = [_moved(fit.frame, tiles, x) for x in moduli]
        below = np.mean([_shares_below(fit.frame, x, j, edges, fine, kept) for x in moved], axis=0)
        draws.append(rows * p["member_fraction"] * np.diff(below) / np.diff(edges))
    seen, corrected = np.stack(draws, axis=1)
    table = _table(run, seen, f"Members per magnitude of {band}", "1 / mag")
    whole = _table(
        run, corrected, "The same, with those that the selection function left out", "1 / mag"
    )
    for name in ("mean", "q05", "q95"):
        table[f"corrected_{name}".removesuffix("_mean")] = whole[name]
    for name, values in (("faint", edges[1:]), ("bright", edges[:-1])):
        table.add_column(values, 0, name)
        table[name].unit, table[name].description = "mag", f"The bin's {name} edge in {band}"
    return table


def _moduli(run: Run) -> np.ndarray:
    """Evenly spread quantiles of the members' distance moduli, from that of the sequence."""
    if not (volume := posterior_of(run).frame.volume):
        return np.zeros(1)
    p, distances = (run.probabilities[name] for name in ("p_bayes", "distance"))
    known, levels = np.isfinite(distances), (np.arange(12) + 0.5) / 12
    typical = np.quantile(distances[known], levels, weights=p[known], method="inverted_cdf")
    return volume.moduli(typical)


def _moved(frame: Frame, tiles: Tiles, modulus: float) -> Tiles:
    components = tiles.components.copy()
    components[:, MEAN] += modulus * frame.tiling.grey
    return tiles._replace(components=components)


def _selected(frame: Frame, p: dict[str, Any], fine: np.ndarray, chances: np.ndarray | None) -> Any:
    """The share of members that a user's selection keeps at the ``fine`` reference magnitudes."""
    if chances is None or frame.sky is None:
        return frame.selection.given_chance(fine)
    return selected(p, frame.sky.area, frame.sky.blend(fine), chances)


def _shares_below(
    frame: Frame, tiles: Tiles, band: int, edges: np.ndarray, fine: np.ndarray, selected: np.ndarray
) -> np.ndarray:
    """(2, edge) members brighter than each edge, seen and in all, over the number seen."""
    limits, shapes = frame.selection.limits[:, frame.n_axes :], tiles.components
    sd = np.sqrt(shapes[:, VARIANCE] + (shapes[:, ALONG:] ** 2).sum(axis=1))
    kept = np.diff(ndtr((limits[:, None] - shapes[:, MEAN]) / sd), axis=0)[0]
    j, complete = frame.selection.reference - frame.n_axes, frame.selection.completeness(fine)
    # Each Gaussian's mean chance, by the quadrature of Gauss and Hermite with three points.
    places = shapes[:, MEAN, j] + np.outer([-(3**0.5), 0, 3**0.5], sd[:, j])
    chances = [
        [1 / 6, 2 / 3, 1 / 6] @ np.interp(places, fine, x) for x in (complete, complete / selected)
    ]
    weights = tiles.weights * np.array(chances)
    below = ndtr((np.clip(edges, *limits[:, band])[:, None] - shapes[:, MEAN, band]) / sd[:, band])
    return np.asarray(
        (weights * np.delete(kept, band, 1).prod(1)) @ below.T / (weights[0] @ kept.prod(1))
    )


def sequence(run: Run) -> Table:
    """The single-star sequence from bright to faint, with the binary fraction at each point."""
    fit = posterior_of(run)
    tiling, posterior = fit.frame.tiling, fit.posterior
    binary = np.array([fit.frame.tiles(vector).binary for vector in fit.thinned(_DRAWS)])
    # Where binaries do not show, the model holds their share, and the interval is the prior's.
    measured, levels = (
        tiling.binary.any(axis=1),
        ndtri((np.arange(len(binary)) + 0.5) / len(binary)),
    )
    prior = expit(tiling.evolved + run.settings.priors.binary_fraction_sd * levels[:, None])
    binary = np.where(measured, binary, prior)
    table = _table(run, binary, "Share of systems with a companion within 2.5 mag", "")
    table.rename_columns(table.colnames, [f"binary_fraction_{name}" for name in table.colnames])
    nodes = tiling.position @ posterior["curve"].mean(("chain", "draw")).values
    for j, name in enumerate(posterior.band.values):
        table.add_column(nodes[:, j], j, str(name))
        table[str(name)].unit, table[str(name)].description = "mag", f"{name} of a single member"
    table["binary_fraction_measured"] = Column(measured, description="Whether the data can say")
    sizes = [len(nodes) for nodes in branches(tiling)]
    names = np.repeat(["giants", "main"][-len(sizes) :], sizes)
    table["branch"] = Column(
        names, description="The giant branch, or the main part of the sequence"
    )
    return table


def _table(run: Run, draws: np.ndarray, what: str, unit: str) -> Table:
    table = Table(interval(draws), meta={"approximate": run.summary["approximate"]})
    for name, statistic in _STATISTICS.items():
        table[name].unit, table[name].description = unit, f"{what}: {statistic}"
    return table
