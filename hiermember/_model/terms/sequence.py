"""Where members lie in magnitudes and colours: the sequence, its binaries and other populations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._kernels import photometry
from hiermember._kernels.gaussian import LOG_2PI
from hiermember._kernels.lanes import WIDTH, to_blocks
from hiermember._kernels.neighbours import neighbour_lists
from hiermember._kernels.parameters import Photometry
from hiermember._kernels.tracks import ALONG, GAP_EDGES, MEAN, N_BINS, N_ROWS, VARIANCE
from hiermember._model.fixed.curve import dusty_fraction
from hiermember._model.priors import Prior, Start, log_normal, logit_normal, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import ops, pm, pt
from hiermember._model.term import Dimensions, Drawn, Parameters, Setting, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame
    from hiermember._model.variables import Variables

# With flat mass ratios and light as mass to the 4.5, companions per magnitude fall by 0.2 a mag.
_FLAT_RATIOS = -0.2 * np.diff(GAP_EDGES[1:] + GAP_EDGES[:-1]) / 2
_RISES = 0.6, 0.32, 0.15  # mag that a companion adds, in each third of the binaries


class Sequence(Term):
    """``_kernels/tracks.py`` makes Gaussians of its parameters. ``table`` gives its one column."""

    name = "sequence"
    free: ClassVar[Dimensions] = {
        "curve_offsets": ("knot", "across"),
        "width": ("width_knot",),
        "band_width": ("band",),
        **dict.fromkeys(("depth", "differential_reddening"), ()),
        **dict.fromkeys(("fringe_fraction", "stray_fraction"), ()),
        "population_ratio": ("population",),
        "density_smoothness": (),
        "density_steps": ("density_step",),
        **dict.fromkeys(("typical_binary_fraction", "binary_error", "multiple_fraction"), ()),
        "binary_trend": ("binary_knot",),
        "companion_steps": ("companion_step",),
    }
    derived: ClassVar[Dimensions] = {
        "curve": ("knot", "band"),
        "binary_log_odds": ("binary_knot",),
        **dict.fromkeys(("dusty_fraction", "binary_fraction"), ()),
    }
    parameters = Photometry._fields
    neutral: ClassVar = {"band_width": 1.0}
    lopsided = "differential_reddening", "binary_error", "depth"
    columns: ClassVar = {"photometry": "lvector"}

    def labels(self, frame: Frame) -> dict[str, Any]:
        t, kinds = frame.tiling, frame.populations
        lengths = {
            "knot": t.position.shape[1],
            "band": len(t.grey),
            "across": len(t.grey) - 1,
            "width_knot": t.width.shape[1],
            "density_step": t.density.shape[1],
            "binary_knot": t.binary.shape[1],
            "companion_step": N_BINS - 1,
        }
        populations = [f"{x}_{kinds[: i + 1].count(x)}" for i, x in enumerate(kinds)]
        return {name: range(x) for name, x in lengths.items()} | {"population": populations}

    def priors(self, start: Start) -> dict[str, Prior]:
        frame, curve, guess, s = start.frame, start.curve, start.guess, start.settings
        chosen = {
            "width": log_normal(curve.values["width"], s.width_sd),
            "depth": log_normal(s.depth, 0.4),
            "density_smoothness": log_normal(s.density_smoothness, 0.3),
            "density_steps": normal(0, s.density_smoothness),
            "typical_binary_fraction": logit_normal(s.binary_fraction, s.binary_fraction_sd),
            "binary_trend": normal(0, s.binary_trend_sd),
            "binary_error": normal(0, 1),
            "companion_steps": normal(_FLAT_RATIOS, 0.3),
            "multiple_fraction": logit_normal(0.05, 0.6),
            "fringe_fraction": logit_normal(s.fringe_fraction, 0.6),
            "stray_fraction": logit_normal(s.stray_fraction, 0.7),
        }
        if curve.passbands.size > 1:
            # A control point may move as far in all, however many colours there are to move in.
            freedom = s.curve_freedom * np.sqrt(
                curve.knot_width**2 + 0.06**2 / curve.across.shape[1]
            )
            chosen["curve_offsets"] = normal(0, freedom[:, None])
        if curve.passbands.size > 1 and curve.passbands.dust.any():
            chosen["differential_reddening"] = log_normal(
                guess.get("differential_reddening", 0.1), 0.7
            )
        if curve.passbands.size > 2:  # with two columns only the width across the curve shows
            chosen["band_width"] = log_normal(1, 0.3)
        if frame.populations:
            chosen["population_ratio"] = log_normal(guess.get("population_ratio", 1), 0.7)
        return chosen

    def data(self, start: Start) -> dict[str, np.ndarray]:
        return {
            "curve_anchor": start.curve.anchor,
            "curve_across": start.curve.across,
            "density_basis": start.curve.tiling.density,
            "binary_basis": start.curve.tiling.binary,
        }

    def add_variables(self, v: Variables) -> None:
        # The sequence is a spline in arc length, whose control points move only across it.
        moved = (v.free("curve_offsets")[..., None] * v["curve_across"]).sum(axis=1)
        v.derived("curve", v["curve_anchor"] + moved)
        v.several("width", "band_width", "depth", "differential_reddening")
        # The log density along it is a random walk, whose smoothness is inferred.
        level = pt.zeros(v["density_basis"].shape[1])
        v.free("density_steps", pm.Normal.dist(level, v.free("density_smoothness")))
        # The share of binaries varies along it about a typical value.
        typical = pm.math.logit(v.free("typical_binary_fraction"))
        v.derived("binary_log_odds", typical + v.free("binary_trend"))
        v.several("companion_steps", "multiple_fraction")
        # Dust is one-sided, and its tail passes for binaries. The stars say how heavy it is.
        v["dusty_fraction"] = dusty_fraction(v.free("binary_error"))
        # Members off the sequence lie loosely around it, in other populations, or anywhere.
        v.several("fringe_fraction", "population_ratio", "stray_fraction")
        v.derived("binary_fraction", _binary_fraction(v, v.start.frame))

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        return summed(p, stars, shift)[0]

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        """It comes first, since errors follow brightness."""
        frame, rng, values = setting.frame, setting.rng, drawn.values.copy()
        n, tiles = len(values), frame.tiles(frame.layout.pack(p))
        labels = rng.choice(len(tiles.weights), n, p=tiles.weights)
        tile = tiles.components[labels]
        stretches = tile[:, ALONG:] * rng.standard_normal((n, N_ROWS - ALONG, 1))
        values[:, frame.n_axes :] = rng.normal(tile[:, MEAN], np.sqrt(tile[:, VARIANCE]))
        values[:, frame.n_axes :] += stretches.sum(axis=1)
        like = setting.lend(values[:, frame.selection.reference])
        binary = frame.structure.binary_tracks[labels] > 0
        return drawn._replace(values=values, like=like, binary=binary)


def summed(p: Parameters, stars: Stars, shift: Shift) -> list[Any]:
    """(n,) the log densities, and the binaries' share of each."""
    vector, each = _arguments(p, stars, shift, pt)
    return list(ops.SumOfGaussians("photometry")(vector, stars.photometry, each)[:2])


