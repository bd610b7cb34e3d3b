"""A provisional branch of the sequence, as a line through points from bright to faint."""

from dataclasses import dataclass, replace

import numpy as np

from hiermember._model.fixed.passbands import Passbands

STEP = 0.1  # mag between the points of a new path
_FLARE = 0.3  # of the log width, for each magnitude beyond an end
_UPRIGHT = 0.06  # mag of colour from its bluest, within which a sequence is at its turn-off


def turn_off(magnitude: np.ndarray, colour: np.ndarray) -> int:
    """The faintest of the points, in order of magnitude, at which a sequence is about its bluest.

    Its very top does not set that colour, since a straggler may have drawn it aside.
    """
    bluest = colour[magnitude >= min(magnitude[0] + 0.5, magnitude[-1])].min()
    return int(np.flatnonzero(colour <= bluest + _UPRIGHT)[-1])


@dataclass(frozen=True)
class Path:
    """``points`` (m, band) in mag, whose reference magnitude rises, and (m,) properties at each."""

    passbands: Passbands
    points: np.ndarray
    log_width: np.ndarray
    log_density: np.ndarray  # of members per unit of arc length

    @property
    def magnitude(self) -> np.ndarray:
        """(m,) the reference magnitude."""
        return self.points[:, self.passbands.reference]

    @property
    def colour(self) -> np.ndarray:
        """(m,) the colour that dust reddens most; 0 if there is none."""
        return self.points @ self.passbands.to_colour

    @property
    def turn(self) -> int:
        """The point at the foot of the turn-off."""
        return turn_off(self.magnitude, self.colour)

    @property
    def arc(self) -> np.ndarray:
        """(m,) arc length from the bright end."""
        steps = np.diff(self.points @ self.passbands.to_shape.T, axis=0)
        return np.concatenate([[0], np.cumsum(np.linalg.norm(steps, axis=1))])

    def take(self, rows: np.ndarray | slice) -> "Path":
        """The path through the given points only."""
        return Path(self.passbands, self.points[rows], self.log_width[rows], self.log_density[rows])

    def at(self, arc: np.ndarray, values: np.ndarray) -> np.ndarray:
        """``values``, (m,) or (m, band), interpolated to the given arc lengths."""
        own = self.arc
        return np.apply_along_axis(lambda column: np.interp(arc, own, column), 0, values)

    def extended(self, faintest: float) -> "Path":
        """Continued in a straight line to this reference magnitude, if it falls short."""
        if faintest <= self.magnitude[-1]:
            return self
        # The last magnitude and a half sets the direction, as the very end rests on few stars.
        behind = np.flatnonzero(self.magnitude[-1] - self.magnitude >= 1.5)
        chord = self.points[-1] - self.points[behind[-1] if len(behind) else 0]
        direction = chord / max(chord[self.passbands.reference], 0.5)
        direction += (1 - direction[self.passbands.reference]) * self.passbands.grey
        return self.led(direction, faintest - self.magnitude[-1])

    def opened(self, brightest: float, faintest: float) -> "Path":
        """Continued to these reference magnitudes, and ever wider where no star has traced it."""
        ahead = self.take(self.magnitude <= self.magnitude[0] + 1.0 + STEP)
        chord = ahead.points[-1] - ahead.points[0]
        rises = np.arange(STEP, self.magnitude[0] - brightest, STEP)[::-1]
        top = self.take(np.zeros(len(rises), int))
        direction = chord / max(chord[self.passbands.reference], STEP)
        top = replace(top, points=top.points - rises[:, None] * direction)
        whole = (top.then(self) if len(rises) else self).extended(faintest)
        beyond = whole.magnitude - np.clip(whole.magnitude, *self.magnitude[[0, -1]])
        return replace(whole, log_width=whole.log_width + _FLARE * np.abs(beyond))

    def led(self, direction: np.ndarray, length: float) -> "Path":
        """Continued for ``length`` magnitudes, with a (band,) change for each."""
        steps = int(np.ceil(length / STEP))
        longer = self.take(np.minimum(np.arange(len(self.points) + steps), len(self.points) - 1))
        beyond = np.maximum(np.arange(len(longer.points)) - len(self.points) + 1, 0) * STEP
        return replace(longer, points=longer.points + beyond[:, None] * direction)

    def then(self, fainter: "Path") -> "Path":
        """This path, and from its end the part of another that is fainter."""
        rest = fainter.take(fainter.magnitude > self.magnitude[-1] + STEP / 2)
        parts = ("points", "log_width", "log_density")
        return Path(
            self.passbands, *(np.concatenate([vars(x)[k] for x in (self, rest)]) for k in parts)
        )
