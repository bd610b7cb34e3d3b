"""Checks of the hierarchical model against replicated catalogues, as tables and in words."""

import numpy as np
from astropy.table import Table

from hiermember._errors import InputError
from hiermember._runs.checks.compute import outcomes
from hiermember._runs.checks.outcome import Outcome
from hiermember._runs.checks.shells import IN_SPACE
from hiermember._runs.run import Run, posterior_of

FAILS_BELOW = 0.01
_LEAST_DRAWS = 100  # with which a tail probability can fall below that
TITLES = {
    "counts": "Counts near the cluster's motion",
    "sequence": "Colours about the sequence",
    "radius": "Radial profile",
    "angle": "Angles about the centre",
    "tails": "Tails of the astrometry",
}
# What each check measures, and the unit of its bins.
_MEASURED = {
    "counts": ("Sources in the bin that move like the cluster", "mas/yr, mas or mag"),
    "sequence": ("That percentile of the members' colour less the sequence's, mag", "mag"),
    "radius": ("Members in the ring", "degrees from the centre"),
    "angle": ("Members in the sector", "degrees east of north"),
    "radius_3d": ("Members in the shell", "pc from the centre"),
    "azimuth": ("Outer members in the sector", "degrees from Galactic X towards Y"),
    "tails": ("Sources on the sequence", "standard deviations from the cluster's astrometry"),
}
_LACKING = {
    "sequence": "The table has no colour.",
    **dict.fromkeys(("radius", "angle"), "Fit with sky=True or a profile, so that it has one."),
}
_SUMMARY = {
    "check": "The name that predictive_check takes",
    "tail_probability": "The share of replicas that depart from the model as far as the table does",
    "passed": f"Whether that is at least {FAILS_BELOW}",
    "worst_sigma": "How far the worst bin lies above the replicas, in their standard deviations",
    "finding": "The worst bin, in words",
    "advice": "What to try, if the check failed",
}


def predictive_check(
    run: Run,
    check: str = "counts",
    *,
    kind: str = "posterior",
    draws: int = 200,
    random_seed: int = 0,
) -> Table:
    """Set the table against replicas of it, bin by bin.

    Each of ``draws`` replicas comes from one draw of the ``posterior`` or of the ``prior``, and
    has the errors and gaps of real sources of the same class and brightness. Nine in ten
    ``observed`` values should lie between ``q05`` and ``q95``. ``meta`` has the
    ``tail_probability`` of the whole. The replicas are drawn once, for all checks and figures.

    ``check`` is one of these. The prior has only the first.

    - ``counts``: the sources that move like the cluster, in bins of each measured quantity.
    - ``sequence``: percentiles of the members' colours about the sequence, by magnitude.
    - ``radius`` and ``angle``: the members by distance from the centre, and by position angle.
      For a fit in space that distance is in space, and the angle is in the Galactic plane.
    - ``tails``: the sources on the sequence, by their distance from the cluster in astrometry.
    """
    if check not in TITLES:
        raise InputError(f"There is no check {check!r}. Choose from: {', '.join(TITLES)}.")
    if kind == "prior" and check != "counts":
        raise InputError(f"The check {check!r} needs the posterior. The prior has only 'counts'.")
    if (outcome := outcomes(run, kind, draws, random_seed).get(check)) is None:
        raise InputError(f"This run has no check {check!r}. {_LACKING[check]}")
    what, unit = _MEASURED[_kind(run, check)]
    descriptions = {
        "quantity": "The quantity",
        "percentile": "The percentile of its residuals",
        "low": f"The bin's lower edge, in {unit}",
        "high": "The bin's upper edge",
        "observed": what,
        "mean": "The same in replicated catalogues: mean",
        "q05": "The same in replicated catalogues: 5% quantile",
        "q95": "The same in replicated catalogues: 95% quantile",
        "sigma": "The table less the replicas, in their standard deviations",
    }
    columns = _columns(outcome)
    if check in ("counts", "tails"):
        columns["observed"] = columns["observed"].round().astype(int)
    meta = {"kind": kind, "draws": len(outcome.observed), "approximate": run.summary["approximate"]}
    return Table(
        columns,
        descriptions={name: descriptions[name] for name in columns},
        meta=meta | {"check": check, "tail_probability": outcome.tail_probability},
    )


def model_checks(run: Run, *, draws: int = 200, random_seed: int = 0) -> Table:
    """Give each posterior predictive check's tail probability, and say what to try if it fails.

    A check fails if under 1% of the replicas depart from the model as far as the table does.
    ``predictive_check`` has each one's bins.
    """
    if draws < _LEAST_DRAWS:
        raise InputError(f"No check could fail with {draws} draws. Give {_LEAST_DRAWS} or more.")
    rows = []
    for check, outcome in outcomes(run, "posterior", draws, random_seed).items():
        columns, p = _columns(outcome), outcome.tail_probability
        worst = {name: x[np.abs(columns["sigma"]).argmax()] for name, x in columns.items()}
        advice = "" if p >= FAILS_BELOW else _advice(run, check, worst)
        rows.append((check, p, not advice, worst["sigma"], _finding(run, check, worst), advice))
    meta = {"draws": draws, "approximate": run.summary["approximate"]}
    table = Table(rows=rows, names=list(_SUMMARY), descriptions=_SUMMARY, meta=meta)
    table["tail_probability"].format, table["worst_sigma"].format = ".3f", "+.1f"
    return table


