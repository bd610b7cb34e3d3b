"""How well an isochrone explains each member, whatever its mass and its companion."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, gammaln

from hiermember._masses.completeness import Completeness
from hiermember._masses.fitting import model as m
from hiermember._masses.fitting.kernels import TAILS, Sums, bin_sums, star_sums
from hiermember._masses.fitting.model import IsochroneModel, inverse_scale
from hiermember._masses.fitting.systems import KNOTS, RATIOS, Systems
from hiermember._masses.photometry import MemberStars

_MOST_STARS = 700  # beyond these, systematic errors rule
_BIN = 0.5  # mag
_LEAST_SHARE = 0.01  # see ``star_sums``
# The numbers of stars tell the age down to this far below the hundredth brightest member, in mag,
# which takes in the giants, the turn-off and the main sequence just under it.
_BRIGHTEST, _UPPER_SEQUENCE = 100, 2.0


@dataclass(frozen=True)
class BinnedStars:
    """The stars that are fitted, in bins of magnitude. Crowded bins are thinned.

    A bright star's likelihood is conditional on being anywhere in the bright, complete bins, so
    the numbers of stars in each stage of evolution count. A fainter star's is conditional on its
    own bin, so that neither incompleteness nor the mass function can move the isochrone.

    Attributes
    ----------
    chosen : (n,) the stars' places among the possible members.
    edges, bins : (bins + 1,) in the first magnitude, and (n,) the bin of each star.
    shares : (bins, bins) how much of each bin's systems a star of each bin is one of.
    stray : (n,) the density of each star if it has nothing to do with the isochrone.
    """

    stars: MemberStars
    chosen: np.ndarray
    edges: np.ndarray
    bins: np.ndarray
    shares: np.ndarray
    stray: np.ndarray

    @classmethod
    def of(
        cls, stars: MemberStars, usable: np.ndarray, model: IsochroneModel, complete: Completeness
    ) -> Self:
        """Bin the (star,) bool ``usable`` stars, which all have the first magnitude."""
        chosen = np.flatnonzero(usable)
        chosen = chosen[np.argsort(stars.values[chosen, 0])]
        magnitude = stars.values[chosen, 0]
        top = min(max(complete.bright, magnitude[0] - 15), magnitude[0])
        steps = complete.faint + _BIN * np.arange(-60, 60)  # one is at the completeness limit
        inner = steps[(steps > magnitude[0]) & (steps < magnitude[-1] - 0.02)]
        edges = np.r_[top, inner, magnitude[-1] + 1e-3]
        bins, count = np.digitize(magnitude, edges[1:-1]), len(edges) - 1

        sizes, caps = np.bincount(bins, minlength=count), np.arange(1, _MOST_STARS + 1)
        cap = caps[np.minimum(sizes, caps[:, None]).sum(axis=1) <= _MOST_STARS][-1]
        share = cap / np.maximum(sizes, cap)
        kept = np.diff(np.floor(np.cumsum(share[bins]) + 0.5), prepend=0) > 0  # evenly spaced
        last = min(complete.faint, magnitude[:_BRIGHTEST][-1] + _UPPER_SEQUENCE)
        bright = edges[1:] <= last + 0.03
        share *= np.where(bright, complete.share(edges[1:] - _BIN / 2), 1)
        shares = np.where(np.outer(bright, bright), share / share[:, None], np.eye(count))

        room = ((shares > 0) @ np.diff(edges).clip(0, 2 * _BIN))[bins]
        stray = _stray_colours(stars.values[chosen], model) / room
        return cls(stars.take(chosen[kept]), chosen[kept], edges, bins[kept], shares, stray[kept])


def _stray_colours(values: np.ndarray, model: IsochroneModel) -> np.ndarray:
    """(n,) the density of the colours of blue stragglers, field stars and bad measurements.

    Such a star may have any temperature, but its colours change together, much as dust moves them.
    """
    colours = np.ma.masked_invalid(model.band_set.colours(values)[:, 1:])
    seen, apart = ~np.ma.getmaskarray(colours), (colours - colours.mean(axis=0)).filled(0)
    redder = model.band_set.colours(model.dust_direction(0.5))[1:]
    width = np.hypot(apart.std(axis=0).max(initial=0), 0.3) / abs(redder).max(initial=1e-3)
    precision, log_det = inverse_scale(np.full(apart.shape, 0.1**2), seen, [(redder, width**2)])
    squared, d = np.einsum("ia,abi,ib->i", apart, precision, apart), seen.sum(axis=1)
    return _student_factor(d, log_det) * (1 + squared / TAILS) ** (-(TAILS + d) / 2)


def _student_factor(d: np.ndarray, log_determinant: np.ndarray) -> np.ndarray:
    """The density at the centre of Student's t in ``d`` dimensions."""
    log_ratio = gammaln((TAILS + d) / 2) - gammaln(TAILS / 2)
    return np.exp(log_ratio - (d * np.log(TAILS * np.pi) + log_determinant) / 2)


