"""The stars that have left the cluster: a corona around it, and two tidal tails.

The tails mirror each other through the centre, as the tide does, but each holds its own share of
the stars. Each is a chain of Gaussians that is free to bend. The term in space sums them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hiermember._model.ellipsoids import Ellipsoids, shaped
from hiermember._model.fixed.volume import TIDAL_SHEAR
from hiermember._model.priors import Prior, Start, log_normal, logit_normal, normal
from hiermember._model.sources import Sources
from hiermember._model.tensors import library
from hiermember._model.term import Dimensions, Parameters, Stars, Term

if TYPE_CHECKING:
    from hiermember._model.frame import Frame

JOINTS = np.array([12.0, 27, 45, 68, 95, 128, 168, 215, 270, 335])  # pc along a tail
_MIDDLE = 40.0  # pc along a tail, where it has its ``tail_width`` and ``tail_height``
_OVERLAP = 0.55  # of a link's length, its Gaussian's along it
# Stars leave by the Lagrange points, along the radius, and are turned onto the orbit in some 50 pc.
_FIRST_HEADING, _TURNING = 1.3, 50.0
_X, _Y, _Z = np.eye(3)


@dataclass(frozen=True)
class Chain:
    """The ``links`` of each tail, and the nats of ``evidence`` for any. With too little, none."""

    links: int
    evidence: float = np.nan


class Tails(Term):
    """Its column has each link's length, and how far along the tail it lies."""

    name = "tails"
    held = Chain
    free: ClassVar[Dimensions] = {
        **dict.fromkeys(("tail_fraction", "corona_fraction", "corona_size"), ()),
        "corona_shape": ("shape",),
        **dict.fromkeys(("tail_turns", "tail_rises"), ("link",)),
        "tail_log_weights": ("tail", "link"),
        **dict.fromkeys(("tail_width", "tail_height", "tail_flare", "tail_dispersion"), ()),
        "tail_shear": ("galactic_axis", "galactic_gradient"),
    }
    neutral: ClassVar = dict.fromkeys(("corona_size", "tail_width", "tail_height"), 1.0)
    lopsided = "tail_width", "tail_height", "tail_dispersion", "corona_size", "corona_fraction"
    columns: ClassVar = {"links": "dmatrix"}

    def labels(self, frame: Frame) -> dict[str, Any]:
        links = range(max(frame.held[self.name].links, 1))
        return {"link": links, "tail": ("leading", "trailing"), "galactic_gradient": [*"xyz"]}

    def priors(self, start: Start) -> dict[str, Prior]:
        if not start.frame.held[self.name].links:
            return {}
        return {
            "tail_fraction": logit_normal(0.3, 1.2),
            "corona_fraction": logit_normal(0.25, 1),
            "corona_size": log_normal(15, 0.3),
            "corona_shape": normal(0, 0.4),
            "tail_turns": normal(0, 0.25),
            "tail_rises": normal(0, 0.06),
            "tail_log_weights": normal(0, 0.7),
            "tail_width": log_normal(9, 0.4),
            "tail_height": log_normal(5, 0.5),
            "tail_flare": normal(0.3, 0.25),
            "tail_dispersion": log_normal(0.6, 0.4),
            "tail_shear": normal(TIDAL_SHEAR, 0.012),
        }

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        return self.links(frame)

    @staticmethod
    def links(frame: Frame) -> dict[str, np.ndarray]:
        """Its column, which is the same for any sources."""
        joints = JOINTS[: frame.layout.lengths["link"] + 1]
        return {"links": np.array([np.diff(joints), (joints[1:] + joints[:-1]) / 2])}


def outer_parts(p: Parameters, stars: Stars) -> Ellipsoids:
    """The corona, and then the links of the leading and of the trailing tail."""
    xp, lengths, along = library(p["tail_fraction"]), stars.links[0], stars.links[1]
    # The heading is from the Galaxy's rotation towards its centre.
    heading = (_FIRST_HEADING * xp.exp(-along / _TURNING) + xp.cumsum(p["tail_turns"]))[:, None]
    forwards = xp.sin(heading) * _X + xp.cos(heading) * _Y
    sideways = xp.cos(heading) * _X - xp.sin(heading) * _Y
    steps = forwards + xp.cumsum(p["tail_rises"])[:, None] * _Z
    links = lengths[:, None] * steps
    centres = JOINTS[0] * steps[0] + xp.cumsum(links, axis=0) - links / 2
    flare = (along / _MIDDLE) ** p["tail_flare"]
    widths = _OVERLAP * lengths, p["tail_width"] * flare, p["tail_height"] * xp.sqrt(flare)
    axes = zip((_X, _Y, _Z), (forwards, sideways, 0 * forwards + _Z), widths, strict=True)
    roots = sum(row[:, None] * (axis / x[:, None])[:, None] for row, axis, x in axes)
    sizes = xp.log(widths[0] * widths[1] * widths[2])
    shares = (lengths / xp.sqrt(along) * xp.exp(p["tail_log_weights"])).reshape((-1,))
    shares = (1 - p["corona_fraction"]) * shares / shares.sum()
    weights = p["tail_fraction"] * xp.concatenate([p["corona_fraction"][None], shares])
    every = xp.ones_like(weights)
    return Ellipsoids(
        weights,
        xp.concatenate([0 * centres[:1], centres, -centres]),
        xp.concatenate([(shaped(p["corona_shape"]) / p["corona_size"])[None], roots, roots]),
        xp.concatenate([3 * xp.log(p["corona_size"])[None], sizes, sizes]),
        every[:, None, None] * p["tail_shear"],
        every * p["tail_dispersion"] ** 2,
    )
