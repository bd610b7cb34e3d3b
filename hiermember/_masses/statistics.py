"""The slope, the binary fraction, the count and the mass within ranges that the user chooses."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hiermember._errors import InputError
from hiermember._masses.fitting.systems import LEAST_RATIO, RATIO_BINS, RATIOS, ratio_shares
from hiermember._masses.mass_function import WIDE_PRIOR, drawn_slopes
from hiermember._masses.ranges import Ranges, span
from hiermember._runs.marks import DECIDED_BY_PRIOR, flags_of
from hiermember._runs.place import MOST_NEAR_EDGE

# The unit and the meaning of each.
STATISTICS = {
    "slope": ("", "alpha in dN/dm ~ m^-alpha, for primaries within the ranges"),
    "binary_fraction": ("", "Share of systems within the ranges that exceed the mass ratio"),
    "count": ("", "Systems within the ranges, corrected for completeness"),
    "mass": ("solMass", "Mass of those systems, with their companions"),
}
_STEPS = 128
_COVERED = 0.1  # the chance of being counted where the faintest usable share, 0.2, is half cut off
_SLACK = 0.02  # in log mass: a range that is short by less than this counts as covered
# Binaries are measured if the photometry tells as much as this many sure stars would, and this
# share of what it could. The prior on the whole cluster's fraction is worth about as many.
_FEWEST_SURE, _LEAST_SURE = 8, 0.2


class _Exposure(NamedTuple):
    """``steps`` (step,) in log mass, and for each draw the (draw, step) widths within its range.

    ``seen`` is times the chance of being counted. ``binaries`` and ``others`` are the same for the
    systems above the mass ratio and for the rest. ``unseen_mass`` is times the chance of being
    missed and the system's mass.
    """

    steps: np.ndarray
    whole: np.ndarray
    seen: np.ndarray
    binaries: np.ndarray
    others: np.ndarray
    unseen_mass: np.ndarray


def statistics_of(
    groups: Mapping[str, xr.Dataset], stars: xr.Dataset, summary: dict[str, Any], ranges: Ranges
) -> tuple[xr.Dataset, list[str]]:
    """(chain, draw) of each statistic, with its marks as ``flags``; and the warnings for those."""
    posterior, rng = groups["posterior"], np.random.default_rng([summary["random_seed"], 2])
    shape = stars.sizes["chain"], stars.sizes["draw"]

    def flat(x: xr.DataArray) -> np.ndarray:
        return x.values.reshape(-1, *x.shape[2:])

    mass, ratio, edges, chance = (flat(stars[x]) for x in ("mass", "mass_ratio", "edges", "chance"))
    parsecs = np.resize(flat(posterior["distance"]), len(mass))
    radii, inside = _within_radius(stars, ranges, parsecs)
    covered = _covered(edges, chance)
    with np.errstate(divide="ignore"):
        asked = np.log([ranges.low, ranges.high])
    low, high = np.maximum(covered[0], asked[0]), np.minimum(covered[1], asked[1])
    log_mass = np.log(mass.astype(float))
    chosen = flat(stars["member"]) & stars["counted"].values & inside
    # A star that scatters past the isochrone's last piece is given that piece's last mass.
    chosen &= (log_mass >= low[:, None] - 1e-6) & (log_mass <= high[:, None] + 1e-6)
    counts, ends = chosen.sum(axis=1), np.exp(np.median(covered, axis=1))
    if np.median(counts) < 1 or (low < high).mean() < 0.5:
        raise InputError(
            f"No member is counted among {ranges}. The table covers primaries of {span(*ends)} "
            "suns. Choose other ranges, or use a deeper table."
        )
    if "kept" in stars and ranges.has_radius:
        magnitudes = groups["observed_data"]["photometry"].values[:, 0]
        factor = _regional_factor(stars, magnitudes, chosen.mean(axis=0))
        chance = (chance * factor.reshape(*chance.shape[:2], 1)).clip(0, 1)

    companions = np.resize(flat(posterior["companion_fraction"]), len(mass))
    exposure = _exposure(edges, chance, low, high, companions, ranges.min_mass_ratio)
    middle = exposure.steps.mean()
    sums = np.where(chosen, log_mass - middle, 0).sum(axis=1)
    (slope,) = drawn_slopes(exposure.steps - middle, exposure.seen, counts, sums, [WIDE_PRIOR], rng)
    power_law = np.exp(np.outer(1 - slope, exposure.steps - middle))
    whole, seen, binaries, others, unseen_mass = (
        (power_law * x).sum(axis=1) + 1e-300 for x in exposure[1:]
    )
    # Jeffreys's priors, on the share among the counted systems and on the rate of systems.
    paired = chosen & (ratio > ranges.min_mass_ratio)
    share = rng.beta(paired.sum(axis=1) + 0.5, counts - paired.sum(axis=1) + 0.5)
    unseen = (whole - seen).clip(0) * (counts > 0)
    missed = rng.poisson(rng.gamma(counts + 0.5) * unseen / np.maximum(seen, _COVERED * whole))
    values = {
        "slope": slope,
        "binary_fraction": share * others / (share * others + (1 - share) * binaries),
        "count": counts + missed,
        "mass": np.where(chosen, mass * (1 + ratio), 0).sum(axis=1, dtype=float)
        + missed * unseen_mass / np.where(missed > 0, unseen, 1),
    }

    marks: dict[str, dict[str, bool]] = {name: {} for name in STATISTICS}
    doubts = [
        *_uncovered(ranges, ends, np.median(radii), stars, summary),
        *_unmeasured(values, chosen, paired, np.median(missed / values["count"].clip(1))),
    ]
    for key, names, _ in doubts:
        for name in names:
            marks[name][key] = True
    used = np.exp(np.median([low, high], axis=1)).tolist()
    found = xr.Dataset(
        coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])},
        attrs={"ranges": str(ranges), "covered_mass_range": used},
    )
    for name, (unit, meaning) in STATISTICS.items():
        flags = flags_of(marks[name] | {"rebuilt": "rebuilt" in stars.attrs})
        about = {"units": unit, "long_name": meaning, "flags": flags}
        found[name] = (("chain", "draw"), values[name].reshape(shape), about)
    return found, [text for *_, text in doubts]


def _within_radius(
    stars: xr.Dataset, ranges: Ranges, distance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (draw,) outer radius in degrees, and (draw, star) whether a star is between the two."""
    if not ranges.has_radius:
        return np.full(1, np.inf), np.ones((1, 1), bool)
    if "separation" not in stars:
        raise InputError(
            "These masses have no positions, so a radius cannot be applied. Leave it out, or fit a "
            "table that has ra and dec."
        )
    ends = np.outer([ranges.inner, ranges.outer], np.ones(len(distance)))
    inner, outer = np.degrees(np.arctan(ends / distance)) if ranges.unit == "pc" else ends
    apart = stars["separation"].values
    return outer, (apart >= inner[:, None]) & (apart <= outer[:, None])


