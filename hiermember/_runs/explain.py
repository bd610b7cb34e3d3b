"""What each kind of measurement adds to one source's odds of membership."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Column, Table
from scipy.special import expit, logit

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.ids import rows_of
from hiermember._em.model import EMModel
from hiermember._errors import InputError
from hiermember._inference.fitted import BayesFit
from hiermember._measurements import Measurements
from hiermember._model.sources import Sources
from hiermember._runs.run import Run, posterior_of


def scored_row(run: Run, source: Any) -> int:
    """The row of the source with this id, if it has a probability."""
    rows = rows_of(run.catalogue.ids, source)
    if len(rows) != 1:
        raise InputError(f"{len(rows)} ids were given. Give one.")
    if not run.catalogue.data.measured[rows[0]].any():
        raise InputError(
            f"Nothing is measured for {source}, so it has no probability. Choose another source."
        )
    return int(rows[0])


def explain(run: Run, id: Any) -> Table:
    """Tabulate what each kind of measurement, and any added evidence, adds to a source's log odds.

    Each term is given those above it, and with the prior they sum to the last row.
    """
    row = scored_row(run, id)
    terms = {name: x[:, 0] for name, x in log_odds_terms(run, np.array([row])).items()}
    running = np.cumsum(list(terms.values()), axis=0)
    draws = np.array([*terms.values(), running[-1]])
    probability = expit([*running, running[-1]]).mean(axis=1)
    columns = (
        ("log_odds", draws.mean(axis=1), "What the term adds to the log odds: posterior mean"),
        ("log_odds_sd", draws.std(axis=1), "The same: posterior standard deviation"),
        ("probability", probability, "Membership probability from this term and those above it"),
    )
    table = Table(meta={"id": run.catalogue.ids[row].item()})
    table.meta["approximate"] = run.summary["approximate"]
    table["term"] = Column([*terms, "total"], description="The prior, or a kind of measurement")
    for name, values, description in columns:
        style = ".4g" if name == "probability" else ".2f"
        table[name] = Column(values, format=style, description=description)
    return table


def log_odds_terms(run: Run, rows: np.ndarray, step: int = 1) -> dict[str, np.ndarray]:
    """(draw, row) for each term of the log odds that the model has, at every ``step``-th draw."""
    fit, catalogue = posterior_of(run), run.catalogue
    frame, sources = fit.frame, Sources.of(catalogue).take(rows)
    prior = logit(fit.posterior["member_fraction"].values.ravel())
    prior = (prior - fit.vectors[:, frame.layout.bounds[-1]])[::step]
    terms = {"prior": np.repeat(prior[:, None], len(rows), axis=1)}

    def add(name: str, fit: BayesFit, sources: Sources) -> None:
        odds = fit.evaluate(sources, fit.vectors[::step], "log_odds")[0]
        terms[name] = np.where(np.isnan(odds), 0.0, odds - sum(terms.values()))

    # Perspective belongs to the motion, so only the profile on the sky is left out at first.
    bare = replace(fit, frame=replace(frame, sky=None), evidence=())
    steps = list(_in_turn(sources.data, catalogue.n_astrometric))
    if frame.volume:  # a motion means nothing there until the source has its place
        (_, both), last = steps[1:]
        placed = replace(
            both, values=np.where(np.arange(len(catalogue.names)) < 2, np.nan, both.values)
        )
        steps = [("position", placed), ("motion", both), last]
    for name, data in steps:
        add(name, bare, sources._replace(data=data, radial_velocity=None))
    if frame.radial_field:
        add("radial_velocity", bare, sources)
    if frame.sky:
        add("position", replace(fit, evidence=()), sources)
    for count, evidence in enumerate(fit.evidence, 1):
        add(evidence.name, replace(fit, evidence=fit.evidence[:count]), sources)
    return terms


def em_terms(model: EMModel, catalogue: Catalogue, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return what each term adds to EM's log odds for each of ``rows``."""
    terms = {"prior": np.full(len(rows), logit(model.member_prior))}
    for name, data in _in_turn(model.space.project(catalogue, rows), model.space.n_astrometric):
        field, cluster = model.score(data)
        terms[name] = cluster - field - sum(terms.values())
    return terms


def _in_turn(data: Measurements, n_astrometric: int) -> Iterator[tuple[str, Measurements]]:
    """Yield the proper motions alone, then with any parallax, and then with the photometry too."""
    columns = np.arange(data.values.shape[1])
    for name, count in (("motion", 2), ("parallax", 3), ("photometry", len(columns))):
        if name != "parallax" or n_astrometric == 3:
            yield name, replace(data, values=np.where(columns < count, data.values, np.nan))
