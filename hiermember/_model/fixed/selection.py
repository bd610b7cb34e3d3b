"""Which stars are in the table: its cuts, its faint limit, and a user's selection function."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from hiermember._catalogue.catalogue import Catalogue

_OUTER, _INNER = 20, 100  # sources counted from the extreme
_SPAN = 2.5  # mag of the faint end in which a limit is sought
# Widths of the fall at a limit, mag. The density along the curve can follow the last two.
_WIDTHS = 0.15, 0.25, 0.4, 0.7
_SLOPES = np.linspace(-0.4, 1.2, 9)  # of the log counts, per mag
_GAIA_FADES = 20.3  # G beyond which Gaia's astrometry runs out by itself, within tenths of a mag
RATIO = "parallax_over_error"
FLOOR = 0.01  # of the completeness, so that a sure member beyond the limit stays one


@dataclass(frozen=True)
class Selection:
    """A table may be cut in one magnitude, in parallax and in its precision, and be incomplete.

    Attributes
    ----------
    limits : (2, quantity) the least and the greatest value kept; infinite where there is no cut.
    errors : (point, quantity) typical errors' variances, at the reference ``magnitudes``, (point,).
    reference : the column of the reference magnitude.
    parallax_column : that of the parallax, or −1.
    faint_limit, faint_width : half of the members are in the table at this reference magnitude,
        and the fall is Gaussian, mag. The limit is infinite if there is none short of a cut.
    chances : (2, magnitude) reference magnitudes, and the share of members that a user's selection
        function keeps at each; empty if there is none.
    least_ratio : the cut in parallax over its error; −infinity if there is none.
    """

    limits: np.ndarray
    errors: np.ndarray
    magnitudes: np.ndarray
    reference: int
    parallax_column: int = -1
    faint_limit: float = np.inf
    faint_width: float = 1.0
    chances: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    least_ratio: float = -np.inf

    @classmethod
    def none(cls, quantities: int) -> "Selection":
        """For a table without edges."""
        limits = np.outer([-np.inf, np.inf], np.ones(quantities))
        return cls(limits, np.zeros((1, quantities)), np.zeros(1), 0)

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Selection":
        """Those that the catalogue shows."""
        data, reference = catalogue.data, catalogue.names.index(catalogue.reference_band)
        limits = cls.none(len(catalogue.names)).limits
        # Where a band has gaps, its edge is a limit of detection, which cuts no rows.
        counts = data.measured.sum(axis=0)
        whole = [
            j
            for j, quantity in enumerate(catalogue.quantities)
            if len(quantity.bands) == 1 and counts[j] >= 0.98 * len(data)
        ]
        for columns in (range(2, catalogue.n_astrometric), sorted(whole, key=reference.__ne__)):
            for j in columns:
                values = data.values[data.measured[:, j], j]
                limits[:, j] = -_edge(-values), _edge(values)
                if catalogue.names[j] == "G" and _is_gaias_end(values):
                    limits[1, j] = np.inf
                if np.isfinite(limits[:, j]).any():
                    break
        sample = data.take(np.flatnonzero(data.measured[:, reference])[:: len(data) // 20_000 + 1])
        groups = np.array_split(np.argsort(sample.values[:, reference]), min(12, len(sample)))
        variance = np.ma.masked_array(sample.variance, ~sample.measured)
        errors = np.array([np.ma.median(variance[rows], axis=0).filled(0) for rows in groups])
        magnitudes = np.array([np.median(sample.values[rows, reference]) for rows in groups])
        if catalogue.n_astrometric < 3:
            return cls(limits, errors, magnitudes, reference)
        ratio = -np.inf
        if catalogue.quantities[2].error_column:
            values, variance = (x[data.measured[:, 2], 2] for x in (data.values, data.variance))
            ratios = values / np.sqrt(variance)
            ratio = _ratio_edge(values, ratios)
            # The best errors are much alike, so that cut also leaves an edge in the parallaxes.
            if ratio > 0 and np.median(ratios[np.argsort(values)[:_OUTER]]) < 1.3 * ratio:
                limits[0, 2] = -np.inf
        return cls(limits, errors, magnitudes, reference, 2, least_ratio=ratio)

    @property
    def columns(self) -> np.ndarray:
        """The quantities that are cut."""
        return np.flatnonzero(np.isfinite(self.limits).any(axis=0))

    @property
    def band(self) -> int | None:
        """The column of the magnitude in which the table is cut or has its limit, if any."""
        if self.faint_limit < np.inf:
            return self.reference
        uncut = self.reference if self.chances.size else None
        return next((int(j) for j in self.columns if j != self.parallax_column), uncut)

    @property
    def magnitude_range(self) -> tuple[float, float]:
        """The bright and the faint end of the table in ``band``, or in the reference magnitude."""
        low, high = self.limits[:, self.reference if self.band is None else self.band]
        return low, min(high, self.faint_limit)

    @property
    def steps(self) -> np.ndarray:
        """(step, 3) the chance of being in the table by ``band``, as the kernels take it."""
        (low, high), floor, blur = self.magnitude_range, FLOOR, self.faint_width**2
        if self.faint_limit == np.inf:
            floor, blur = 0.0, self.errors[-1 if high < np.inf else 0, self.band or 0]
        steps = np.array([[np.inf, 0, floor], [high, blur, 1 - floor], [low, blur, floor - 1]])
        if not self.chances.size or self.band != self.reference:
            return steps
        # The product of two staircases has the steps of each, times the other's height there.
        (grid, chances), edges = self.chances, (self.chances[0, 1:] + self.chances[0, :-1]) / 2
        heights = ndtr((steps[:, 0] - edges[:, None]) / np.sqrt(steps[:, 1] + 1e-12)) @ steps[:, 2]
        own = np.column_stack([edges, np.diff(grid) ** 2 / 12, -np.diff(chances) * heights])
        steps[:, 2] *= self.given_chance(steps[:, 0])
        return np.vstack([steps, own[own[:, 2] != 0]])

    def given_chance(self, magnitudes: np.ndarray) -> np.ndarray:
        """The share of members that a user's selection function keeps, by reference magnitude."""
        if not self.chances.size:
            return np.ones_like(magnitudes)
        return np.nan_to_num(np.interp(magnitudes, *self.chances), nan=1)

    def completeness(self, magnitudes: np.ndarray) -> np.ndarray:
        """The chance that members inside the cuts are in the table, by reference magnitude."""
        within = np.nan_to_num(ndtr((self.faint_limit - magnitudes) / self.faint_width), nan=1)
        given = self.given_chance(magnitudes) if self.band == self.reference else 1
        return np.asarray((FLOOR + (1 - FLOOR) * within) * given)

    def with_faint_limit(self, magnitudes: np.ndarray, members: np.ndarray) -> "Selection":
        """With the likeliest limit, if it is abrupt, for (n,) sources and their expected members.

        A limit acts on a system's light, so just beyond it only binaries are left. A density of
        primaries cannot describe that, and the curve would bend to take them for single stars.
        """
        rows, without = (
            np.isfinite(magnitudes) & (members > 1e-3),
            replace(self, faint_limit=np.inf),
        )
        if not rows.any() or without.band not in (None, self.reference):
            return without
        end = np.quantile(magnitudes[rows], 0.98, weights=members[rows], method="inverted_cdf")
        edges = end + np.arange(-_SPAN, 1.01, 0.05)
        counts = np.histogram(magnitudes[rows], edges, weights=members[rows])[0]
        centres = (edges[1:] + edges[:-1]) / 2
        tried = [
            replace(self, faint_limit=float(limit), faint_width=width)
            for limit in centres[centres > end - 1.2]
            for width in _WIDTHS
        ]
        shapes = np.log([x.completeness(centres) / x.given_chance(centres) for x in tried])[:, None]
        shapes = shapes + _SLOPES[:, None] * centres
        scores = (shapes - logsumexp(shapes, axis=-1, keepdims=True)) @ counts
        best = tried[scores.max(axis=1).argmax()]
        short = best.faint_limit + 1.5 * best.faint_width < self.limits[1, self.reference]
        return best if short and best.faint_width <= _WIDTHS[1] else without

    def described(self, names: tuple[str, ...]) -> list[dict[str, Any]]:
        """Each edge, for a summary."""
        edges = [
            {"quantity": names[j], "side": side, "limit": float(limit)}
            for j in self.columns
            for side, limit in zip(("lower", "upper"), self.limits[:, j], strict=True)
            if np.isfinite(limit)
        ]
        ratio = {"quantity": RATIO, "side": "lower", "limit": self.least_ratio}
        return edges + [ratio] * (self.least_ratio > 0)

    def keep(self, values: np.ndarray) -> np.ndarray:
        """(n,) bool: which of the (n, quantity) values the table would hold."""
        return np.asarray(~((values < self.limits[0]) | (values > self.limits[1])).any(axis=1))

    def typical_error(self, magnitudes: np.ndarray, column: int) -> np.ndarray:
        """The variance of one quantity's error at these reference magnitudes."""
        return np.interp(magnitudes, self.magnitudes, self.errors[:, column])


