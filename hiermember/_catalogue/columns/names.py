"""What columns are called, by the Gaia archive, VizieR, the surveys and people."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache

from hiermember._catalogue.columns.bands import BLUE_TO_RED, GAIA, UNFITTED, VELOCITY
from hiermember._catalogue.limits import MAX_COLUMNS

# Patterns are matched against ``key(name)``. Within a role, an earlier pattern is preferred.
_SOURCE = r"(?:gaia|g?e?dr\d|gaia_?e?dr\d)"
_ROLES = {
    "id": (
        r"source_?id|source",
        r"gaia_?dr3(_?(source_?)?id)?|dr3_?(source_?)?id",
        rf"{_SOURCE}(_?(source_?)?id)?|.*_source_id|(source_)?id_{_SOURCE}",
        r"designation|e?dr\dname",
        r"id|(star|obj|object)_?id|identifier",
        r"id_.*|.*_id|name|star(_?name)?|object|ucac\d|_?2mass|allwise|hip|epic|tic",
        r"seq|recno|cntr",
    ),
    "ra": (
        r"ra|ra_?icrs",
        r"ra_?deg|right_ascension",
        rf"{_SOURCE}_ra|ra_{_SOURCE}|ra_?mean|ra(_?icrs)?_([xy12]|star|mem(ber)?)",
        r"(star|member|source)_ra",
        r"ra_?j?2000|rahms",
        r"_ra(j2000|_icrs)?|alpha(_j2000)?|(sky_?)?coords?_ra",
    ),
    "dec": (
        r"dec?|dec?_?icrs",
        r"dec?_?deg|declination",
        rf"{_SOURCE}_dec?|dec?_{_SOURCE}|dec?_?mean|dec?(_?icrs)?_([xy12]|star|mem(ber)?)",
        r"(star|member|source)_dec?",
        r"dec?_?j?2000|dedms",
        r"_de(j2000|_icrs)?|delta(_j2000)?|(sky_?)?coords?_dec",
    ),
    "pmra": (
        r"pm_?ra(\*|_?cos_?dec?)?",
        rf"{_SOURCE}_?pmra|pmra_({_SOURCE}|[xy12])|(mu|pm)_?(alpha|ra)(\*|_?cos_?(delta|dec?))?",
    ),
    "pmdec": (
        r"pm_?dec?",
        rf"{_SOURCE}_?pmdec?|pmdec?_({_SOURCE}|[xy12])|(mu|pm)_?(delta|dec?)",
    ),
    "parallax": (
        r"parallax|plx",
        rf"{_SOURCE}_?(parallax|plx)|(parallax|plx)_({_SOURCE}|[xy12]|value)|varpi",
        r"(parallax|plx)_?\(?((zpt?_?)?corr?(ected)?|c|debiased|l21)\)?"
        r"|corr(ected)?_(parallax|plx)",
        r"(parallax|plx)_(raw|orig(inal)?|uncorr(ected)?|obs)|raw_(parallax|plx)",
    ),
    VELOCITY: (
        r"radial_?velocity|rv",
        r"hrv|v_?rad|rad_?vel|v_?hel(io)?(_avg)?|rv_?hel(io)?|v_?los|rv_(value|mean)|rvz_radvel",
        rf"{_SOURCE}_?(radial_velocity|rv)|(radial_velocity|rv)_?({_SOURCE}|[xy12])|rv_galah",
    ),
    "pmra_pmdec": (r"pmra_?pmdec?_?corr?|pm_?corr?",),
    "parallax_pmra": (r"(parallax|plx)_?pmra_?corr?",),
    "parallax_pmdec": (r"(parallax|plx)_?pmdec?_?corr?",),
} | {name: (rf"({_SOURCE}_)?({name}|{vizier})",) for name, vizier in UNFITTED.items()}
_BAND = "|".join(sorted({band.lower() for band in BLUE_TO_RED} | {"ks", "g_?bp", "g_?rp"}))
_SURVEY = rf"(?:{_SOURCE}|ps1?|panstarrs|sdss|2mass|tmass|apass|ukidss|vista|(?:all)?wise)"
_MAGNITUDES = (
    rf"phot_({_BAND})_mean_mag|({_BAND})_?mag|({_BAND})_m|({_BAND})mpro|({_BAND})_?mean_?psf_?mag"
    rf"|psfmag_({_BAND})|mag_?({_BAND})",
    rf"{_SURVEY}_?({_BAND})(?:_?mag|_m|_mean_psf_mag)?|({_BAND})(?:_?mag|_m)?_{_SURVEY}|modelmag_({_BAND})"
    rf"|(?:{_SURVEY}_)?phot_({_BAND})_mean_mag(?:_{_SURVEY}|_[xy12])?",
    rf"({_BAND})",
)
_BARE = len(_MAGNITUDES) - 1
_COLOURS = (
    rf"({_BAND})-({_BAND})|(bp|g)_(rp|g)|(bp)(rp)|(b)_(v)|([jh])_(h|ks?)",
    rf"({_BAND})_?mag[-_]({_BAND})_?mag",
)
_ERRORS = (
    *("e_{}", "{}_error", "{}_err", "{}err", "{}error", "err_{}", "error_{}", "e{}", "{}_e"),
    *("sig_{}", "sigma_{}", "sig{}", "{}_sig", "{}_sigma", "{}_unc", "{}_uncertainty"),
)
_SURVEY_ERRORS = (
    (r"(\w|ks)_m", r"\1_msigcom"),
    (r"(\w|ks)_m", r"\1_cmsig"),
    (r"(\w|ks)_m(_2mass)?", r"\1_msig\2"),
    (r"(w\d)mpro", r"\1sigmpro"),
    (r"(psf|model)?mag_(\w+)", r"\1magerr_\2"),
    (r"(.*)_([xy12]|gaia|e?dr\d)", r"\1_error_\2"),
    (r"(plx|rv)_value", r"\1_error"),
    (r"(plx|parallax|pmra|pmdec?|rv|vlos)", r"\1e"),
    (r"rvz_radvel", r"rvz_err"),
    (r"vhelio(_avg)?", r"verr"),
)
_UNIT_WORD = (
    r"(?:[mµμu]?as|(?:milli|micro)?-?arc ?(?:sec|min)|[mc]?mag|deg|rad(?:ian)?|k?m[ ./]*s|hourangle"
    r"|h:m:s|d:m:s)(?:onds?|rees?|s|yr)?(?![a-z])|[°″]|/ ?(?:yr|year|century)"
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SUFFIX = re.compile(r"(?i)[ _/]((?:[mu]as|arcsec)(?:(?:_per_|[_/])?yr)?|km[_/]?s)$")
_ALIKE = 10  # columns that are kept of those equally likely to play a part
_LONGEST_NAME = 200  # of a heading, only so much is looked at


def looks_like_unit(text: str) -> bool:
    """Whether some text starts like the unit of an angle, a motion or a magnitude."""
    return (
        re.match(rf"(?i)(?:[a-z ]+\[)?[\d\s.*^e\"+-]*(?:{_UNIT_WORD})", text[:_LONGEST_NAME])
        is not None
    )


def unit_in(name: str) -> str:
    """The unit in a heading such as 'pmRA (mas/yr)' or 'plx_mas'; '' if there is none."""
    return _parts(name)[1]


def _parts(name: str) -> tuple[str, str]:
    """A heading's name and unit."""
    name = re.sub(r" #\d+$", "", name[:_LONGEST_NAME]).strip()
    if found := _BRACKETED.search(name):
        stem, unit = name[: found.start()], found[1].strip()
        known = any(re.fullmatch(x[0], stem.strip(), re.I) for x in _ROLES.values())
        if looks_like_unit(unit) or (known and re.fullmatch(r"(?i)[jb]2000|icrs|h|hours?", unit)):
            return stem, unit
    found = _SUFFIX.search(name)
    return (name[: found.start()], found[1]) if found else (name, "")


