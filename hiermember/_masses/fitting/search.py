"""The isochrone's posterior: a row of ages, with a Gaussian in all other parameters at each."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import lsq_linear

from hiermember._masses.fitting import model as m
from hiermember._masses.fitting.likelihood import BinnedStars, log_likelihood
from hiermember._masses.fitting.model import METALLICITY, IsochroneModel
from hiermember._masses.fitting.systems import Systems
from hiermember._masses.isochrones.grid import Grid

_AGE_STEP, _FINEST_AGE_STEP, _METALLICITY_STEP = 0.1, 0.007, 0.5
_LINEAR_WITHIN = 0.07  # dex: further from an isochrone's metallicity, a new one is made
_NEGLIGIBLE = 7.0  # in log posterior
_LEDGE = 0.25  # in log posterior: a star's sum leaves out distant pieces, so it changes in steps
_STARTS, _MOST_STEPS = 4, 100
# The first guess's picture, in absolute magnitude and colour, and the stars that are laid over it.
_PIXEL, _CORNER, _SIZE = np.array([0.125, 0.04]), np.array([-10, -5]), np.array([208, 300])
_STARS = 120


@dataclass(frozen=True)
class AgeFit:
    """The fit at one age.

    Attributes
    ----------
    mode : (parameter,) the best values within their limits.
    centre, root : the posterior is a Gaussian of this mean and of covariance ``root @ root.T``,
        cut off at the limits. ``root`` is (parameter, free parameter).
    score : the log posterior at the mode.
    values, gradients : each star's, as ``log_likelihood`` gives them at the mode.
    converged : whether the climb reached the mode, and did not stall, give up or run out of steps.
    """

    log_age: float
    systems: Systems
    mode: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    score: float
    values: np.ndarray
    gradients: np.ndarray
    converged: bool


def fit_ages(model: IsochroneModel, binned: BinnedStars, grid: Grid) -> list[AgeFit]:
    """Fits by rising age, which lie close together wherever the posterior is not negligible."""
    low, high = model.priors.within(grid, "log_age")
    ages = np.unique(np.linspace(low, high, max(5, round((high - low) / _AGE_STEP) + 1)))
    fits: dict[float, AgeFit] = {}

    def best() -> float:
        return max((fit.score for fit in fits.values()), default=-np.inf)

    def tried(age: float, x: np.ndarray) -> bool:
        """Fit an age from ``x``, and keep the fit if it is the first there or a better one."""
        fit = _climb(model, binned, grid, age, x, best() - 2 * _NEGLIGIBLE)
        if better := age not in fits or fit.score > fits[age].score + 0.5:
            fits[age] = fit
        return better

    # From each start, walk to the neighbouring ages while the fit improves or stays good.
    waiting = [(i, -np.inf) for i, x in _starts(model, binned, grid, ages) if tried(ages[i], x)]
    while waiting:
        waiting.sort(key=lambda job: fits[ages[job[0]]].score)
        index, before = waiting.pop()
        if (fit := fits[ages[index]]).score > min(before, best() - _NEGLIGIBLE):
            for i in {max(index - 1, 0), min(index + 1, len(ages) - 1)} - {index}:
                worse = ages[i] not in fits or (fits[ages[i]].score < fit.score > before + 50)
                if worse and tried(ages[i], fit.mode):
                    waiting.append((i, fit.score))

    # Then halve the steps that hold much of the posterior.
    while True:
        row = [fits[age] for age in sorted(fits)]
        scores, gaps = np.array([x.score for x in row]), np.diff(sorted(fits))
        mass = np.exp(np.maximum(scores[1:], scores[:-1]) - scores.max()) * gaps
        coarse = mass * (gaps > _FINEST_AGE_STEP)
        if coarse.max(initial=0) <= 0.3 * mass.sum():
            return row
        one, other = row[coarse.argmax() :][:2]
        tried((one.log_age + other.log_age) / 2, (one.mode + other.mode) / 2)


def _starts(
    model: IsochroneModel, binned: BinnedStars, grid: Grid, ages: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """The best first guesses at distinct ages, each with its place in ``ages``."""
    low, high = model.metallicities
    count, guesses = round((high - low) / _METALLICITY_STEP) or 1, []
    for i, j in product(range(len(ages)), range(count)):
        # Neighbouring ages take turns, which tries twice as many metallicities.
        isochrone = grid.at(ages[i], low + (high - low) * (j + 0.25 + i % 2 / 2) / count)
        score, x = _first_guess(model, binned, Systems.of(isochrone, model.band_set))
        guesses.append((score + model.priors.log_age.log_density(ages[i]), i, x))
    starts: list[tuple[int, np.ndarray]] = []
    for _, i, x in sorted(guesses, key=lambda guess: -guess[0]):
        if all(abs(i - taken) > 1 for taken, _ in starts):
            starts.append((i, x))
    return starts[:_STARTS]


def _first_guess(
    model: IsochroneModel, binned: BinnedStars, systems: Systems
) -> tuple[float, np.ndarray]:
    """The best rough log posterior of any distance and extinction, and the parameters there.

    The stars are laid over a blurred picture of the isochrone.
    """
    band_set, stars, x = model.band_set, binned.stars, model.normal_prior[0].copy()
    moduli = np.unique(np.arange(-3, 24, 0.02).clip(*model.limits[:, m.MODULUS]))
    prior = model.priors.of_modulus(moduli)
    moduli = moduli[prior > prior.max() - 6][::6]
    a_v = np.unique(np.expm1(np.arange(0, 2.5, 0.04)).clip(*model.limits[:, m.A_V]))

    # One colour serves: one that most stars have, and that dust changes much.
    colours, reddening = band_set.colours(stars.values), band_set.colours(model.reddening(a_v))
    merit = np.isfinite(colours).mean(axis=0) ** 4 * abs(band_set.colours(model.reddening(1.0)))
    axes = [0, int(merit[1:].argmax()) + 1 if len(merit) > 1 else 0]
    rows = np.flatnonzero(np.isfinite(colours[:, axes[1]]))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _STARS).astype(int))]

    points = (band_set.colours(systems.mean)[..., axes] - _CORNER) / _PIXEL
    cells = np.ravel_multi_index(tuple(points.astype(int).reshape(-1, 2).T), _SIZE, mode="clip")
    counts = np.bincount(cells, systems.weights(2, 0.35).ravel(), _SIZE.prod()).reshape(_SIZE)
    picture = gaussian_filter(counts, (1.2, 1.5), truncate=3)
    brighter = np.r_[0, picture.sum(axis=1).cumsum()]

    # Distance and dust only shift the stars, by whole pixels down and by a colour across.
    shifts, which = np.unique(np.rint((moduli[:, None] + reddening[:, 0]) / _PIXEL[0]), False, True)
    edges = (binned.edges - _CORNER[0]) / _PIXEL[0] - shifts[:, None]
    among = np.diff(np.interp(edges, np.arange(len(brighter)), brighter)) @ binned.shares.T
    place = (colours[rows][:, axes] - _CORNER) / _PIXEL
    down = (place[:, 0] - shifts[:, None]).astype(int).clip(0, _SIZE[0] - 1)
    across = (place[:, 1] - reddening[:, axes[1], None] / _PIXEL[1]).astype(int)
    density = picture.take(down[which] * _SIZE[1] + across.clip(0, _SIZE[1] - 1))
    density /= (among[:, binned.bins[rows]] + 1e-12)[which]
    stray = 1e-4 / (binned.shares > 0).sum(axis=1)[binned.bins[rows]]
    scores = np.log(density + stray) @ stars.p[rows]
    scores += model.priors.of_modulus(moduli)[:, None] + model.priors.a_v.log_density(a_v)
    i, j = np.unravel_index(scores.argmax(), scores.shape)
    x[[m.MODULUS, m.A_V, METALLICITY]] = moduli[i], a_v[j], systems.metallicity
    x[m.DUST], x[m.DEPTH], x[m.SCATTER] = np.log(0.1 + 0.05 * a_v[j]), np.log(0.03), np.log(0.02)
    return scores.max() + model.priors.metallicity.log_density(systems.metallicity), x


def _climb(
    model: IsochroneModel, binned: BinnedStars, grid: Grid, age: float, x: np.ndarray, floor: float
) -> AgeFit:
    """Climb from ``x`` by Newton's method, and give up if the score cannot reach ``floor``.

    A climb stalls where a limit bends its step, or at one of the likelihood's small ledges. It then
    starts once more, with steps that keep within the limits and may go down a ledge.
    """
    p, (low, high), systems = binned.stars.p, model.limits, None
    gradient, secants, converged, stalled = np.zeros(len(x)), [], False, False
    for count in range(_MOST_STEPS):
        if systems is None or abs(x[METALLICITY] - systems.metallicity) > _LINEAR_WITHIN:
            systems = Systems.of(grid.at(age, x[METALLICITY]), model.band_set)
            step, best, reach = np.zeros(len(x)), -np.inf, 1.0
        trial = (x + step).clip(low, high)
        values, gradients = log_likelihood(model, binned, systems, trial)
        value, slope, prior_information = model.prior(trial)
        value += p @ values + model.priors.log_age.log_density(age)
        slope += p @ gradients
        if (trial - x) @ (gradient - slope) > 0:
            secants.append((trial - x, gradient - slope))
        taken = (gain := value - best) > -_LEDGE * stalled
        reach = min(2 * reach, 1) if taken else reach / 2
        if taken:
            x, best, gradient, each_star = trial, value, slope, (values, gradients)
            # The spread of the stars' gradients measures the curvature (Berndt et al. 1974).
            spread = (gradients - p @ gradients / p.sum()) * p[:, None] ** 0.5
            information = prior_information + spread.T @ spread
        if reach < 0.05 and not stalled:
            stalled, secants, reach = True, [], 1.0
        moving = ((x > low) | (gradient > 0)) & ((x < high) | (gradient < 0))
        curvature, step = _corrected(information, secants)[moving][:, moving], np.zeros(len(x))
        room = (model.limits - x)[:, moving] if stalled else None
        step[moving], promise = _newton_step(curvature, gradient[moving], room)
        hopeless = count > 2 and best + 10 * max(promise, gain) < floor
        if (converged := bool(promise < 0.1)) or reach < 0.05 or hopeless:
            break
        step *= reach / max(1, abs(step).max(), abs(step[METALLICITY]) / 0.2)
    free = low < high
    root = np.eye(len(x))[:, free] @ np.linalg.cholesky(np.linalg.inv(information[free][:, free]))
    centre = x + root @ ((gradient * ~moving) @ root)
    assert systems is not None
    return AgeFit(age, systems, x, centre, root, best, *each_star, converged)


def _newton_step(
    curvature: np.ndarray, gradient: np.ndarray, room: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """The step to the top of a quadratic, within any (2, parameter) ``room``; and what it gains."""
    if room is None:
        step = np.linalg.solve(curvature, gradient)
    else:
        values, vectors = np.linalg.eigh(curvature)
        root = vectors * np.sqrt(values.clip(1e-6))
        step = lsq_linear(root.T, np.linalg.solve(root, gradient), tuple(room), "bvls").x
    return step, float(step @ (gradient - curvature @ step / 2))


def _corrected(curvature: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The matrix after BFGS's updates for the latest steps and their changes in the gradient."""
    for step, change in secants[-15:]:
        expected = curvature @ step
        curvature = curvature + np.outer(change, change / (change @ step))
        curvature -= np.outer(expected, expected / (expected @ step))
    return curvature