def _covered(edges: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """(2, draw) the least and the greatest log mass at which single stars are counted."""
    seen = chance[..., 0] >= _COVERED
    first, last = seen.argmax(axis=1), seen.shape[1] - seen[:, ::-1].argmax(axis=1)
    return np.take_along_axis(edges, np.c_[first, last], axis=1).T


def _regional_factor(stars: xr.Dataset, magnitudes: np.ndarray, p: np.ndarray) -> np.ndarray:
    """(chain, draw, piece) the selection function among stars of (star,) weights ``p``.

    It is relative to that of the whole table.
    """
    kept, at = stars["kept"].values, stars["magnitude"].values
    rings = np.searchsorted(stars["ring"].values[:-1], stars["separation"].values[p > 0])
    own = kept[rings, np.searchsorted(at[:-1], magnitudes[p > 0])]
    # Each member that was kept stands for the ones around it that were not.
    members = np.bincount(rings, p[p > 0] / own.clip(0.05), len(kept))
    return np.asarray(np.interp(stars["single"].values, at, np.average(kept, 0, members)))


def _exposure(
    edges: np.ndarray,
    chance: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    companions: np.ndarray,
    least: float,
) -> _Exposure:
    """From each draw's pieces, its range of log mass and its share of systems with a companion."""
    cuts = np.linspace(low[low < high].min(), high[low < high].max(), _STEPS + 1)
    steps, widths = (cuts[1:] + cuts[:-1]) / 2, np.ptp(RATIO_BINS, axis=1).clip(1e-9)
    above = ((RATIO_BINS[:, 1] - least) / widths).clip(0, 1)
    found = np.empty((5, len(edges), _STEPS))
    for i, (ends, seen) in enumerate(zip(edges, chance, strict=True)):
        shares = ratio_shares(companions[i])
        kinds = [shares * x / (shares @ x) for x in (np.ones(len(RATIOS)), above, 1 - above)]
        pieces = [
            np.ones(len(seen)),
            *(seen @ x for x in kinds),
            (1 - seen) @ (shares * (1 + RATIOS)),
        ]
        for row, values in zip(found, pieces, strict=True):
            running = np.append(0, np.cumsum(values * np.diff(ends)))
            row[i] = np.diff(np.interp(cuts.clip(low[i], high[i]), ends, running))
    found[-1] *= np.exp(steps)
    return _Exposure(steps, *found)


_Doubt = tuple[str, tuple[str, ...], str]  # a mark, the statistics that get it, and the warning


def _uncovered(
    ranges: Ranges, ends: np.ndarray, radius: float, stars: xr.Dataset, summary: dict[str, Any]
) -> Iterator[_Doubt]:
    """For what was asked for and is not in the table, which has the masses between two ``ends``."""
    too_light = 0 < ranges.low < ends[0] * np.exp(-_SLACK)
    if too_light or ends[1] * np.exp(_SLACK) < ranges.high < np.inf:
        cause = "The table is too shallow" if too_light else "Heavier stars are dead or too bright"
        yield (
            "partial",
            tuple(STATISTICS),
            f"Of {span(ranges.low, ranges.high)} suns, only {max(ranges.low, ends[0]):.3g} to "
            f"{min(ranges.high, ends[1]):.3g} is covered, and the statistics are for that part. "
            f"{cause}. Narrow the range to compare clusters.",
        )
    if ranges.min_mass_ratio < LEAST_RATIO:
        yield (
            "partial",
            ("binary_fraction",),
            f"The model has no mass ratio below {LEAST_RATIO}, so binaries are counted from there.",
        )
    if ranges.outer == np.inf:
        if (summary["completeness"].get("near_edge") or 0) > MOST_NEAR_EDGE:
            yield (
                "cut_off",
                ("count", "mass"),
                "The table's edge cuts the cluster off, so the count and the mass are too low. "
                "Give a radius that lies within the table.",
            )
    elif radius > 1.02 * (reach := float(stars["reach"])):
        text = (
            f"The radius is {radius:.3g}°, but the table reaches only {reach:.3g}°, so the "
            "statistics leave out the rest. Give a smaller radius, or use a wider table."
        )
        yield "cut_off", ("count", "mass"), text
        yield "partial", ("slope", "binary_fraction"), text


def _unmeasured(
    values: dict[str, np.ndarray], chosen: np.ndarray, paired: np.ndarray, missed: float
) -> Iterator[_Doubt]:
    """For what the (draw, star) ``chosen`` stars, and the ``paired`` among them, say little of."""
    if values["slope"].std() > DECIDED_BY_PRIOR * WIDE_PRIOR[1]:
        yield "prior", ("slope",), "The slope is mostly its prior. Widen the ranges to measure it."
    # The variance of being a binary that each star's photometry explains, in units of a sure star.
    weight, mean = chosen.mean(axis=0), (paired.sum() + 0.5) / (chosen.sum() + 1)
    p = paired.sum(axis=0) / chosen.sum(axis=0).clip(1)
    sure = weight.sum() - weight @ (p * (1 - p)) / (mean * (1 - mean))
    if sure < _FEWEST_SURE or (sure < _LEAST_SURE * weight.sum() and mean > 0.05):
        yield (
            "prior",
            ("binary_fraction",),
            f"Photometry hardly tells which of these {weight.sum():.0f} systems are binaries, so "
            "their fraction rests on the prior and on the rest of the cluster. Choose a wider "
            "range on the main sequence, or a higher mass ratio.",
        )
    if missed > 0.5:
        yield (
            "extrapolated",
            ("count", "mass"),
            f"{missed:.0%} of the count is the correction for completeness.",
        )
