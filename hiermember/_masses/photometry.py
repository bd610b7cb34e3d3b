"""A run's possible members, in the bands that the isochrones have."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.space import signs
from hiermember._errors import InputError
from hiermember._result import Result
from hiermember._runs.dust import COLUMNS

_MAG_PER_LN = 5 / np.log(10)  # of distance
_FAINTEST_BP = 20.3  # Gaia's fainter BP magnitudes come out too bright (Riello et al. 2021)
_DEEPEST = 15.0  # pc: a wider spread of parallaxes is put down to their errors


@dataclass(frozen=True)
class BandSet:
    """The magnitudes and colours that are compared. The first is a magnitude.

    ``design`` (quantity, band) turns an isochrone's magnitudes into them.
    """

    names: tuple[str, ...]
    bands: tuple[str, ...]
    design: np.ndarray

    @classmethod
    def of(cls, catalogue: Catalogue, bands: tuple[str, ...], p: np.ndarray) -> Self:
        """Those of the catalogue that ``bands`` give, led by one that most members have."""
        counts = dict(zip(catalogue.names, p @ catalogue.data.measured, strict=True))
        usable = [q for q in catalogue.photometry if {*q.bands} <= {*bands} and counts[q.name] > 1]
        magnitudes = [q for q in usable if len(q.bands) == 1]
        if not magnitudes:
            raise InputError(
                f"No magnitude matches: the run has "
                f"{', '.join(q.name for q in catalogue.photometry)}, and of those bands the "
                f"isochrones have {', '.join(bands)}. Get them in the run's photometric system."
            )
        first = max(magnitudes, key=lambda q: (q.name == catalogue.reference_band, counts[q.name]))
        names = (first.name, *(q.name for q in usable if q is not first))
        return cls(names, bands, signs(names, bands))

    @cached_property
    def grey(self) -> np.ndarray:
        """(quantity,) 1 for a magnitude and 0 for a colour."""
        return self.design.sum(axis=1)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """(..., quantity) with each later magnitude replaced by its excess over the first."""
        return values - values[..., :1] * np.r_[0, self.grey[1:]]


@dataclass(frozen=True)
class MemberStars:
    """Possible members, each moved to the cluster's mean distance as far as its parallax tells.

    Any dust map is taken out of them too.

    Attributes
    ----------
    rows, p : (n,) the row in the catalogue, and the membership probability.
    values, variance : (n, quantity) in mag; NaN at a gap.
    depth : (n,) the variance that is left in the distance modulus.
    apparent : (n, quantity) the values as they were measured.
    dust : (n,) the variance of the map's extinction in V.
    """

    rows: np.ndarray
    p: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    depth: np.ndarray
    apparent: np.ndarray
    dust: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray) -> Self:
        """Some of them, by index or mask."""
        return replace(self, **{name: x[chosen] for name, x in vars(self).items()})


def member_stars(
    run: Result, band_set: BandSet, rows: np.ndarray, p: np.ndarray
) -> tuple[MemberStars, tuple[float, float] | None, list[str]]:
    """The ``rows``, of probabilities ``p``; their mean parallax and its error in mas; and notes."""
    names, data = run.catalogue.names, run.catalogue.data.take(rows)
    photometry = data.select([names.index(name) for name in band_set.names])
    values, depth, mean_parallax = photometry.values.copy(), np.zeros(len(rows)), None
    unused = [x.name for x in run.catalogue.photometry if x.name not in band_set.names]
    notes = [f"Not compared with the isochrones: {', '.join(unused)}."] if unused else []
    if "population" in run.members.colnames:
        values[run.members["population"][rows] == "white_dwarf"] = np.nan
    if (limit := _last_good_bp(values[p >= 0.5], band_set)) < np.inf:
        values[(values[:, :1] >= limit) & ["BP" in name for name in band_set.names]] = np.nan
        notes.append(f"BP is too faint to trust past G = {limit:.1f}, and is not used there.")

    dust = np.zeros(len(rows))
    if run.bayes and run.summary["dust"].get("found"):
        extinction, error = (np.nan_to_num(run.probabilities[name][rows]) for name in COLUMNS)
        columns = [names.index(name) - run.catalogue.n_astrometric for name in band_set.names]
        values, dust = values - np.outer(extinction, run.bayes.frame.tiling.dust[columns]), error**2
        notes.append("The run's dust map is taken out of each star, and its error allowed for.")
    if run.bayes and (volume := run.bayes.frame.volume):
        distances, errors = (run.probabilities[name][rows] for name in ("distance", "distance_sd"))
        distances = np.where(np.isnan(distances), volume.distances(data), distances)
        fitted = run.summary["parameters"]["mean_parallax"]
        further = distances * (fitted["mean"] - volume.zero_point) / 1000
        values = values - np.outer(_MAG_PER_LN * np.log(further), band_set.grey)
        depth = np.nan_to_num(_MAG_PER_LN * errors / distances) ** 2
        mean_parallax = fitted["mean"], fitted["sd"]
        notes.append("Each star is taken at its own distance, from the fit in space.")
    elif (
        "parallax" in names and p[known := data.measured[:, j := names.index("parallax")]].sum() > 3
    ):
        parallax, variance = data.values[known, j], data.variance[known, j]
        mean, error, spread = _mean_and_spread(parallax, variance, p[known])
        # The hierarchical model's mean allows for a cut in parallax, which a plain mean cannot.
        if fitted := run.summary["parameters"].get("mean_parallax"):
            mean, error = fitted["mean"], fitted["sd"]
        mean_parallax = mean, error
        if spread > 0 and mean > 0:
            trust = spread**2 / (spread**2 + variance)
            nearer = (1 + trust * (parallax / mean - 1)).clip(0.3, 3)
            values[known] += np.outer(_MAG_PER_LN * np.log(nearer), band_set.grey)
            depth[:] = (_MAG_PER_LN * spread / mean) ** 2
            depth[known] *= 1 - trust
    variance = np.where(photometry.measured, photometry.variance, 1.0)
    stars = MemberStars(rows, p, values, variance, depth, photometry.values, dust)
    return stars, mean_parallax, notes


def _last_good_bp(values: np.ndarray, band_set: BandSet) -> float:
    """The G past which most of these (n, quantity) stars have BP too faint to trust, or infinity.

    A cut on each star's own BP would keep the bluest.
    """
    names = band_set.names
    column = next((j for j, name in enumerate(names) if "BP" in name and names[0] == "G"), 0)
    # BP − G is about half of BP − RP for red stars.
    bp = values[:, 0] + abs(band_set.colours(values)[:, column]) / (1 + (names[column] == "BP-RP"))
    known = np.flatnonzero(np.isfinite(bp) & (column > 0))
    known = known[np.argsort(values[known, 0])]
    biased = median_filter(bp[known], 15, mode="nearest") > _FAINTEST_BP
    return float(values[known[biased], 0].min(initial=np.inf))


def _mean_and_spread(
    parallax: np.ndarray, variance: np.ndarray, p: np.ndarray
) -> tuple[float, float, float]:
    """The mean, its statistical error and the intrinsic spread, under Student's t with ν = 4."""
    mean = float(np.quantile(parallax, 0.5, weights=p, method="inverted_cdf"))
    widest = spread = _DEEPEST * max(mean, 0) ** 2 / 1000
    for _ in range(30):
        total = variance + spread**2
        squares = (parallax - mean) ** 2 / total
        weights = p * 5 / (4 + squares) / total
        mean = float(weights @ parallax / weights.sum())
        spread = min(widest, spread * np.sqrt(weights @ squares / (p @ (1 / total))))
    return mean, float(np.sqrt(1.4 / weights.sum())), spread
