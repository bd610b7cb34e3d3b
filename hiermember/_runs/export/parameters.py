"""What the field calls each quantity, and a run's scalar parameters as a table."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from astropy.table import Column, Table

from hiermember._runs.marks import flags_of, legend
from hiermember._runs.run import APPROXIMATE

Parameters = dict[str, dict[str, Any]]  # as in a summary.json


class Term(NamedTuple):
    """A quantity's symbol in TeX's mathematics, its unit and its meaning."""

    symbol: str = ""
    unit: str = ""
    description: str = ""


# What describes the cluster, in the order of a table.
PHYSICAL = {
    "centre_ra": Term(r"\alpha_0", "deg", "Right ascension of the centre"),
    "centre_dec": Term(r"\delta_0", "deg", "Declination of the centre"),
    "centre_l": Term("l", "deg", "Galactic longitude of the centre"),
    "centre_b": Term("b", "deg", "Galactic latitude of the centre"),
    "n_members": Term("N", "", "Members in the catalogue"),
    "n_tail": Term(r"N_{\rm tail}", "", "Of those, in the tidal tails or the corona"),
    "binary_fraction": Term(r"f_{\rm b}", "", "Binary fraction, to 2.5 mag"),
    "mean_pmra": Term(r"\mu_{\alpha*}", "mas/yr", "Mean proper motion in RA"),
    "mean_pmdec": Term(r"\mu_\delta", "mas/yr", "Mean proper motion in Dec"),
    "mean_parallax": Term(r"\varpi", "mas", "Mean parallax, as measured"),
    "mean_radial_velocity": Term(r"v_{\rm r}", "km/s", "Mean radial velocity"),
    "dispersion_pmra": Term(
        r"\sigma_{\mu\alpha*}", "mas/yr", "Dispersion in pmra, including depth"
    ),
    "dispersion_pmdec": Term(
        r"\sigma_{\mu\delta}", "mas/yr", "Dispersion in pmdec, including depth"
    ),
    "dispersion_parallax": Term(r"\sigma_\varpi", "mas", "Dispersion in parallax, including depth"),
    "velocity_dispersion": Term(
        r"\sigma_v", "km/s", "Velocity dispersion on one axis, without depth"
    ),
    "radial_dispersion": Term(
        r"\sigma_{\rm r}", "km/s", "Dispersion in radial velocity, without depth"
    ),
    "space_velocity_u": Term("U", "km/s", "Heliocentric velocity towards the Galactic centre"),
    "space_velocity_v": Term("V", "km/s", "Heliocentric velocity along the Galaxy's rotation"),
    "space_velocity_w": Term("W", "km/s", "Heliocentric velocity towards the north Galactic pole"),
    "core_radius": Term(r"r_{\rm c}", "deg", "Core radius"),
    "half_number_radius": Term(r"r_{\rm h}", "deg", "Half-number radius"),
    "tidal_radius": Term(r"r_{\rm t}", "deg", "Tidal radius"),
    "half_number_radius_3d": Term(
        r"r_{\rm h,3D}", "pc", "Half-number radius of the core, in space"
    ),
    "middle_axis_ratio": Term("b/a", "", "Middle axis of the core over its longest, in space"),
    "least_axis_ratio": Term("c/a", "", "Shortest axis of the core over its longest, in space"),
    "expansion": Term(r"\kappa", "km/(s pc)", "Expansion of the core"),
    **{
        f"rotation_{x}": Term(rf"\omega_{x.upper()}", "km/(s pc)", f"Rotation about {x.upper()}")
        for x in "xyz"
    },
    "tail_width": Term(r"w_{\rm tail}", "pc", "Spread across a tail, 40 pc along it"),
    "tail_height": Term(r"h_{\rm tail}", "pc", "Spread in Z of a tail, 40 pc along it"),
    "tail_dispersion": Term(
        r"\sigma_{\rm tail}", "km/s", "Velocity dispersion in the tails, without depth"
    ),
    "profile_slope": Term(r"\gamma", "", "Outer slope of the profile"),
    "axis_ratio": Term("b/a", "", "Axis ratio"),
    "position_angle": Term(r"\rm PA", "deg", "Position angle, east of north"),
    "segregation": Term(r"\Delta\ln r_{\rm c}", "", "Log ratio of faint and bright core radii"),
    "differential_reddening": Term(r"\sigma_{A_V}", "mag", "Spread of A_V from star to star"),
    "distance": Term("d", "pc", "Distance"),
    "x": Term("X", "pc", "Distance from the Sun towards the Galactic centre"),
    "y": Term("Y", "pc", "Distance from the Sun along the Galaxy's rotation"),
    "z": Term("Z", "pc", "Distance from the Sun towards the north Galactic pole"),
    "galactocentric_radius": Term(r"R_{\rm GC}", "pc", "Distance from the Galactic centre"),
    "log_age": Term(r"\log t", "", "log10 of the age in years"),
    "metallicity": Term(r"\rm[M/H]", "dex", "Metallicity"),
    "a_v": Term("A_V", "mag", "Extinction in V"),
    "a_g": Term("A_G", "mag", "Extinction in G"),
    "a_g_spread": Term(r"\sigma_{A_G}", "mag", "Spread of the extinction in G"),
    "mass_slope": Term(r"\alpha", "", "Slope of the mass function"),
    "low_mass_slope": Term(r"\alpha_{\rm low}", "", "Slope of the mass function at low masses"),
    "inner_mass_slope": Term(r"\alpha_{\rm in}", "", "Slope within the half-number radius"),
    "outer_mass_slope": Term(r"\alpha_{\rm out}", "", "Slope beyond the half-number radius"),
    "jacobi_radius": Term(r"r_{\rm J}", "pc", "Jacobi radius, on a circular orbit"),
    "companion_fraction": Term(r"f_q", "", "Share with a mass ratio above 0.1"),
    "extrapolated_fraction": Term(
        r"f_{\rm ext}", "", "Share of the total mass that is extrapolated"
    ),
    "observed_mass": Term(r"M_{\rm obs}", "solMass", "Mass of the members in the catalogue"),
    "total_mass": Term(r"M_{\rm tot}", "solMass", "Total mass, extrapolated"),
    "core_mass": Term(r"M_{\rm core}", "solMass", "Total mass of the core"),
    "tail_mass": Term(r"M_{\rm tail}", "solMass", "Total mass of the tails and the corona"),
    "core_mass_slope": Term(r"\alpha_{\rm core}", "", "Slope in the core"),
    "tail_mass_slope": Term(r"\alpha_{\rm tail}", "", "Slope in the tails and the corona"),
    "range_slope": Term(r"\alpha_{\rm R}", "", "Slope of the mass function within the ranges"),
    "range_binary_fraction": Term(r"f_{\rm b,R}", "", "Binary fraction within the ranges"),
    "range_count": Term(r"N_{\rm R}", "", "Systems within the ranges"),
    "range_mass": Term(r"M_{\rm R}", "solMass", "Mass of the systems within the ranges"),
}
# What the model needs in order to fit, and a paper seldom quotes.
NUISANCE = {
    "member_fraction": Term(description="Share of the sources that are members"),
    "typical_binary_fraction": Term(description="Level about which the binary fraction varies"),
    "depth": Term(unit="mag", description="Spread in distance modulus"),
    "fringe_fraction": Term(description="Share of members in the wings of the sequence"),
    "stray_fraction": Term(description="Share of members far from the sequence"),
    "density_smoothness": Term(description="Size of the steps in log density along the sequence"),
    "corona": Term(description="Members in the corona for each one in King's profile"),
    "halo_fraction": Term(description="Share of members in the kinematic halo"),
    "wobble_fraction": Term(description="Share of members with a high RUWE that wobble"),
    "wobble_ruwe": Term(description="RUWE at which half of those wobble"),
    "wobble_motion": Term(unit="mas/yr", description="Scatter that wobbling adds to a motion"),
    "parallax_offset": Term(unit="mas", description="The zero point, less the one assumed"),
    "core_size": Term(unit="pc", description="Size of the middle one of the core's Gaussians"),
    "core_spread": Term(description="How far the core's outer Gaussians outweigh Plummer's"),
    "core_dispersion": Term(unit="km/s", description="Velocity dispersion, without the halo"),
    "halo_dispersion": Term(unit="km/s", description="Further dispersion of the kinematic halo"),
    "tail_fraction": Term(description="Share of all members, seen or not, beyond the core"),
    "corona_fraction": Term(description="Share of those that are in the corona"),
    "corona_size": Term(unit="pc", description="Size of the corona's Gaussian"),
    "tail_flare": Term(description="Power of the distance with which a tail widens"),
    "multiple_fraction": Term(description="Share of binaries brighter than two equal stars"),
    "orbit_fraction": Term(description="Share of members whose radial velocity shows an orbit"),
    "orbit_speed": Term(unit="km/s", description="Scale of those members' orbital velocities"),
}
COLUMNS = {
    "parameter": "Name in summary.json",
    "mean": "Posterior mean",
    "sd": "Posterior standard deviation",
    "q05": "5% posterior quantile",
    "q95": "95% posterior quantile",
    "unit": "Unit of the numbers in the row",
    "description": "What the parameter is",
}
_EARLIER_FLOOR = 0.01  # mas: the systematic error of a mean parallax, in runs that saved none


def term(name: str) -> Term:
    """A parameter's term. A variable that a user added to the model has a blank one."""
    known = (PHYSICAL | NUISANCE).get(name.removesuffix("_pc"), Term())
    return known._replace(unit="pc") if name.endswith("_pc") else known


