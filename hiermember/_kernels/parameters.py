"""The parameters of the photometric Gaussians, and their place in one flat vector.

Each is a flat view of that vector, or of the gradient by it. The shapes given are those before
flattening.
"""

from typing import NamedTuple

import numpy as np

from hiermember._kernels.compiling import kernel


class Photometry(NamedTuple):
    """Where members lie in magnitudes and colours."""

    curve: np.ndarray  # (knot, band) control points of the single-star sequence, mag
    width: np.ndarray  # (width_knot,) intrinsic scatter along the sequence, mag
    band_width: np.ndarray  # (band,) factor on the width
    depth: np.ndarray  # scatter that all magnitudes share, mag
    differential_reddening: np.ndarray  # scatter of the extinction in V, mag
    density_steps: np.ndarray  # (density_step,) changes in log density from knot to knot
    binary_log_odds: np.ndarray  # (binary_knot,) of a companion within 2.5 mag
    companion_steps: np.ndarray  # (companion_step,) changes in log density from gap to gap
    multiple_fraction: np.ndarray  # of binaries, those brighter than two equal stars
    fringe_fraction: np.ndarray  # members loosely around the sequence
    stray_fraction: np.ndarray  # members anywhere in colour and magnitude
    dusty_fraction: np.ndarray  # single stars in the tail of the extinction
    population_ratio: np.ndarray  # (population,) its members for each one on the curve


@kernel
def split(vector: np.ndarray, at: np.ndarray) -> Photometry:
    """Views of ``vector`` between the bounds ``at``."""
    v = [vector[at[i] : at[i + 1]] for i in range(len(at) - 1)]
    return Photometry(
        v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12]
    )
