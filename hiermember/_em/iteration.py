"""Refining the reference set until it is stable (section 2.5)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.mixtures import FieldFitter, WidthFloor, bulk_motion, fit_motion, strays
from hiermember._em.model import EMModel, with_binaries
from hiermember._em.sequence import fit_sequence
from hiermember._em.settings import EMSettings
from hiermember._em.space import Space
from hiermember._em.stages import MIN_SOURCES, complete_sources
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._progress import Progress

Ending = Literal["stable", "cycle", "limit", "emptied"]
_HALO = 3.0  # the width of the motions searched first, in units of the seeds' spread
_COARSE = 4  # field components that are too few to take the cluster's place
_ROUNDS = 3  # of field and probabilities in turn, at each of those sizes
_PRIOR_STEPS = 10
_STILL = 1000  # a list is stable if at most one source in so many moves
_FINER = 10  # the last sample of the field, in units of ``sample_size``


@dataclass(frozen=True)
class Stage:
    """The outcome of iterating in one space.

    Attributes
    ----------
    model : the last model.
    reference : (n,) bool, the list that it was fitted to.
    passed_over : (n,) bool, the complete sources that moved too differently to be considered.
    sizes : the length of the list in each iteration.
    ending : why it stopped. ``emptied``: one class would have had too few sources to fit.
    unsettled : how many sources one more iteration would have moved.
    """

    model: EMModel
    reference: np.ndarray
    passed_over: np.ndarray
    sizes: list[int]
    ending: Ending
    unsettled: int


def iterate(
    catalogue: Catalogue,
    start: np.ndarray,
    space: Space,
    settings: EMSettings,
    rng: Generator,
    progress: Progress,
    *,
    final: bool,
    weights: np.ndarray | None = None,
    field: Mixture | None = None,
) -> Stage:
    """Fit both classes and relabel the complete sources in turn, from the (n,) list ``start``.

    The ``final`` stage gives the probabilities, so it ends on a larger sample of the field. A
    bootstrap gives each row one of the (n,) ``weights``, and a fitted ``field`` to set out from.
    """
    rows = np.flatnonzero(complete_sources(catalogue, start, space))
    astrometry, listed = catalogue.data.select(range(catalogue.n_astrometric)), start[rows]
    bulk = bulk_motion(astrometry.take(rows[listed]))
    floor = WidthFloor.around(bulk, astrometry.take(rows[~listed]), settings.field_width)
    # Only the sources near the cluster in motion can join it. A sample stands for the far ones.
    halo = replace(bulk, covariances=_HALO**2 * bulk.covariances)
    remoteness = np.where(listed, -np.inf, -halo.log_density(astrometry.take(rows)))
    outwards = rows[np.argsort(remoteness, kind="stable")]
    near, far = np.split(outwards, [settings.sample_size + 3 * listed.sum()])
    following = start[near] & ~strays(astrometry.take(near), bulk)
    if following.sum() < MIN_SOURCES:
        following = start[near]

    weights = np.ones(len(catalogue)) if weights is None else weights
    classes = _Classes(catalogue, weights, space, near, settings)
    classes.sample_field(far, settings.sample_size, floor, rng)
    classes.fit_cluster(following)
    if field is None:
        classes.start_field(progress)
    else:
        classes.resume_field(field)
    history: list[np.ndarray] = []
    sizes: list[int] = []
    rough = final and len(far) > settings.sample_size
    while True:
        classes.refit_field()
        history.append(classes.members)
        sizes.append(int(classes.members.sum()))
        progress(f"EM: iterations in {len(space.variables)} variables", len(sizes), None)
        following = relabel(classes.members, classes.probability, settings)
        left = settings.max_iterations - len(sizes)
        ending = why_stop(history, following, len(rows), len(history) + left)
        if rough and left and ending in ("stable", "cycle"):
            # The small sample's noise is in the field's shapes. Settle again on a larger one.
            classes.sample_field(far, _FINER * settings.sample_size, floor, rng)
            rough, history = False, []
        elif ending is not None:
            break
        classes.fit_cluster(following)

    reference, passed_over = np.zeros((2, len(catalogue)), dtype=bool)
    reference[near[classes.members]] = passed_over[far] = True
    unsettled = int(np.sum(following != classes.members))
    return Stage(classes.model, reference, passed_over, sizes, ending, unsettled)


class _Classes:
    """The models of cluster and field while they are fitted.

    ``members``, the reference set, and ``probability`` have a value for each ``near`` row.
    ``model`` is the one that gave those probabilities.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        weights: np.ndarray,
        space: Space,
        near: np.ndarray,
        settings: EMSettings,
    ) -> None:
        self._catalogue, self._space, self._near = catalogue, space, near
        self._weights, self._settings = weights, settings
        self._data = space.project(catalogue, near)
        self._astrometry, self._photometry = space.split(self._data)
        self.probability = np.zeros(len(near))

    def sample_field(self, far: np.ndarray, size: int, floor: WidthFloor, rng: Generator) -> None:
        """From now on, fit the field to the near sources and ``size`` of the ``far``."""
        drawn, stands_for = thin(far, len(self._near), size, rng)
        # The mean weight of several rows scatters less than that of the one that was drawn.
        self._far_weights = stands_for + np.sqrt(stands_for) * (self._weights[drawn] - 1)
        self._count = self._weights[self._near].sum() + self._far_weights.sum()
        values = self._space.project(self._catalogue, np.r_[self._near, drawn]).values
        self._fitter = FieldFitter(Measurements.independent(values, 0.0), floor)

    def fit_cluster(self, members: np.ndarray) -> None:
        """Fit motion and sequence to this reference set."""
        settings, is_magnitude = self._settings, self._space.is_magnitude
        self.members, points = members, self._photometry.values
        astrometry, weights = self._astrometry.take(members), self._weights[self._near[members]]
        if not settings.deconvolve:
            astrometry = Measurements.independent(astrometry.values, 0.0)
        self._motion = fit_motion(astrometry, settings.max_motion_components, weights)
        self._sequence = fit_sequence(
            points[members],
            is_magnitude,
            settings.curve_df,
            points,
            level_from_peak=settings.level_from_peak,
            weights=weights,
        )
        photometry = with_binaries(self._sequence, is_magnitude, settings.binary_prior)
        self._as_member = self._motion.log_density(self._astrometry)
        self._as_member += photometry.log_density(self._photometry)

    def start_field(self, progress: Progress) -> None:
        """Grow the field from one Gaussian, so that the cluster has first claim on its members.

        A field that starts with many components spends some on the members that the seeds miss.
        """
        most = self._settings.max_field_components
        self._field = self._fitter.single(self._field_weights())
        self._update_probability()
        for k in range(1, min(_COARSE, most) + 1):
            self._field = self._fitter.split(self._field, k)
            for _ in range(_ROUNDS):
                self.refit_field(max_steps=3)
        self._field = self._fitter.select(self._field, self._field_weights(), most, progress)
        self._update_probability()

    def resume_field(self, field: Mixture) -> None:
        """Fit the field from the components that it had with other weights."""
        self._field = field
        self._update_probability()
        self._field = self._fitter.resume(field, self._field_weights())
        self._update_probability()

    def refit_field(self, max_steps: int = 5) -> None:
        """Continue the field's fit, then update the prior and the probabilities."""
        self._field = self._fitter.refit(self._field, self._field_weights(), max_steps)
        self._update_probability()

    def _update_probability(self) -> None:
        """The prior is the share of members that its own probabilities give."""
        log_ratio = self._as_member - self._field.log_density(self._data)
        for _ in range(_PRIOR_STEPS):
            share = 1 - self._field_weights().sum() / self._count
            prior = float(min(share, 1 - 1 / self._count))
            self.probability = expit(log_ratio + logit(prior))
        parts = self._field, self._motion, self._sequence
        self.model = EMModel(self._space, *parts, prior, self._settings.binary_prior)

    def _field_weights(self) -> np.ndarray:
        # Members still short of p_in would raise the field's density and so keep themselves out.
        near = np.where(self.members, 0.0, np.maximum(1 - self.probability, 1e-6))
        return np.r_[near * self._weights[self._near], self._far_weights]


