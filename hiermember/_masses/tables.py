"""The drawn clusters, summed up as tables."""

from collections.abc import Callable
from itertools import product

import numpy as np
from astropy.table import Table
from scipy.special import expit

from hiermember._masses.draws import LEAST_PROBABILITY, DrawnCluster
from hiermember._masses.fitting.model import BINARIES, METALLICITY, SLOPE, IsochroneModel
from hiermember._masses.fitting.search import AgeFit
from hiermember._masses.fitting.systems import KNOTS
from hiermember._masses.mass_function import BIN_EDGES, Counts
from hiermember._masses.photometry import MemberStars
from hiermember._runs.run import APPROXIMATE, Run

SUNS, _KINDS = "solMass", ("primaries", "systems")
_FEWEST_MEMBERS = 5  # in a stretch of the isochrone whose misfit is reported
_STATISTICS = {
    "": "posterior median",
    "_sd": "posterior standard deviation",
    "_q05": "5% posterior quantile",
    "_q95": "95% posterior quantile",
}
_SUMMED_UP = {
    "mass": (SUNS, "Initial mass of the primary, if a member"),
    "mass_ratio": ("", "Companion's mass over the primary's, or 0 for none"),
    "system_mass": (SUNS, "Initial mass of primary and companion"),
    **{x: ("", f"Number of {x} per unit log10 mass") for x in _KINDS},
}
# The unit and the meaning of every column but the ids and the isochrone's.
_COLUMNS: dict[str, tuple[str | None, str]] = {
    **{
        name + suffix: (unit, f"{meaning}: {statistic}")
        for name, (unit, meaning) in _SUMMED_UP.items()
        for suffix, statistic in _STATISTICS.items()
    },
    "mass_systematic_sd": (SUNS, "Error of the stellar models in the primary's mass"),
    "p_member": ("", "Membership probability, from the run"),
    "p_companion": ("", "Probability of a mass ratio above 0.1"),
    "flags": (None, "Why a mass is missing or doubtful"),
    "mass_low": (SUNS, "The least mass of the row"),
    "mass_high": (SUNS, "The greatest mass of the row"),
    **{f"{x}_counted": ("", f"Expected {x} counted") for x in _KINDS},
    **{f"{x}_completeness": ("", f"Share of {x} that is counted") for x in _KINDS},
    "colour": (None, "The colour that is compared"),
    "stars": (None, "Dwarfs or giants"),
    "bright": ("mag", "The row's bright end in the first magnitude"),
    "faint": ("mag", "The row's faint end in the first magnitude"),
    "misfit": ("mag", "The stars' colour less the isochrone's: posterior mean"),
    "misfit_sd": ("mag", "The stars' colour less the isochrone's: posterior standard deviation"),
}


def described(table: Table, what: str) -> Table:
    """The table called ``what``, with a unit and a description on each column."""
    for column in table.itercols():
        if what != "isochrone":
            unit, text = _COLUMNS.get(column.name, (None, column.description or "Identifier"))
        elif column.name == "mass":
            unit, text = SUNS, "Initial mass"
        elif column.name.endswith("_adjusted"):
            unit, text = "mag", "The same, with the misfit added"
        else:
            unit, text = "mag", f"{column.name} at the fitted distance and extinction"
        column.unit, column.description = unit, text
        column.format = {None: None, "mag": ".4f"}.get(unit, ".6g")
    return table


def star_table(
    run: Run,
    p: np.ndarray,
    stars: MemberStars,
    draws: list[DrawnCluster],
    counted: np.ndarray,
    error_of: Callable[[np.ndarray], np.ndarray],
) -> Table:
    """A row for each of the catalogue's, whose membership is ``p``. ``counted`` is (star,) bool.

    ``error_of`` gives the systematic errors of masses.
    """
    mass, ratio, off = (np.array([getattr(x, y) for x in draws]) for y in ("mass", "ratio", "off"))
    found, likely = np.isfinite(mass).sum(axis=0), stars.p >= LEAST_PROBABILITY
    weighed = likely & (found > len(draws) / 2)
    mass, ratio, found = mass[:, weighed], ratio[:, weighed], found[weighed]
    columns: dict[str, np.ndarray] = {}
    drawn = {"mass": mass, "mass_ratio": ratio, "system_mass": mass * (1 + ratio)}
    for name, values in drawn.items():
        rising = np.sort(values, axis=0)  # NaN goes last
        places = np.outer([0.5, 0.05, 0.95], found).astype(int)
        median, low, high = np.take_along_axis(rising, places, 0)
        statistics = (median, np.nanstd(values, axis=0), low, high)
        columns |= {name + suffix: x for suffix, x in zip(_STATISTICS, statistics, strict=True)}
    columns["p_companion"] = (ratio > 0).sum(axis=0) / found

    table = Table([run.members.columns[0], p], names=[run.members.colnames[0], "p_member"])
    for name, values in columns.items():
        table[name] = np.nan
        table[name][stars.rows[weighed]] = values
    marks = [APPROXIMATE] * run.summary[APPROXIMATE]
    flags = np.full(len(p), "|".join(["not_member", *marks]), object)
    tests = {"no_mass": ~weighed, "off_isochrone": off.mean(axis=0) > 0.5, "not_counted": ~counted}
    for row, *raised in zip(stars.rows[likely], *(x[likely] for x in tests.values()), strict=True):
        flags[row] = "|".join([*(name for name, x in zip(tests, raised, strict=True) if x), *marks])
    table["flags"] = flags.astype(str)
    table["mass_systematic_sd"] = error_of(table["mass"].value)
    return described(table, "stars")


