"""The hierarchical model run forwards: each component's terms draw in turn."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hiermember._measurements import Measurements
from hiermember._model.components import FIELD, Component
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources, observe
from hiermember._model.term import Drawn, Lend, Setting

# A draw from the prior can put a cluster wholly outside the cuts. After so many rounds of tries,
# its members are moved to the edge.
_MOST_ROUNDS = 5


class Truth(NamedTuple):
    """Sources before they are measured, with the attributes of ``Drawn`` and (n,) bool labels."""

    values: np.ndarray
    sky: np.ndarray | None
    member: np.ndarray
    binary: np.ndarray
    error_scale: np.ndarray
    radial_velocity: np.ndarray | None = None


def draw_sources(
    frame: Frame, vector: np.ndarray, n: int, places: np.ndarray | None, rng: np.random.Generator
) -> Truth:
    """``n`` members and field stars that the table would hold. ``places`` are ``even_places``."""
    return _mixed(frame, vector, _exact(frame, np.empty(n)), places, rng)


def replica(
    frame: Frame,
    vector: np.ndarray,
    real: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
    pool: Callable[[Sources], Sources] | None = None,
) -> Sources:
    """New values for ``real`` sources, each of which keeps its errors and its gaps.

    A ``pool`` gives the field stars in place of ``field_like``.
    """
    drawn = _mixed(frame, vector, real, places, rng, pool)
    sky, velocities = None, real.radial_velocity
    if drawn.sky is not None and real.sky is not None:
        sky = np.where(np.isnan(real.sky), np.nan, drawn.sky)
    if drawn.radial_velocity is not None and velocities is not None:
        velocities = observe(drawn.radial_velocity, velocities, 0, drawn.error_scale, rng)
    return real.with_values(drawn.values)._replace(sky=sky, radial_velocity=velocities)


def members_within_cuts(
    frame: Frame, vector: np.ndarray, n: int, rng: np.random.Generator, lend: Lend | None = None
) -> Sources:
    """``n`` that the table would hold. They have the positions and errors that they are lent."""
    setting = Setting(frame, lend or partial(_exact, frame), None, rng)
    return _enough(partial(_tried, frame.makeup.cluster, vector, setting), n, _MOST_ROUNDS)


def field_stars(
    frame: Frame, n: int, lend: Lend, places: np.ndarray | None, rng: np.random.Generator
) -> Sources:
    """``n`` stars of the held field that the table would keep, with the errors they are lent."""
    setting = Setting(frame, lend, places, rng)
    return _enough(partial(_tried, FIELD, frame.layout.pack({}), setting), n, None)


def field_like(
    frame: Frame,
    vector: np.ndarray | None,
    like: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
) -> Sources:
    """A field star that the table would hold for each row of ``like``, with its errors and gaps.

    Without a ``vector`` they are drawn from the part of the field that is held.
    """
    vector = frame.layout.pack({}) if vector is None else vector
    found = _for_each(FIELD, vector, frame, like, places, rng)
    return like.with_values(found.get("values", like.data.values))._replace(sky=found.get("sky"))


def _exact(frame: Frame, magnitudes: np.ndarray) -> Sources:
    nothing = np.zeros((len(magnitudes), frame.selection.limits.shape[1]))
    return Sources(Measurements.independent(nothing, 0.0))


def _always(sources: Sources, _: np.ndarray) -> Sources:
    return sources


def _tried(component: Component, vector: np.ndarray, setting: Setting, n: int) -> Drawn:
    """``n`` measured sources of one component, of which the table would hold those ``kept``."""
    frame, rng = setting.frame, setting.rng
    blank, p = _exact(frame, np.empty(n)), frame.layout.unpack(vector)
    drawn = Drawn(blank.data.values, blank, np.zeros(n, bool), np.ones(n), np.ones(n, bool))
    for term in component.terms:
        drawn = term.draw(p, drawn, setting)
    if component is FIELD:
        return drawn
    values = observe(drawn.values, drawn.like.data, frame.n_axes, drawn.error_scale, rng).values
    chance = frame.selection.completeness(values[:, frame.selection.reference])
    kept = drawn.kept & frame.selection.keep(values) & (rng.random(n) < chance)
    return drawn._replace(values=np.clip(values, *frame.selection.limits), kept=kept)


def _enough(tried: Callable[[int], Drawn], n: int, rounds: int | None) -> Sources:
    """The first ``n`` that are kept. After so many ``rounds``, all are."""
    parts, size = list[Sources](), int(1.3 * n) + 100
    while not parts or sum(len(x.data) for x in parts) < n:
        drawn = tried(size)
        parts.append(drawn.sources.take(drawn.kept | (len(parts) == rounds)))
        lacking = n - sum(len(x.data) for x in parts)
        size = int(1.1 * lacking / max(drawn.kept.mean(), 0.05)) + 100
    return Sources.joined(parts).take(slice(n))


def _mixed(
    frame: Frame,
    vector: np.ndarray,
    like: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
    pool: Callable[[Sources], Sources] | None = None,
) -> Truth:
    """A member or a field star for each row of ``like``, with its errors and gaps."""
    n, cluster = len(like.data), frame.makeup.cluster
    member = rng.random(n) < cluster.share(frame.layout.unpack(vector))
    whole: dict[str, Any] = {"binary": np.zeros(n, bool), "error_scale": np.ones(n)}
    whole["member"] = member
    for component, rows in ((cluster, member), (FIELD, ~member)):
        if pool and component is FIELD:
            field, radial = pool(like.take(rows)), frame.radial_field
            found: dict[str, Any] = {"values": field.data.values, "sky": field.sky}
            found["radial_velocity"] = radial and radial.sample(rows.sum(), rng)
        else:
            found = _for_each(component, vector, frame, like.take(rows), places, rng)
        for name, x in found.items():
            if x is not None:
                whole.setdefault(name, np.empty((n, *x.shape[1:])))[rows] = x
    return Truth(sky=whole.pop("sky", None), **whole)


def _for_each(
    component: Component,
    vector: np.ndarray,
    frame: Frame,
    like: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The arrays of a ``Truth``, from tries for each row of ``like`` until one is kept."""
    n, found, rounds = len(like.data), dict[str, np.ndarray](), 0
    waiting = np.arange(n)
    while len(waiting):
        rows, rounds = np.repeat(waiting, max(n // 4, 500) // len(waiting) + 1), rounds + 1
        setting = Setting(frame, partial(_always, like.take(rows)), places, rng)
        drawn = _tried(component, vector, setting, len(rows))
        kept = drawn.kept | (component is not FIELD and rounds > 2 * _MOST_ROUNDS)
        done, first = np.unique(rows[kept], return_index=True)
        for name, x in (drawn._asdict() | {"sky": drawn.like.sky}).items():
            if name in Truth._fields and x is not None:
                found.setdefault(name, np.empty((n, *x.shape[1:]), x.dtype))[done] = x[kept][first]
        waiting = np.setdiff1d(waiting, done, True)
    return found
