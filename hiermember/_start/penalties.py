"""What the start asks of a cluster in place of priors that are centred on an earlier fit.

The three penalties are the potentials of a small PyMC model, which takes the full model's variables
on the scales on which they are fitted. docs/model.md gives them in words.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from hiermember._inference.coordinates import Coordinates
from hiermember._inference.mode import LogDensity
from hiermember._model.fixed.curve import Curve, branches
from hiermember._model.frame import Frame
from hiermember._model.ops import without_c_compiler
from hiermember._model.recording import Recorder
from hiermember._model.tensors import product

_BENDING = 0.25  # the change of direction expected over unit arc length, rad
_STIFFEST = 5.0
_WIDTH_STEP = 0.4  # of the log width from knot to knot
_ANISOTROPY = 0.25  # of the log ratio of the two dispersions in proper motion
_DRIFT, _PROFILE = 1000.0, ("sky_centre", "core_radius", "profile_slope")
_DATA = {"straight": 1, "turning": 2, "by_node": 2, "steps": 2, "expected": 1, "profile": 2}


def penalty_model() -> pm.Model:
    """Its one variable is the flat ``point``, of which matrices of data pick the parts."""
    with without_c_compiler(), pm.Model() as model:
        point = pm.Flat("point", shape=(pytensor.shared(1),))
        data = {name: pm.Data(name, np.zeros((0,) * ndim)) for name, ndim in _DATA.items()}
        # Heavy tails let the curve turn sharply where the stars demand it.
        turns = data["straight"] + product(data["turning"], point)
        pm.Potential("bending", -2 * pt.log1p(product(data["by_node"], turns**2) / 4).sum())
        # The width changes slowly along the curve, and the dispersion is about alike in both axes.
        uneven = product(data["steps"], point) - data["expected"]
        pm.Potential("unevenness", -(uneven**2).sum() / 2)
        # The footprint's quadrature is too coarse for a small core far out, and would reward one.
        place = product(data["profile"], point)
        excess = pt.log((place[:2] ** 2).sum() / 4 + 1e-12) / 2 + place[2]
        pm.Potential("drift", -_DRIFT * pt.maximum(excess, 0) ** 2)
    return model


@cache
def _recorder() -> Recorder:
    model = penalty_model()
    inputs = [model["point"].type(), *(model[name].type() for name in _DATA)]
    cuts = dict(zip((model[name] for name in ("point", *_DATA)), inputs, strict=True))
    total = graph_replace(pt.add(*model.potentials), cuts)
    return Recorder.with_gradient(inputs, total)


def penalised(density: LogDensity, c: Coordinates, frame: Frame, curve: Curve) -> LogDensity:
    """The model's log ``density`` less the penalties."""
    function = _recorder()(len(c.mu), *_data(c, frame, curve))

    def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), (penalty, slopes) = density(point), function(point)
        return value + float(penalty), gradient + slopes

    return log_density


def _data(c: Coordinates, frame: Frame, curve: Curve) -> list[np.ndarray]:
    """In the order of ``_DATA``."""
    unit, passbands = np.eye(len(c.mu)), curve.passbands

    def picking(name: str) -> np.ndarray:
        return unit[c.places.get(name, np.empty(0, int))]

    bend = _bends(frame, curve)
    straight = (bend @ curve.anchor @ passbands.to_shape.T).ravel()
    turning = np.zeros((len(straight), len(unit)))
    if "curve_offsets" in c.places:
        moved = np.einsum("nk,kab->nbka", bend, curve.across @ passbands.to_shape.T)
        turning[:, c.places["curve_offsets"]] = moved.reshape(len(straight), -1)
    by_node = np.eye(len(bend)).repeat(passbands.size, axis=1)
    widths, dispersions = np.diff(picking("width"), axis=0), picking("dispersion")[:2]
    steps = np.vstack([widths / _WIDTH_STEP, np.diff(dispersions, axis=0) / _ANISOTROPY])
    profile = np.zeros((3, len(unit)))
    if c.places.keys() >= {*_PROFILE}:
        centre, radius, slope = map(picking, _PROFILE)
        profile = np.vstack([centre, slope / 2 - radius])
    return [straight, turning, by_node, steps, steps @ c.mu, profile]


def _bends(frame: Frame, curve: Curve) -> np.ndarray:
    """(node, knot) from the control points to the turn at each inner node, over that expected."""
    t, selection = curve.tiling, frame.selection
    inner = np.concatenate([nodes[1:-1] for nodes in branches(t)])
    bend = t.position[inner - 1] - 2 * t.position[inner] + t.position[inner + 1]
    # Near the faint limit a bend would take binaries for single stars.
    limit = min(selection.faint_limit, selection.limits[1, selection.reference])
    beyond = t.position[inner] @ curve.anchor[:, curve.passbands.reference] - limit
    stiffness = np.interp(beyond, [-1.5, -0.5], [1, _STIFFEST])
    return np.asarray(bend * (stiffness / (curve.spacing[inner] ** 1.5 * _BENDING))[:, None])