def thin(rows: np.ndarray, offset: int, size: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw at most ``size`` of ``rows``, and say how many rows each stands for.

    One is drawn from each of a run of groups that grow in proportion to the rank, which starts
    at ``offset``, so that the sample is densest among the first rows.
    """
    if len(rows) <= size:
        return rows, np.ones(len(rows))
    ranks = np.geomspace(offset, offset + len(rows), size + 1)
    edges = np.unique(np.round(ranks).astype(int)) - offset
    return rows[rng.integers(edges[:-1], edges[1:])], np.diff(edges).astype(float)


def relabel(members: np.ndarray, probability: np.ndarray, settings: EMSettings) -> np.ndarray:
    """Make the next list: members stay unless below ``p_out``, and others join above ``p_in``."""
    return np.where(members, probability >= settings.p_out, probability > settings.p_in)


def why_stop(
    history: list[np.ndarray], following: np.ndarray, n_complete: int, max_iterations: int
) -> Ending | None:
    """Give the reason, if any, not to fit the list ``following`` after those of ``history``."""
    if np.sum(following != history[-1]) <= history[-1].sum() // _STILL:
        return "stable"
    if any(np.array_equal(following, earlier) for earlier in history):
        return "cycle"
    if not MIN_SOURCES <= following.sum() <= n_complete - MIN_SOURCES:
        return "emptied"
    return "limit" if len(history) >= max_iterations else None