def log_likelihood(
    model: IsochroneModel, binned: BinnedStars, systems: Systems, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(star,) log likelihoods under one isochrone, and their (star, parameter) gradients."""
    stars, bins, count = binned.stars, binned.bins, len(binned.shares)
    systems, d = systems.at(x[m.METALLICITY]), stars.values.shape[1]
    apparent = model.apparent(x, systems)
    pairing, order, variance, log_determinant = model.pairing(x, stars, systems, apparent)
    rates = _rates(model, x, systems, apparent).take(order, axis=0)

    shapes = ((), (len(KNOTS) + 1, d), (3,), (d, d))
    own, in_bins = (Sums(*(np.zeros((n, *y)) for y in shapes)) for n in (len(stars), count))
    star_sums(pairing, rates, _LEAST_SHARE, own)
    sizes = np.bincount(bins, None, count) + 1  # one more star, for the sake of empty bins
    variance = (np.bincount(bins, variance, count) + variance.min()) / sizes
    bin_sums(pairing, rates, binned.edges, variance, in_bins)
    density, among = own.density + 1e-200, binned.shares @ in_bins.density + 1e-9

    on = density * _student_factor(pairing.measured, log_determinant) / among[bins]
    outliers = expit(x[m.OUTLIERS])
    total = (1 - outliers) * on + outliers * binned.stray
    belongs = (1 - outliers) * on / total
    # The derivatives of log(density / among), in the same three things.
    offsets, others, curvature = (
        (a.T / density).T - np.tensordot(binned.shares / among[:, None], b, 1)[bins]
        for a, b in zip(own[1:], in_bins[1:], strict=True)
    )
    gradient = _chain_rule(model, stars, x, offsets, curvature - pairing.precision.T)
    gradient[:, [m.SLOPE, m.BINARIES, m.METALLICITY]] = others
    gradient *= belongs[:, None]
    gradient[:, m.OUTLIERS] = 1 - belongs - outliers
    return np.log(total), gradient


def _rates(model: IsochroneModel, x: np.ndarray, systems: Systems, seen: np.ndarray) -> np.ndarray:
    """(piece, 5 + quantity) how the pieces depend on the parameters, in the kernels' order."""
    richer, rates = systems.at(x[m.METALLICITY] + 1e-6), np.empty((*systems.giant.shape, 5))
    rates[..., 0] = np.interp(systems.log_t, KNOTS, np.arange(len(KNOTS)))
    rates[..., 1] = systems.giant
    rates[..., 2] = -systems.above_break[:, None]
    rates[..., 3] = RATIOS > 0
    rates[..., 4] = (richer.weights(x[m.SLOPE], 0.5) / systems.weights(x[m.SLOPE], 0.5) - 1) / 1e-6
    drift = (model.apparent(x, richer) - seen) / 1e-6
    return np.dstack([rates, drift]).reshape(systems.giant.size, -1)


def _chain_rule(
    model: IsochroneModel, stars: MemberStars, x: np.ndarray, pulls: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """(star, parameter) gradients, from those in the offsets and twice those in the scale."""
    gradient, grey = np.zeros((len(stars), len(x))), model.band_set.grey
    law, here = [m.A_V, m.REDDENING, m.WIDE_BANDS], model.dust(x)
    rates = [(model.dust(x + step) - here) / 1e-6 for step in 1e-6 * np.eye(len(x))[law]]
    rates += [np.broadcast_to(grey, here.shape)] * 2
    gradient[:, [*law, m.MODULUS, m.GREY]] = np.tensordot(pulls[:, :-1], rates, ((1, 2), (1, 2)))
    gradient[:, m.MISFIT] = pulls[..., 1:].transpose(0, 2, 1).reshape(len(stars), -1)

    def along(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return spread.reshape(len(stars), -1) @ np.outer(one, other).ravel()

    dust, deeper = (np.exp(x[m.DUST]) * model.dust_direction(x[m.A_V] + h) for h in (0, 1e-6))
    gradient[:, m.A_V] += (
        along(dust, deeper - dust) / 1e-6 * (1 + stars.dust / np.exp(2 * x[m.DUST]))
    )
    gradient[:, m.DUST] = along(dust, dust)
    gradient[:, m.DEPTH] = np.exp(2 * x[m.DEPTH]) * along(grey, grey)
    basis, (first, *later) = model.scatter_basis(stars), x[m.SCATTER]
    others = np.exp(2 * basis @ later) * np.einsum("iaa->i", spread[:, 1:, 1:])
    gradient[:, m.SCATTER] = np.c_[np.exp(2 * first) * spread[:, 0, 0], basis * others[:, None]]
    return gradient
