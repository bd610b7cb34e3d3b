"""What each kind of measurement adds to one source's odds of membership."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Column, Table
from scipy.special import expit, logit

from hiermember._catalogue.ids import rows_of
from hiermember._errors import InputError
from hiermember._inference.fitted import BayesFit
from hiermember._model.frame import Sources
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

    # Each step shows the model more of the source. Perspective belongs to the motion.
    bare = replace(fit, frame=replace(frame, sky=None), evidence=())
    shown = {"motion": 2, "parallax": 3, "photometry": len(catalogue.names)}
    if catalogue.n_astrometric == 2:
        del shown["parallax"]
    for name, count in shown.items():
        values = np.where(np.arange(len(catalogue.names)) < count, sources.data.values, np.nan)
        data = replace(sources.data, values=values)
        add(name, bare, sources._replace(data=data, radial_velocity=None))
    if frame.radial_field:
        add("radial_velocity", bare, sources)
    if frame.sky:
        add("position", replace(fit, evidence=()), sources)
    for count, evidence in enumerate(fit.evidence, 1):
        add(evidence.name, replace(fit, evidence=fit.evidence[:count]), sources)
    return terms
