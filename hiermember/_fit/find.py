"""``find``: every cluster in a table, and a seed list for fitting each."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Column, Table

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.checks import check_job
from hiermember._catalogue.wording import printable
from hiermember._errors import FitWarning, InputError
from hiermember._files import new_file
from hiermember._fit.display import progress_display
from hiermember._fit.job import Job, prepare
from hiermember._kernels.beside import compiling_beside
from hiermember._kernels.threads import single_threaded_blas
from hiermember._model.fixed.maps import middle, project
from hiermember._progress import Progress
from hiermember._runs.export.formats import WRITERS, format_of
from hiermember._runs.run import APPROXIMATE
from hiermember._settings import ModelSource, load_settings
from hiermember._start.loose import Priors
from hiermember._start.search.peaks import find_peaks
from hiermember._start.search.survey import LEAST_SCORE, Sighting, Survey
from hiermember._start.verdict import CLEAR

_PATIENCE = 4  # peaks in a row that prove to be chance, after which the weaker are not tried
_FORMATS = ("csv", "ecsv", "fits", "votable", "parquet")
# Unit, format and description.
_CLUSTERS: dict[str, tuple[str | None, str | None, str]] = {
    "name": (None, None, "The cluster's name in the seed list"),
    "ra": ("deg", ".4f", "Right ascension of the members' middle"),
    "dec": ("deg", ".4f", "Declination of the members' middle"),
    "pmra": ("mas/yr", ".2f", "Mean proper motion in right ascension, times cos(dec)"),
    "pmdec": ("mas/yr", ".2f", "Mean proper motion in declination"),
    "parallax": ("mas", ".3f", "Mean parallax"),
    "radius": ("deg", ".3f", "Radius that holds half of the members in the table"),
    "members": (None, None, "Sources that more likely than not belong"),
    "evidence": (None, ".0f", "Gain over a field alone, less the cost of the search, in nats"),
    "verdict": (None, None, "clear or marginal"),
}


@dataclass(frozen=True, repr=False)
class Found:
    """What ``find`` saw.

    Attributes
    ----------
    clusters : a row for each, from the strongest evidence down.
    seeds : a row for each likely member, which ``fit`` takes with a name as ``cluster``.
    notes, warnings : what was assumed, and reasons for doubt, a sentence each.
    """

    clusters: Table
    seeds: Table
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.clusters)

    def __repr__(self) -> str:
        if not len(self):
            return "No cluster was found."
        return printable("\n".join(self.clusters.pformat(max_lines=-1, max_width=-1)))


def find(
    catalogue: Any,
    *,
    model: ModelSource = None,
    parallax: bool | None = None,
    random_seed: int | None = None,
    columns: Mapping[str, Any] | None = None,
    out: str | os.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Found:
    """List the clusters in a catalogue, and their likely members as seeds for ``fit``.

    Parameters
    ----------
    catalogue, model, parallax, random_seed, columns, progress : as in ``fit``. A model file's seeds
        and hints are not used.
    out : a file for the seed list: CSV, ECSV, FITS, VOTable or Parquet, by its ending.
    overwrite : replace that file.

    Returns
    -------
    An object with the tables ``clusters`` and ``seeds``, and with ``notes`` and ``warnings``.
    """
    settings = load_settings(
        model,
        sky=False,
        parallax=parallax,
        radial_velocity=False,
        random_seed=random_seed,
        seeds={"column": "", "cluster": ""},
        columns=dict(columns or {}),
    )
    if out is not None and format_of(out, None) not in _FORMATS:
        raise InputError(f"{out} cannot hold a seed list. End it in one of: {', '.join(_FORMATS)}.")
    with nullcontext() if out is None else new_file(out, overwrite=overwrite) as draft:
        with single_threaded_blas(), progress_display(progress) as report, compiling_beside(report):
            job = prepare(catalogue, None, settings)
            found = _tabulated(job, _clusters(job, report))
        if out is not None and draft is not None:
            WRITERS[format_of(out, None)](found.seeds, draft)
    for text in found.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return found


def _clusters(job: Job, progress: Progress) -> list[Sighting]:
    progress("Looking for clusters", 0, None)
    peaks = [x for x in find_peaks(job.catalogue, job.rng("search")) if x.score >= LEAST_SCORE]
    survey, failures = Survey(job.catalogue, Priors(job.settings.priors), job.rng("start")), 0
    for done, peak in enumerate(peaks):
        progress("Looking for clusters", done, len(peaks))
        if sighting := survey.consider(peak):
            failures = 0 if sighting.verdict.found else failures + 1
        if failures == _PATIENCE:
            break
    clusters = [x for x in map(survey.settled, survey.clusters) if x.verdict.found]
    progress("Looking for clusters", 1, 1)
    return sorted(clusters, key=lambda x: -x.verdict.evidence)


def _tabulated(job: Job, clusters: list[Sighting]) -> Found:
    catalogue, names = job.catalogue, [f"cluster_{i + 1}" for i in range(len(clusters))]
    owner, probability = np.full(len(catalogue), -1), np.full(len(catalogue), 0.5)
    for i, cluster in enumerate(clusters):
        near = cluster.trial.rules.clump.distance(catalogue.data, widening=3) < 25
        rows = np.flatnonzero(near & catalogue.data.measured[:, :2].all(axis=1))
        p = cluster.probability(catalogue, rows)
        likelier = p >= probability[rows]
        owner[rows[likelier]], probability[rows[likelier]] = i, p[likelier]
    rows = np.flatnonzero(owner >= 0)
    rows = rows[np.lexsort((-probability[rows], owner[rows]))]

    described = [_described(catalogue, x, owner == i) for i, x in enumerate(clusters)]
    table = Table(meta={APPROXIMATE: True})
    for key, (unit, digits, description) in _CLUSTERS.items():
        values = names if key == "name" else [x[key] for x in described]
        kind = str if key in ("name", "verdict") else int if key == "members" else float
        table[key] = Column(
            np.array(values, kind), unit=unit, format=digits, description=description
        )
    seeds = Table(meta={APPROXIMATE: True})
    seeds[catalogue.id_column] = Column(catalogue.ids[rows], description="The source's id")
    if catalogue.sky is not None:
        ra, dec = catalogue.sky[rows].T
        seeds["ra"] = Column(ra, unit="deg", description="Right ascension")
        seeds["dec"] = Column(dec, unit="deg", description="Declination")
    heading = "cluster" if catalogue.id_column.lower() == "name" else "name"
    seeds[heading] = Column(np.array(names, str)[owner[rows]], description="The cluster's name")
    seeds["probability"] = Column(
        probability[rows].round(4), description="Of membership, under a provisional model"
    )
    doubts = [*job.warnings, *check_job(catalogue, None)]
    verdicts = {name: x.verdict for name, x in zip(names, clusters, strict=True)}
    if marginal := [name for name, x in verdicts.items() if x.evidence < CLEAR]:
        doubts.append(
            f"The evidence is marginal for {', '.join(marginal)}. Chance groups come close to it, "
            "so confirm with other data."
        )
    doubts += [
        f"The members of {name} look like field stars: {x.likeness}. So it counts as marginal."
        for name, x in verdicts.items()
        if x.likeness
    ]
    return Found(table, seeds, catalogue.notes, tuple(doubts))


def _described(catalogue: Catalogue, cluster: Sighting, members: np.ndarray) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(_CLUSTERS, np.nan)
    row |= zip(("pmra", "pmdec", "parallax"), cluster.trial.values["motion"], strict=False)
    if catalogue.sky is not None and np.isfinite(sky := catalogue.sky[members]).any():
        row["ra"], row["dec"] = centre = middle(sky)
        row["radius"] = np.nanmedian(np.hypot(*project(sky, centre).T))
    verdict = cluster.verdict
    return row | {"members": members.sum(), "evidence": verdict.evidence, "verdict": verdict.word}
