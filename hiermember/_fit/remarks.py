"""What a fit says in words about its evidence and its table."""

import math
from typing import Any

import numpy as np
from scipy.stats import binom

from hiermember._catalogue.wording import counted
from hiermember._catalogue.zero_point import cluster_zero_point
from hiermember._fit.examine import Examined
from hiermember._fit.job import Job
from hiermember._inference.fitted import BayesFit
from hiermember._model.fixed.maps import project
from hiermember._model.settings import SearchSettings
from hiermember._runs.dust import described
from hiermember._runs.space import tails
from hiermember._start.space import shows_depth
from hiermember._start.verdict import CLEAR, THRESHOLD

_WIDE = 25.0  # pc from the cluster, which is well beyond any open cluster's tidal radius
APPROXIMATE = (
    "This posterior is approximate: a Gaussian at the mode, not sampled. Refit without --quick "
    "before you quote it."
)


def on_evidence(job: Job, examined: Examined) -> list[str]:
    """The warning, if any, for a cluster that is marginal or absent."""
    verdict = examined.verdict
    nats = math.floor(verdict.evidence)  # rounding up could seem to reach the threshold
    weighed = f"The evidence is {nats} nats, and a cluster needs {THRESHOLD:.0f}"
    if verdict.word == "clear":
        return []
    if verdict.found and verdict.likeness:
        return [
            f"The members look like field stars: {verdict.likeness}. So the cluster counts as "
            "marginal, whatever its evidence. Check the seeds, and try a narrower table."
        ]
    if verdict.found:
        return [
            f"The cluster is marginal. {weighed}; from {CLEAR:.0f} it is clear. Chance groups come "
            "close to this, so confirm it with other data before you quote it."
        ]
    if job.settings.force and examined.trial is not None:
        return [
            f"No cluster was found, and the fit was forced. {weighed}. The sources listed as "
            "members are probably field stars that move alike."
        ]
    place = "in this catalogue" if job.settings.search == SearchSettings() else "near the hint"
    remedy = "If you know of members, give them as seeds."
    if job.seeded:
        place, remedy = "behind the seeds", "--force (force=True) fits them anyway."
        remedy = remedy if job.has_enough_seeds else "So few are only a hint; ten start a fit."
    elif examined.saw_others and job.settings.search == SearchSettings():
        place = "in the middle of this catalogue"
    return [
        f"No cluster was found {place}, so no source is listed as a member. {weighed}. {remedy} "
        "The table must hold the field around them too."
    ]


def on_fit(job: Job, fit: BayesFit, member: np.ndarray, parameters: dict[str, Any]) -> list[str]:
    """Notes on the table's edges, on dust, on restarts, on priors and on systematic errors."""
    notes, names = [], job.catalogue.names
    if edges := fit.frame.selection.described(names):
        sign = {"lower": "≥", "upper": "≤"}
        cuts = " and ".join(f"{x['quantity']} {sign[x['side']]} {x['limit']:.4g}" for x in edges)
        notes.append(f"The table seems to be cut at {cuts}. The fit accounts for that.")
    if described(fit).get("found"):
        notes.append(
            "The members' colours show uneven dust, which the fit has mapped: see the column "
            "delta_a_v. differential_reddening is the scatter that the map leaves."
        )
    if fit.diagnostics["restarts"]:
        notes.append("The posterior moved from its start, so the fit started again from there.")
    if changed := ", ".join(fit.changed_priors):
        notes.append(
            f"The priors of {changed} were given in Python. summary.json records them under "
            '"priors", but model.toml does not hold them.'
        )
    if decided := [name for name in parameters if name in fit.diagnostics["prior_decides"]]:
        notes.append(
            f"The prior, more than the data, decides {', '.join(decided)}. Do not quote "
            f"{'these' if len(decided) > 1 else 'it'} as measured."
        )
    if parameters.get("tidal_radius", {}).get("lower_limit") and fit.frame.sky:
        notes.append(
            f"The table reaches about {fit.frame.sky.reach:.2f}° from the centre, short of "
            "the tidal radius. Its 5% quantile is a lower limit, and the half-number radius rests "
            "partly on its prior. Take a wider cone to measure them."
        )
    if zero_point := cluster_zero_point(job.catalogue, np.nan_to_num(member)):
        notes.append(f"{zero_point.note} Velocities and radii in parsecs allow for both.")
    return notes


