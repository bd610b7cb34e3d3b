"""A table of chances by magnitude, and perhaps by radius, read by its headings and units."""

import re
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.chance_headings import (
    CHANCE,
    MAGNITUDE,
    RADIUS,
    Heading,
    angle_in,
    band_in,
    heading_of,
    objection_to,
    unknown_words,
)
from hiermember._catalogue.columns.units import Scales
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.files.text import open_bytes, read_text
from hiermember._catalogue.load import in_own_unit
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError

_INTERVAL = r"^[(\[]?(?P<low>\d+\.?\d*) ?(?:, |-|–|to) ?(?P<high>\d+\.?\d*)[)\]]?$"
_PER_CENT = r"(?i)%|per_? ?cent|\bpct|_pct"


@dataclass(frozen=True)
class ChanceTable:
    """(row,) magnitudes, radii in degrees and chances. ``radii`` is None if it gives none."""

    magnitudes: np.ndarray
    radii: np.ndarray | None
    chances: np.ndarray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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
    columns = {name: _middles(column) for name, column in columns.items()}
    headings = [
        heading_of(name, scales.declared[name], bands)
        for name, column in columns.items()
        if np.isfinite(_bare(column)).any() and not _counts_rows(name, column, table)
    ]
    warnings = list(table.warnings)
    roles = _roles(headings, columns, band, warnings)
    comments = "\n".join(x for x in table.preamble.splitlines() if not _is_header(x, table.names))
    _check_meanings(roles, _said_of_band(columns, comments), bands, warnings)
    _settle_angles(roles[RADIUS], scales, comments)

    def values(role: str) -> np.ndarray:
        ends = [_numbers(x.name, columns[x.name], role, scales) for x in roles[role]]
        if len(ends) == 1 and roles[role][0].edge and len(steps := np.diff(np.unique(ends))):
            return np.asarray(ends[0] - roles[role][0].edge * np.median(steps) / 2)
        return np.asarray(np.mean(ends, axis=0))

    chances, radii = values(CHANCE), values(RADIUS) if roles[RADIUS] else None
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(
            f"Its {roles[CHANCE][0].name} runs outside 0 to 1, from {chances.min():g} to "
            f"{chances.max():g}. A column of percentages needs % in its heading."
        )
    if radii is not None and radii.min() < 0:
        raise InputError(f"Its {roles[RADIUS][0].name} is negative, and so is no radius.")
    magnitudes = values(MAGNITUDE) if roles[MAGNITUDE] else np.zeros(len(chances))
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


def _is_header(line: str, names: list[str]) -> bool:
    return all(name in line for name in names)


def _middles(column: pa.Array) -> pa.Array:
    """Cells such as '(14, 15]' and '14-15' as the middles of their bins; other cells unchanged."""
    ends = pc.extract_regex(cells.texts(column), _INTERVAL)
    if ends.null_count:
        return column
    return pa.array(np.mean([cells.numbers(ends.field(x)) for x in ("low", "high")], axis=0))


def _said_of_band(columns: dict[str, pa.Array], comments: str) -> str:
    """The comments, and any column that names the band, in the same words."""
    named = (x for name, x in columns.items() if re.fullmatch("(?i)(pass)?band|filter", name))
    return comments + "".join(f"\nband {x}" for column in named for x in column.unique())


def _check_meanings(
    roles: dict[str, list[Heading]], comments: str, bands: list[str], warnings: list[str]
) -> None:
    """Refuse columns that say they are something else. The band to be given is ``bands[0]``."""
    for role, found in roles.items():
        for x in found:
            if objection := objection_to(x.name, role):
                raise InputError(f"Its {x.name} is {objection}.")
    for x in roles[MAGNITUDE][:1]:
        stated = set() if x.band else band_in(comments, bands)
        if stated and bands[0] not in stated:
            raise InputError(
                f"It says that its band is {min(stated)}, and this catalogue's chances must be by "
                f"{bands[0]}."
            )
        if unknown_words(x, bands):
            warnings.append(
                f"The column {x.name} of the chances was taken for the apparent magnitude in "
                f"{bands[0]}. If it is that, head it {bands[0]}."
            )


def _settle_angles(radii: list[Heading], scales: Scales, comments: str) -> None:
    """Give each column of radii the unit of its heading, or of its partner, or of the comments."""
    units = [scales.declared[x.name] for x in radii]
    units = [angle_in(f"({y})" if y else x.name) or y for x, y in zip(radii, units, strict=True)]
    told = {angle_in(x) for x in re.findall(r"(?i)arc.?(?:min|sec)|\bdeg|\bk?pc\b", comments)}
    fallback = next(filter(None, units), told.pop() if len(told) == 1 else "")
    scales.declared |= {x.name: unit or fallback for x, unit in zip(radii, units, strict=True)}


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
    tidy = _headed(_evened(tidy))
    if tidy == text:
        return source
    (folder / path.name).write_text(tidy, encoding="utf-8")
    return folder / path.name


