"""What the headings of a table of chances say: each column's role, band and unit."""

import re
from typing import NamedTuple

from hiermember._catalogue.columns.bands import bands_of, canonical
from hiermember._catalogue.columns.names import key, looks_like_error, recognise

MAGNITUDE, RADIUS, CHANCE, _OTHER = "magnitude", "radius", "chance", "other"
# Each is matched against the single words of a heading.
_WORDS = {
    _OTHER: r"e|err(or)?s?|sig(ma)?|sd|std(ev)?|unc(ertainty)?|rms|counts?|number|index|unnamed|id"
    r"|width|step",
    CHANCE: r"compl\w*|comp|chances?|prob\w*|frac\w*|shares?|sel(ection)?|eff(iciency)?"
    r"|recovery|percent(age)?|pct|%",
    RADIUS: r"radi(us|i|al)|dist(ance)?|sep(aration)?|ring|annulus|r(min|max|in|out|lo|hi)",
    MAGNITUDE: r"m|mags?|magnitudes?|mag(min|max|lo|hi)",
}
_LOWER = r"lo|low(er)?|min|bright|left|start|from|in(ner)?|1"
_UPPER = r"hi|high|up(per)?|max|faint|right|end|stop|to|out(er)?|2"
_MIDDLE = r"bins?|edges?|mid(dle|point)?|cent(re|er)|band|app(arent)?"
_FILLER = r"phot|mean|median|gaia|e?dr\d|vega|ref(erence)?|obs(erved)?|range|col\d+"
_ANGLE = r"arc_?(?:min|sec)|deg"
# The ways to write each unit of a radius. Those that are no angle are known so as to be refused.
_UNITS = {
    "arcmin": r"arc.?min|\bamin\b|\(min\)|.\bam$|[′'](?!')(?<!'')",
    "arcsec": r"arc.?sec|\basec\b|\(sec\)|.\bas$|[″\"]|''",
    "deg": r"deg|°",
    "rad": r".\brad(ians?)?\b",
    "parsecs": r"\bk?pc\b|parsec",
    "light years": r"\bly\b|light.?year",
    "pixels": r"\b(pix\w*|px)\b",
    "the cluster's own radii": r"/ ?r|\b(core|half|tidal)\b",
}
_OBJECTIONS = {
    MAGNITUDE: {
        r"(?i:\babs)|^M [A-Z]|^[A-Z]+ ?0$|(?i:dered)": "no apparent magnitude",
        r"(?i)\b(mass|msun|teff|flux|colou?r)\b": "no magnitude",
        r"(?i)\bf\d{3}[wmn]\b|rvs|\b(t|kep|kp) ?mag\b|^kp$": "of another band",
    },
    CHANCE: {
        r"(?i)incompl|\b(miss(ing|ed)|lost|loss)\b|contamin": "no chance of being in the table",
        r"(?i)\b(log\w*|ln)\b": "a logarithm",
    },
    RADIUS: {r"(?i)\b(log\w*|ln)\b": "a logarithm"},
}
_SURVEYS = r"sdss|sloan|ps1?|panstarrs|psf"


class Heading(NamedTuple):
    """``role`` and ``band`` are '' if it does not say. ``edge`` is ∓1 for a bin's ends, else 0."""

    name: str
    role: str
    band: str = ""
    edge: int = 0


def heading_of(name: str, unit: str, bands: list[str]) -> Heading:
    """What a heading and its unit say of a column, beside a catalogue with these ``bands``."""
    words = _words(re.sub(r"(?i)arc.min|(?<=\()min(?=\))", "arcmin", name))

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word, re.I) for word in words)

    edge = has(_UPPER) - has(_LOWER) if not re.search(r"(?i)\bin \w", name) else 0
    rest = [x for x in words if not re.fullmatch(f"{_LOWER}|{_UPPER}|{_MIDDLE}", x, re.I)]
    # Sloan's g is not Gaia's G, though a bare g may be.
    bands = [x for x in bands if x.islower()] if has(_SURVEYS) else bands
    band = _band(name, bands) or _band("_".join(rest), bands)
    band = band or next(filter(None, (_band(word, bands) for word in rest)), "")
    if has(_WORDS[_OTHER]) or key(name).endswith("err") or re.match(r"n(_|$)", key(name)):
        return Heading(name, _OTHER)
    if has(_WORDS[CHANCE]) or re.fullmatch(r"(p|c|f|s|sf)(\(.*\))?", key(name)) or "%" in unit:
        return Heading(name, _OTHER if edge else CHANCE, band)
    is_angle = has(_ANGLE) or re.search(_ANGLE, unit)
    if has(_WORDS[RADIUS]) or (has("r|theta") and is_angle):
        return Heading(name, RADIUS, "", edge)
    if looks_like_error(name) or recognise([name]).keys() - {band}:  # a colour, or a position
        return Heading(name, _OTHER if not band or "-" in "".join(recognise([name])) else "")
    if band or has(_WORDS[MAGNITUDE]) or unit == "mag":
        return Heading(name, MAGNITUDE, band, edge)
    return Heading(name, RADIUS if is_angle else "", "", edge)


def objection_to(name: str, role: str) -> str:
    """What a column is, if its heading rules it out of a role; else ''."""
    spaced = " ".join(_words(name))
    return next((why for said, why in _OBJECTIONS[role].items() if re.search(said, spaced)), "")


def unknown_words(heading: Heading, bands: list[str]) -> list[str]:
    """The words of a magnitude's heading that are not understood, and may name another band."""
    known = "|".join([_WORDS[MAGNITUDE], _LOWER, _UPPER, _MIDDLE, _FILLER, _SURVEYS])
    words = [x for x in _words(heading.name) if not re.fullmatch(known, x, re.I)]
    return [x for x in words if _band(x, bands) != bands[0]]


def band_in(comments: str, bands: list[str]) -> set[str]:
    """The bands that some comments name, as 'band: V', 'the V band' or 'completeness in V'."""
    said = re.findall(r"(?i:band|filter|\b(?:in|by))\W+(\w+)|(\w+)[- ](?i:band|mag)", comments)
    return {_band(x, bands) for pair in said for x in pair if x[:1].isupper()} - {""}


def angle_in(text: str) -> str:
    """The unit of a radius that a heading names; '' for none."""
    spaced = text.replace("_", " ")
    return next((unit for unit, said in _UNITS.items() if re.search(said, spaced, re.I)), "")


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=mag)(?=\d)|(?<=^[rGm])(?=\d)", " ", name)
    spaced = re.sub(r"^([A-Za-z]{1,2}|[Mm]ag)(min|max|lo|hi)\b", r"\1 \2", spaced)
    return re.findall(r"[^\W_]+|%", spaced)


def _band(text: str, bands: list[str]) -> str:
    """The band that a heading names, as the catalogue spells it if it has it; '' for none."""
    named = [x for x in recognise([text]) if len(bands_of(x)) == 1 and len(x) < 4 and x != "id"]
    named = [x for x in named if x not in ("ra", "dec")]
    stem = canonical(re.sub(r"(?i)_?mag$", "", text))
    for spelling in (stem, *named):
        if spelling in bands:
            return spelling
    alike = (x for x in bands if x.lower() in (stem.lower(), *map(str.lower, named)))
    return next(alike, named[0] if named else "")