def on_space(examined: Examined, fit: BayesFit) -> list[str]:
    """A note on the tails of a fit in space, or that this table would suit such a fit."""
    if (volume := fit.frame.volume) and not (found := tails(fit))["found"]:
        return [
            f"No tidal tail or corona was found: the evidence is {found['evidence']:.0f} nats. So "
            "the model holds the core alone, and n_tail is 0. A deeper table may show one."
        ]
    if volume:
        reach = volume.distance * np.sqrt(volume.solid_angle / np.pi)
        return [
            f"The table reaches only {reach:.0f} pc across the sky, so n_tail counts mostly "
            "the cluster's own outskirts. Fetch a sphere of about 100 pc to find its tails."
        ] * bool(reach < _WIDE)
    trial = examined.trial
    if not (trial and trial.sky and shows_depth(trial)):
        return []
    reach = 1000 * np.radians(trial.sky.reach) / trial.values["motion"][2]
    return [
        f"The table reaches {reach:.0f} pc from a cluster that is near enough to show its depth. "
        "--profile 3d would give each member a distance, and seek tidal tails, which this fit does "
        "not model."
    ] * bool(reach > _WIDE)


def on_tails(parameters: dict[str, Any]) -> list[str]:
    """A warning if most members lie beyond the core, as they do where a neighbour is taken in."""
    if "n_tail" not in parameters:
        return []
    share = parameters["n_tail"]["mean"] / parameters["n_members"]["mean"]
    return [
        f"{share:.0%} of the members lie in the tails or the corona. Some clusters are like that, "
        "but a neighbouring group of the same age and velocity is taken in too. Look at the "
        "Galactic map, and give any such group's members as another cluster in the seed list."
    ] * (share > 0.5)


def on_positions(job: Job) -> list[str]:
    """A warning of sources that a fit in space cannot place."""
    sky = job.catalogue.sky
    lacking = 0 if sky is None else int(np.isnan(sky).any(axis=1).sum())
    return [
        f"{counted(lacking, 'source')} without a position cannot be placed in space, and so got a "
        "probability of 0. A fit with --profile king scores them on their other measurements."
    ] * bool(lacking and job.settings.profile == "3d")


def on_crowding(job: Job, fit: BayesFit, parameters: dict[str, Any]) -> list[str]:
    """A warning if the fainter half of all sources is thinner in the core than around it."""
    catalogue, sky = job.catalogue, fit.frame.sky
    if not sky or catalogue.sky is None or job.chance:
        return []
    centre = np.array([parameters[f"centre_{axis}"]["mean"] for axis in ("ra", "dec")])
    magnitudes = catalogue.data.values[:, fit.frame.selection.reference]
    radii = np.hypot(*project(catalogue.sky[magnitudes > np.nanmedian(magnitudes)], centre).T)
    for radius in sky.reach / 2 * 0.7 ** np.arange(10):
        inner, both = (radii < radius).sum(), (radii < 2 * radius).sum()
        # Of an even scatter, a quarter lies within half of the radius; of a cluster, more.
        if inner < both / 8 and binom.cdf(inner, both, 1 / 4) < 1e-5:
            return [
                f"Within {radius:.3f}° of the centre the table has {inner:,} faint sources, where "
                f"an even scatter would give {(both - inner) / 3:,.0f}. Crowding has emptied the "
                'core, so the radii are too large. Give a selection function, such as "gaia".'
            ]
    return []
