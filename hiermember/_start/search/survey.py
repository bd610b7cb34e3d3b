"""Peaks tried in full: which are clusters, which are parts of one, and which are chance."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.checks import check_job
from hiermember._inference.scoring import probabilities
from hiermember._model.fixed.known import rivals
from hiermember._model.sources import Sources
from hiermember._start.beside import fit_beside
from hiermember._start.loose import Priors
from hiermember._start.search.peaks import Peak
from hiermember._start.trial import Trial
from hiermember._start.verdict import SEARCH_COST, THRESHOLD, Verdict, has_wandered, weigh

LEAST_SCORE = 20.0  # of a peak that is worth a trial
_CLOSE, _REPEATS = 10.0, 3  # evidence this near the threshold is the mean of so many trials
_SEPARATE = 1.5  # sums of radii from which two peaks are two clusters, however alike


class Sighting(NamedTuple):
    """A peak, the trial that grew from it, and the evidence less the cost of the search."""

    peak: Peak
    trial: Trial
    verdict: Verdict

    def __str__(self) -> str:
        motion, (ra, dec) = self.trial.values["motion"], self.peak.position
        parallax = f", parallax {motion[2]:.2f} mas" if len(motion) > 2 else ""
        position = f", RA {ra:.2f}°, Dec {dec:.2f}°" if np.isfinite(ra) else ""
        return (
            f"proper motion ({motion[0]:.2f}, {motion[1]:.2f}) mas/yr{parallax}{position} "
            f"({self.trial.n_members:.0f} members, evidence {self.verdict.evidence:.0f})"
        )

    def probability(self, catalogue: Catalogue, rows: np.ndarray) -> np.ndarray:
        """That of each of these rows, by their numbers, under the trial."""
        frame, *_, vector = self.trial.loose()
        return probabilities(frame, Sources.of(catalogue).take(rows), vector[None])


@dataclass
class Survey:
    """The ``clusters`` and the ``failures`` among the peaks that were tried, strongest first.

    ``listed`` are the (n,) bool seeds of clusters that are known beforehand. ``cost`` is taken off
    each evidence.
    """

    catalogue: Catalogue
    priors: Priors
    rng: np.random.Generator
    listed: Sequence[np.ndarray] = ()
    cost: float = SEARCH_COST
    clusters: list[Sighting] = field(default_factory=list)
    failures: list[Sighting] = field(default_factory=list)

    def mask(self, peak: Peak) -> np.ndarray:
        """(n,) bool, its seeds."""
        return np.bincount(peak.seeds, minlength=len(self.catalogue)) > 0

    def consider(self, peak: Peak) -> Sighting | None:
        """Try the peak beside the clusters seen so far, unless it is a part of one of them."""
        check_job(self.catalogue, self.mask(peak))  # a table of members has no field to fit
        for cluster in self.clusters:
            near = peak.apart_on_the_sky(cluster.peak) < _SEPARATE
            near &= not (peak.halved and cluster.peak.halved)
            if near and cluster.probability(self.catalogue, peak.seeds).mean() > 0.5:
                return None
        sighting = self._sighted(peak)
        (self.clusters if sighting.verdict.found else self.failures).append(sighting)
        return sighting

    def settled(self, cluster: Sighting) -> Sighting:
        """Tried again if a cluster that was seen after it could share its stars."""
        after = [x.peak is cluster.peak for x in self.clusters].index(True) + 1
        later = [self.mask(x.peak) for x in self.clusters[after:]]
        if later and rivals(self.catalogue, self.mask(cluster.peak), later):
            return self._sighted(cluster.peak)
        return cluster

    def _sighted(self, peak: Peak) -> Sighting:
        seeds, tries = self.mask(peak), list[Sighting]()
        others = [*self.listed, *(self.mask(x.peak) for x in self.clusters if x.peak is not peak)]
        while not tries or (
            len(tries) < _REPEATS and abs(tries[0].verdict.evidence - THRESHOLD) < _CLOSE
        ):
            trial = fit_beside(self.catalogue, seeds, others, self.priors, self.rng)
            verdict = weigh(trial, self.rng).less(self.cost)
            if has_wandered(trial, seeds):
                verdict = verdict.less(max(verdict.evidence, 0.0))
            tries.append(Sighting(peak, trial, verdict))
        mean = float(np.mean([x.verdict.evidence for x in tries]))
        best = max(tries, key=lambda x: x.verdict.evidence)
        return best._replace(verdict=best.verdict._replace(evidence=mean))
