"""Every check of a run, from one pass over the draws."""

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from hiermember._errors import InputError
from hiermember._kernels.threads import chunks, in_threads, single_threaded_blas
from hiermember._model.sources import Sources
from hiermember._runs.checks.counts import Histograms, Tails
from hiermember._runs.checks.outcome import Outcome
from hiermember._runs.checks.positions import Cells
from hiermember._runs.checks.replicas import Replicator
from hiermember._runs.checks.sequence import Residuals
from hiermember._runs.checks.shells import Shells
from hiermember._runs.field_pool import CHUNK, Weights
from hiermember._runs.run import Run, posterior_of

_POSSIBLE = 1e-3  # the least probability of a source that may be drawn as a member
# The replicas' field stars come from one pool, of so many times the table's. A large one gets less.
_TABLES, _LEAST_TABLES, _MOST_STARS = 40, 4, 1_000_000
_KEPT: WeakKeyDictionary[Run, dict[tuple, dict[str, Outcome]]] = WeakKeyDictionary()


def applicable(run: Run) -> list[str]:
    """The names of the checks that the run's posterior can be put to."""
    coloured, placed = len(run.catalogue.photometry) > 1, posterior_of(run).frame.has_positions
    return ["counts", *["sequence"] * coloured, *["radius", "angle"] * placed, "tails"]


def outcomes(run: Run, kind: str, draws: int, random_seed: int) -> dict[str, Outcome]:
    """The checks that apply, by name. They are kept for as long as the run is."""
    if kind not in ("posterior", "prior"):
        raise InputError(f"There is no check of the kind {kind!r}. Choose posterior or prior.")
    if draws < 2:
        raise InputError(f"A check cannot have {draws} draws. Give 2 or more.")
    fit, kept, key = posterior_of(run), _KEPT.setdefault(run, {}), (kind, draws, random_seed)
    if key not in kept:
        vectors = fit.thinned(draws) if kind == "posterior" else fit.prior_vectors[:draws]
        if not len(vectors):
            raise InputError(
                "This run has a prior that cannot be drawn from. Give it a proper one."
            )
        if kind == "posterior":  # a short run gives each of its draws several replicas
            vectors = vectors[np.arange(draws) % len(vectors)]
        rng = np.random.default_rng(random_seed)
        with single_threaded_blas():
            kept[key] = _Checks(run, rng, of_members=kind == "posterior").at(vectors, rng)
    return kept[key]


class _Pool(NamedTuple):
    """The ``places`` and the ``weights`` of the field stars in any bin, and the weights of all."""

    places: np.ndarray
    weights: Weights
    totals: np.ndarray


