"""A table of chances by magnitude, and perhaps by radius, read by its headings and units."""

import re
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.columns.bands import bands_of, canonical
from hiermember._catalogue.columns.names import key, looks_like_error, recognise
from hiermember._catalogue.columns.units import Scales
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.files.text import open_bytes, read_text
from hiermember._catalogue.load import in_own_unit
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError

_MAGNITUDE, _RADIUS, _CHANCE, _OTHER = "magnitude", "radius", "chance", "other"
# Each is matched against the single words of a heading.
_WORDS = {
    _OTHER: r"e|err(or)?s?|sig(ma)?|sd|std(ev)?|unc(ertainty)?|counts?|number|index|unnamed|id",
    _CHANCE: r"compl\w*|comp|chances?|prob\w*|frac\w*|shares?|sel(ection)?|eff(iciency)?"
    r"|recovery|percent(age)?|pct|%",
    _RADIUS: r"radi(us|i|al)|dist(ance)?|sep(aration)?|ring|annulus|r(min|max|in|out|lo|hi)",
    _MAGNITUDE: r"m|mags?|magnitudes?|mag(min|max|lo|hi)",
}
_LOWER = r"lo|low(er)?|min|bright|left|start|from|in(ner)?|1"
_UPPER = r"hi|high|up(per)?|max|faint|right|end|stop|to|out(er)?|2"
_MIDDLE = r"bin|edge|mid(dle|point)?|cent(re|er)|band|app(arent)?"
_ANGLE = r"arc_?(?:min|sec)|deg"
_PER_CENT = r"(?i)%|per_? ?cent|\bpct|_pct"


@dataclass(frozen=True)
class ChanceTable:
    """(row,) magnitudes, radii in degrees and chances. ``radii`` is None if it gives none."""

    magnitudes: np.ndarray
    radii: np.ndarray | None
    chances: np.ndarray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Heading(NamedTuple):
    """``role`` and ``band`` are '' if it does not say. ``edge`` is ∓1 for a bin's ends, else 0."""

    name: str
    role: str
    band: str = ""
    edge: int = 0


def read_chances(
    source: TableSource, band: str, others: Collection[str], remedy: str
) -> ChanceTable:
    """The chances by the magnitude ``band`` of a catalogue that has the ``others`` too.

    Columns whose headings say nothing are taken in order: magnitude, any radius, and chance.
    """
    label = str(source) if isinstance(source, str | Path) else "The table"
    try:
        return _read(source, band, [band, *others])
    except InputError as error:
        raise InputError(f"{label} does not give chances by magnitude. {error} {remedy}") from None


def _read(source: TableSource, band: str, bands: list[str]) -> ChanceTable:
    with tempfile.TemporaryDirectory() as folder:
        table = open_source(_tidied(source, Path(folder)), ColumnSettings())
        batches = list(table.batches(table.names))
    if sum(len(batch[table.names[0]]) for batch in batches) < 2:
        raise InputError("It has fewer than two rows.")
    columns = {x: pa.concat_arrays([batch[x] for batch in batches]) for x in table.names}
    scales = Scales(table, ColumnSettings())
    headings = [
        _heading(name, scales.declared[name], bands)
        for name, column in columns.items()
        if np.isfinite(_bare(column)).any() and not _counts_rows(name, column, table)
    ]
    warnings = list(table.warnings)
    roles = _roles(headings, columns, band, warnings)

    def values(role: str) -> np.ndarray:
        ends = [_numbers(x.name, columns[x.name], role, scales) for x in roles[role]]
        if len(ends) == 1 and roles[role][0].edge and len(steps := np.diff(np.unique(ends))):
            return np.asarray(ends[0] - roles[role][0].edge * np.median(steps) / 2)
        return np.asarray(np.mean(ends, axis=0))

    chances, radii = values(_CHANCE), values(_RADIUS) if roles[_RADIUS] else None
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(
            f"Its {roles[_CHANCE][0].name} runs outside 0 to 1, from {chances.min():g} to "
            f"{chances.max():g}. A column of percentages needs % in its heading."
        )
    if radii is not None and radii.min() < 0:
        raise InputError(f"Its {roles[_RADIUS][0].name} is negative, and so is no radius.")
    magnitudes = values(_MAGNITUDE) if roles[_MAGNITUDE] else np.zeros(len(chances))
    places = np.column_stack([magnitudes, 0 * chances if radii is None else radii])
    if len(np.unique(places, axis=0)) < len(np.unique(np.c_[places, chances], axis=0)):
        raise InputError("It gives two chances for one magnitude.")
    told = ", ".join(
        f"the {role} from {' and '.join(x.name for x in found)}"
        + " (the middle of each bin)" * bool(found[0].edge)
        for role, found in roles.items()
        if found
    )
    notes = [f"The table of chances gave {told}.", *scales.notes.values()]
    return ChanceTable(magnitudes, radii, chances, notes, warnings)


