"""``masses``: from a membership fit to masses and the mass function."""

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from hiermember._catalogue.zero_point import ZeroPoint, cluster_zero_point
from hiermember._errors import FitWarning, InputError
from hiermember._fit.display import progress_display
from hiermember._kernels.threads import single_threaded_blas
from hiermember._masses import checks, marks, posterior, space, star_draws, systematics, tables
from hiermember._masses.completeness import completeness_of
from hiermember._masses.draws import draw_clusters, draw_members
from hiermember._masses.fitting import approximation
from hiermember._masses.fitting.likelihood import BinnedStars
from hiermember._masses.fitting.model import IsochroneModel
from hiermember._masses.fitting.priors import Normal, Priors, checked
from hiermember._masses.fitting.search import fit_ages
from hiermember._masses.isochrones.families import read_families
from hiermember._masses.isochrones.grid import Grid
from hiermember._masses.mass_function import Counts
from hiermember._masses.photometry import BandSet, member_stars
from hiermember._masses.result import Masses, check_folder
from hiermember._masses.structure import slopes_by_radius
from hiermember._progress import Progress
from hiermember._result import Result, load
from hiermember._runs.place import centre_draws, share_near_edge
from hiermember._runs.run import provenance

Prior = float | tuple[float, float] | None

_FEWEST_MEMBERS = 10
_PARALLAX_FLOOR = 0.01  # mas: Gaia's errors are correlated on the sky, whatever the zero point


