"""Where members lie in space and how they move there, for a cluster near enough to show its depth.

The core is three nested Gaussians of one triaxial shape, and it may rotate and expand. Beyond it
are the tails and the corona. The density is that of a source's position, parallax and proper
motion. What they say of its distance shifts its magnitudes, and its radial velocity.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._model import ellipsoids
from hiermember._model.ellipsoids import Ellipsoids, Scatter, Sighted
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.volume import Volume, directions, galactic_triad
from hiermember._model.priors import Prior, Start, log_normal, logit_normal, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import library
from hiermember._model.term import Dimensions, Drawn, Parameters, Setting, Shift, Stars, Term
from hiermember._model.terms.motion import WOBBLING_PRIORS, calm, wobbling
from hiermember._model.terms.tails import Tails, outer_parts

if TYPE_CHECKING:
    from hiermember._model.frame import Frame

SCALES = np.array([0.5, 1.0, 2.0])  # of the core's Gaussians, in ``core_size``
_PER_LOG = 5 / np.log(10)  # mag, for a factor of e in distance
_IS_HALO = np.array([0.0, 1.0])
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)  # from a spin to its gradient


class Space(Term):
    """A share of the members, and those that wobble, have ``halo_dispersion`` besides.

    The error of the parallaxes' zero point can match a bright star's own. So it is sampled, as
    ``parallax_offset``, and is in every distance's posterior.
    """

    name = "space"
    held = Volume
    free: ClassVar[Dimensions] = {
        **dict.fromkeys(("centre", "space_velocity", "rotation"), ("galactic_axis",)),
        **dict.fromkeys(("core_size", "core_spread", "expansion", "parallax_offset"), ()),
        "core_shape": ("shape",),
        **dict.fromkeys(("core_dispersion", "halo_dispersion", "halo_fraction"), ()),
        "error_scale": ("component",),
        **dict.fromkeys(("wobble_fraction", "wobble_ruwe"), ()),
    }
    neutral: ClassVar = {"wobble_ruwe": 1.0}
    lopsided = ("core_dispersion",)
    columns: ClassVar = {
        "sight_lines": "dtensor3",
        "sighted": "dmatrix",
        "volume_nodes": "dmatrix",
        "moduli": "dcol",  # (band, 1) the change in each band for a factor of e in distance
        "own_distance": "dvector",  # (1,) at which the sequence lies, pc
        "calm": "dvector",
    }

    def labels(self, frame: Frame) -> dict[str, Any]:
        return {"galactic_axis": [*"uvw"], "shape": range(5), "component": ("core", "halo")}

    def priors(self, start: Start) -> dict[str, Prior]:
        volume, guess, s = start.frame.held[self.name], start.guess, start.settings
        chosen = {
            "centre": normal(volume.centre, guess["core_size"]),
            "space_velocity": normal(volume.velocity, 25),
            "rotation": normal(0, 0.06),
            "expansion": normal(0, 0.06),
            "parallax_offset": normal(0, guess["zero_point_error"]),
            "core_size": log_normal(guess["core_size"], 0.5),
            "core_spread": normal(0, 0.5),
            "core_shape": normal(0, 0.3),
            "core_dispersion": log_normal(0.5, 1.5 * s.dispersion_sd),
            "halo_dispersion": log_normal(1.5, 0.4),
            "halo_fraction": logit_normal(s.halo_fraction, 0.6),
            "error_scale": log_normal([1, 1.2], [0.12, 0.2]),
        }
        return chosen | WOBBLING_PRIORS if guess.get("has_ruwe") else chosen

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        volume = frame.held[self.name]
        fixed = ellipsoids.node_terms(volume.nodes), _PER_LOG * frame.tiling.grey[:, None]
        arrays = *ellipsoids.sight_lines(volume, sources), *fixed, np.array([volume.distance])
        return dict(zip(self.columns, (*arrays, calm(sources)), strict=True))

    def shift(self, p: Parameters, stars: Stars) -> Shift:
        found, xp = sighted(p, stars), library(p["centre"])
        radial = (found.shares * found.radial).sum(axis=0)
        # The core's own dispersion along the line of sight is that of the radial velocities' term.
        spread = (found.shares * (found.radial - radial) ** 2).sum(axis=0)
        spread = spread + in_the_tails(found) * p["tail_dispersion"] ** 2
        photometry = stars.moduli * xp.log(found.distance / stars.own_distance[0])
        return Shift(None, photometry, _PER_LOG**2 * found.doubt, radial, spread)

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        parts = gaussians(p, stars)
        held = parts.weights * ellipsoids.share_held(parts, p["centre"], stars.volume_nodes)
        return sighted(p, stars).log_density - library(held).log(held.sum() + 1e-12)

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        (frame, lend, _, rng), values, n = setting, drawn.values.copy(), len(drawn.values)
        volume, parts = frame.held[self.name], gaussians_of(frame, p)
        labels = rng.choice(len(parts.weights), n, p=parts.weights / parts.weights.sum())
        steps = np.linalg.inv(parts.roots)[labels] @ rng.standard_normal((n, 3, 1))
        offsets = parts.centres[labels] + steps[..., 0]
        distances = np.linalg.norm(places := p["centre"] + offsets, axis=1)
        fainter = np.outer(frame.tiling.grey, volume.moduli(distances))
        values[:, 3:] += fainter.T
        like = lend(values[:, frame.selection.reference])._replace(sky=directions(places))
        halo = (rng.random(n) < _halo(p, calm(like))).astype(int)
        flow = p["space_velocity"] + (parts.gradients[labels] @ offsets[..., None])[..., 0]
        velocities = (galactic_triad(directions(places)) @ flow[..., None])[..., 0]
        scatter = np.sqrt(parts.variances[labels] + halo * p["halo_dispersion"] ** 2)
        sideways = rng.normal(velocities[:, :2], scatter[:, None])
        values[:, :2] += sideways * 1000 / KM_PER_S / distances[:, None]
        values[:, 2] += 1000 / distances + volume.zero_point + p["parallax_offset"]
        radial = rng.normal(velocities[:, 2], (labels >= len(SCALES)) * p["tail_dispersion"])
        # The cut will thin them by this draw's luminosity function, and the density by the start's.
        kept, chance = drawn.kept & volume.holds(places), volume.bright_enough(distances)
        if frame.selection.band is not None:
            chance /= frame.kept(frame.layout.pack(p), fainter)
        kept &= rng.random(n) * min(chance.max(), 3 * np.median(chance)) < chance
        return Drawn(values, like, drawn.binary, p["error_scale"][halo], kept, radial[:, None])


def core(p: Parameters) -> Ellipsoids:
    """With a ``core_spread`` of 0, its Gaussians have the shares of Plummer's sphere."""
    xp, every = library(p["centre"]), np.ones(len(SCALES))
    shares = np.array([0.25, 0.45, 0.3]) * SCALES ** p["core_spread"]
    gradient = p["expansion"] * np.eye(3) + (p["rotation"][:, None, None] * _CROSS).sum(axis=0)
    return Ellipsoids(
        (1 - p["tail_fraction"]) * shares / shares.sum(),
        0 * every[:, None] * p["centre"],
        ellipsoids.shaped(p["core_shape"]) / (p["core_size"] * SCALES)[:, None, None],
        3 * xp.log(p["core_size"] * SCALES),
        every[:, None, None] * gradient,
        every * p["core_dispersion"] ** 2,
    )


