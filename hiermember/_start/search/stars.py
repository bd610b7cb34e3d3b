"""The stars that the search looks at, and the broad field that it sets them against."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._kernels.mixture import Mixture, fit_mixture, initial_mixture, widened
from hiermember._measurements import Measurements
from hiermember._model.field.chart import Chart
from hiermember._model.field.choice import best_chart
from hiermember._model.field.fit import FARTHEST, SPEED_OF_SPREAD, coldness
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.maps import middle, project
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.selection import Selection
from hiermember._model.sources import Sources

_STARS = 12_000  # in one view
_MOST_SPLITS = 2  # each has four times the views, and so reaches fainter
_FITTED = 5000  # of a view's stars, which the field is fitted to
_WARM, _DEEP = 8.0, 0.15  # no part of the field is colder, km/s, or shallower, of its parallax
_UNLIKE = 0.8  # or without parallaxes, of its motion against the bulk's
_THICK = 0.3, 0.08  # nor thinner in magnitude and colour
_OUTLIERS = 2e-3


@dataclass(frozen=True)
class Stars:
    """n rows of a catalogue, from bright to faint.

    Attributes
    ----------
    rows : (n,) their numbers.
    values, variance, seen : (n, axis) the astrometry; 0, 1 and False at a gap.
    magnitude, colour, colour_variance : (n,) in mag. A colour may be NaN.
    points : (n, 2) degrees east and north of ``origin``; None if there are no positions.
    log_field : (n,) the field's log density of the astrometry, given the photometry.
    log_colour : (n,) that of the colour, given the magnitude.
    spread : of the field's motions, mas/yr.
    """

    rows: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    seen: np.ndarray
    magnitude: np.ndarray
    colour: np.ndarray
    colour_variance: np.ndarray
    points: np.ndarray | None
    origin: np.ndarray
    log_field: np.ndarray
    log_colour: np.ndarray
    spread: float

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def extent(self) -> float:
        """The radius of a disc that is as spread out as the stars are, deg."""
        assert self.points is not None
        return max(float(np.sqrt(2 * np.median((self.points**2).sum(axis=1)))), 1e-6)

    def dispersion(self, motion: np.ndarray, speed: float) -> np.ndarray:
        """(axis,) that of a cluster with this (axis,) mean astrometry and ``speed``, km/s."""
        if len(motion) < 3:
            return np.full(2, speed / SPEED_OF_SPREAD * self.spread)
        moving, deep = speed / KM_PER_S, 0.02 * speed
        return max(motion[2], FARTHEST) * np.array([moving, moving, deep])


def searchable(catalogue: Catalogue) -> np.ndarray:
    """The numbers of the rows with a motion and a magnitude, from bright to faint."""
    values = catalogue.data.values
    magnitude = values[:, catalogue.names.index(catalogue.reference_band)]
    usable = np.isfinite(values[:, :2]).all(axis=1) & np.isfinite(magnitude)
    rows = np.flatnonzero(usable & values[:, :2].any(axis=1))  # exact zeros fill gaps
    return rows[np.argsort(magnitude[rows], kind="stable")]


def views(catalogue: Catalogue, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The brightest of ``rows``, then those of each quarter of the sky, and of each sixteenth."""
    yield rows[: _STARS if len(rows) > 1.5 * _STARS else None]
    located = _located(catalogue, rows)
    if located is None:
        if len(rows) > 1.5 * _STARS:  # a rich cluster may be too faint for the first view
            yield rows[_STARS :: -(-(len(rows) - _STARS) // _STARS)]
        return
    tiles = [located]
    for _ in range(_MOST_SPLITS):
        if len(tiles[0]) <= 1.5 * _STARS:
            return
        for axis in range(2):
            tiles = [half for tile in tiles for half in _halves(catalogue, tile, axis)]
        yield from (tile[:_STARS] for tile in tiles)


def _halves(catalogue: Catalogue, rows: np.ndarray, axis: int) -> list[np.ndarray]:
    assert catalogue.sky is not None
    sky = catalogue.sky[rows]
    order = np.argsort(project(sky, middle(sky[:_STARS]))[:, axis], kind="stable")
    return [rows[np.sort(half)] for half in np.array_split(order, 2)]


def _located(catalogue: Catalogue, rows: np.ndarray) -> np.ndarray | None:
    """Those of ``rows`` that have a position, if nearly all do."""
    if catalogue.sky is None:
        return None
    located = rows[np.isfinite(catalogue.sky[rows]).all(axis=1)]
    return located if len(located) > 0.8 * len(rows) else None


def stars_of(catalogue: Catalogue, rows: np.ndarray, rng: np.random.Generator) -> Stars:
    """One view, with its field fitted."""
    points, origin, axes = None, np.full(2, np.nan), catalogue.n_astrometric
    if catalogue.sky is not None and (located := _located(catalogue, rows)) is not None:
        rows, origin = located, middle(catalogue.sky[located])
        points = project(catalogue.sky[rows], origin)
    data = _with_one_colour(catalogue, rows)
    motions, variance = data.values[:, :2], data.variance[:, :2]
    squared = ((motions - np.median(motions, axis=0)) ** 2).sum(axis=1)
    excess = squared / (-2 * np.log(0.1)) - variance.mean(axis=1)
    spread = float(np.sqrt(max(np.quantile(excess, 0.9), np.quantile(variance, 0.25))))
    sky = None if points is None or catalogue.sky is None else catalogue.sky[rows]
    fitted, seen = rng.permutation(len(rows))[:_FITTED], data.measured[:, :axes]
    chart = _chart(Sources(data, sky).take(fitted), axes, spread, origin, rng)
    charted, log_jacobian = chart.charted(data, sky)
    field = _field(charted.take(fitted), chart, axes, spread, rng)
    light = data.select([axes, axes + 1])
    diagram = Mixture(field.weights, *_part(field, [axes, axes + 1]))
    if chart.grey.size:  # the field's own magnitudes are not the apparent ones
        diagram = _diagram(light.take(fitted), len(field.weights), rng)
    photometry = diagram.log_density(light)
    brightness = Mixture(diagram.weights, *_part(diagram, [0])).log_density(light.select([0]))
    return Stars(
        rows,
        np.where(seen, data.values[:, :axes], 0.0),
        np.where(seen, data.variance[:, :axes], 1.0),
        seen,
        data.values[:, axes],
        data.values[:, axes + 1],
        data.variance[:, axes + 1],
        points,
        origin,
        field.log_density(charted) + log_jacobian - photometry,
        photometry - brightness,
        spread,
    )


def _part(mixture: Mixture, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The means and covariances of a mixture's marginal in these columns."""
    return mixture.means[:, columns], mixture.covariances[:, columns][:, :, columns]


def _chart(
    sources: Sources, axes: int, spread: float, origin: np.ndarray, rng: np.random.Generator
) -> Chart:
    """The coordinates that a fit would choose, about the typical star in place of a cluster."""
    typical = np.ma.median(np.ma.masked_invalid(sources.data.values[:, :axes]), axis=0).filled(0)
    clump = Clump(typical, np.array([spread / 8, spread / 8, 0.01])[:axes])
    uncut = replace(Selection.none(axes + 2), reference=axes)
    return best_chart(sources, uncut, np.array([1.0, 0.0]), clump, origin, rng)


def _diagram(light: Measurements, components: int, rng: np.random.Generator) -> Mixture:
    """The density of a magnitude and a colour."""
    constrain = partial(widened, least=np.diag(np.square(_THICK))[None])
    start = constrain(initial_mixture(light, components, rng))
    return fit_mixture(light, start, max_steps=30, tolerance=3e-4, constrain=constrain)[0]


def _with_one_colour(catalogue: Catalogue, rows: np.ndarray) -> Measurements:
    """The astrometry, the reference magnitude, and the colour that tells stars apart best."""
    data, axes, bands = catalogue.data.take(rows), catalogue.n_astrometric, Passbands.of(catalogue)
    reference = axes + bands.reference
    colours = data.values[:, axes:] - np.outer(data.values[:, reference], bands.grey)
    errors = data.variance[:, axes:] + np.outer(data.variance[:, reference], bands.grey**2)
    known = np.ma.masked_invalid(colours)
    best = np.argmax(known.count(axis=0) ** 2 * known.std(axis=0).filled(0))
    colour = colours[:, best] if best != bands.reference else np.full(len(rows), np.nan)
    kept = [*range(axes), reference]
    return Measurements.independent(
        np.column_stack([data.values[:, kept], colour]),
        np.column_stack([data.variance[:, kept], np.where(np.isnan(colour), 1, errors[:, best])]),
    )


def _field(
    data: Measurements, chart: Chart, axes: int, spread: float, rng: np.random.Generator
) -> Mixture:
    """Components too broad to be a cluster, one at rest for quasars, and one for outliers."""
    start = initial_mixture(data, int(np.clip(np.sqrt(len(data)) / 4, 2, 16)), rng)
    mean = start.weights @ start.means
    whole = start.weights @ (np.einsum("kii->ki", start.covariances) + (start.means - mean) ** 2)
    d = data.values.shape[1]
    photometric, bulk = np.isin(range(d), [axes, axes + 1]), np.median(data.values[:, :2], axis=0)

    def joined(field: Mixture, share: float, centre: np.ndarray, variance: np.ndarray) -> Mixture:
        return Mixture(
            np.append(field.weights * (1 - share), share),
            np.vstack([field.means, centre]),
            np.vstack([field.covariances, np.diag(variance)[None]]),
        )

    def constrain(field: Mixture) -> Mixture:
        least = np.tile([*[spread / 3] * axes, *_THICK], (len(field.weights), 1))
        if axes < 3:  # stars that move fast are near, and so move unlike each other
            fast = np.hypot(*(field.means[:, :2] - bulk).T)
            least[:, :2] = np.maximum(least[:, :2], _UNLIKE * fast[:, None])
        else:
            parallax = np.maximum(field.means[:, 2:3], FARTHEST)
            warm = _WARM / KM_PER_S * parallax[:, 0] / chart.nearness(field.means)
            least[:, :2] = warm[:, None]
            least[:, 2] = _DEEP * parallax[:, 0] * np.maximum(coldness(field, warm), 0.05)
        least[-1] = [*[0.02] * axes, 0.5, 0.2]
        least = np.hstack([least, least[:, : d - axes - 2]])  # the motion outwards
        means, covariances = field.means * 1.0, field.covariances * 1.0
        means[-1] *= photometric
        covariances[-1] *= np.outer(photometric, photometric)
        floors = least[:, :, None] ** 2 * np.eye(d)
        return widened(Mixture(field.weights, means, covariances), floors)

    start = constrain(joined(start, 0.01, mean, whole))
    field, _ = fit_mixture(data, start, max_steps=60, tolerance=3e-4, constrain=constrain)
    return joined(field, _OUTLIERS, mean, 9 * whole + 1)