@lru_cache(maxsize=2 * MAX_COLUMNS)
def _plain(name: str) -> str:
    """A name without its unit or the mark of a repeat, and with one kind of separator."""
    name = _parts(name)[0].strip()
    return re.sub(r"[\s.]+", "_", re.sub(r"\s*[-−–]\s*", "-", name))


@lru_cache(maxsize=2 * MAX_COLUMNS)
def key(name: str) -> str:
    """What is left of a name when its case and punctuation do not count."""
    return _plain(name).lower().replace("-", "_")


def recognise(names: Sequence[str]) -> dict[str, list[list[str]]]:
    """For each role, band and colour, the columns that could be it, in groups from best down."""
    ranked: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        if re.fullmatch(r"E_BP-RP_", name):  # a reddening, whose key is that of the excess flux
            continue
        for role, patterns in _ROLES.items():
            if found := _match(patterns, key(name)):
                ranked[role][found[0]].append(name)
    for name, (rank, quantity) in _photometry(names).items():
        ranked[quantity][rank].append(name)
    return {role: [sorted(x[i])[:_ALIKE] for i in sorted(x)] for role, x in ranked.items()}


def looks_like_error(name: str) -> bool:
    """Whether a heading is like that of a column of errors."""
    pattern = (
        r"(e|err|error|sig|sigma|unc)_.+|.+(err|error|errs|_e|_sig|sigma|_unc|uncertainty|_sd|_std)"
    )
    return re.fullmatch(pattern, key(name)) is not None