def gaussians(p: Parameters, stars: Stars) -> Ellipsoids:
    """The core's, and then those beyond it."""
    return core(p).plus(outer_parts(p, stars))


def gaussians_of(frame: Frame, p: Parameters) -> Ellipsoids:
    """The same as arrays, with no sources at hand."""
    return gaussians(p, Stars(Tails.links(frame)))


def sighted(p: Parameters, stars: Stars) -> Sighted:
    """What their astrometry says of the sources."""
    shares = (1 - _IS_HALO)[:, None] + (2 * _IS_HALO - 1)[:, None] * _halo(p, stars.calm)
    scatter = Scatter(shares, _IS_HALO * p["halo_dispersion"] ** 2, p["error_scale"])
    where, seen = (
        (p["centre"], p["space_velocity"], p["parallax_offset"]),
        (stars.sight_lines, stars.sighted),
    )
    return ellipsoids.along_sight_lines(gaussians(p, stars), *where, scatter, *seen)


def in_the_tails(found: Sighted) -> Any:
    """(n,) the chance that a member is in a tail or in the corona."""
    return found.shares[len(SCALES) :].sum(axis=0)


def _halo(p: Parameters, calmness: Any) -> Any:
    return p["halo_fraction"] + (1 - p["halo_fraction"]) * wobbling(p, calmness)
