"""A sampled model, and the membership of any source under it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit

from hiermember._inference.evidence import Evidence
from hiermember._inference.scoring import CHUNK, terms
from hiermember._kernels.mixture import Mixture
from hiermember._kernels.threads import chunks, in_threads
from hiermember._kernels.tracks import ALONG, MEAN, VARIANCE
from hiermember._model.fixed.curve import dusty_fraction
from hiermember._model.fixed.perspective import radial_motion
from hiermember._model.fixed.selection import Selection
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.term import Stars
from hiermember._progress import Progress, silent

COLUMNS = ("p_bayes", "p_bayes_sd", "p_bayes_q05", "p_bayes_q50", "p_bayes_q95", "p_binary")
# Runs hold each source's place in this list, so it can only grow at its end.
POPULATIONS = (
    "",
    "sequence",
    "stray",
    "horizontal_branch",
    "red_clump",
    "blue_straggler",
    "white_dwarf",
    "giant_branch",
)

# Every source is scored on a few draws, and those that ever pass the limit on all of them. Members
# that are as far beyond doubt get only enough draws for their chance of being binaries.
_FEW_DRAWS, _SOME_DRAWS = 12, 120
_LIMIT = 1e-3
_ROWS_FOR_ALL_DRAWS = 2048


class Scores(NamedTuple):
    """``columns`` (6, n) in the order of ``COLUMNS``, and ``n_members`` (chain, draw).

    ``population``, (n,), indexes ``POPULATIONS``, and is 0 for a source that is surely field.
    """

    columns: np.ndarray
    n_members: np.ndarray
    population: np.ndarray


@dataclass(frozen=True)
class BayesFit:
    """The posterior, with the frame that gives its parameters their meaning.

    ``candidates`` are the numbers of the rows that the sampler did not take as field.
    ``prior_vectors``, (draw, size), are drawn from the model's priors, and ``changed_priors``
    says in words which of those were not the defaults. ``data`` are the model's ``pm.Data``.
    ``systematics`` has, by a summary's names, the standard deviations that the draws do not hold.
    ``log_prior`` has each variable's in each draw, and is empty if an earlier format lost them.
    """

    frame: Frame
    candidates: np.ndarray
    prior_vectors: np.ndarray
    posterior: xr.Dataset
    statistics: xr.Dataset
    diagnostics: dict[str, Any]
    evidence: tuple[Evidence, ...] = ()
    changed_priors: dict[str, str] = field(default_factory=dict)
    data: dict[str, np.ndarray] = field(default_factory=dict)
    systematics: dict[str, float] = field(default_factory=dict)
    log_prior: xr.Dataset = field(default_factory=xr.Dataset)

    @property
    def shape(self) -> tuple[int, int]:
        """(chain, draw)."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @cached_property
    def vectors(self) -> np.ndarray:
        """(chain · draw, size) parameter vectors.

        After the parameters of the frame's layout comes what runs of formats 1 and 2 took from the
        log odds as ``field_error``, and then the loadings of each piece of evidence.
        """
        named: dict[str, Any] = {"field_error": np.zeros(self.shape)}
        named |= {str(name): x.values for name, x in self.posterior.items()}
        if (view := self.frame.perspective) and "expansion" in named:
            given = {"radial_velocity": 0.0} | named
            named["radial_motion"] = radial_motion(given, view.parallax, view.velocity[2])
        in_the_odds = bool(self.frame.patch and not self.frame.patch.shape.size)
        if "binary_error" in named and not in_the_odds:
            named["dusty_fraction"] = dusty_fraction(named["binary_error"])
        added = named["field_error"] * in_the_odds
        packed = self.frame.layout.pack(named, self.shape)
        parts = packed.reshape(-1, packed.shape[-1]), added.reshape(-1, 1)
        return np.array(np.hstack([*parts, *(x.loadings for x in self.evidence)]), order="C")

    @cached_property
    def mean(self) -> np.ndarray:
        """(size,) the posterior mean."""
        return self.vectors.mean(axis=0)

    def thinned(self, count: int) -> np.ndarray:
        """At most ``count`` of ``vectors``, evenly spread over the chains."""
        n = len(self.vectors)
        return self.vectors[np.linspace(0, n, min(count, n), endpoint=False).astype(int)]

    def laid_out(self, sources: Sources) -> Stars:
        """With neighbour lists that serve the whole posterior."""
        return lay_out(self.frame, sources, self.mean, slack=0.04, tolerance=1e-4)

    def evaluate(self, sources: Sources, vectors: np.ndarray, *names: str) -> np.ndarray:
        """(name, draw, n) such ``terms`` as ``log_odds``; NaN where nothing is measured."""
        result = np.empty((len(names), len(vectors), len(sources.data)))
        size = self.frame.layout.bounds[-1]

        def work(part: slice) -> None:
            own, evidence = sources.take(part), None
            if self.evidence and own.rows is not None:
                basis = np.concatenate([x.basis_at(own.rows) for x in self.evidence])
                evidence = vectors[:, size + 1 :], basis
            result[..., part] = terms(self.frame, self.laid_out(own), vectors, names, evidence)

        in_threads(work, chunks(len(sources.data), _ROWS_FOR_ALL_DRAWS))
        if "log_odds" in names:
            result[names.index("log_odds")] -= vectors[:, size : size + 1]
        result[..., ~sources.data.measured.any(axis=1)] = np.nan
        return result

    def score(
        self, sources: Sources, rng: np.random.Generator, progress: Progress = silent
    ) -> Scores:
        """Summarise every source's probability, without ever holding draws × sources.

        ``rng`` draws the labels that are counted in ``n_members``.
        """
        n = len(sources.data)
        columns, least, most = np.empty((len(COLUMNS), n)), np.empty(n), np.empty(n)

        def summarise(stage: str, chosen: np.ndarray, vectors: np.ndarray, size: int) -> list:
            def work(job: tuple[slice, np.random.Generator]) -> np.ndarray:
                rows = chosen[job[0]]
                p, binary = self.evaluate(sources.take(rows), vectors, "log_odds", "binary")
                ranked = np.sort(expit(p, out=p).T)
                quantiles = ranked @ _quantile_weights(len(vectors))
                columns[:, rows] = [
                    p.mean(axis=0),
                    p.std(axis=0),
                    *quantiles.T,
                    binary.mean(axis=0),
                ]
                least[rows], most[rows] = ranked[:, 0], ranked[:, -1]
                finished.append(len(rows))
                progress(stage, sum(finished), len(chosen))
                return np.asarray((job[1].random(p.shape) < p).sum(axis=1))

            parts, finished = chunks(len(chosen), size), list[int]()
            return in_threads(work, zip(parts, rng.spawn(len(parts)), strict=True))

        summarise("Scoring every source", np.arange(n), self.thinned(_FEW_DRAWS), CHUNK // 4)
        likely, sure = most > _LIMIT, least > 1 - _LIMIT
        summarise("Scoring sure members", np.flatnonzero(sure), self.thinned(_SOME_DRAWS), 1024)
        counts = summarise("Scoring the rest", np.flatnonzero(likely & ~sure), self.vectors, 512)
        gained, lost = np.nansum(columns[0, ~likely]), (1 - columns[0, sure]).sum()
        others = sure.sum() + np.subtract(*rng.poisson([[gained], [lost]], (2, len(self.vectors))))
        population = np.zeros(n, np.int8)
        if likely.any():
            population[likely] = self._populations(sources.take(likely))
        return Scores(columns, sum(counts, others).reshape(self.shape), population)

    def _populations(self, sources: Sources) -> np.ndarray:
        """(n,) the part of the cluster that gives most of each source's photometric density."""
        frame, kinds = self.frame, [*self.frame.populations, "stray"]
        uncut = replace(frame, selection=Selection.none(sources.data.values.shape[1]))
        whole = terms(uncut, lay_out(uncut, sources, self.mean), self.mean[None], ["sequence"])[
            0, 0
        ]
        off, weights = frame.tiling.off_curve, frame.tiles(self.mean).weights[-len(kinds) :]
        covariances = np.einsum("kri,krj->kij", off[:, ALONG:], off[:, ALONG:])
        covariances += off[:, VARIANCE, :, None] * np.eye(off.shape[-1])
        photometry = frame.relative(sources).data.select(
            range(frame.n_axes, sources.data.values.shape[1])
        )
        parts = Mixture(weights, off[:, MEAN], covariances).component_log_density(photometry)
        shares = (
            np.exp(parts - whole[:, None])
            @ np.eye(len(POPULATIONS))[[*map(POPULATIONS.index, kinds)]]
        )
        shares[:, POPULATIONS.index("sequence")] = 1 - shares.sum(axis=1)
        return np.asarray(shares.argmax(axis=1))


def _quantile_weights(draws: int) -> np.ndarray:
    """(draws, 3) that take sorted values to their 5%, 50% and 95% quantiles."""
    places = np.array([0.05, 0.5, 0.95]) * (draws - 1)
    return np.maximum(1 - np.abs(np.arange(draws)[:, None] - places), 0)
