"""Members off the curve, such as white dwarfs or a red clump, where the data ask for them."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from hiermember._kernels.mixture import Mixture, em_step, fit_mixture, widened
from hiermember._kernels.tracks import ALONG, MEAN, N_ROWS, VARIANCE
from hiermember._measurements import Measurements
from hiermember._model.fixed.passbands import Passbands
from hiermember._start.trial import Trial

_MOST, _TRIED, _STEPS = 6, 6, 12
_LEAST_STARS = 4.0
_GAIN = 2.0  # nats that each number of a population's Gaussian must earn
_FIRST_SIZE = 0.15, 0.4  # mag in every band, and in all together
_LEAST_SIZE = 0.03, 0.1
_CLUMP_HEIGHT = 0.3  # mag, the most scatter in brightness of a red clump


def with_populations(trial: Trial) -> Trial:
    """With a Gaussian for each group that moves with the cluster but is not on its sequence.

    They count as strays until ``with_final_names``, since the path has yet to settle.
    """
    passbands = trial.path.passbands
    if passbands.size < 2:
        return trial
    sources = trial.sources.take(trial.within_reach)
    *others, whole = trial.loose().terms(sources, "motion", "sky", "log_likelihood")
    # What a source's likelihood gains, for each member, from a unit of photometric density.
    lift = np.exp(np.minimum(np.sum(others, axis=0) - whole, 50)) / trial.weights.sum()
    photometry = trial.photometry.take(trial.within_reach)
    usable = (lift * trial.n_members > 1e-3) & (photometry.measured.sum(axis=1) > 1)
    photometry, lift = photometry.take(usable), lift[usable]
    weights = trial.weights[trial.within_reach][usable]

    found, counts = list[tuple[str, np.ndarray]](), list[float]()
    if clump := _red_clump(trial):
        lift = lift / (1 + clump[1] * lift * np.exp(clump[0].log_density(photometry)))
        found, counts = [("red_clump", _as_component(clump[0]))], [clump[1]]
    price = _GAIN * min(3 * passbands.size - 1, 8)
    while len(found) < _MOST:
        tried = [
            _fitted(photometry, lift, weights, start, passbands)
            for start in _starts(photometry, lift * weights, passbands)
        ]
        worthy = [
            (gain, gaussian, count)
            for gain, gaussian, count, rows in tried
            if gain * rows >= price * count and rows > _LEAST_STARS
            if population_name(_as_component(gaussian), count, trial)
        ]
        if not worthy:
            break
        _, gaussian, count = max(worthy, key=lambda x: x[0])
        lift = lift / (1 + count * lift * np.exp(gaussian.log_density(photometry)))
        found.append(("stray", _as_component(gaussian)))
        counts.append(count)
    if not found:
        return trial
    ratios = {"population_ratio": np.array(counts) / trial.n_members}
    values, scales = trial.values | ratios, trial.scales | ratios
    return replace(trial, populations=tuple(found), values=values, scales=scales)


def with_final_names(trial: Trial) -> Trial:
    """Named by the settled path. A group that has no name there is one of strays."""
    counts = trial.n_members * trial.values.get(
        "population_ratio", np.zeros(len(trial.populations))
    )
    named = [
        (
            kind
            if kind == "red_clump" and count > _LEAST_STARS / 2
            else population_name(x, count, trial) or "stray",
            x,
        )
        for (kind, x), count in zip(trial.populations, counts, strict=True)
    ]
    # Stars burn helium in a clump or on a horizontal branch. Beside the latter, it is not a clump.
    if "horizontal_branch" in dict(named):
        named = [("stray" if kind == "red_clump" else kind, x) for kind, x in named]
    return replace(trial, populations=tuple(named))


def has_turn_off(trial: Trial) -> bool:
    """It shows by the leap to the giants, or by the sequence that reddens again below it."""
    main = trial.path
    turn = main.turn
    leap = np.interp(main.magnitude[turn] - 1.2, main.magnitude, main.colour) - main.colour[turn]
    return bool(len(trial.paths) > 1 or leap > 0.3 or main.colour[-1] - main.colour[turn] > 0.05)


def _red_clump(trial: Trial) -> tuple[Mixture, float] | None:
    """Its Gaussian and its stars, where giants crowd in one magnitude far more than beside it.

    It lies on or near the giant branch, so it does not stand out as the other populations do.
    """
    main, passbands = trial.path, trial.path.passbands
    data = trial.photometry
    used = passbands.to_colour != 0
    magnitude, colour = (
        data.values[:, passbands.reference],
        data.values[:, used] @ passbands.to_colour[used],
    )
    turn = main.turn
    redder, above = colour - main.colour[turn], main.magnitude[turn] - magnitude
    # The subgiants and the foot of the giant branch are neither as red nor as bright as this.
    giants = (trial.member > 0.5) & (
        (redder > 0.5) & (above > -0.5) | (redder > 0.3) & (above > 1.2)
    )
    if not has_turn_off(trial) or giants.sum() <= _LEAST_STARS:
        return None
    apart = magnitude[giants][:, None] - magnitude[giants][:: giants.sum() // 300 + 1]
    inside = abs(apart) < _CLUMP_HEIGHT * 1.2
    beside = [
        ((sign * apart > 0) & (abs(apart) < 3.6 * _CLUMP_HEIGHT) & ~inside).sum(0)
        for sign in (1, -1)
    ]
    counts, expected = inside.sum(axis=0), np.maximum(*beside) + 0.5
    gains = xlogy(counts, counts / expected) - counts + expected
    best = np.argmax(np.where(counts > 2 * expected, gains, 0))
    # With few giants beside it, the clump may be as tall as it likes.
    reach = _CLUMP_HEIGHT * (1.2 if len(trial.paths) > 1 else 3)
    rows = np.flatnonzero(giants)[abs(apart[:, best]) < reach]
    for values, least in ((colour, 0.05), (magnitude, 0.1)):
        apart = abs(values[rows] - np.median(values[rows]))
        rows = rows[apart < max(4 * np.median(apart), least)]
    if counts[best] <= 2 * expected[best] or gains[best] < _GAIN + 1 or len(rows) <= _LEAST_STARS:
        return None
    start = Mixture(
        np.ones(1),
        np.nan_to_num(np.ma.median(np.ma.masked_invalid(data.values[rows]), 0))[None],
        _sized(passbands, _FIRST_SIZE),
    )
    gaussian = widened(
        fit_mixture(data.take(rows), start, max_steps=_STEPS)[0], _sized(passbands, _LEAST_SIZE)
    )
    return gaussian, float(trial.weights[rows].sum() * (1 - expected[best] / counts[best]))


def _sized(passbands: Passbands, sizes: tuple[float, float]) -> np.ndarray:
    grey = np.outer(passbands.grey, passbands.grey)
    return (sizes[0] ** 2 * np.eye(passbands.size) + sizes[1] ** 2 * grey)[None]


def _starts(photometry: Measurements, lift: np.ndarray, passbands: Passbands) -> list[Mixture]:
    """Gaussians at the distinct places where sources that want one crowd most."""
    whole = np.flatnonzero(photometry.measured.all(axis=1))
    rows, size = whole[np.argsort(-lift[whole])[:400]], _sized(passbands, _FIRST_SIZE)
    if not len(rows):
        return []
    places = Mixture(np.ones(len(rows)), photometry.values[rows], size.repeat(len(rows), axis=0))
    density = np.exp(places.component_log_density(photometry.take(rows)))
    scores, starts = np.log1p(5 * lift[rows, None] * density).sum(axis=0), list[Mixture]()
    while len(starts) < _TRIED and scores.max() > 0:
        best = scores.argmax()
        starts.append(Mixture(np.ones(1), places.means[[best]], size))
        scores[density[:, best] >= 0.05 * density[best, best]] = 0.0
    return starts


def _fitted(
    photometry: Measurements,
    lift: np.ndarray,
    weights: np.ndarray,
    gaussian: Mixture,
    passbands: Passbands,
) -> tuple[float, Mixture, float, float]:
    """The gain in log likelihood, the Gaussian and its members, by EM from ``gaussian``.

    The last number is the rows that those members rest on, which is fewer in a subsample.
    """
    count, least = 5.0, _sized(passbands, _LEAST_SIZE)
    for _ in range(_STEPS):
        odds = count * lift * np.exp(gaussian.log_density(photometry))
        gain, inside = weights @ np.log1p(odds) - count, weights * odds / (1 + odds)
        count, rows = inside.sum(), inside > 1e-4
        if count < 1:
            break
        gaussian = widened(em_step(gaussian, photometry.take(rows), inside[rows])[0], least)
    return float(gain), gaussian, float(count), float(count**2 / max(inside @ weights, 1e-300))


def population_name(gaussian: np.ndarray, count: float, trial: Trial) -> str | None:
    """What ``count`` stars in a (row, band) Gaussian are, by their place beside the sequence.

    They are a ``stray`` group if their place does not say, and the name is None if they are only a
    flaw in the fit of the lower main sequence.
    """
    *giants, main = trial.paths
    axes = np.array(
        [np.eye(main.passbands.size)[main.passbands.reference], main.passbands.to_colour]
    )
    magnitude, colour = axes @ gaussian[MEAN]
    height, breadth = np.sqrt(
        axes**2 @ gaussian[VARIANCE] + ((gaussian[ALONG:] @ axes.T) ** 2).sum(0)
    )
    turn = main.turn
    above, redder = main.magnitude[turn] - magnitude, colour - main.colour[turn]
    if above < -1.0:
        dwarf = np.interp(magnitude, main.magnitude, main.colour)
        return "white_dwarf" if above < -4 and colour < dwarf - 0.8 else None
    branch = giants[0] if giants else main
    beside = colour - np.interp(magnitude, branch.magnitude, branch.colour)
    turn_off = has_turn_off(trial)
    if giants:  # then the turn-off is at the end of the main sequence
        above = main.magnitude[0] + 0.5 - magnitude
    if turn_off and 0.3 < above < 2.5 and -0.7 < redder < -max(0.15, 1.5 * breadth):
        return "blue_straggler"
    # A horizontal branch holds about as many stars as the giant branch above it (Iben 1968).
    brighter = trial.sources.data.values[:, trial.selection.reference] < magnitude
    rich = count > 0.25 * (trial.weights * trial.member) @ brighter
    if rich and above > (2.5 if turn_off else 1.3) and beside < -max(0.2, breadth):
        return "horizontal_branch"
    compact = height < 1.2 * _CLUMP_HEIGHT and breadth < 0.2 and abs(beside) < 0.2
    return "red_clump" if rich and compact and above > (2.5 if turn_off else 1.3) else "stray"


def _as_component(gaussian: Mixture) -> np.ndarray:
    """(row, band) with its three widest directions kept, and the rest as a diagonal."""
    sizes, directions = np.linalg.eigh(gaussian.covariances[0])
    widest = (directions * np.sqrt(np.maximum(sizes - sizes[0], 0))).T[::-1][: N_ROWS - ALONG]
    component = np.zeros((N_ROWS, len(sizes)))
    component[MEAN], component[ALONG : ALONG + len(widest)] = gaussian.means[0], widest
    component[VARIANCE] = np.diag(gaussian.covariances[0]) - (widest**2).sum(axis=0)
    return component