def occupancy(
    frame: Frame, p: Parameters, stars: Stars, shift: Shift, weights: np.ndarray
) -> np.ndarray:
    """(component,) how much of the candidates' (n,) ``weights`` lies in each Gaussian."""
    (vector, each), size = _arguments(p, stars, shift, np), len(frame.structure.binary_tracks)
    return photometry.occupancy(vector, stars.photometry, each, weights, size)


def _arguments(p: Parameters, stars: Stars, shift: Shift, xp: Any) -> tuple[Any, Any]:
    """The kernel's vector, and the offsets and any depth of each source."""
    vector, each = (
        xp.concatenate([p[name].ravel() for name in Photometry._fields]),
        shift.photometry,
    )
    return vector, each if shift.depth is None else xp.concatenate([each, shift.depth[None]])


def table(
    frame: Frame,
    sources: Sources,
    versions: list[tuple[Parameters, Shift]],
    slack: float,
    tolerance: float,
) -> np.ndarray:
    """The kernel's, with the Gaussians that are near each source in any of the ``versions``.

    With no versions, every source gets every Gaussian.
    """
    data, axes = sources.data, frame.n_axes
    seen, grey = data.measured[:, axes:], frame.tiling.grey

    def blocks(shift: Shift) -> np.ndarray:
        values = data.values[:, axes:] - shift.photometry.T
        variance = data.variance[:, axes:]
        variance = variance if shift.depth is None else variance + np.outer(shift.depth, grey)
        return to_blocks(
            np.stack([np.where(seen, values, 0), np.where(seen, variance, 1), seen], 1), 1
        )

    measured, size = (
        blocks(Shift(photometry=np.zeros(seen.T.shape))),
        len(frame.structure.binary_tracks),
    )
    if versions:
        each = ((blocks(shift), frame.tiles(frame.layout.pack(p))) for p, shift in versions)
        lists = neighbour_lists(each, slack=slack, tolerance=tolerance)
    else:
        listed = np.tile(np.arange(size), len(measured))
        lists = size * np.arange(len(measured) + 1), listed, np.full_like(listed, 2**WIDTH - 1)
    chance = frame.selection.completeness(data.values[:, frame.selection.reference])
    constant = to_blocks(np.log(chance) - LOG_2PI / 2 * seen.sum(axis=1), 0.0)
    whole = photometry.Blocks(measured, constant, *lists)
    return photometry.photometry_table(len(data), whole, frame.structure, frame.tiling)


def along_the_curve(frame: Frame, p: Parameters, values: np.ndarray) -> np.ndarray:
    """An order of (n, band) ``values`` that puts sources near the same nodes into one block."""
    nodes = frame.tiling.position @ p["curve"]
    place, count = np.zeros(len(values)), np.zeros(len(values))
    for j in np.flatnonzero(frame.tiling.grey):
        rising = np.maximum.accumulate(nodes[:, j])
        place += np.nan_to_num(np.interp(values[:, j], rising, np.arange(len(nodes))))
        count += np.isfinite(values[:, j])
    return np.argsort(np.where(count > 0, place / np.maximum(count, 1), -1), kind="stable")


def _binary_fraction(v: Variables, frame: Frame) -> Any:
    """That of the table's systems, on the stretch where binaries show."""
    t = frame.tiling
    if not t.binary.any():
        return v["typical_binary_fraction"].copy()
    density = pt.exp(v["density_basis"] @ v["density_steps"]) * t.binary.any(axis=1)
    share = pt.sigmoid(v["binary_basis"] @ v["binary_log_odds"] + t.evolved)
    singles, binaries = density * (1 - share), density * share
    if (column := frame.selection.band) is not None:
        low, high = np.clip(frame.selection.magnitude_range, -99, 99)
        nodes = pt.dot(t.position, v["curve"][:, column - frame.n_axes])

        def kept(rise: float) -> Any:
            seen = nodes - rise
            return (1 + pt.tanh(5 * (seen - low))) * (1 + pt.tanh(5 * (high - seen)))

        singles, binaries = singles * kept(0), binaries * sum(map(kept, _RISES)) / len(_RISES)
    return binaries.sum() / (singles + binaries).sum()