def _evened(text: str) -> str:
    """Without blank cells beyond the first row's. Bare numbers between semicolons get spaces."""
    rows = re.findall(r"(?m)^[ \t]*[^#\s].*", text)
    if rows and all(re.fullmatch(r"[-+\d.,eE ]+(;[-+\d.,eE ]+)+;?\s*", row) for row in rows):
        return re.sub(r"(?m)^[^#\n]*", lambda x: x[0].replace(",", ".").replace(";", " "), text)
    if rows and (mark := next((x for x in ";," if x in rows[0]), "")):
        row = rf"(?:[^#\n{mark}]*{mark}){{{rows[0].count(mark)}}}[^#\n{mark}]*"
        return re.sub(rf"(?m)^({row}){mark}[{mark} \t\r]*$", r"\1", text)
    return text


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
    above = [f"# {line}" for line in comments if line != comments[-1] or header[0] == "col1"]
    return "\n".join([*above, *(",".join(row) for row in (header, *rows))])


def _counts_rows(name: str, column: pa.Array, table: Source) -> bool:
    """Whether a column is the index that pandas, R and spreadsheets put first."""
    numbers = _bare(column)
    counts = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counts and name == table.names[0] and len(table.names) > 2 and "col" in name)


def _roles(
    headings: list[Heading], columns: dict[str, pa.Array], band: str, warnings: list[str]
) -> dict[str, list[Heading]]:
    """The column of each role, or the two with the ends of its bins."""
    # Beside another magnitude, a bare r is the radius.
    lettered = [x for x in headings if x.role == MAGNITUDE and x.band.lower() == "r"]
    lettered = [x for x in lettered if "mag" not in x.name.lower()]
    if any(x.role == MAGNITUDE and x not in lettered for x in headings):
        headings = [x._replace(role=RADIUS, band="") if x in lettered else x for x in headings]
    found = {role: [x for x in headings if x.role == role] for role in (MAGNITUDE, RADIUS, CHANCE)}
    unknown = [x for x in headings if not x.role]
    named = any(found.values())
    if not found[MAGNITUDE] and len(unknown) > (not found[CHANCE]):
        edges = [x for x in unknown if x.edge]
        found[MAGNITUDE] = edges if len(edges) == 2 else unknown[:1]
        unknown = [x for x in unknown if x not in found[MAGNITUDE]]
    if not (found[MAGNITUDE] or found[RADIUS]) or not (found[CHANCE] or unknown):
        raise InputError(f"Its columns are: {listed(list(columns))}.")
    spare = unknown if found[CHANCE] else unknown[:-1]
    if len(spare) == 1 and not found[RADIUS] and _is_grid(found[MAGNITUDE][0], spare[0], columns):
        found[RADIUS] = spare
        if named:
            warnings.append(
                f"The column {spare[0].name} of the chances was taken for the radius in degrees. "
                "Head it 'radius', with its unit."
            )
    elif spare and not found[CHANCE]:
        raise InputError(
            f"There is no telling which of {listed([x.name for x in unknown])} is the chance."
        )
    found[CHANCE] = found[CHANCE] or unknown[-1:]
    return {role: _one(role, options, band) for role, options in found.items()}


def _is_grid(magnitude: Heading, other: Heading, columns: dict[str, pa.Array]) -> bool:
    """Whether the rows are laid out as magnitudes at each of some radii are."""
    magnitudes, radii = (_bare(columns[x.name]) for x in (magnitude, other))
    rings = [magnitudes[radii == radius] for radius in np.unique(radii[np.isfinite(radii)])]
    if len(rings) < 2:
        return False
    overlap = max(map(np.min, rings)) < min(map(np.max, rings))
    return bool(overlap or len(np.unique(magnitudes)) < len(magnitudes))


def _one(role: str, options: list[Heading], band: str) -> list[Heading]:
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
    unit, values = {MAGNITUDE: "mag", RADIUS: "deg"}.get(role), cells.numbers(column)
    if unit is None:
        marked = np.array(pc.ends_with(cells.texts(column), "%"))
        values = np.where(marked, _bare(column), values)
        values /= np.where(
            marked | bool(re.search(_PER_CENT, name + scales.declared[name])), 100, 1
        )
    else:
        if not scales.fits(name, unit):
            raise InputError(f"Its {name} is in {scales.declared[name]}, and not in {unit}.")
        values = in_own_unit(column, name, scales, unit) * scales.factor(name, unit)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"Row {bad[0] + 1} of its {name} is {column[bad[0]].as_py() or ''!r}.")
    return values