class _Checks:
    """What is measured on the table and on each replica.

    The checks ``of_members`` set a list of members, drawn with each source's probability at a draw
    of the parameters, against members generated at the same draw. If the model is true, the two
    are alike.
    """

    def __init__(self, run: Run, rng: np.random.Generator, *, of_members: bool) -> None:
        fit, catalogue, p = posterior_of(run), run.catalogue, run.probabilities["p_bayes"]
        frame, member = fit.frame, np.nan_to_num(p)
        self._fit, self._sources, self._of_members = fit, Sources.of(catalogue), of_members
        self._rows, self._members = int(np.isfinite(p).sum()), member.sum()
        self._possible = np.flatnonzero(member > _POSSIBLE)
        likely = member >= min(0.5, member.max() / 2)
        self._replicator = Replicator(frame, catalogue, p, rng)
        self._shells, self._seen = None, frame.relative(self._sources)
        catalogue = replace(catalogue, data=self._seen.data)
        if frame.volume and of_members:
            centre = frame.layout.unpack(fit.mean)["centre"]
            self._shells = Shells(frame.volume, centre, self._sources.take(likely))
        self._histograms = Histograms.around(catalogue, likely)
        self._residuals, self._cells = None, None
        if "sequence" in applicable(run):
            self._residuals = Residuals(frame, fit.mean, catalogue, likely)
        if frame.sky and of_members:
            self._cells = Cells(frame, frame.sky, fit.mean, catalogue, likely)
        self._tails = Tails(frame, fit.mean, self._residuals)

    def _near(self, sources: Sources) -> np.ndarray:
        """The numbers of those that could be in any count, by their motion and its error."""
        motions, errors = sources.data.values, np.sqrt(sources.data.variance[:, :2].max(axis=1))
        low, high = self._histograms.edges[:2, [0, -1]].T
        reach = self._tails.reach(errors)
        east, north = (
            abs(motions[:, j] - (low + high)[j] / 2) - (high - low)[j] / 2 for j in (0, 1)
        )
        return np.flatnonzero((east < reach) & (north < reach))

    def _places(self, sources: Sources) -> np.ndarray:
        """(n, quantity + 1) each source's bins among the histograms' and then the tails', or −1."""
        tail = self._tails.places(sources)
        tail[tail >= 0] += len(self._histograms.bins["low"])
        return np.column_stack([self._histograms.places(sources), tail]).astype(np.int16)

    def _count(self, places: np.ndarray) -> np.ndarray:
        bins = len(self._histograms.bins["low"]) + len(self._tails.bins["low"])
        return np.bincount(places.ravel() + 1, minlength=bins + 1)[1:]

    def _pool(self, vectors: np.ndarray, rng: np.random.Generator) -> _Pool:
        """Its ``totals`` are (draw,), for the (draw, size) ``vectors``."""
        frame, stars = self._fit.frame, max(round(self._rows - self._members), 500)
        parts = chunks(min(_TABLES * stars, max(_MOST_STARS, _LEAST_TABLES * stars)), CHUNK)

        def work(job: tuple[slice, np.random.Generator]) -> _Pool:
            drawn = self._replicator.field(job[0].stop - job[0].start, job[1])
            basis, drawn = frame.field_density.basis(drawn), frame.relative(drawn)
            near = self._near(drawn)
            places, every = self._places(drawn.take(near)), Weights.of(frame, basis)
            counted = (places >= 0).any(axis=1)
            totals = np.array([every.at(x).sum() for x in vectors])
            return _Pool(places[counted], Weights.of(frame, basis[near[counted]]), totals)

        each = in_threads(work, zip(parts, rng.spawn(len(parts)), strict=True))
        places, weights = np.vstack([x.places for x in each]), [x.weights for x in each]
        return _Pool(places, Weights.joined(weights), np.sum([x.totals for x in each], axis=0))

    def _lists(self, vectors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, possible member) bool: a list of members for each of the ``vectors``."""
        parts = [np.empty((len(vectors), 0), bool)]
        for part in chunks(len(self._possible), 20_000):
            sources = self._sources.take(self._possible[part])
            p = expit(self._fit.evaluate(sources, vectors, "log_odds")[0])
            parts.append(rng.random(p.shape) < p)
        return np.hstack(parts)

    def at(self, vectors: np.ndarray, rng: np.random.Generator) -> dict[str, Outcome]:
        """The outcomes, with a replica for each of the (draw, size) ``vectors``."""
        lists = self._lists(vectors, rng) if self._of_members else [None] * len(vectors)
        pool = self._pool(vectors, rng)
        pools = (pool._replace(totals=x) for x in pool.totals)
        jobs = zip(vectors, lists, pools, rng.spawn(len(vectors)), strict=True)
        each = in_threads(lambda job: self._replica(*job), jobs)
        found = {name: np.array([x[name] for x in each]) for name in each[0]}

        replicated, near = found["counts"], self._seen.take(self._near(self._seen))
        observed = np.broadcast_to(self._count(self._places(near)), replicated.shape)
        end = len(self._histograms.bins["low"])
        checks = {"counts": Outcome(self._histograms.bins, observed[:, :end], replicated[:, :end])}
        if self._residuals and self._of_members:
            pair = found["sequence"][:, 0], found["sequence"][:, 1]
            checks["sequence"] = Outcome(self._residuals.bins, *pair, least_scatter=1e-4)
        if self._cells:
            checks |= self._cells.outcomes(found["cells"])
        if self._shells:
            checks |= self._shells.outcomes(found)
        if self._of_members:
            checks["tails"] = Outcome(self._tails.bins, observed[:, end:], replicated[:, end:])
        return checks

    def _replica(
        self, vector: np.ndarray, listed: np.ndarray | None, pool: _Pool, rng: np.random.Generator
    ) -> dict[str, Any]:
        """What one replica gives. The ``pool`` has the total of this draw alone."""
        share = self._fit.frame.layout.unpack(vector)["member_fraction"]
        count = int(rng.binomial(self._rows, share))
        # A prior can make most rows members; a sample of them then stands for all.
        drawn, others = min(count, int(2 * self._members) + 500), self._rows - count
        placed = self._replicator.members(vector, drawn, rng)
        members = self._fit.frame.relative(placed)
        running = np.append(0, np.cumsum(pool.weights.at(vector)))
        counted = rng.binomial(others, min(running[-1] / pool.totals, 1))
        field = np.searchsorted(running, rng.uniform(0, running[-1], counted), "right") - 1
        counts = self._count(self._places(members)) * max(count / max(drawn, 1), 1)
        found = {"counts": counts + self._count(pool.places[field])}
        if listed is not None:
            rows = self._possible[listed]
            if self._residuals:
                samples = self._seen.data.values[rows], members.data.values
                found["sequence"] = self._residuals.percentiles(vector, *samples)
            if self._cells:
                found["cells"] = self._cells.count(vector, rows, rng)
            if self._shells:
                found |= self._shells.count(self._sources.take(rows), placed)
        return found