def masses(
    result: Result | str | os.PathLike,
    isochrone: Any,
    *,
    distance: Prior = None,
    a_g: Prior = None,
    a_v: Prior = None,
    log_age: Prior = None,
    metallicity: Prior = None,
    parallax_zero_point: Prior = None,
    completeness: Any = None,
    bands: Mapping[str, str] | None = None,
    random_seed: int = 0,
    out: str | os.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Masses:
    """Fit isochrones to a run's members, and give their masses and the mass function.

    Parameters
    ----------
    result : a fit, or its run folder.
    isochrone : a file from PARSEC, MIST, BaSTI or BHAC15 with one age or a grid; or a folder, an
        archive or a list of such files; or a table with their columns. Of several families of
        models, the first gives the result, and the others measure its ``systematic_sd``.
    distance, a_g, a_v, log_age, metallicity : in pc, mag, log₁₀ years and dex. A number fixes one,
        and ``(mean, sd)`` gives it a normal prior. By default each is fitted.
    parallax_zero_point : measured less true, in mas. The default is Gaia's for these stars;
        give 0 for parallaxes that are already corrected.
    completeness : the faintest complete magnitude; or the share of members in the table by
        magnitude, as a dict, as pairs, or as a table or file of two columns. By default the limit
        is judged from the table.
    bands : the isochrones' column for a band, such as ``{"G": "Gaia_G_DR2Rev"}``.
    out, overwrite : a folder to save to, and whether earlier masses there may be replaced.
    progress : False hides the progress bars.
    """
    if out is not None:
        check_folder(out, overwrite=overwrite)
    if not isinstance(random_seed, int | np.integer) or random_seed < 0:
        raise InputError(f"The random seed is {random_seed!r}. Give a whole number, 0 or more.")
    given = {"distance": distance, "a_g": a_g, "a_v": a_v, "log_age": log_age}
    given |= {"metallicity": metallicity, "parallax_zero_point": parallax_zero_point}
    known, run = checked(given), load(result) if isinstance(result, str | os.PathLike) else result
    if not isinstance(run, Result):
        raise InputError(
            f"Masses need a membership fit, not a {type(run).__name__}. Give what hm.fit returned, "
            "or its run folder."
        )
    if not run.summary["cluster_found"]:
        raise InputError("This run found no cluster, so there are no members to weigh.")
    started = time.perf_counter()
    wanted = dict.fromkeys(band for x in run.catalogue.photometry for band in x.bands)
    with progress_display(progress) as report, single_threaded_blas():
        report("Reading the isochrones", 0, None)
        release = run.catalogue.release or "DR3"
        grid, *others = read_families(isochrone, list(wanted), bands, release)

        def weigh(grid: Grid) -> Masses:
            return _weigh(run, grid, dict(known), completeness, int(random_seed), report)

        found = weigh(grid)
        _compare_families(found, others, weigh)
    found.summary["seconds"] = round(time.perf_counter() - started, 2)
    if out is not None:
        found.save(out, overwrite=overwrite)
    for text in found.warnings[len(run.warnings) :]:
        warnings.warn(text, FitWarning, stacklevel=2)
    return found


def _compare_families(found: Masses, grids: list[Grid], weigh: Callable[[Grid], Masses]) -> None:
    """Measure the systematic errors of ``found`` by a fit with each of these other families."""
    summary, fitted = found.summary, {}
    for grid in grids:
        try:
            other = weigh(grid)
            reason = systematics.unfit_for_comparison(summary, other.summary)
        except InputError as error:
            reason = str(error)
        if reason:
            text = f"The {grid.family} isochrones could not measure the systematic errors. {reason}"
            summary["warnings"].append(text)
        else:
            fitted[grid.family] = other
            summary["warnings"] += grid.warnings
    summary["other_families"] = {name: x.summary["parameters"] for name, x in fitted.items()}
    if fitted:
        systematics.add_measured(summary["parameters"], summary["other_families"])
        systematics.add_to_stars(found.stars, [x.stars for x in fitted.values()])
        summary["notes"].append(
            f"The result is that of {summary['family']}, and its systematic errors are the "
            f"differences from {' and '.join(fitted)} on this cluster."
        )


def _weigh(
    run: Result, grid: Grid, given: dict[str, Normal], complete: Any, seed: int, report: Progress
) -> Masses:
    """Every step from the run's members to the outcome."""
    report("Fitting the isochrones", 0, None)
    by_em, rng = run.summary["method"] == "em", np.random.default_rng(seed)
    every_p = np.asarray(run.members["p_em" if by_em else "p_bayes"], float)
    p = np.nan_to_num(every_p)
    rows, lists = draw_members(run, p, posterior.CHAINS * posterior.DRAWS, seed)
    band_set = BandSet.of(run.catalogue, tuple(grid.columns), p)
    stars, parallax, notes = member_stars(run, band_set, rows, p[rows])
    seen = completeness_of(run, band_set.names[0], p, complete)
    notes += seen.notes
    completeness = space.at_the_centre(run, seen)
    magnitudes = stars.apparent[:, 0], stars.values[:, 0]
    counted, known = space.counted_of(magnitudes, seen, completeness), np.isfinite(stars.values)
    usable = (stars.p >= 0.2) & known[:, 0] & (known.sum(axis=1) >= min(2, known.shape[1]))

    zero, mean_parallax = cluster_zero_point(run.catalogue, p), None
    if own := given.pop("parallax_zero_point", None):
        zero = ZeroPoint(own.mean, math.hypot(own.sd, _PARALLAX_FLOOR), "The zero point was given.")
    if parallax and zero:
        given["parallax"] = Normal(parallax[0] - zero.value, math.hypot(parallax[1], zero.floor))
        mean_parallax = {"mean": parallax[0], "zero_point": zero.value, "floor": zero.floor}
        notes.append(zero.note)
    priors = Priors(**given)
    _check(stars.p[usable].sum(), stars.p[counted].sum(), band_set.names, grid, priors)

    span = stars.values[usable, 0].min(), stars.values[usable, 0].max()
    model = IsochroneModel(band_set, priors, priors.within(grid, "metallicity"), span)
    binned = BinnedStars.of(stars, usable, model, completeness)
    fits = fit_ages(model, binned, grid)
    draws = draw_clusters(model, fits, binned, stars, lists, rng, report)
    counts = Counts.of(draws, counted, completeness)
    if counts.counts.sum(axis=1).mean() < 1:
        raise InputError(
            "The isochrones fit none of the members. Check their ages, metallicity and bands, and "
            "any value that you fixed."
        )

    best = sorted(draws, key=lambda draw: draw.log_age)[len(draws) // 2].fit
    by_radius = slopes_by_radius(run, stars.rows, draws, counted, completeness, rng.spawn(1)[0])
    centre = None if (centres := centre_draws(run)) is None else centres.mean(axis=0)
    further = by_radius | space.by_part(run, stars.rows, magnitudes, draws, seen, rng)
    groups = posterior.groups_of(model, stars, draws, counts, centre, further, rng)
    groups[star_draws.GROUP] = star_draws.star_group(run, stars.rows, draws, counted, completeness)
    error_of = partial(systematics.misfit_error, model, best)
    weighed = tables.star_table(run, every_p, stars, draws, counted, error_of)
    isochrone = tables.isochrone_table(model, best)
    misfit = tables.misfit_table(model, best, draws, stars)

    if by_em:
        notes.append("The run has no posterior, so members are drawn by EM's probabilities.")
    if run.settings.selection and (complete is None or isinstance(complete, Real)):
        band = run.catalogue.reference_band
        use = "allows for" if completeness.band == band else "cannot use"
        notes.append(f"The completeness {use} the fit's selection function, which is in {band}.")
    if len(by_radius) == 1:
        notes.append(
            "Too few stars are counted on one side of the half-number radius for a slope there, so "
            "segregation is not measured. Use a wider or a deeper table."
        )
    placed = ("distance", "a_g", "a_v", "log_age", "metallicity")
    fixed = [name for name in placed if np.ptp(groups["posterior"][name].values) == 0]
    brighter = isochrone["mass"][isochrone[completeness.band] <= seen.faint]
    check = approximation.check(model, binned, [draw.fit for draw in draws])
    summary: dict[str, Any] = {
        "parameters": {
            str(k): posterior.summary_of(x.values) for k, x in groups["posterior"].items()
        },
        "fixed": fixed,
        "solutions": checks.solutions_of(groups["posterior"]),
        "isochrones": f"{len(grid.isochrones)} from {grid.source}",
        "family": grid.family,
        "members": int((p >= 0.5).sum()),
        "weighed": int(np.isfinite(weighed["mass"][p >= 0.5]).sum()),
        "bands": {x: grid.columns[x] for name in band_set.names for x in name.split("-")},
        "parallax": mean_parallax,
        "notes": [*grid.notes, *notes],
        "completeness": {
            **{name: getattr(seen, name) for name in ("band", "bright", "faint", "given")},
            "mass": float(np.min(brighter, initial=isochrone["mass"][-1])),
            "counted": float(counts.counts.sum(axis=1).mean()),
            "counted_above_break": float(counts.counts[:, 1].mean()),
            "near_edge": share_near_edge(run),
        },
        "diagnostics": posterior.diagnostics(fits, draws, check),
        "approximate": True,
        posterior.QUICK: run.summary["approximate"],
        "random_seed": seed,
        "run": provenance(run, "The membership fit"),
    }
    spans = {"log_age": np.ptp(grid.ages), "metallicity": np.ptp(grid.metallicities)}
    marks.mark_from_summary(summary)
    marks.mark_given_priors(summary["parameters"], priors, spans)
    systematics.add_typical(summary["parameters"])
    off = np.average(np.mean([draw.off for draw in draws], axis=0), weights=stars.p * counted)
    summary["warnings"] = [
        *run.warnings,
        *grid.warnings,
        *checks.fit_warnings(model, grid, best, summary, float(off)),
        *checks.misfit_warnings(misfit, completeness.band),
        *checks.mass_warnings(summary),
        *checks.method_warnings(summary["diagnostics"]),
    ]
    function = tables.mass_function_table(counts, rng)
    return Masses(run, weighed, function, isochrone, misfit, summary, groups)


def _check(usable: float, counted: float, names: tuple, grid: Grid, priors: Priors) -> None:
    """Refuse a fit that has too few members, or no colour to fit with."""
    if usable < _FEWEST_MEMBERS:
        raise InputError(
            f"Only {usable:.0f} members are measured in the isochrones' bands ({', '.join(names)}),"
            f" and a fit needs {_FEWEST_MEMBERS}. Use a deeper table, or isochrones in more bands."
        )
    if counted < 3:
        raise InputError(
            f"Hardly a member is within the complete range of {names[0]}. Give a fainter limit as "
            "the completeness, in apparent magnitudes."
        )
    if len(names) == 1:
        needed = {
            "a_v": True,
            "distance": priors.parallax.sd == np.inf,
            "log_age": grid.ages[0] < grid.ages[1],
            "metallicity": len(grid.metallicities) > 1,
        }
        if unknown := [x for x in needed if needed[x] and getattr(priors, x).sd == np.inf]:
            options = " and ".join(f"--{name.replace('_', '-')}" for name in unknown)
            raise InputError(
                f"Only {names[0]} can be compared with the isochrones, and with no colour "
                f"{' and '.join(unknown)} cannot be fitted. Give a value or a prior, with "
                f"{options}."
            )