def _tidied(source: TableSource, folder: Path) -> TableSource:
    """A copy of typed text with no comments after its rows, and each unit joined to its heading."""
    if not isinstance(source, str | Path) or (path := Path(source)).stat().st_size > 2**22:
        return source
    with open_bytes(path) as file:
        if re.search(rb"\0|<|%ECSV|SIMPLE|\|", file.read(2**12)):
            return source
    text = read_text(path)
    tidy = re.sub(r"(?m)^([-+\d.,;eE \t]*\d[,; \t]*)#(?!N/A|[A-Z/0]+[!?]).*", r"\1", text)
    tidy = re.sub(r"(?<=\w) (\([^\s()]+\)|\[[^\s\[\]]+\])", r"\1", tidy)
    tidy = _headed(tidy)
    if tidy == text:
        return source
    (folder / path.name).write_text(tidy, encoding="utf-8")
    return folder / path.name


def _headed(text: str) -> str:
    """Bare numbers between spaces get a header: the parts of the comment above, if they fit."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    comments = [line.strip("# ") for line in lines if line[0] == "#"]
    rows = [line.split() for line in lines if line[0] != "#"]
    if not rows or not all(re.fullmatch(r"[-+\d.eE]+", cell) for row in rows for cell in row):
        return text
    if any(len(line.replace(",", "").split()) == len(rows[0]) for line in comments):
        return text
    header = re.split(r"\s*[,;\t]\s*", "".join(comments[-1:]))
    header = header if len(header) == len(rows[0]) else [f"col{i + 1}" for i in range(len(rows[0]))]
    return "\n".join(",".join(row) for row in (header, *rows))


def _counts_rows(name: str, column: pa.Array, table: Source) -> bool:
    """Whether a column is the index that pandas, R and spreadsheets put first."""
    numbers = _bare(column)
    counts = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counts and name == table.names[0] and len(table.names) > 2 and "col" in name)


def _heading(name: str, unit: str, bands: list[str]) -> _Heading:
    """What a heading and its unit say of a column."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=mag)(?=\d)|(?<=^[rGm])(?=\d)", " ", name)
    spaced = re.sub(r"^([A-Za-z]{1,2}|[Mm]ag)(min|max|lo|hi)\b", r"\1 \2", spaced)
    words = re.findall(r"[^\W_]+|%", spaced)

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word, re.I) for word in words)

    edge = has(_UPPER) - has(_LOWER) if not re.search(r"(?i)\bin \w", name) else 0
    rest = [x for x in words if not re.fullmatch(f"{_LOWER}|{_UPPER}|{_MIDDLE}", x, re.I)]
    band = _band(name, bands) or _band("_".join(rest), bands)
    band = band or next(filter(None, (_band(word, bands) for word in rest)), "")
    if has(_WORDS[_OTHER]) or key(name).endswith("err") or re.match(r"n(_|$)", key(name)):
        return _Heading(name, _OTHER)
    if has(_WORDS[_CHANCE]) or key(name) in ("p", "c", "f", "s", "sf") or "%" in unit:
        return _Heading(name, _OTHER if edge else _CHANCE, band)
    if has(_WORDS[_RADIUS]) or (has("r|theta") and (has(_ANGLE) or re.search(_ANGLE, unit))):
        return _Heading(name, _RADIUS, "", edge)
    if looks_like_error(name) or recognise([name]).keys() - {band}:  # a colour, or a position
        return _Heading(name, _OTHER if not band or "-" in "".join(recognise([name])) else "")
    if band or has(_WORDS[_MAGNITUDE]) or unit == "mag":
        return _Heading(name, _MAGNITUDE, band, edge)
    return _Heading(name, _RADIUS if has(_ANGLE) or re.search(_ANGLE, unit) else "", "", edge)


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


