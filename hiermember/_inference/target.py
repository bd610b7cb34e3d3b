"""A model's posterior as the sampler meets it: a density over flat points, with shortcuts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_fn

from hiermember._errors import InputError
from hiermember._inference.candidates import choose_candidates, remainder_of, widened
from hiermember._inference.checks import most_left_out
from hiermember._inference.coordinates import Coordinates
from hiermember._inference.evidence import Evidence
from hiermember._inference.graph import Graph, Posterior, default_graph
from hiermember._inference.scoring import exact_probabilities, mean_probabilities, probabilities
from hiermember._kernels.threads import chunks
from hiermember._model.backends import numpy_function
from hiermember._model.extension import IMPOSSIBLE, added_evidence
from hiermember._model.frame import Frame
from hiermember._model.observed import observed_of
from hiermember._model.priors import Prior
from hiermember._model.sources import Sources
from hiermember._model.stars import Remainder, lay_out
from hiermember._model.term import Stars
from hiermember._model.variables import check_precision, fixed_data

# The expected members among the rows taken as field: so many, and so many for each member.
_MISSED, _MISSED_SHARE = 0.25, 4e-4
_TOLERANCES = 6e-3, 1e-3, 1e-4  # of the neighbour lists
_CHANGE = 0.01  # that they may make to a probability
_WIDEST = 1000.0  # of a user's variable, in its own units
_RANGES = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}
UNDEFINED = (
    "The model's density is not a number where the fit starts. Check that each prior keeps its "
    "variable in range, and that the evidence's values are possible under its distributions."
)


class Target:
    """Any model from ``build_model``, changed or not. Call ``focus`` before ``log_density``.

    Attributes
    ----------
    origin : (size,) the point to set out from.
    stars : the candidates, which have the cluster's term, and a summary of the other rows.
    """

    stars: Stars

    def __init__(self, model: pm.Model) -> None:
        check_precision()
        self.model, self.observed = model, observed_of(model)
        start, graph = self.observed.start, Graph(model)
        self.frame, self.sources = start.frame, Sources.of(self.observed.catalogue)
        _check(model, graph)
        default, data = default_graph(self.observed), fixed_data(start)
        recorder = (default if graph.name == default.name else graph).recorder
        others = _initial(model, graph.others, start.values)

        def posterior(widths: dict[str, Any]) -> Posterior:
            rough = {
                k: Prior("identity", x, widths.get(k, 1)).shaped(x.shape) for k, x in others.items()
            }
            return Posterior(
                graph, recorder, Coordinates(graph.priors | rough, graph.held, others), data
            )

        self.posterior = posterior(_widths(posterior({}), start.values, others))
        values = {k: x for k, x in start.values.items() if k in graph.priors}
        self.origin = self.posterior.coordinates.point(values)
        self._shortlist: tuple[np.ndarray, Remainder] | None = None
        self._added = added_evidence(model)
        for added, pair in zip(self._added, self._evidence(self.origin), strict=True):
            if len(rows := added.rows[pair.max(axis=0) <= IMPOSSIBLE]):
                raise InputError(
                    f"{len(rows):,} values of {added.name!r} are impossible under both of its "
                    f"distributions, the first at index {rows[0]}. Give NaN for a gap, or "
                    "distributions that allow them."
                )

    @property
    def value_variables(self) -> list[Any]:
        """PyMC's value variables, in the order in which a point holds them."""
        return [self.model.rvs_to_values[self.model[k]] for k in self.posterior.coordinates.priors]

    def _evidence(self, point: np.ndarray) -> Any:
        return self.posterior.graph.evidence(point, *self.posterior.arguments())

    def evidence(self, points: np.ndarray) -> tuple[Evidence, ...]:
        """A user's, at (draw, size) points."""
        return tuple(
            Evidence.of(x.name, x.rows, (self._evidence(point)[i] for point in points))
            for i, x in enumerate(self._added)
        )

    def boost(self, points: np.ndarray) -> np.ndarray:
        """(n,) the most that a user's evidence adds to each row's log odds at any of ``points``."""
        most = np.full(len(self.sources.data), -np.inf if self._added else 0.0)
        for point in points if self._added else ():
            odds = np.zeros_like(most)
            for added, (as_member, as_field) in zip(
                self._added, self._evidence(point), strict=True
            ):
                odds[added.rows] += as_member - as_field
            most = np.maximum(most, odds)
        return most

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """(k, size) the likelihood's parameters at (k, size) points."""
        vectors = np.array([self.posterior.vector(x) for x in points])
        if not np.isfinite(vectors).all():
            raise InputError(UNDEFINED)
        return vectors

    def focus(self, points: np.ndarray, *, afresh: bool = False, strict: bool = False) -> None:
        """Choose the candidates and their neighbours for the posterior around (k, size) points.

        They come from a shortlist, for which every row is looked at first and when ``afresh``.
        """
        frame, sources, boost = self.frame, self.sources, self.boost(points)
        vectors, first = self.vectors(points), self._shortlist is None
        few, wide = vectors[:: len(vectors) // 8 + 1], widened(frame, vectors.mean(axis=0))
        measured = sources.data.measured.any(axis=1)
        if self._shortlist is None or afresh:
            p = probabilities(frame, sources, wide[None], boost) * measured
            listed = (choose_candidates(p, _MISSED / 20) | (boost != 0)) & measured
            rest = remainder_of(frame, sources, measured & ~listed)
            self._shortlist = np.flatnonzero(listed), rest
        rows, rest = self._shortlist
        near = sources.take(rows)
        p = probabilities(frame, near, few if len(few) > 1 else wide[None], boost[rows])
        chosen = choose_candidates(p, max(_MISSED, _MISSED_SHARE * p.sum()) / (4 if strict else 1))
        rest = rest.plus(remainder_of(frame, near, ~chosen))
        self.stars = _with_short_lists(frame, near.take(chosen), vectors, rest, strict)
        self.log_density = self.posterior.log_density(self.stars)
        if first and not np.isfinite(np.append(*self.log_density(points[0]))).all():
            raise InputError(UNDEFINED)

    def has_outgrown(self, earlier: Stars, points: np.ndarray) -> bool:
        """Whether the candidates of ``earlier`` left out many members, at (k, size) points."""
        p = mean_probabilities(self.frame, self.stars, self.vectors(points))
        return bool(
            p[~np.isin(np.sort(self.stars.rows), earlier.rows)].sum() > most_left_out(p.sum()) / 2
        )

    def named(self, points: np.ndarray) -> xr.Dataset:
        """Every variable of the model at (chain, draw, size) points, as ArviZ takes them."""
        graph, arguments = self.posterior.graph, self.posterior.arguments(self.stars)
        flat = points.reshape(-1, points.shape[-1])
        draws = (graph.variables(flat[part], *arguments) for part in chunks(len(flat), 100))
        named = {}
        for name, parts in zip(graph.shown, zip(*draws, strict=True), strict=True):
            values = np.concatenate(parts)
            shape = values.shape[1:]
            given = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
            dims = (dim or f"{name}_dim_{i}" for i, dim in enumerate(given))
            named[name] = ("chain", "draw", *dims), np.reshape(values, points.shape[:2] + shape)
            if name in (priors := self.observed.start.priors):
                _check_drawn(name, named[name][1], *_RANGES[priors[name].link])
        posterior, labels = xr.Dataset(named), self.model.coords
        sizes = posterior.sizes.items()
        return posterior.assign_coords({k: np.array(labels.get(k) or range(n)) for k, n in sizes})

    def points(self, posterior: xr.Dataset) -> np.ndarray:
        """The inverse of ``named``, for draws that were made elsewhere."""
        model, c = self.model, self.posterior.coordinates
        if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
            raise InputError(
                f"The draws lack {', '.join(missing)}. Give what pm.sample returned for this model."
            )
        others = self.posterior.graph.others
        unconstrained = [
            transform.forward(rv, *rv.owner.inputs)
            if (transform := model.rvs_to_transforms[rv])
            else rv
            for rv in others
        ]
        forward = numpy_function(model.free_RVs, unconstrained)
        draws = {
            rv.name: posterior[rv.name].transpose("chain", "draw", ...).values
            for rv in model.free_RVs
        }
        points = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(c.mu)))
        for i in np.ndindex(points.shape[:2]):
            values = {name: x[i] for name, x in draws.items()}
            values |= zip((rv.name for rv in others), forward(*values.values()), strict=True)
            try:
                points[i] = c.point(values)
            except ValueError:
                raise InputError(
                    "The draws do not have the shapes of this model's variables. Give what "
                    "pm.sample returned for this model."
                ) from None
        return points


