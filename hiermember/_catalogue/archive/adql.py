"""The ADQL of a cone or a sphere. Of what a user gives, only numbers and a table's name enter."""

import math
from collections.abc import Sequence

_ASTROMETRY = (
    *("source_id", "ra", "dec", "parallax", "parallax_error"),
    *("pmra", "pmra_error", "pmdec", "pmdec_error"),
)
ESSENTIAL = (*_ASTROMETRY, "phot_g_mean_mag", "ref_epoch")  # a cone can do without the rest
_GAIA = (
    *(*_ASTROMETRY, "pmra_pmdec_corr", "parallax_pmra_corr", "parallax_pmdec_corr"),
    *(f"phot_{band}_mean_{x}" for band in ("g", "bp", "rp") for x in ("mag", "flux_over_error")),
)
_AUXILIARY = (
    *("ref_epoch", "ruwe", "phot_bp_rp_excess_factor", "astrometric_matched_transits"),
    *("astrometric_params_solved", "nu_eff_used_in_astrometry", "pseudocolour", "ecl_lat"),
)
_VELOCITY = ("radial_velocity", "radial_velocity_error")
RELEASES = {name: f"gaia{name}.gaia_source" for name in ("dr3", "dr4", "edr3", "dr2")}
DR3, DR4 = RELEASES["dr3"], RELEASES["dr4"]
# Readings of DR4's draft data model differ on these, so their absence is no news.
UNCERTAIN = ("phot_bp_rp_excess_factor", "astrometric_params_solved", "astrometric_params")
COLUMNS = {
    DR3: (*_GAIA, *_AUXILIARY, *_VELOCITY),
    DR4: (*_GAIA, *_AUXILIARY, "astrometric_params", "tentative_parallax_bias", *_VELOCITY),
    RELEASES["edr3"]: (*_GAIA, *_AUXILIARY, *(f"dr2_{name}" for name in _VELOCITY)),
    RELEASES["dr2"]: (*_GAIA, "ref_epoch", *_VELOCITY),
}

# For each survey: its best neighbours, its own table and id, and its columns by our names. The
# archive's *_join tables are passed over, since they give a row for each suspected duplicate.
SURVEYS = {
    "2mass": (
        "gaiadr3.tmass_psc_xsc_best_neighbour",
        "gaiadr1.tmass_original_valid",
        "designation",
        {f"{x[0]}_{end}": f"{x}_{end}" for x in ("j", "h", "ks") for end in ("m", "msigcom")}
        | {"tmass_ph_qual": "ph_qual"},
    ),
    "panstarrs": (
        "gaiadr3.panstarrs1_best_neighbour",
        "gaiadr2.panstarrs1_original_valid",
        "obj_id",
        {f"ps1_{x}_mag{end}": f"{x}_mean_psf_mag{end}" for x in "grizy" for end in ("", "_error")},
    ),
}


def cone_query(
    table: str,
    columns: Sequence[str],
    centre: tuple[float, float],
    radius: float,
    surveys: Sequence[str],
    max_g: float | None,
    min_parallax: float | None,
    distance: float | None = None,
) -> str:
    """The query, which ends in its conditions so that more can be added.

    Angles are degrees. With a ``distance`` the ``radius`` is that of a sphere, and both are in pc.
    """
    opening, conditions = opening_of(radius, distance), []
    if opening < 180:
        circle = ", ".join(f"{x:.9f}" for x in (*centre, opening))
        conditions.append(f"1 = CONTAINS(POINT('ICRS', g.ra, g.dec), CIRCLE('ICRS', {circle}))")
    if distance is not None:
        conditions += _in_sphere(centre, radius, distance)
    if max_g is not None:
        conditions.append(f"g.phot_g_mean_mag <= {max_g:.6f}")
    if min_parallax is not None:
        conditions.append(f"g.parallax >= {min_parallax:.6f}")
    columns, joins = [f"g.{name}" for name in columns], []
    for i, survey in enumerate(surveys):
        neighbours, own, key, names = SURVEYS[survey]
        columns += [f"s{i}.{theirs} AS {ours}" for ours, theirs in names.items()]
        joins += [
            f"LEFT OUTER JOIN {neighbours} AS n{i} ON n{i}.source_id = g.source_id",
            f"LEFT OUTER JOIN {own} AS s{i} ON s{i}.{key} = n{i}.original_ext_source_id",
        ]
    select = f"SELECT {', '.join(columns)} FROM {table} AS g"
    return " ".join([select, *joins, f"WHERE {' AND '.join(conditions)}"])


def opening_of(radius: float, distance: float | None) -> float:
    """The radius in degrees of a cone, or of the one round a sphere; 180 if that holds the Sun."""
    if distance is None:
        return radius
    return math.degrees(math.asin(radius / distance)) if radius < distance else 180.0


def _in_sphere(centre: tuple[float, float], radius: float, distance: float) -> list[str]:
    """Conditions on a source at the inverse of its parallax. The first lets an index serve."""
    sine, cosine = math.sin(math.radians(centre[1])), math.cos(math.radians(centre[1]))
    along = (
        f"({sine:.12f}) * SIN(RADIANS(g.dec)) + "
        f"{cosine:.12f} * COS(RADIANS(g.dec)) * COS(RADIANS(g.ra - {centre[0]:.9f}))"
    )
    # The law of cosines, times the square of the parallax.
    return [
        f"g.parallax >= {1000 / (distance + radius):.9f}",
        f"1000000 + ({distance**2 - radius**2:.6f}) * g.parallax * g.parallax "
        f"<= {2000 * distance:.6f} * g.parallax * ({along})",
    ]