def checks_in_words(table: Table) -> list[str]:
    """A sentence on all of ``model_checks``, and then a paragraph for each that failed."""
    failed, passed = table[~table["passed"]], table[table["passed"]]
    start = f"{len(failed)} of the {len(table)} predictive checks fail{'s' * (len(failed) == 1)}."
    if not len(failed):
        start = f"All {len(table)} predictive checks pass."
    if len(passed):
        each = (f"{TITLES[x['check']].lower()} ({x['tail_probability']:.2f})" for x in passed)
        start += f" Passed, with their tail probabilities: {', '.join(each)}."
    return [start] + [
        f"{TITLES[x['check']]}: FAILS, with a tail probability of {x['tail_probability']:.3f}. "
        f"{x['finding']} {x['advice']}"
        for x in failed
    ]


def _kind(run: Run, check: str) -> str:
    """What a check's bins are of."""
    return IN_SPACE.get(check, check) if posterior_of(run).frame.volume else check


def _columns(outcome: Outcome) -> dict[str, np.ndarray]:
    observed, replicated = map(np.ma.masked_invalid, (outcome.observed, outcome.replicated))
    limits = [
        np.quantile(x.compressed() if x.count() else np.nan, [0.05, 0.95]) for x in replicated.T
    ]
    return outcome.bins | {
        "observed": observed.mean(axis=0).filled(np.nan),
        "mean": replicated.mean(axis=0).filled(np.nan),
        **dict(zip(("q05", "q95"), np.transpose(limits), strict=True)),
        "sigma": outcome.deviations,
    }


def _finding(run: Run, check: str, worst: dict) -> str:
    name, low, high, observed, mean = (
        worst[key] for key in ("quantity", "low", "high", "observed", "mean")
    )
    if check == "sequence":
        side = {16: "blue edge", 50: "median", 84: "red edge"}[worst["percentile"]]
        return (
            f"At {run.catalogue.reference_band} = {low:.1f} to {high:.1f}, the members' {side} in "
            f"{name} lies {observed:+.3f} mag from the curve, and the replicas' {mean:+.3f}."
        )
    where = {
        "counts": f"sources that move like the cluster have {name} from {low:.4g} to {high:.4g}",
        "radius": f"members lie {low:.3g}° to {high:.3g}° from the centre",
        "angle": f"members lie at position angles of {low:.0f}° to {high:.0f}°",
        "radius_3d": f"members lie {low:.3g} to {high:.3g} pc from the centre",
        "azimuth": f"outer members lie at Galactic azimuths of {low:.0f}° to {high:.0f}°",
        "tails": f"sources on the sequence lie {low:g} to {high:g} standard deviations from the "
        "cluster in astrometry",
    }[_kind(run, check)]
    return f"{observed:,.0f} {where}, against {mean:,.{int(mean < 20)}f} in the replicas."


def _advice(run: Run, check: str, worst: dict) -> str:
    sky = posterior_of(run).frame.sky
    profile = sky.profile if sky else ""
    if check == "counts":
        return (
            "Either the cluster or the field under it is wrongly described there. Look for a cut "
            "in the table that the summary does not list, or for a second cluster with hiermember "
            "find, and quote the number of members with caution."
        )
    if check == "sequence":
        return (
            "Look at the colour-magnitude diagram there for a bend, a second sequence or patchy "
            "dust. Raise [priors] curve_freedom if the curve misses the stars, or width_sd if it "
            "has the wrong width, and quote the binary fraction with caution."
        )
    if _kind(run, check) != check:
        return (
            "The core and two mirrored tails do not follow these members. Look at the Galactic map "
            "for a neighbouring group or a lopsided corona, and quote n_tail with caution."
        )
    if check == "radius":
        tried = {"": "--profile king or eff", "king": "--profile eff", "eff": "--profile king"}
        return (
            f"Try {tried[profile]}, or a selection function if crowding hides the core. Without "
            "--sky, the probabilities rest on no profile."
        )
    if check == "angle":
        return (
            "No ellipse follows tidal tails, a neighbouring group or patchy dust. Look at the map, "
            "and fit without --sky if the outer members matter."
            if profile
            else "The cluster is not round. Try --profile king or eff, which are elliptical."
        )
    if worst["sigma"] < 0:
        return (
            "The model's halo or its field is too dense there. Check that the errors are not "
            "overstated, and that the table was not cut in proper motion."
        )
    return (
        "The excess may be members with poor astrometry, such as binaries with a high RUWE, which "
        "then get too low a probability; or the field is denser there than its model. Look at "
        "those stars with explain, and raise [priors] halo_fraction or the errors if they belong."
    )
