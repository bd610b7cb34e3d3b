"""A place for white dwarfs and for blue stragglers, even where there are too few to be found."""

from dataclasses import replace

import numpy as np

from hiermember._kernels.tracks import ACROSS, ALONG, MEAN, N_ROWS, VARIANCE
from hiermember._model.fixed.passbands import GAIA_REDDENING
from hiermember._start.populations import has_turn_off
from hiermember._start.trial import Trial

_LEAST_PARALLAX = 0.3  # mas; beyond that no white dwarf is bright enough, nor the distance known
# Absolute magnitudes of the Sun and of a typical white dwarf, with the spread of the latter.
_SUN, _DWARF, _DWARFS = 4.7, 12.0, 1.5
_BLUER, _COOLING = 0.75, 0.25  # mag of BP−RP: that dwarf from the Sun, and its change in a mag
_ABOVE, _BESIDE = 0.7, 0.3  # mag from the top of the main sequence to a typical straggler
_LOOSE = 0.06  # mag in each band, since colours do not follow the reddening exactly
_EXPECTED = 1.5  # stars of each kind, and the most for each member
_MOST = 0.01


def with_rare_kinds(trial: Trial) -> Trial:
    """With a broad Gaussian for each of the two that the table could hold, and that has none."""
    if not trial.path.passbands.to_colour.any():
        return trial
    places = {"white_dwarf": _white_dwarfs(trial), "blue_straggler": _stragglers(trial)}
    found = dict(trial.populations)
    added = tuple((kind, x) for kind, x in places.items() if x is not None and kind not in found)
    ratios = trial.values.get("population_ratio", np.empty(0))
    ratios = np.append(ratios, [min(_EXPECTED / trial.n_members, _MOST)] * len(added))
    named = {"population_ratio": ratios} if added else {}
    return replace(
        trial,
        populations=trial.populations + added,
        values=trial.values | named,
        scales=trial.scales | named,
    )


def _white_dwarfs(trial: Trial) -> np.ndarray | None:
    path, parallax = trial.path, trial.values["motion"][2:]
    if not (parallax > _LEAST_PARALLAX).any():
        return None
    modulus = 10 - 5 * np.log10(parallax[0])
    faintest = np.nanmax(trial.sources.data.values[:, trial.selection.reference])
    if faintest < modulus + _DWARF - 2 * _DWARFS:
        return None
    # The cluster's own stars like the Sun show its reddening.
    sun = path.at(np.interp(modulus + _SUN, path.magnitude, path.arc)[None], path.points)[0]
    fainter = modulus + _DWARF - sun[path.passbands.reference]
    return _gaussian(trial, sun, (fainter, -_BLUER), (_DWARFS, _COOLING * _DWARFS), 0.2)


def _stragglers(trial: Trial) -> np.ndarray | None:
    path = trial.path
    if not has_turn_off(trial):
        return None
    turn = path.points[path.turn]
    top = max(path.magnitude[0], path.magnitude[path.turn] - 1) - path.magnitude[path.turn]
    return _gaussian(trial, turn, (top - _ABOVE, -_BESIDE), (0.8, 0.06), 0.12)


def _gaussian(
    trial: Trial,
    base: np.ndarray,
    offset: tuple[float, float],
    along: tuple[float, float],
    across: float,
) -> np.ndarray:
    """(row, band), from pairs of a magnitude and a colour, and the spread ``across`` in colour."""
    passbands = trial.path.passbands
    redder = passbands.dust - passbands.dust[passbands.reference] * passbands.grey
    axes = np.array([passbands.grey, redder / GAIA_REDDENING])
    gaussian = np.zeros((N_ROWS, passbands.size))
    gaussian[MEAN], gaussian[VARIANCE] = base + offset @ axes, _LOOSE**2
    gaussian[ALONG], gaussian[ACROSS] = along @ axes, across * axes[1]
    return gaussian
