"""Figures of a result. Each function draws on ``ax``, or on new axes, and returns the figure."""

from hiermember.plots._checks import evidence, predictive_check
from hiermember.plots._diagrams import colour_magnitude, sky_map, vector_point
from hiermember.plots._dust import dust_map
from hiermember.plots._masses import isochrone, mass_function
from hiermember.plots._parameters import energy, posterior, rank, trace
from hiermember.plots._populations import binary_fraction, luminosity_function, radial_profile
from hiermember.plots._probabilities import (
    cumulative_counts,
    em_against_bayes,
    source_posterior,
    uncertainty,
)
from hiermember.plots._space import galactic_map

__all__ = [
    "binary_fraction",
    "colour_magnitude",
    "cumulative_counts",
    "dust_map",
    "em_against_bayes",
    "energy",
    "evidence",
    "galactic_map",
    "isochrone",
    "luminosity_function",
    "mass_function",
    "posterior",
    "predictive_check",
    "radial_profile",
    "rank",
    "sky_map",
    "source_posterior",
    "trace",
    "uncertainty",
    "vector_point",
]