def _ratio_edge(parallaxes: np.ndarray, ratios: np.ndarray) -> float:
    """The least parallax over its error, if the table is cut there; else −infinity.

    A cut in parallax and a limit in magnitude also bound that ratio, but only where they meet. The
    sources along a true cut have parallaxes of all sizes.
    """
    if not len(ratios) or ratios.min() < 0.5 or _edge(-np.log(ratios)) == np.inf:
        return -np.inf
    rows = np.argsort(ratios)[:_OUTER]
    is_a_line = np.log(parallaxes[rows]).std() > 2.5 * np.log(ratios[rows]).std()
    return float(ratios.min()) if is_a_line else -np.inf


def _is_gaias_end(g: np.ndarray) -> bool:
    """Whether (n,) magnitudes end where Gaia's do, and are too few to show a cut there."""
    faintest = np.sort(g)[-_INNER:]
    return bool(len(g) and faintest[-1] > _GAIA_FADES and np.ptp(faintest) > _WIDTHS[0])


def _edge(values: np.ndarray) -> float:
    """The greatest value if the sources are about as dense there as further in; else infinity.

    In a natural tail the outermost are three to ten times as far apart as the next.
    """
    inner = min(_INNER, len(values) // 3)
    if inner < 2 * _OUTER or np.ptp(values) == 0:
        return np.inf
    ranked = -np.sort(np.partition(-values, inner)[: inner + 1])
    steps = -np.diff(ranked)
    rounding = steps[steps > 0].min(initial=np.inf)
    outer, further = steps[:_OUTER].sum() - rounding, steps[_OUTER:].mean() * _OUTER
    return float(ranked[0]) if outer <= 2 * further else np.inf
