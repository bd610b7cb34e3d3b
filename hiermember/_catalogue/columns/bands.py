"""Names and order of the measured quantities."""

from collections.abc import Iterable

ASTROMETRY = ("pmra", "pmdec", "parallax")
VELOCITY = "radial_velocity"
CORRELATIONS = {"pmra_pmdec": (1, 0), "parallax_pmra": (2, 0), "parallax_pmdec": (2, 1)}
# Gaia's columns that are read but not fitted: the archive's name, and VizieR's in lower case.
AUXILIARY = {
    "ref_epoch": "epoch",
    "ruwe": "ruwe",
    "phot_bp_rp_excess_factor": r"bp_rp_excess_factor|e\(b[pr]/rp\)|e_b[pr]_rp_",
    "astrometric_matched_transits": "matchobsa",
    "astrometric_params_solved": "solved",
    "nu_eff_used_in_astrometry": "nueff",
    "pseudocolour": "pscol",
    "ecl_lat": "elat",
}
PARALLAX_BIAS = "tentative_parallax_bias"  # DR4's zero point of each star, by its draft data model
UNFITTED = AUXILIARY | {PARALLAX_BIAS: PARALLAX_BIAS}

BLUE_TO_RED = (
    *("FUV", "NUV", "u", "U", "B", "g", "BP", "V", "r", "G", "R", "i", "RP", "I", "z", "Z"),
    *("y", "Y", "J", "H", "K", "W1", "W2", "W3", "W4"),
)
GAIA = ("G", "BP", "RP")


def bands_of(name: str) -> tuple[str, ...]:
    """No band for a motion or a parallax, one for a magnitude and two for a colour."""
    return () if name in (*ASTROMETRY, VELOCITY) else tuple(name.split("-"))


def canonical(name: str) -> str:
    """The package's spelling of a quantity: Ks is K."""
    return "-".join("K" if band == "Ks" else band for band in name.split("-"))


def in_order(names: Iterable[str]) -> list[str]:
    """Magnitudes from blue to red and then unknown ones; after them, colours, widest first."""
    rank = {band: index for index, band in enumerate(BLUE_TO_RED)}

    def place(name: str) -> tuple[list[int], str]:
        first, *second = (rank.get(band, len(rank)) for band in bands_of(name))
        return ([1, -second[0], first] if second else [0, first]), name

    return sorted(names, key=place)


def independent(names: Iterable[str]) -> list[str]:
    """The photometric quantities, in order, less those that follow from earlier ones."""
    # A colour links two bands and a magnitude links one to zero; a loop is a redundancy.
    linked: dict[str, set[str]] = {}
    kept = []
    for name in in_order(names):
        first, second = (*bands_of(name), "")[:2]
        if second not in linked.setdefault(first, {first}):
            group = linked[first] | linked.get(second, {second})
            linked |= dict.fromkeys(group, group)
            kept.append(name)
    return kept


def unit_of(name: str) -> str:
    """The unit in which a quantity is held."""
    units = {"pmra": "mas/yr", "pmdec": "mas/yr", "parallax": "mas", VELOCITY: "km/s"}
    return units.get(name, "mag")
