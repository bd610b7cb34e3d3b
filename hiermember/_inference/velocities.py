"""The velocities that papers quote, from the draws of the members' motion."""

from collections.abc import Mapping

import numpy as np

from hiermember._model.fixed.maps import TO_GALACTIC, triad
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.frame import Frame


def velocities(
    draws: Mapping[str, np.ndarray], frame: Frame, zero_point: float
) -> dict[str, np.ndarray]:
    """The velocity dispersion and the space velocity, km/s, as far as the table gives them.

    The dispersion is one-dimensional: that of the proper motions among members at one distance.
    The space velocity is the heliocentric U, V and W. ``draws`` may have any leading axes, and
    ``zero_point``, mas, is taken from their parallaxes.
    """
    if frame.n_axes < 3:
        return {}
    r = np.tanh(draws["correlation"])  # (component, pair); the last pair is a partial correlation
    a, b, c = np.moveaxis(r, -1, 0)
    with_parallax = np.stack([b, a * b + c * np.sqrt((1 - a**2) * (1 - b**2))], axis=-1)
    core, halo = np.moveaxis(1 - with_parallax**2, -2, 0)
    share = draws["halo_fraction"][..., None]
    factor = (1 - share) * core + share * halo * (1 + draws["halo_excess"][..., :2]) ** 2
    spread = np.sqrt((draws["dispersion"][..., :2] ** 2 * factor).mean(axis=-1))
    motion, parallax = draws["mean_motion"][..., :2], draws["mean_motion"][..., 2] - zero_point
    found = {"velocity_dispersion": KM_PER_S * spread / parallax}
    if (view := frame.perspective) and view.parallax:
        sideways = KM_PER_S * motion / parallax[..., None]
        local = np.concatenate([sideways, draws["radial_velocity"][..., None]], axis=-1)
        found["space_velocity"] = local @ (triad(view.origin) @ TO_GALACTIC.T)
    return found