def _with_short_lists(
    frame: Frame, sources: Sources, vectors: np.ndarray, rest: Remainder, strict: bool
) -> Stars:
    """With the shortest lists that hold at some of the ``vectors``, which did not shape them."""
    if len(vectors) == 1:
        return lay_out(frame, sources, vectors, remainder=rest)
    tried, shaping = vectors[::5], np.delete(vectors, np.s_[::5], axis=0)
    exact = exact_probabilities(frame, sources, tried)
    for tolerance in _TOLERANCES[-1:] if strict else _TOLERANCES:
        stars = lay_out(frame, sources, shaping, slack=0.01, tolerance=tolerance, remainder=rest)
        if np.abs(mean_probabilities(frame, stars, tried) - exact).max() < _CHANGE:
            break
    return stars


def _check(model: pm.Model, graph: Graph) -> None:
    """Refuse changes to the model that a fit cannot follow."""
    start = observed_of(model).start
    for rv in graph.others:
        if not rv.dtype.startswith("float"):
            raise InputError(
                f"The discrete variable {rv.name!r} cannot be sampled. Sum it out, or give it a "
                "continuous prior."
            )
        if rv.dtype != "float64":
            raise InputError(
                f"The variable {rv.name!r} is {rv.dtype}, which is too coarse. Set "
                "pytensor.config.floatX = 'float64' before making its distribution."
            )
    as_built = fixed_data(start) | {
        k: start.frame.layout.neutral(k) for k in graph.held if k not in start.priors
    }
    now = {k: numpy_function([], [model[k]])()[0] for k in fixed_data(start)} | graph.held
    changed = [k for k, x in as_built.items() if not np.array_equal(x, now[k])]
    numbers = [(k, x) for k, prior in graph.priors.items() for x in prior[1:]]
    numbers += graph.held.items()
    changed += [k for k, x in numbers if x.shape != start.frame.layout.shape(k)]
    if changed:
        raise InputError(
            f"{changed[0]} was changed in a way that the fit cannot follow. Only a prior's _mu and "
            "_sigma and a _fixed value can be set, each to numbers of the same shape."
        )
    for name, prior in graph.priors.items():
        check_range(f"{name}_mu", prior.mu, -np.inf, np.inf)
        check_range(f"{name}_sigma", prior.sigma, np.finfo(float).tiny, np.inf)
    for name in graph.held.keys() & start.priors.keys():
        check_range(name, graph.held[name], *_RANGES[start.priors[name].link])


