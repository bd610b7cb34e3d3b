"""The masses of a run in space: who is bright enough, and which stars are in tails."""

from dataclasses import replace

import numpy as np

from hiermember._masses.completeness import LEAST_SHARE, MAGNITUDES, Completeness
from hiermember._masses.draws import DrawnCluster
from hiermember._masses.mass_function import Counts
from hiermember._masses.structure import FEWEST
from hiermember._model.terms.space import SCALES, gaussians_of
from hiermember._result import Result

_PARTS = {"core": slice(len(SCALES)), "tail": slice(len(SCALES), None), "": slice(None)}
_LEVELS = (np.arange(100) + 0.5) / 100


def at_the_centre(run: Result, seen: Completeness, part: str = "") -> Completeness:
    """The completeness by the magnitude that a member would have at the distance of the centre.

    ``seen`` is that by apparent magnitude. It is averaged over the members in the table's volume,
    whether they are bright enough or not: over all, or over one ``part``, ``core`` or ``tail``.
    """
    if not run.bayes or not (volume := run.bayes.frame.volume):
        return seen
    p = run.bayes.frame.layout.unpack(run.bayes.mean)
    own = gaussians_of(run.bayes.frame, p).take(_PARTS[part])
    places = volume.nodes[:, :3]
    weights = own.density(places - p["centre"]) * volume.nodes[:, 3] * (volume.nodes[:, 4] > 0)
    moduli = 5 * np.log10(np.linalg.norm(places, axis=1) / np.linalg.norm(p["centre"]))
    apparent = MAGNITUDES[:, None] + np.quantile(
        moduli, _LEVELS, weights=weights + 1e-300, method="inverted_cdf"
    )
    shares = (seen.counts(apparent) * seen.share(apparent)).mean(axis=1)
    bright, faint = MAGNITUDES[shares >= min(LEAST_SHARE, shares.max())][[0, -1]]
    return replace(seen, bright=float(bright), faint=float(faint), shares=shares)


def counted_of(
    magnitudes: tuple[np.ndarray, np.ndarray], seen: Completeness, central: Completeness
) -> np.ndarray:
    """(n,) bool, from the apparent ``magnitudes`` and those at the centre's distance."""
    counted = seen.counts(magnitudes[0])
    return counted if central is seen else counted & central.counts(magnitudes[1])


def by_part(
    run: Result,
    rows: np.ndarray,
    magnitudes: tuple[np.ndarray, np.ndarray],
    draws: list[DrawnCluster],
    seen: Completeness,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """(draw,) the mass and the slope of the core and of the tails, if the run found any."""
    if not run.summary.get("tails", {}).get("found"):
        return {}
    chances = np.nan_to_num(run.probabilities["p_tail"][rows], nan=1)
    in_tail, found = rng.random((len(draws), len(rows))) < chances, {}
    for part, labels in (("core", ~in_tail), ("tail", in_tail)):
        complete = at_the_centre(run, seen, part)
        own = [replace(x, member=x.member & y) for x, y in zip(draws, labels, strict=True)]
        counts = Counts.of(own, counted_of(magnitudes, seen, complete), complete)
        found[f"{part}_mass"] = counts.total_mass(slopes := counts.slopes(rng), rng)
        if counts.counts[:, 1].mean() >= FEWEST:
            found[f"{part}_mass_slope"] = slopes[1]
    return found | {"total_mass": found["core_mass"] + found["tail_mass"]}
