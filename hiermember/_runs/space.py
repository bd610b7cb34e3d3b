"""A run in space: each member's place, and its summary's word on the tails."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_expit, softmax

from hiermember._catalogue.catalogue import Catalogue
from hiermember._inference.fitted import BayesFit, Scores
from hiermember._inference.in_space import POSSIBLE
from hiermember._model.sources import Sources
from hiermember._model.terms.tails import Tails

COLUMNS = "distance", "distance_sd", "x", "y", "z", "p_tail"
_DRAWS = 120


def space_columns(
    catalogue: Catalogue, bayes: BayesFit | None, scores: Scores | None
) -> dict[str, np.ndarray]:
    """Those of the members' table, if the fit is in space. A plain field star has none."""
    if bayes is None or scores is None or not (volume := bayes.frame.volume):
        return {}
    found = np.full((len(COLUMNS), len(catalogue)), np.nan)
    if len(rows := np.flatnonzero(scores.columns[0] > POSSIBLE)):
        sources, names = Sources.of(catalogue).take(rows), ("log_odds", "distance", "doubt", "tail")
        odds, distances, doubt, tail = bayes.evaluate(sources, bayes.thinned(_DRAWS), *names)
        weights = softmax(log_expit(odds), axis=0)  # since all are given that it is a member
        mean = (weights * distances).sum(axis=0)
        variance = (weights * (distances**2 * doubt + (distances - mean) ** 2)).sum(axis=0)
        places = volume.axes(sources.sky, len(rows))[:, 2].T * mean
        found[:, rows] = [mean, np.sqrt(variance), *places, (weights * tail).sum(axis=0)]
    return dict(zip(COLUMNS, found, strict=True))


def at_the_centre(catalogue: Catalogue, bayes: BayesFit | None) -> Catalogue:
    """With the motions and the magnitudes of ``Volume.relative``, if the fit is in space."""
    if bayes is None or not bayes.frame.volume:
        return catalogue
    moved = bayes.frame.relative(Sources(catalogue.data, catalogue.sky))
    return replace(catalogue, data=moved.data)


def tails(bayes: BayesFit | None) -> dict[str, Any]:
    """The tails' part of a summary; empty unless the fit is in space."""
    if bayes is None or not bayes.frame.volume:
        return {}
    chain = bayes.frame.held[Tails.name]
    return {"found": bool(chain.links), "evidence": round(float(chain.evidence), 1)}
