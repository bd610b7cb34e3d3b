"""A sampled model, and the membership of any source under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit

from hiermember._bayes.frame import Batch, Frame, Sources
from hiermember._bayes.selection import CHUNK
from hiermember._density.likelihood import BINARY, LOG_ODDS
from hiermember._density.threads import chunks, in_threads
from hiermember._progress import Progress, silent

COLUMNS = ("p_bayes", "p_bayes_sd", "p_bayes_q05", "p_bayes_q50", "p_bayes_q95", "p_binary")

# Every source is scored on a few draws; those that ever pass the limit, on all of them.
_FEW_DRAWS = 12
_LIMIT = 1e-3
_ROWS_FOR_ALL_DRAWS = 2048


class Scores(NamedTuple):
    """``columns`` (6, n) in the order of ``COLUMNS``, and ``n_members`` (chain, draw)."""

    columns: np.ndarray
    n_members: np.ndarray


@dataclass(frozen=True)
class BayesFit:
    """The posterior, with the frame that gives its parameters their meaning.

    ``candidates`` are the numbers of the rows that the sampler did not take as field.
    ``prior_vectors``, (draw, size), are from the priors that the settings give.
    """

    frame: Frame
    candidates: np.ndarray
    prior_vectors: np.ndarray
    posterior: xr.Dataset
    statistics: xr.Dataset
    diagnostics: dict[str, Any]

    @property
    def shape(self) -> tuple[int, int]:
        """(chain, draw)."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @cached_property
    def vectors(self) -> np.ndarray:
        """(chain · draw, size) parameter vectors."""
        named = {"band_width": 1.0} | {str(name): x.values for name, x in self.posterior.items()}
        packed = self.frame.layout.pack(named, self.shape)
        return np.array(packed.reshape(-1, packed.shape[-1]), order="C")

    @cached_property
    def mean(self) -> np.ndarray:
        """(size,) the posterior mean."""
        return self.vectors.mean(axis=0)

    def thinned(self, count: int) -> np.ndarray:
        """At most ``count`` of ``vectors``, evenly spread over the chains."""
        n = len(self.vectors)
        return self.vectors[np.linspace(0, n, min(count, n), endpoint=False).astype(int)]

    def evaluate(self, sources: Sources, vectors: np.ndarray, rows: list[int]) -> np.ndarray:
        """(len(rows), draw, n) those rows of ``Batch.per_source``; NaN if nothing is measured."""
        result = np.empty((len(rows), len(vectors), len(sources.data)))

        def work(part: slice) -> None:
            batch = Batch(self.frame, sources.take(part), self.mean, slack=0.04, tolerance=3e-5)
            for i, vector in enumerate(vectors):
                result[:, i, part] = batch.per_source(vector)[rows]

        in_threads(work, chunks(len(sources.data), _ROWS_FOR_ALL_DRAWS))
        result[..., ~sources.data.measured.any(axis=1)] = np.nan
        return result

    def score(
        self, sources: Sources, rng: np.random.Generator, progress: Progress = silent
    ) -> Scores:
        """Summarise every source's probability, without ever holding draws × sources.

        ``rng`` draws the labels that are counted in ``n_members``.
        """
        n = len(sources.data)
        columns, likely = np.empty((len(COLUMNS), n)), np.zeros(n, bool)
        few, finished = self.thinned(_FEW_DRAWS), []

        def summarise(rows: np.ndarray | slice, vectors: np.ndarray) -> np.ndarray:
            p, binary = self.evaluate(sources.take(rows), vectors, [LOG_ODDS, BINARY])
            expit(p, out=p)
            quantiles = np.quantile(np.ascontiguousarray(p.T), [0.05, 0.5, 0.95], axis=1)
            columns[:, rows] = [p.mean(axis=0), p.std(axis=0), *quantiles, binary.mean(axis=0)]
            return p

        def first_pass(rows: slice) -> None:
            likely[rows] = summarise(rows, few).max(axis=0) > _LIMIT
            finished.append(rows.stop - rows.start)
            progress("Scoring every source", sum(finished), n)

        def second_pass(job: tuple[slice, np.random.Generator]) -> np.ndarray:
            p = summarise(chosen[job[0]], self.vectors)
            finished.append(p.shape[1])
            progress("Scoring likely members", sum(finished), len(chosen))
            return (job[1].random(p.shape) < p).sum(axis=1)

        in_threads(first_pass, chunks(n, CHUNK // 2))
        finished.clear()
        chosen = np.flatnonzero(likely)
        parts = chunks(len(chosen), _ROWS_FOR_ALL_DRAWS // 2)
        counts = in_threads(second_pass, zip(parts, rng.spawn(len(parts)), strict=True))
        others = rng.poisson(np.nansum(columns[0, ~likely]), len(self.vectors))
        return Scores(columns, sum(counts, others).reshape(self.shape))
