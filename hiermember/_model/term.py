"""What a term of the model is. docs/architecture.md has an example."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from hiermember._model.sources import Sources

if TYPE_CHECKING:
    from hiermember._model.frame import Frame
    from hiermember._model.priors import Prior, Start
    from hiermember._model.variables import Variables

Parameters = Mapping[str, Any]
Dimensions = dict[str, tuple[str, ...]]
Lend = Callable[[np.ndarray], Sources]  # from (n,) reference magnitudes to sources with errors


class Stars(dict[str, Any]):
    """The ``columns`` of every term, as arrays or as PyTensor variables, also as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Shift(NamedTuple):
    """What a term adds to each of n members, before it is measured; None for nothing.

    Attributes
    ----------
    motion : (2, n) mas/yr.
    photometry : (band, n) mag.
    depth : (n,) the variance of a further scatter that all its magnitudes share, mag².
    radial, radial_spread : (n,) its radial velocity, km/s, and the variance of a further scatter.
    """

    motion: Any = None
    photometry: Any = None
    depth: Any = None
    radial: Any = None
    radial_spread: Any = None

    def plus(self, other: Shift) -> Shift:
        """The two together."""
        pairs = zip(self, other, strict=True)
        return Shift(*(y if x is None else x if y is None else x + y for x, y in pairs))


class Drawn(NamedTuple):
    """Sources as the terms draw them, each term in its turn.

    Attributes
    ----------
    values : (n, quantity) in mas/yr, mas and mag.
    like : the real sources that lend them their errors and gaps, at the positions drawn for them.
    binary : (n,) bool, whether each is a member with a companion within 2.5 mag.
    error_scale : (n,) the true astrometric errors over the quoted ones.
    kept : (n,) bool, whether the table would hold each.
    radial_velocity : (n, 1) km/s; None if the model does not use them.
    """

    values: np.ndarray
    like: Sources
    binary: np.ndarray
    error_scale: np.ndarray
    kept: np.ndarray
    radial_velocity: np.ndarray | None = None

    @property
    def sources(self) -> Sources:
        """Those that they are ``like``, with these values."""
        return self.like.with_values(self.values)


class Setting(NamedTuple):
    """What a draw takes from the table: errors, and (place, 2) ``even_places`` or None.

    Without places, sources lie where those that ``lend`` their errors do.
    """

    frame: Frame
    lend: Lend
    places: np.ndarray | None
    rng: np.random.Generator


class Term:
    """One piece of physics: its variables and their priors, its log density, and its draw.

    A term gives a factor of its component's density, or shifts the means of the other terms.

    Attributes
    ----------
    free, derived : the dimensions of its variables, by name.
    neutral : where a variable changes nothing, if not at 0. One with no prior is held there.
    lopsided : its variables whose posterior is often steep on one side, which the sampler eases.
    held : a dataclass of what the start finds for it, which ``Frame.held`` keeps under its name.
    columns : the PyTensor type of each array that ``lay_out`` gives.
    """

    name: ClassVar[str]
    free: ClassVar[Dimensions] = {}
    derived: ClassVar[Dimensions] = {}
    neutral: ClassVar[dict[str, float]] = {}
    lopsided: ClassVar[tuple[str, ...]] = ()
    held: ClassVar[Any] = None
    columns: ClassVar[dict[str, str]] = {}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The variables that its density and its draw read."""
        return tuple(self.free)

    def labels(self, frame: Frame) -> dict[str, Any]:
        """The labels along each dimension that it brings."""
        return {}

    def priors(self, start: Start) -> dict[str, Prior]:
        """The default priors of those variables that this table has a use for."""
        raise NotImplementedError

    def data(self, start: Start) -> dict[str, np.ndarray]:
        """The arrays that ``add_variables`` reads, by the names of their ``pm.Data``."""
        return {}

    def add_variables(self, v: Variables) -> None:
        """Add its variables to the model."""
        v.several(*self.free)

    def lay_out(self, frame: Frame, sources: Sources) -> dict[str, np.ndarray]:
        """Its ``columns`` for these sources."""
        return {}

    def shift(self, p: Parameters, stars: Stars) -> Shift:
        """In plain arithmetic, since it serves both the graph and the draw."""
        return Shift()

    def log_density(self, p: Parameters, stars: Stars, shift: Shift) -> Any:
        """(n,) given the ``shift`` of all its component's terms; None if it only shifts."""
        return None

    def draw(self, p: Parameters, drawn: Drawn, setting: Setting) -> Drawn:
        """The sources with this term's part drawn. By default that is its ``shift``."""
        frame, values, kept = setting.frame, drawn.values.copy(), drawn.kept
        shift = self.shift(p, Stars(self.lay_out(frame, drawn.sources)))
        if shift.motion is not None:
            values[:, :2] += shift.motion.T
        if shift.photometry is not None:
            values[:, frame.n_axes :] += shift.photometry.T
            if frame.selection.band is not None and shift.photometry.any():
                # The density is that of the members in the table, whatever share of them it holds.
                shares = frame.kept(frame.layout.pack(p), shift.photometry)
                kept = kept & (setting.rng.random(len(kept)) * shares < shares.min())
        if shift.depth is not None:
            nearer = setting.rng.normal(0, np.sqrt(shift.depth))
            values[:, frame.n_axes :] += np.outer(nearer, frame.tiling.grey)
        return drawn._replace(values=values, kept=kept)