def looks_like_band(name: str) -> bool:
    """Whether a heading is like that of a column of apparent magnitudes."""
    like = re.fullmatch(r"\w+mag|mag\w*|\w+_mag_\w+|f\d{3}[wmn]", key(name))
    other = re.search(r"abs|err|sig|flag|std|_nb?_|^[a-z]_\w+mag$", key(name)) or name.endswith(
        "MAG"
    )
    return bool(like and not other and not looks_like_error(name))


def is_ucac(names: Sequence[str]) -> bool:
    """Whether a table is from UCAC4, which has its own ways with errors and limits."""
    return any(re.search(r"ucac|^f_mag$", key(name)) for name in names)


def errors_of(column: str, names: Sequence[str]) -> list[str]:
    """The columns that could hold the errors of ``column``, the likeliest first."""
    stem = re.sub(r"(?i)_?mag$", "", _plain(column))
    wanted = [form.format(x) for x in (_plain(column), stem) for form in _ERRORS]
    for pattern, replacement in _SURVEY_ERRORS:
        if found := re.fullmatch(pattern, key(column)):
            wanted.append(found.expand(replacement))
    # E_B-V is a reddening, unless the table's other errors also start with a capital.
    capitals = any(re.match(r"E_(?i:pm|plx|\w*mag)", name) for name in names)
    reddening = "" if capitals else r"E_?[A-Z]+[-_][A-Z]+"
    return [name for name in _called(wanted, column, names) if not re.fullmatch(reddening, name)]


def gaia_fluxes(band: str, names: Sequence[str]) -> tuple[str | None, ...]:
    """A Gaia band's columns of flux over error, flux error and flux; None for each it lacks."""
    flux = f"phot_{band}_mean_flux"
    spellings = (
        (f"{flux}_over_error", f"RF{band}"),
        (f"{flux}_error", f"e_F{band}"),
        (flux, f"F{band}"),
    )
    return tuple(next(iter(_called(x, "", names)), None) for x in spellings)


def limit_flags(band: str, column: str, names: Sequence[str]) -> list[tuple[str, str]]:
    """Columns that mark upper limits, each with the pattern of a cell that does."""
    own = _called([f"l_{column}", f"q_{column}"], column, names)
    flags = [(name, "^[U<>]$") for name in own]
    if band in ("J", "H", "K") and is_ucac(names):
        flags += [(name, r"^\d?2$") for name in own]
    for bands, spellings in (
        (("J", "H", "K"), ("ph_qual", "Qflg", "Qfl", "tmass_ph_qual", "ph_qual_2mass")),
        (("W1", "W2", "W3", "W4"), ("ph_qual", "qph", "wise_ph_qual", "allwise_ph_qual")),
    ):
        if band in bands:
            pattern = "".join("[U<>]" if x == band else "." for x in bands)
            flags += [(name, f"^{pattern}$") for name in _called(spellings, "", names)]
    return flags


