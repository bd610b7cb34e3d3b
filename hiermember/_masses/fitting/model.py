"""Where an isochrone lies in the diagram, and how stars scatter about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from hiermember._masses.fitting.dust import SOLAR_LOG_T, extinction, extinction_law
from hiermember._masses.fitting.kernels import Pairing
from hiermember._masses.fitting.priors import Priors
from hiermember._masses.fitting.systems import KNOTS, Systems
from hiermember._masses.photometry import BandSet, MemberStars

# The places in a vector of parameters. Fractions are log odds, and spreads are logs.
MODULUS, A_V, METALLICITY, REDDENING, WIDE_BANDS, GREY, SLOPE, BINARIES, OUTLIERS = range(9)
DUST, DEPTH, SCATTER, MISFIT = 9, 10, slice(11, 15), slice(15, None)
BOUNDED = [A_V, METALLICITY]

PRIORS = [
    (10.0, 10.0),  # distance modulus
    (0.0, 3.0),  # A_V
    (0.0, 3.0),  # metallicity, which this leaves flat within any grid
    (1.0, 0.07),  # a factor on the colour excesses, since R_V differs from place to place
    (1.0, 0.5),  # a factor on how the extinction changes with a star's temperature
    (0.0, 0.03),  # the isochrone's error in all magnitudes alike
    (2.0, 1.0),  # a first slope, which only weighs masses against each other
    (logit(0.35), 0.8),  # binary fraction
    (logit(0.02), 1.0),  # share of stars off the isochrone
    (np.log(0.05), 1.0),  # spread in A_V
    (np.log(0.02), 0.7),  # spread in distance modulus
    *[(np.log(0.015), 0.8)] * 4,  # scatter of the first magnitude; of others, from bright to faint
]
# How far models miss real stars' BP−RP, in mag: little for warm stars and much for M dwarfs.
_MISFIT_SD = np.interp(KNOTS, [3.5, 3.55, 3.6, 3.66], [0.25, 0.15, 0.07, 0.03])
_GIANT_MISFIT_SD, _BP_RP_PER_A_V = 0.04, 0.42
_LEAST_DEPTH, _LEAST_SCATTER = 0.025, 0.005  # mag: these bridge the bins of mass ratio


@dataclass(frozen=True)
class IsochroneModel:
    """The priors of the parameters ``x`` at any one age, and what they do to an isochrone.

    ``metallicities`` is the range allowed, and ``span`` the members' range in the first magnitude.
    """

    band_set: BandSet
    priors: Priors
    metallicities: tuple[float, float]
    span: tuple[float, float]

    @cached_property
    def normal_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The (parameter,) mean and the precision matrix, before the parallaxes."""
        mean, sd = np.array(PRIORS).T
        for place, given in zip(BOUNDED, (self.priors.a_v, self.priors.metallicity), strict=True):
            if np.isfinite(given.sd):
                mean[place], sd[place] = given.mean, given.sd or 1.0
        if self.priors.distance.mean:
            mean[MODULUS] = 5 * np.log10(self.priors.distance.mean / 10)
        apart = abs(np.subtract.outer(*[np.arange(len(KNOTS))] * 2)) / 3.5
        # Mostly smooth. The rest keeps small kinks in the models from deciding the age.
        smooth = (1 + apart) * np.exp(-apart) + 0.1 * np.eye(len(KNOTS))
        smooth *= np.outer(_MISFIT_SD, _MISFIT_SD)
        misfit = np.linalg.inv(block_diag(smooth, _GIANT_MISFIT_SD**2))
        # A wrong temperature moves a colour in proportion to its baseline, much as dust does.
        baselines = abs(self.band_set.colours(self.reddening(1.0))[1:]) / _BP_RP_PER_A_V
        precision = block_diag(np.diag(sd**-2), *(misfit / x**2 for x in baselines.clip(0.6)))
        return np.r_[mean, np.zeros(len(baselines) * len(misfit))], precision

    @cached_property
    def limits(self) -> np.ndarray:
        """(2, parameter) the least and the greatest values, which are equal for a fixed one."""
        limits = np.outer([-np.inf, np.inf], np.ones(len(mean := self.normal_prior[0])))
        limits[0, A_V], limits[:, METALLICITY] = 0, self.metallicities
        for place, given in ((MODULUS, self.priors.distance), (A_V, self.priors.a_v)):
            if given.sd == 0:
                limits[:, place] = mean[place]
        return limits

    def prior(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and its information matrix."""
        mean, information = self.normal_prior[0], self.normal_prior[1].copy()
        gradient = information @ (mean - x)
        nearer, here, further = self.priors.of_modulus(x[MODULUS] + np.array([-1e-4, 0, 1e-4]))
        value = gradient @ (x - mean) / 2 + here
        gradient[MODULUS] += (further - nearer) / 2e-4
        information[MODULUS, MODULUS] += abs(further - 2 * here + nearer) / 1e-8
        return value, gradient, information

    @cached_property
    def _law(self) -> np.ndarray:
        """(1 + knots, quantity, 4) the extinction law for the Sun, and then at each knot."""
        log_t = np.append(SOLAR_LOG_T, KNOTS)
        return self.band_set.design @ extinction_law(self.band_set.bands, log_t)

    def reddening(self, a_v: Any) -> np.ndarray:
        """(..., quantity) the magnitudes that dust adds to a star like the Sun."""
        return extinction(self._law[0], a_v)

    def dust_direction(self, a_v: float) -> np.ndarray:
        """(quantity,) what one more magnitude of A_V adds to a star like the Sun."""
        less, more = self.reddening(a_v + np.array([-0.5, 0.5]))
        return more - less

    def dust(self, x: np.ndarray) -> np.ndarray:
        """(knots, quantity) what dust adds, with the two factors on its law."""
        every = extinction(self._law, x[A_V])
        added = every[0] + x[WIDE_BANDS] * (every[1:] - every[0])
        return added + (x[REDDENING] - 1) * (added - added[:, :1] * self.band_set.grey)

    def misfit(self, x: np.ndarray) -> np.ndarray:
        """(knots + 1, quantity) the stars' colours less the isochrone's; 0 in the first."""
        return np.append(np.zeros(len(KNOTS) + 1), x[MISFIT]).reshape(-1, len(KNOTS) + 1).T

    def apparent(self, x: np.ndarray, systems: Systems, *, misfit: bool = True) -> np.ndarray:
        """(piece, ratio, quantity) the systems as they are seen: distant, and behind dust."""
        offsets = self.misfit(x) * misfit
        offsets[:-1] += (x[MODULUS] + x[GREY]) * self.band_set.grey + self.dust(x)
        return systems.mean + systems.offsets(offsets)

    def scatter_basis(self, stars: MemberStars) -> np.ndarray:
        """(star, 3) the share of the bright, the middle and the faint scatter."""
        place = np.interp(np.fmin(stars.values[:, 0], 99), self.span, [0, 2])
        return np.maximum(1 - abs(place[:, None] - np.arange(3)), 0)

    def pairing(
        self, x: np.ndarray, stars: MemberStars, systems: Systems, apparent: np.ndarray
    ) -> tuple[Pairing, np.ndarray, np.ndarray, np.ndarray]:
        """The stars beside the ``apparent`` systems, as the kernels take them.

        With them come each sorted piece's place in the flattened ``systems``, and for each star
        the variance of its first magnitude and the log determinant of its scale matrix.
        """
        d, seen = apparent.shape[-1], np.isfinite(stars.values)
        variance = stars.variance + _LEAST_SCATTER**2
        variance[:, 0] += np.exp(2 * x[SCATTER][0])
        variance[:, 1:] += np.exp(2 * self.scatter_basis(stars) @ x[SCATTER][1:])[:, None]
        depth = stars.depth + _LEAST_DEPTH**2 + np.exp(2 * x[DEPTH])
        redder, dust = self.dust_direction(x[A_V]), stars.dust + np.exp(2 * x[DUST])
        spreads = [(self.band_set.grey, depth), (redder, dust)]
        precision, log_determinant = inverse_scale(variance, seen, spreads)

        mean, tangent = apparent.reshape(-1, d), systems.tangent.reshape(-1, d)
        order, first = np.argsort(mean[:, 0]), variance[:, 0] + depth + dust * redder[0] ** 2
        mean, tangent = (np.ascontiguousarray(y.take(order, axis=0).T) for y in (mean, tangent))
        values, measured = np.ascontiguousarray(np.where(seen, stars.values, 0)), seen.sum(axis=1)
        reach = np.where(seen[:, 0], 0.25 + 4.5 * np.sqrt(first), 99 * (measured > 0))
        window = mean[0].searchsorted(values[:, :1] + reach[:, None] * [-1, 1]).astype(np.uint64)
        weight = systems.weights(x[SLOPE], expit(x[BINARIES])).ravel()[order]
        pairing = Pairing((0,) * d, measured, values, precision, window, mean, tangent, weight)
        return pairing, order, first, log_determinant


def inverse_scale(
    variance: np.ndarray, seen: np.ndarray, spreads: list[tuple[np.ndarray, Any]]
) -> tuple[np.ndarray, np.ndarray]:
    """(d, d, n) inverses and (n,) log determinants of matrices cut to the (n, d) ``seen``.

    Each is a diagonal of (n, d) ``variance`` plus ``spreads``: a (d,) direction and a variance
    along it. Sherman and Morrison's formula adds those one at a time.
    """
    precision = np.eye(seen.shape[1])[..., None] * np.ascontiguousarray((seen / variance).T)
    log_determinant = np.log(np.where(seen, variance, 1)).sum(axis=1)
    for direction, along in spreads:
        pulled = direction @ precision
        gain = 1 + along * (direction @ pulled)
        precision -= pulled[:, None] * (pulled * (along / gain))
        log_determinant += np.log(gain)
    return precision, log_determinant
