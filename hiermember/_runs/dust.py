"""A run's map of the extinction: at its sources, at any position, and in its summary."""

from dataclasses import replace
from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import chunks, in_threads
from hiermember._model.terms.dust import Dust, count

COLUMNS = "delta_a_v", "delta_a_v_sd"
_CHUNK = 4096


def has_map(bayes: BayesFit | None) -> bool:
    """Whether the fit sought a map. It is flat if the members show none."""
    return bayes is not None and Dust.name in bayes.frame.held


def extinction_at(bayes: BayesFit, sky: np.ndarray) -> np.ndarray:
    """(2, n) the map's mean and standard deviation at (n, 2) positions, mag."""
    held, drawn = bayes.frame.held[Dust.name], bayes.frame.layout.unpack(bayes.thinned(600))
    parts = in_threads(
        lambda x: held.at(sky[x], drawn["dust_amplitudes"]), chunks(len(sky), _CHUNK)
    )
    return np.hstack([np.empty((2, 0)), *parts])


def dust_columns(catalogue: Catalogue, bayes: BayesFit | None) -> dict[str, np.ndarray]:
    """Those of the members' table, if the fit has a map. They are blank without a position."""
    if bayes is None or not has_map(bayes):
        return {}
    sky = np.full((len(catalogue), 2), np.nan) if catalogue.sky is None else catalogue.sky
    found = np.where(np.isnan(sky).any(axis=1), np.nan, extinction_at(bayes, sky))
    return dict(zip(COLUMNS, found, strict=True))


def dereddened(catalogue: Catalogue, bayes: BayesFit, extinction: np.ndarray) -> Catalogue:
    """With each source moved from behind its (n,) ``extinction`` to behind the members' mean."""
    reddening = np.pad(bayes.frame.tiling.dust, (catalogue.n_astrometric, 0))
    values = catalogue.data.values - np.outer(np.nan_to_num(extinction), reddening)
    return replace(catalogue, data=replace(catalogue.data, values=values))


def described(bayes: BayesFit | None) -> dict[str, Any]:
    """The map's part of a summary; empty if none was sought."""
    if bayes is None or not has_map(bayes):
        return {}
    held, patterns = bayes.frame.held[Dust.name], count(bayes.frame)
    found = {"found": bool(patterns), "evidence": round(float(held.evidence), 1)}
    shape = {"size": float(held.size), "scale": float(held.scale), "patterns": patterns}
    return found | (shape if patterns else {})