def _called(wanted: Sequence[str], owner: str, names: Sequence[str]) -> list[str]:
    """The columns with the wanted names; case counts if it tells ``owner`` from another."""
    twins = {_plain(name) for name in names if key(name) == key(owner)}
    spell = _plain if len(twins) > 1 else key
    # E_Gmag is an upper error where e_Gmag is the error, so the exact spelling goes first.
    exact = [x for x in wanted if x in names]
    spelt = {spell(name): name for name in reversed(names)}
    return list(dict.fromkeys(exact + [spelt[spell(x)] for x in wanted if spell(x) in spelt]))


def _match(patterns: Sequence[str], text: str) -> tuple[int, list[str]] | None:
    for rank, pattern in enumerate(patterns):
        if found := re.fullmatch(pattern, text, re.I):
            return rank, [group for group in found.groups() if group]
    return None


def _photometry(names: Sequence[str]) -> dict[str, tuple[int, str]]:
    """The rank and the quantity of each column that holds a magnitude or a colour."""
    # The archive's g_rp is a colour, but beside G_BP the name means the band.
    subscripts = "g_bp" in map(key, names)
    first, second = (_MAGNITUDES, _COLOURS) if subscripts else (_COLOURS, _MAGNITUDES)
    matches = {
        name: found
        for name in names
        if (found := _match(first, _plain(name)) or _match(second, _plain(name)))
    }
    named = any(rank != _BARE and len(bands) == 1 for rank, bands in matches.values())
    bare = cache(lambda name: _is_magnitude(name, names, alone=not named))
    matches = {
        name: (rank, bands)
        for name, (rank, bands) in matches.items()
        if rank != _BARE or bare(_plain(name))
    }
    letters = {band.lower() for _, bands in matches.values() for band in bands}
    header = "".join(map(_plain, names))
    one_case = header.islower() or header.isupper()
    # A lone g is Gaia's, unless the table has Sloan bands or another column for G.
    g_columns = sum([band.lower() for band in bands] == ["g"] for _, bands in matches.values())
    sloan = bool(letters & {"r", "i"}) or g_columns > 1

    def band(text: str, name: str, partners: list[str]) -> str:
        upper = re.sub(r"^G_?(?=[BR]P)|(?<=K)S", "", text.upper())
        if upper not in {*"UGRIZY"}:
            return upper
        if re.search(rf"phot_|{_SOURCE}|[br]p", key(name)):
            return upper
        if re.search(r"ps1?|sdss|panstarrs|psf|model", key(name)):
            return text.lower()
        if upper == "G" and (one_case or letters & {"bp", "rp"}) and not sloan:
            return upper
        return text.lower() if one_case and not {"b", "v"} & set(partners) else text

    found_bands = {}
    for name, (rank, texts) in matches.items():
        bands = [band(text, name, [x.lower() for x in texts]) for text in texts]
        # In VizieR's tables, GMAG beside Gmag is the absolute magnitude.
        absolute = name.endswith("MAG") and name[:-3] + "mag" in names
        foreign = "phot_" in key(name) and bands[0] not in GAIA
        if len(set(bands)) == len(bands) and not absolute and not foreign:
            found_bands[name] = (rank, "-".join(bands))
    return found_bands


def _is_magnitude(name: str, names: Sequence[str], *, alone: bool) -> bool:
    """Whether a bare letter is a band, and not a flag, a coordinate or a velocity."""
    letter, keys = key(name), set(map(key, names))
    if any(letter in axes and axes <= keys for axes in ({*"xyz"}, {*"xy"}, {*"uvw"}, {*"lb"})):
        return False
    # Gaia's G has no other meaning beside its own colours.
    if letter == "g" and "bp_rp" in keys and not keys & {"gmag", "phot_g_mean_mag"}:
        return True
    return alone or bool(re.fullmatch(r"(g_?)?[br]p|ks", letter)) or bool(errors_of(name, names))