def quotable(parameters: Parameters, *, nuisance: bool) -> Parameters:
    """These parameters of a run and its masses, in the order of a table."""
    found = {name: dict(x) for name, x in parameters.items()}
    if "mean_parallax" in found:
        found["mean_parallax"].setdefault("systematic_sd", _EARLIER_FLOOR)
    if found.get("binary_fraction", {}).get("prior"):
        found["binary_fraction"]["description"] = "Binary fraction: not measured, the prior"
    return {
        name: found[name] for name in sorted(found, key=rank) if nuisance or name not in NUISANCE
    }


def rank(name: str) -> tuple[int, str]:
    """A parameter's place in a table: the physical ones, then a user's own, then the nuisance."""
    order, stem = [*PHYSICAL, "", *NUISANCE], re.sub("_pc$", "", name)
    return order.index(stem if stem in order else ""), name


def parameters_table(parameters: Parameters, *, nuisance: bool, approximate: bool) -> Table:
    """One row for each of a run's parameters."""
    rows = [
        {"parameter": name, **term(name)._asdict(), **{k: v for k, v in x.items() if v is not None}}
        for name, x in quotable(parameters, nuisance=nuisance).items()
    ]
    described = COLUMNS | {"systematic_sd": "Systematic error, which is not part of sd"}
    table = Table(
        [
            Column([row.get(x, math.nan) for row in rows], x, description=described[x])
            for x in described
        ]
    )
    if any(limits := [bool(row.get("lower_limit")) for row in rows]):
        table["lower_limit"] = Column(limits, description="Whether q05 is only a lower limit")
    return flagged(table, rows, approximate=approximate)


def flagged(table: Table, rows: Iterable[Mapping[str, Any]], *, approximate: bool) -> Table:
    """A table of parameters with any flags of its ``rows``, and their meanings in its ``meta``."""
    flags = ["|".join(filter(None, [flags_of(x), APPROXIMATE * approximate])) for x in rows]
    if any(flags):
        table["flags"] = Column(flags, description="Why it is no plain measurement")
        table["flags"].meta = {"marks": True}
        table.meta |= legend(flags)
    return table