def mass_function_table(counts: Counts, rng: np.random.Generator) -> Table:
    """Numbers per unit of log₁₀ mass, in bins at least half as complete as the best one."""
    seen = np.nan_to_num(counts.seen)
    share = seen.sum(axis=0) / np.isfinite(counts.seen).sum(axis=0).clip(1)
    occupied = np.cumsum(counts.binned.mean(axis=0)[:, ::-1], axis=1)[:, ::-1] > 0.3
    shown = (share * occupied >= (share * occupied).max(axis=1, keepdims=True) / 2) & occupied
    bins = np.flatnonzero(shown.any(axis=0))
    table = Table({"mass_low": BIN_EDGES[bins], "mass_high": BIN_EDGES[bins + 1]})
    for i, kind in enumerate(_KINDS):
        numbers, blank = counts.binned[:, i, bins], np.where(shown[i, bins], 1, np.nan)
        own = np.where(seen[:, i, bins] > 0.01, seen[:, i, bins], share[i, bins].clip(0.01))
        # A Poisson rate under Jeffreys's prior.
        rate = rng.gamma(numbers + 0.5, size=(10, *numbers.shape)) / own
        rate /= np.log10(BIN_EDGES[1] / BIN_EDGES[0])
        for suffix, quantile in (("", 0.5), ("_q05", 0.05), ("_q95", 0.95)):
            table[kind + suffix] = np.quantile(rate, quantile, axis=(0, 1)) * blank
        table[f"{kind}_counted"], table[f"{kind}_completeness"] = numbers.mean(0), share[i, bins]
    return described(table, "mass_function")


def isochrone_table(model: IsochroneModel, fit: AgeFit) -> Table:
    """Single stars as they would be seen at the ``fit``'s mode, without the misfit and with it."""
    systems = fit.systems.at(fit.mode[METALLICITY])
    plain, moved = (model.apparent(fit.mode, systems, misfit=x)[:, 0] for x in (False, True))
    table = Table({"mass": np.maximum.accumulate(np.exp(systems.log_mass))})
    for name, one, other in zip(model.band_set.names, plain.T, moved.T, strict=True):
        table[name], table[f"{name}_adjusted"] = one, other
    return described(table[~systems.flash], "isochrone")


def misfit_table(
    model: IsochroneModel, fit: AgeFit, draws: list[DrawnCluster], stars: MemberStars
) -> Table:
    """The stars' colours less the isochrone's, in each stretch of temperature that has members."""
    systems, x, first = fit.systems, fit.mode, model.band_set.names[0]
    basis = systems.offsets(np.eye(len(KNOTS) + 1))[:, 0]
    magnitude = model.apparent(x, systems)[:, 0, 0]
    stretch = np.where(basis[:, -1] > 0.5, len(KNOTS), basis[:, :-1].argmax(axis=1))
    # Each star is shared among the pieces of its magnitude.
    near = np.exp(-0.5 * ((stars.values[:, :1] - magnitude) / 0.2) ** 2)
    near = np.nan_to_num(near) * systems.weights(x[SLOPE], expit(x[BINARIES]))[:, 0]
    near /= near.sum(axis=1, keepdims=True) + 1e-12
    misfits = np.array([model.misfit(draw.x) for draw in draws])
    names = ["colour", "stars", "mass_low", "mass_high", "bright", "faint", "misfit", "misfit_sd"]
    table = Table(names=names, dtype=["U16"] * 2 + [float] * 6)
    for j, k in product(range(1, stars.values.shape[1]), np.unique(stretch)):
        own = (stars.p * np.isfinite(stars.values[:, j])) @ near * (stretch == k)
        if own.sum() >= _FEWEST_MEMBERS:
            offset = misfits[:, :, j] @ (own @ basis / own.sum())
            masses, magnitudes = (
                np.quantile(values, [0.02, 0.98], weights=own, method="inverted_cdf")
                for values in (np.exp(systems.log_mass), magnitude)
            )
            colour = model.band_set.names[j] + f"-{first}" * int(model.band_set.grey[j])
            kind = "giants" if k == len(KNOTS) else "dwarfs"
            table.add_row([colour, kind, *masses, *magnitudes, offset.mean(), offset.std()])
    return described(table, "misfit")