def check_range(name: str, values: np.ndarray, low: float, high: float) -> None:
    """Refuse numbers that a user gave, unless they are finite and within these bounds."""
    if not (np.isfinite(values) & (values >= low) & (values <= high)).all():
        wanted = "from 0 to 1" if high == 1 else "positive" if low >= 0 else "finite"
        raise InputError(f"{name} was set to {values}. Give numbers that are {wanted}.")


def _check_drawn(name: str, values: np.ndarray, low: float, high: float) -> None:
    if not ((values >= low) & (values <= high)).all():
        raise InputError(
            f"The prior of {name!r} lets it leave its range. Give one for positive numbers, such "
            "as pm.LogNormal, or for a fraction, such as pm.Beta."
        )


def _initial(model: pm.Model, others: list[Any], start: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Unconstrained values: those of ``start`` where the priors allow them, else PyMC's."""
    if all(rv.name in start and model.rvs_to_transforms[rv] is None for rv in others):
        return {rv.name: np.asarray(start[rv.name]) for rv in others}
    given = {rv: start[rv.name] for rv in others if rv.name in start}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        points = [make_initial_point_fn(model=model, overrides=x)(0) for x in ({}, given)]
    chosen = {}
    for rv in others:
        usual, ours = (np.asarray(x[model.rvs_to_values[rv].name], float) for x in points)
        chosen[rv.name] = ours if np.isfinite(ours).all() else usual
    return chosen


def _widths(
    posterior: Posterior, start: Mapping[str, Any], others: dict[str, Any]
) -> dict[str, Any]:
    """Roughly those of the ``others``' priors. In a user's units they can be anything."""
    c, arguments, widths = posterior.coordinates, posterior.arguments(), {}
    point = c.point({k: x for k, x in start.items() if k not in others})

    def curvature(i: int) -> float:
        step = np.eye(1, len(point), i)[0]
        low, here, high = (
            posterior.graph.other_priors(point + k * step, *arguments)[0] for k in (-1, 0, 1)
        )
        return float(np.nan_to_num(2 * here - low - high, nan=1, posinf=1))

    for name, x in others.items():
        bends = np.reshape([curvature(i) for i in c.places[name]], x.shape)
        widths[name] = np.maximum(bends, _WIDEST**-2) ** -0.5
    return widths
