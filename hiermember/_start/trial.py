"""A provisional model of cluster and field, and the steps that improve it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._inference.candidates import choose_candidates, widened
from hiermember._inference.graph import Posterior, default_graph
from hiermember._inference.mode import find_mode
from hiermember._inference.scoring import mean_probabilities, probabilities, terms
from hiermember._inference.target import UNDEFINED
from hiermember._kernels.mixture import Mixture, initial_mixture
from hiermember._kernels.tracks import FRINGE, N_TRACKS
from hiermember._measurements import Measurements
from hiermember._model.field.edges import cut_away
from hiermember._model.field.fit import FieldFit, Shapes, with_outliers
from hiermember._model.fixed.curve import PAIR, Curve, branches, fit_curve
from hiermember._model.fixed.known import KnownCluster, known_gaussians
from hiermember._model.fixed.path import Path
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky
from hiermember._model.frame import Frame
from hiermember._model.hierarchy import with_priors
from hiermember._model.observed import Observed
from hiermember._model.priors import Start
from hiermember._model.sources import Sources
from hiermember._model.stars import Remainder, lay_out
from hiermember._model.term import Stars
from hiermember._model.terms.dust import Dust
from hiermember._model.terms.sequence import occupancy
from hiermember._model.variables import fixed_data
from hiermember._start.loose import Priors, loose_coordinates
from hiermember._start.penalties import penalised

_GENEROUS = 4.0  # times the odds of membership


class Loose(NamedTuple):
    """A trial's model, its posterior, and the present point with its likelihood's parameters."""

    frame: Frame
    curve: Curve
    posterior: Posterior
    point: np.ndarray
    vector: np.ndarray

    def terms(self, sources: Sources, *names: str, tolerance: float = 1e-3) -> np.ndarray:
        """(name, n) those of ``scoring.terms`` at the present point."""
        stars = lay_out(self.frame, sources, self.vector, tolerance=tolerance)
        return terms(self.frame, stars, self.vector[None], names)[:, 0]


@dataclass(frozen=True)
class Trial:
    """Its (n,) arrays are for the n rows of the working sample.

    Attributes
    ----------
    weights : (n,) the rows of the table that each stands for.
    within_reach : (n,) bool, those that move enough like the seeds to be taken as members.
    scales : the seeds' scales, on which the priors are centred.
    paths : any giant branch, and then the main sequence.
    values : the free variables that do not describe the paths, as last fitted.
    member : (n,) membership probabilities.
    populations : the kind and the (row, band) Gaussian of each that lies off the curve.
    known, claimed : other clusters, and the (n,) probabilities of belonging to one of them.
    ends : the magnitudes beyond which the main sequence is only a continuation.
    held, radial_field : as a ``Frame`` has them.
    """

    catalogue: Catalogue
    sources: Sources
    weights: np.ndarray
    within_reach: np.ndarray
    rules: FieldFit
    priors: Priors
    scales: dict[str, Any]
    field: Shapes
    paths: tuple[Path, ...]
    values: dict[str, np.ndarray]
    member: np.ndarray
    sky: Sky | None
    perspective: Perspective | None
    selection: Selection
    populations: tuple[tuple[str, np.ndarray], ...] = ()
    known: tuple[KnownCluster, ...] = ()
    claimed: np.ndarray | float = 0.0
    ends: tuple[float, float] = (-np.inf, np.inf)
    held: Mapping[str, Any] = attribute(default_factory=dict)
    radial_field: Mixture | None = None

    @property
    def n_members(self) -> float:
        """Expected in the whole table."""
        return float(self.weights @ self.member)

    @property
    def path(self) -> Path:
        """The main sequence."""
        return self.paths[-1]

    @cached_property
    def reddening(self) -> np.ndarray:
        """(n,) the dust map's extinction in V; 0 if there is none."""
        amplitudes, sky = self.values.get("dust_amplitudes", ()), self.sources.sky
        if not len(amplitudes) or sky is None:
            return np.zeros(len(self.member))
        return np.asarray(self.held[Dust.name].patterns(sky)[0] @ amplitudes)

    @cached_property
    def photometry(self) -> Measurements:
        """The magnitudes and colours, less that."""
        passbands, end = self.path.passbands, self.sources.data.values.shape[1]
        data = self.sources.data.select(range(end - passbands.size, end))
        return replace(data, values=data.values - np.outer(self.reddening, passbands.dust))

    def without_populations(self) -> "Trial":
        """So that they can be sought anew."""
        values, scales = (
            {k: x for k, x in named.items() if k != "population_ratio"}
            for named in (self.values, self.scales)
        )
        return replace(self, populations=(), values=values, scales=scales)

    def with_path(self, path: Path) -> "Trial":
        """With another main sequence."""
        return replace(self, paths=(*self.paths[:-1], path))

    def laid_out(self) -> tuple[Frame, Curve]:
        """The fixed parts of the model as it stands."""
        passbands, selection = self.path.passbands, self.selection
        on_each = np.array([np.trapezoid(np.exp(x.log_density), x.arc) for x in self.paths])
        colour_errors = np.sqrt(selection.errors[:, -passbands.size :] @ passbands.to_colour**2)
        dust = float(self.values.get("differential_reddening", 0.1))
        curve = fit_curve(
            self.paths,
            self.n_members * on_each / on_each.sum(),
            [x for _, x in self.populations],
            (np.array([selection.magnitudes, colour_errors]), dust),
            self.priors.settings.binary_fraction,
            self.ends,
        )
        data, errors = self.sources.data, np.empty(0)
        if self.selection.parallax_column in self.selection.columns:
            variance = np.where(data.measured[:, 2], data.variance[:, 2], np.nan)
            errors = self.typical(variance, (np.arange(8) + 0.5) / 8)
        chart, known = self.rules.chart, None
        field, components = with_outliers(self.field.mixture, self.rules.clump, chart)
        if self.known:
            rows = max(self.weights @ (1 - self.member - self.claimed), 1.0)
            per_source = field.weights @ cut_away(field, chart, selection)[0] / rows
            known, labels = known_gaussians(self.known, per_source)
            components = np.append(components, components.max() + 1 + labels)
        added = (0, 1 + len(self.known)), (0, 0)
        sky_map = np.pad(self.field.sky_map, added, constant_values=1.0)
        span = self.typical(data.values[:, self.selection.reference], [0.1, 0.9])
        span[1] += 0.1  # so that the two differ
        sky = self.sky and replace(self.sky, field_map=sky_map, magnitudes=span)
        if sky and self.known:
            sky = replace(sky, known_profiles=np.array([x.profile for x in self.known]))
        frame = Frame(
            curve.tiling,
            field,
            components,
            selection,
            errors,
            sky,
            self.perspective,
            self.radial_field,
        )
        kinds = tuple(kind for kind, _ in self.populations)
        return replace(frame, populations=kinds, chart=chart, known=known, held=self.held), curve

    def typical(self, values: np.ndarray, levels: Any) -> np.ndarray:
        """Quantiles of (n,) ``values`` among the members that have one."""
        seen = np.isfinite(values)
        weights = (self.weights * self.member)[seen] + 1e-12
        return np.quantile(values[seen], levels, weights=weights, method="inverted_cdf")

    def loose(self) -> Loose:
        """The model as it stands, with loose priors on the seeds' scales."""
        frame, curve = self.laid_out()
        values = self.values | curve.values
        start = with_priors(Start(frame, curve, self.scales, self.priors.settings, values))
        graph = default_graph(Observed(self.catalogue, start))
        coordinates = loose_coordinates(start, self.priors.chosen)
        posterior = Posterior(graph, graph.recorder, coordinates, fixed_data(start))
        point = coordinates.point(start.values)
        if not np.isfinite(vector := posterior.vector(point)).all():
            raise InputError(UNDEFINED)
        return Loose(frame, curve, posterior, point, vector)

    def candidates(self, loose: Loose, slack: float) -> tuple[Stars, np.ndarray]:
        """Those that may be members, with a summary of the others, and their (n,) mask."""
        frame, near = loose.frame, self.within_reach.copy()
        wide = probabilities(frame, self.sources.take(near), widened(frame, loose.vector)[None])
        near[near] = choose_candidates(wide, 3.0, self.weights[near])
        # The field is held, so only the number of the others counts.
        rest, weights = Remainder(self.weights @ ~near, np.zeros(1), 0.0), self.weights[near]
        chosen = self.sources.take(near)
        return lay_out(
            frame, chosen, loose.vector, slack=slack, weights=weights, remainder=rest
        ), near

    def with_cluster_fitted(self, slack: float) -> "Trial":
        """``slack``, mag, is about how far the curve may move."""
        frame, curve, posterior, point, _ = loose = self.loose()
        (stars, near), c = self.candidates(loose, slack), posterior.coordinates
        density = penalised(posterior.log_density(stars), c, frame, curve)
        point = find_mode(density, point, c.sigma, passes=1, steps=40)
        vector, member = posterior.vector(point), np.zeros(len(near))
        member[near] = mean_probabilities(frame, stars, vector[None])
        values, view = frame.layout.unpack(vector), self.perspective
        on_nodes = _on_tracks(frame, vector, stars, (self.weights * member)[near])[:, :FRINGE].sum(
            1
        )
        each = zip(curve.paths(values), branches(curve.tiling), strict=True)
        paths = tuple(_trimmed(path, on_nodes[nodes]) for path, nodes in each)
        if view:
            view = view.moving(values["motion"], view.velocity[2] + values["radial_motion"])
        fitted = [*c.priors, *self.priors.chosen]
        kept = {k: x for k, x in c.values(point).items() if k in fitted and k != "curve_offsets"}
        return replace(self, paths=paths, values=kept, member=member, perspective=view)

    def on_the_main_sequence(self) -> tuple[np.ndarray, np.ndarray]:
        """The (node,) reference magnitudes of its nodes, and the (node, track) members on each."""
        frame, curve, *_, vector = self.loose()
        likely, nodes = self.member > 0.05, branches(curve.tiling)[-1]
        stars = lay_out(frame, self.sources.take(likely), vector)
        found = _on_tracks(frame, vector, stars, (self.weights * self.member)[likely])
        magnitudes = curve.tiling.position @ curve.anchor[:, curve.passbands.reference]
        return magnitudes[nodes], found[nodes]

    def with_faint_limit(self) -> "Trial":
        """With any faint limit fitted, and the curve drawn on past it, for the binaries' sake."""
        magnitudes, path = self.sources.data.values[:, self.selection.reference], self.path
        selection = self.selection.with_faint_limit(magnitudes, self.weights * self.member)
        limit = selection.magnitude_range[1]
        if selection.band == selection.reference and abs(path.magnitude[-1] - limit) < 0.5:
            path = path.extended(limit + PAIR)
        return replace(self.with_path(path), selection=selection)

    def with_field_refitted(self) -> "Trial":
        """To what the cluster leaves."""
        trial = self._with_known_refitted() if self.known else self
        weights = self.weights * np.maximum(1 - self.member - trial.claimed, 0)
        return replace(trial, field=self.rules.refit(self.field, weights, 8))

    def with_field_anew(self, rng: np.random.Generator) -> "Trial":
        """Fitted afresh to what the cluster leaves.

        A field that was first fitted with the faint members in it keeps a component on them, and
        so makes them seem less likely. Refits undo that only slowly, whereas they soon give back
        what was taken from the field. So the new one sets out with the doubtful sources left out.
        """
        generous = _GENEROUS * self.member / (1 + (_GENEROUS - 1) * self.member)
        weights = self.weights * np.maximum(1 - generous - self.claimed, 0)
        return replace(self, field=self.rules.fitted(weights, rng, self.weights))

    def field_with(self, count: int, weights: np.ndarray, rng: np.random.Generator) -> Shapes:
        """With up to ``count`` new components, on the rows that have these (n,) ``weights``."""
        rows = rng.choice(len(weights), 2000, p=weights / weights.sum())
        added = initial_mixture(self.rules.data.take(rows), count, rng)
        return self.field.plus(added, weights.sum() / self.weights.sum())

    def claims(self) -> np.ndarray:
        """(cluster, n) the probabilities of belonging to each of the ``known``."""
        shares = self.laid_out()[0].field_density.shares(self.sources)[0][:, -len(self.known) :]
        return shares.T * (1 - self.member)

    def _with_known_refitted(self) -> "Trial":
        assert self.sources.rows is not None
        claims, known = self.claims(), []
        for cluster, claim in zip(self.known, claims, strict=True):
            # Its own seeds stay in its fit, so the cluster that is growing cannot starve it.
            weights = self.weights * np.maximum(claim, np.isin(self.sources.rows, cluster.seeds))
            known.append(cluster.refitted(self.sources.data, weights, self.selection.reference))
        return replace(self, known=tuple(known), claimed=claims.sum(axis=0))

    def with_field_profile(self) -> "Trial":
        """With the field's unevenness on the sky fitted."""
        if self.sky is None or self.sources.sky is None:
            return self
        frame = self.with_even_field().laid_out()[0]
        shares, weights = (
            frame.field_density.shares(self.sources)[0],
            self.weights * (1 - self.member),
        )
        sky = frame.sky and frame.sky.with_field_profile(self.sources.sky, shares, weights)
        return replace(self, sky=sky)

    def with_even_field(self) -> "Trial":
        """Without that."""
        return replace(self, sky=self.sky and replace(self.sky, field_profile=np.empty((0, 0))))


def _on_tracks(frame: Frame, vector: np.ndarray, stars: Stars, members: np.ndarray) -> np.ndarray:
    """(node, track) where the (n,) expected ``members`` among the ``stars`` lie."""
    p = frame.layout.unpack(vector)
    found = occupancy(
        frame, p, stars, frame.makeup.cluster.shift(p, stars), members[np.argsort(stars.places)]
    )
    return found[: len(frame.tiling.position) * N_TRACKS].reshape(-1, N_TRACKS)


def _trimmed(path: Path, stars: np.ndarray) -> Path:
    """Without the nodes at each end that hold under half of a star between them."""
    kept = np.flatnonzero((np.cumsum(stars) > 0.5) & (np.cumsum(stars[::-1])[::-1] > 0.5))
    if len(kept) < 4 or np.ptp(path.magnitude[kept]) < 1.0:
        return path
    return path.take(slice(kept[0], kept[-1] + 1))
