"""What papers quote and the model does not sample, and the errors that its draws do not hold."""

import numpy as np
import xarray as xr

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.zero_point import cluster_zero_point
from hiermember._inference.fitted import BayesFit
from hiermember._inference.in_space import quantities
from hiermember._inference.structure import RADII, structure, typical_magnitudes
from hiermember._inference.velocities import velocities
from hiermember._model.frame import Frame
from hiermember._runs.summary import scalars

_SURE = 3.0  # times its error, from which a parallax gives a distance
_AXES = {"space_velocity": "galactic_axis", "mean_motion": "axis", "total_dispersion": "axis"}
_LABELS = {"galactic_axis": [*"uvw"], "axis": ["pmra", "pmdec", "parallax"]}


def quoted(
    posterior: xr.Dataset, frame: Frame, catalogue: Catalogue, member: np.ndarray, shift: float = 0
) -> xr.Dataset:
    """``posterior`` with the structure, and with all that needs the parallax as a distance.

    ``member`` are the (n,) probabilities. The parallax's zero point is moved by ``shift`` times
    its systematic error.
    """
    draws = {str(name): x.values for name, x in posterior.items()}
    typical = typical_magnitudes(catalogue.data.values[:, frame.selection.reference], member)
    found = {} if shift else structure(draws, frame, typical)
    if frame.volume:  # whose draws hold the zero point's error
        found = {} if shift else quantities(draws, frame.volume)
    elif zero_point := cluster_zero_point(catalogue, member):
        offset = zero_point.value + shift * zero_point.floor
        measured = draws["mean_motion"][..., 2]
        if measured.mean() - zero_point.value > _SURE * np.hypot(measured.std(), zero_point.floor):
            radii = {k: x for k, x in (draws | found).items() if k in RADII and frame.sky}
            found |= {
                f"{k}_pc": 1000 * np.radians(x) / (measured - offset) for k, x in radii.items()
            }
            found |= velocities(draws, frame, offset)
    added = xr.Dataset(
        {
            name: (("chain", "draw", _AXES.get(name))[: x.ndim], x)
            for name, x in found.items()
            if shift or name not in posterior
        }
    )
    added = added.assign_coords({k: x for k, x in _LABELS.items() if k in added.dims})
    return posterior.assign(added)


def systematics(fit: BayesFit, catalogue: Catalogue, member: np.ndarray) -> dict[str, float]:
    """By a summary's names, the effect of the error in the parallax's zero point.

    A sampled fit gives every name, with 0 where there is none.
    """
    errors = dict.fromkeys(
        () if fit.posterior.attrs["approximate"] else scalars(fit.posterior), 0.0
    )
    if not (zero_point := cluster_zero_point(catalogue, member)):
        return errors
    high, low = (scalars(quoted(fit.posterior, fit.frame, catalogue, member, x)) for x in (1, -1))
    moved = {name: abs(float(np.mean(high[name] - low[name]))) / 2 for name in high}
    moved["mean_parallax"] = zero_point.floor
    return errors | {name: x for name, x in moved.items() if x}