def _roles(
    headings: list[_Heading], columns: dict[str, pa.Array], band: str, warnings: list[str]
) -> dict[str, list[_Heading]]:
    """The column of each role, or the two with the ends of its bins."""
    # Beside another magnitude, a bare r is the radius.
    lettered = [x for x in headings if x.role == _MAGNITUDE and x.band.lower() == "r"]
    lettered = [x for x in lettered if "mag" not in x.name.lower()]
    if any(x.role == _MAGNITUDE and x not in lettered for x in headings):
        headings = [x._replace(role=_RADIUS, band="") if x in lettered else x for x in headings]
    found = {
        role: [x for x in headings if x.role == role] for role in (_MAGNITUDE, _RADIUS, _CHANCE)
    }
    unknown = [x for x in headings if not x.role]
    named = any(found.values())
    if not found[_MAGNITUDE] and len(unknown) > (not found[_CHANCE]):
        edges = [x for x in unknown if x.edge]
        found[_MAGNITUDE] = edges if len(edges) == 2 else unknown[:1]
        unknown = [x for x in unknown if x not in found[_MAGNITUDE]]
    if not (found[_MAGNITUDE] or found[_RADIUS]) or not (found[_CHANCE] or unknown):
        raise InputError(f"Its columns are: {listed(list(columns))}.")
    spare = unknown if found[_CHANCE] else unknown[:-1]
    if len(spare) == 1 and not found[_RADIUS] and _is_grid(found[_MAGNITUDE][0], spare[0], columns):
        found[_RADIUS] = spare
        if named:
            warnings.append(
                f"The column {spare[0].name} of the chances was taken for the radius in degrees. "
                "Head it 'radius', with its unit."
            )
    elif spare and not found[_CHANCE]:
        raise InputError(
            f"There is no telling which of {listed([x.name for x in unknown])} is the chance."
        )
    found[_CHANCE] = found[_CHANCE] or unknown[-1:]
    return {role: _one(role, options, band) for role, options in found.items()}


def _is_grid(magnitude: _Heading, other: _Heading, columns: dict[str, pa.Array]) -> bool:
    """Whether the rows are laid out as magnitudes at each of some radii are."""
    first, second = (
        np.unique(_bare(columns[x.name]), return_counts=True)[1] for x in (magnitude, other)
    )
    return bool(first.max() > 1 or second.min() > 1)


def _one(role: str, options: list[_Heading], band: str) -> list[_Heading]:
    """Of the columns that could play a role, those that do."""
    ours = [x for x in options if x.band == band] or [x for x in options if not x.band]
    if options and not ours:
        raise InputError(
            f"Its {options[0].name} is of the band {options[0].band}, and this catalogue's chances "
            f"must be by {band}."
        )
    ours = [x for x in ours if not x.edge] or ours
    if len(ours) > 1 and sorted(x.edge for x in ours) != [-1, 1]:
        raise InputError(
            f"More than one column could be the {role}: {listed([x.name for x in ours])}."
        )
    return ours


def _bare(column: pa.Array) -> np.ndarray:
    """The numbers in some cells, without any unit after them."""
    numbers = cells.numbers(column)
    if not np.isinf(numbers).any():
        return numbers
    return np.where(np.isinf(numbers), cells.without_units(column)[0], numbers)


def _numbers(name: str, column: pa.Array, role: str, scales: Scales) -> np.ndarray:
    """A column in mag, degrees or as a share. Every row must have a value."""
    unit, values = {_MAGNITUDE: "mag", _RADIUS: "deg"}.get(role), cells.numbers(column)
    if unit is None:
        marked = np.array(pc.ends_with(cells.texts(column), "%"))
        values = np.where(marked, _bare(column), values)
        values /= np.where(
            marked | bool(re.search(_PER_CENT, name + scales.declared[name])), 100, 1
        )
    else:
        if unit == "deg" and not scales.declared[name]:
            said = re.search(rf"(?i){_ANGLE}|(?<![a-z])(pc|parsec|pix\w*|px)\b|[′']", name)
            scales.declared[name] = (
                re.sub("[′']", "arcmin", said[0].replace("_", "")) if said else ""
            )
        if not scales.fits(name, unit):
            raise InputError(f"Its {name} is in {scales.declared[name]}, and not in {unit}.")
        values = in_own_unit(column, name, scales, unit) * scales.factor(name, unit)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"Row {bad[0] + 1} of its {name} is {column[bad[0]].as_py() or ''!r}.")
    return values
