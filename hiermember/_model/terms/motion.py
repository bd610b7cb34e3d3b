"""How members move on the sky, and how far they are: a core, a halo, and those that wobble.

An unseen companion's orbit disturbs a star's astrometry, and raises its RUWE. So the third Gaussian
is the halo's with more scatter, and its share follows each star's RUWE. That scatter is an orbit's,
and falls with distance. Larger errors would not, and would win field stars, whose errors are fixed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._kernels.astrometry import astrometry_table
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.priors import Prior, Start, log_normal, logit_normal, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import ops, pt
from hiermember._model.term import Dimensions, Drawn, Parameters, Setting, Shift, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame
    from hiermember._model.variables import Variables

_IS_HALO = np.array([[0.0], [1.0]])
_ORBIT = 1.0  # km/s, about what the Pleiades show
_IN_PARALLAX = 0.3  # yr: what an orbit adds to a parallax, for each mas/yr that it adds to a motion
_ONSET = 15  # the power of RUWE with which wobbling sets in
WOBBLING_PRIORS = {"wobble_fraction": logit_normal(0.5, 1), "wobble_ruwe": log_normal(1.4, 0.1)}
_NO_LIMIT, _LEAST_PARALLAX = 1e6, 0.02  # mas


class Motion(Term):
    """Each Gaussian has a full covariance, and its own factor on the quoted errors.

    Sources are corrected for perspective, as if each lay at the cluster's centre.
    """

    name = "motion"
    free: ClassVar[Dimensions] = {
        **dict.fromkeys(("motion", "dispersion", "halo_offset", "halo_excess"), ("axis",)),
        "correlation": ("component", "axis_pair"),
        "error_scale": ("component",),
        "halo_fraction": (),
        **dict.fromkeys(("wobble_fraction", "wobble_ruwe", "wobble_motion"), ()),
    }
    neutral: ClassVar = {"wobble_ruwe": 1.0}
    derived: ClassVar[Dimensions] = dict.fromkeys(("mean_motion", "total_dispersion"), ("axis",))
    columns: ClassVar = {
        "astrometry": "lvector",  # the kernel's table
        "cut_in_parallax": "dvector",  # (n,) 1 if a cut could have removed the source
        "parallax_limits": "dvector",  # (2,)
        "member_errors": "dvector",  # (point,) the variances of typical members' parallaxes
        "pair_places": "dtensor3",  # (4, axis, axis) of each correlation, and of the wobble
        "calm": "dvector",
    }

    def labels(self, frame: Frame) -> dict[str, Any]:
        names = ("pmra", "pmdec", "parallax")[: frame.n_axes]
        pairs = [f"{first}_{x}" for i, x in enumerate(names) for first in names[:i]]
        return {"axis": names, "axis_pair": pairs, "component": ("core", "halo")}

    def priors(self, start: Start) -> dict[str, Prior]:
        guess, s = start.guess, start.settings
        chosen = {
            "motion": normal(guess["motion"], 2 * guess["spread"]),
            "dispersion": log_normal(guess["dispersion"], s.dispersion_sd),
            "correlation": normal(_by_depth(guess)[: start.frame.layout.lengths["axis_pair"]], 0.3),
            "error_scale": log_normal([1, 1.2], [0.12, 0.2]),
            "halo_fraction": logit_normal(s.halo_fraction, 0.6),
            "halo_offset": normal(0, 0.7 * guess["dispersion"]),
            "halo_excess": log_normal(1.3, 0.3),
        }
        if not guess.get("has_ruwe"):
            return chosen
        orbit = guess["dispersion"][:2].mean()
        if len(guess["motion"]) > 2:
            orbit = _ORBIT / KM_PER_S * max(guess["motion"][2], _LEAST_PARALLAX)
        return chosen | WOBBLING_PRIORS | {"wobble_motion": log_normal(orbit, 0.4)}

    def add_variables(self, v: Variables) -> None:
        v.several(*self.free)
        halo = v["halo_fraction"]
        within = v["dispersion"] ** 2 * (1 - halo + halo * (1 + v["halo_excess"]) ** 2)
        v.derived("mean_motion", v["motion"] + halo * v["halo_offset"])
        v.derived("total_dispersion", pt.sqrt(within + halo * (1 - halo) * v["halo_offset"] ** 2))

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        data, selection = sources.data.select(range(frame.n_axes)), frame.selection
        if frame.perspective and sources.sky is not None:
            data = frame.perspective.corrected(data, sources.sky)
        is_cut = selection.parallax_column in selection.columns
        limits = selection.limits[:, frame.n_axes - 1] if is_cut else np.array([-np.inf, np.inf])
        return {
            "astrometry": astrometry_table(data, 3),
            "calm": calm(sources),
            "cut_in_parallax": data.measured[:, -1] * float(is_cut),
            "parallax_limits": np.clip(limits, -_NO_LIMIT, _NO_LIMIT),
            "member_errors": frame.member_errors if is_cut else np.ones(1),
            "pair_places": _pair_places(frame.n_axes),
        }

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        means, covariances = gaussians(p, stars.pair_places)
        errors, halo, wobbles = p["error_scale"] ** 2, p["halo_fraction"], wobbling(p, stars.calm)
        wobble = covariances[1] + p["wobble_motion"] ** 2 * stars.pair_places[3]
        parts = means, means[1], covariances, wobble, errors, errors[1]
        shares = 1 - _IS_HALO + (2 * _IS_HALO - 1) * halo
        each = pt.concatenate([shift.motion, shares * (1 - wobbles), wobbles[None]])
        vector = pt.concatenate([x.ravel() for x in parts])
        density = ops.SumOfGaussians("astrometry")(vector, stars.astrometry, each)[0]
        # The share of members within a cut in parallax, for each typical error.
        width = pt.sqrt(2 * (covariances[:, -1, -1, None] + errors[:, None] * stars.member_errors))
        low, high = (
            pt.erf((stars.parallax_limits[i] - means[:, -1, None]) / width) for i in (0, 1)
        )
        kept = (shares * (high - low)).sum(axis=0) / 2 + 1e-12
        return density - stars.cut_in_parallax * pt.log(kept).mean()

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        frame, rng, values = setting.frame, setting.rng, drawn.values.copy()
        n, axes = len(values), frame.n_axes
        wobbles = rng.random(n) < wobbling(p, calm(drawn.like))
        halo = (wobbles | (rng.random(n) < p["halo_fraction"])).astype(int)
        means, covariances = gaussians(p)
        roots, steps = np.linalg.cholesky(covariances)[halo], rng.standard_normal((n, axes))
        values[:, :axes] += means[halo] + np.einsum("nij,nj->ni", roots, steps)
        orbits = p["wobble_motion"] * np.sqrt(np.diag(_pair_places(axes)[3]))
        values[:, :axes] += wobbles[:, None] * rng.normal(0, orbits, (n, axes))
        if frame.perspective and drawn.like.sky is not None:
            values[:, :2] += frame.perspective.shift(drawn.like.sky, values[:, 2:axes])
        return drawn._replace(values=values, error_scale=p["error_scale"][halo])


def calm(sources: Sources) -> np.ndarray:
    """(n,) which falls as RUWE rises."""
    ruwe = np.full(len(sources.data), np.nan) if sources.ruwe is None else sources.ruwe
    return np.asarray(np.where(ruwe > 0.3, ruwe, 0.3) ** -_ONSET)


def wobbling(p: Parameters, calmness: Any) -> Any:
    """(n,) the chance that a member wobbles, which is half of its most at ``wobble_ruwe``."""
    return p["wobble_fraction"] / (1 + p["wobble_ruwe"] ** _ONSET * calmness)


def gaussians(p: Parameters, pair_places: Any = None) -> tuple[Any, Any]:
    """The (2, axis) means and (2, axis, axis) covariances. Tensors need the column."""
    xp = np if pair_places is None else pt
    pair_places = _pair_places(len(p["motion"])) if xp is np else pair_places
    given = xp.concatenate([xp.tanh(p["correlation"]), np.zeros((2, 2))], axis=1)
    first, second, partial = (given[:, i, None, None] for i in range(3))
    # The last is given as a partial correlation, which keeps the matrix positive definite.
    third = first * second + partial * xp.sqrt((1 - first**2) * (1 - second**2))
    pairs = (first - 1) * pair_places[0] + (second - 1) * pair_places[1]
    correlations = 1 + pairs + (third - 1) * pair_places[2]
    scales = p["dispersion"] * (1 + _IS_HALO * p["halo_excess"])
    covariances = correlations * scales[:, :, None] * scales[:, None, :]
    return p["motion"] + _IS_HALO * p["halo_offset"], covariances


def _pair_places(axes: int) -> np.ndarray:
    i, j = np.indices((axes, axes))
    wobble = np.diag([1, 1, _IN_PARALLAX**2][:axes])
    return np.array([*((i != j) & (i + j == pair) for pair in (1, 2, 3)), wobble], float)


def _by_depth(guess: Mapping[str, Any]) -> np.ndarray:
    """(3,) the correlations, as Fisher's z, that arise as nearer members seem to move faster."""
    motion, dispersion = guess["motion"], guess["dispersion"]
    if len(motion) < 3 or motion[2] <= 0:
        return np.zeros(3)
    # A spread of parallax beyond the cluster's width on the sky is more likely of errors.
    depth = min(dispersion[2] / motion[2], 1.5 * np.radians(guess.get("radius", np.inf)))
    east, north = np.clip(depth * motion[:2] / dispersion[:2], -0.98, 0.98)
    both = east * north
    partial = (north - both * east) / np.sqrt((1 - both**2) * (1 - east**2))
    return np.arctanh([both, east, partial])
