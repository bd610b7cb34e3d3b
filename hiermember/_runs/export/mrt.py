"""The machine-readable tables of the AAS journals and the CDS.

The AAS puts a byte-by-byte description above the rows, and the CDS in a ReadMe beside them.
Astropy's writer refuses an empty table, has no place for notes, and drops digits from a column
that mixes small and large numbers.
"""

import re
import textwrap
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import Table

from hiermember._catalogue.columns.names import errors_of, looks_like_error
from hiermember._errors import InputError
from hiermember._files import new_file
from hiermember._runs.export.rounding import error_of, printed
from hiermember._runs.export.standards import as_lines, conformed, labels, plain

_LINE, _LONGEST_LABEL, _LEAST_EXPLANATION = 80, 32, 20
_RULE, _BAR = "-" * _LINE, "=" * _LINE
_BLANK = f"""J/journal/volume/page   Short title   (Author+, year)
{_BAR}
Title of the paper
    Authors
    <Journal reference (year)>
{_BAR}
Keywords:

Abstract:

File Summary:
{_RULE}
 FileName         Lrecl  Records   Explanations
{_RULE}
ReadMe               80        .   This file
{_RULE}

{_BAR}
(End)
"""
_SUMMARY = re.compile(r"(?ms)^File Summary:\n(?:.*?^-{20,}\n){2}(.*?)^-{20,}$")


def write_mrt(table: Table, path: Path) -> None:
    """Fixed-width ASCII below a byte-by-byte description."""
    lines, rows = _described(table, "table.dat", note="Note (G1)")
    title = ["Title:", "Authors:", _wrapped(plain(table.meta["title"]), "Table: "), _BAR]
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in (*title, *lines, *rows))


def write_cds(table: Table, path: Path, *, overwrite: bool) -> None:
    """A ReadMe that is already there gains this table, and keeps all else that it holds."""
    if not re.fullmatch(r"[\w.+-]+", path.name, re.ASCII) or path.name.lower() == "readme":
        raise InputError(f"A ReadMe cannot describe {path.name!r}. Give a name such as table1.dat.")
    readme, own = path.with_name("ReadMe"), re.escape(path.name)
    text = readme.read_text("utf-8", "surrogateescape") if readme.is_file() else _BLANK
    # An earlier description of this file runs up to the next heading that is no note on it.
    section = rf"(?m)^Byte-by-byte Description of file: {own}\n(?:(?:[ \t-].*|Note.*)?\n)*"
    text = re.sub(section, "", text)
    summary, end = _SUMMARY.search(text), re.search(r"(?m)^={20,}\n\(End\)", text)
    if not summary or not end or end.start() < summary.end():
        raise InputError(
            f"{readme} is not a CDS ReadMe with a File Summary and an (End), and was left alone. "
            "Export to another folder."
        )
    lines, rows = _described(table, path.name, note="Note on this file")
    counts = f"{path.name:<17} {len(rows[0]) if rows else 0:>5} {len(rows):>8}   "
    files = re.sub(rf"(?m)^{own} .*\n(?: .*\n)*", "", summary[1])
    files += _wrapped(plain(table.meta["title"]), counts) + "\n"
    parts = text[: summary.start(1)], files, text[summary.end(1) : end.start()], "\n".join(lines)
    with new_file(readme, overwrite=True) as notes, new_file(path, overwrite=overwrite) as draft:
        draft.write_text("".join(f"{row}\n" for row in rows), "ascii")
        notes.write_text(f"{''.join(parts)}\n\n{text[end.start() :]}", "utf-8", "surrogateescape")


def _described(table: Table, name: str, *, note: str) -> tuple[list[str], list[str]]:
    """The lines that describe a file ``name`` byte by byte and give its provenance; its rows."""
    entries, texts = [("Bytes", "Format", "Units", "Label")], ["Explanations"]
    columns, start = [], 1
    for label, column in zip(_labels(table), table.itercols(), strict=True):
        cells = [plain(cell) for cell in printed(table, column.name)]
        gaps = column.dtype.kind in "iufb" and "" in cells
        fortran, cells = _aligned(cells, column.dtype.kind)
        end = start + (len(cells[0]) if cells else 1) - 1
        unit, description = conformed(column, "cds")
        entries.append(
            (f"{start}-{end:>3}" if end > start else str(end), fortran, _word(unit), label)
        )
        texts.append("? " * gaps + _explanation(description))
        columns.append(cells)
        start = end + 2
    widths = [max(map(len, part)) for part in zip(*entries, strict=True)]
    lines = []
    for (place, *rest), text in zip(entries, texts, strict=True):
        head = [place.rjust(max(widths[0], 8)), *map(str.ljust, rest, widths[1:])]
        lines.append(_wrapped(text, " ".join(head) + " "))
    provenance = [
        f"{note}: Provenance.",
        *(_wrapped(plain(x), "    ") for x in as_lines(table.meta)),
    ]
    header = [
        f"Byte-by-byte Description of file: {name}",
        _RULE,
        lines[0],
        _RULE,
        *lines[1:],
        _RULE,
    ]
    return [*header, *provenance, _RULE], [" ".join(row) for row in zip(*columns, strict=True)]


def _labels(table: Table) -> list[str]:
    """The CDS's labels or else the names; e_x is the error of x, and sys_x its systematic one."""
    names = table.colnames
    floats = [name for name in names if table[name].dtype.kind == "f"]
    usual = [
        table[x].meta.get("label") or re.sub("(.+)_systematic_sd$", r"sys_\1", x) for x in names
    ]
    label = dict(zip(names, labels(usual, r"\s+", _LONGEST_LABEL - 2), strict=True))
    owners: dict[str, str] = {}
    for name in floats:
        given = (x for x in errors_of(name, floats) if looks_like_error(x) or x == f"{name}e")
        # Gaia's astrometric_excess_noise_sig is a significance.
        error = error_of(name, table) or next((x for x in given if not x.endswith("_sig")), None)
        if error and error != name and not re.search(r"(^|_)(q\d\d|systematic_sd)$", name):
            owners.setdefault(error, name)
    wanted = (f"e_{label[owners[x]]}" if x in owners else label[x] for x in names)
    return labels(wanted, r"\s+", _LONGEST_LABEL)


def _aligned(cells: list[str], kind: str) -> tuple[str, list[str]]:
    """A column's format, and its cells at one width, with the decimal points in line."""
    if kind != "f":
        width = max([1, *map(len, cells)])
        if kind in "iub":
            return f"I{width}", [cell.rjust(width) for cell in cells]
        return f"A{width}", [cell.ljust(width) for cell in cells]
    if any("e" in cell for cell in cells):
        cells = [x and np.format_float_scientific(float(x), trim="0") for x in cells]
        decimals = max(len(x.partition(".")[2].partition("e")[0]) for x in cells)
        width = max(map(len, cells))
        return f"E{width}.{decimals}", [cell.rjust(width) for cell in cells]
    # Fortran would put a point into a number that has none, so each gets its own.
    parts = [cell.partition(".")[::2] for cell in cells]
    whole, decimals = (max([least, *(len(x[i]) for x in parts)]) for i, least in ((0, 1), (1, 0)))
    width = whole + 1 + decimals
    lined = [(f"{a:>{whole}}.{b}" if a else "").ljust(width) for a, b in parts]
    return f"F{width}.{decimals}", lined


def _explanation(description: str) -> str:
    """Without what the format takes for limits at the start, or for a note's number at the end."""
    text = re.sub(r"\((\d+)\)$", r"\1", plain(description).strip())
    return text if text[:1].isalpha() else f"The {text}"


def _word(unit: u.UnitBase | None) -> str:
    word = unit.to_string("cds").replace(" ", "") if unit and str(unit) else "---"
    return re.sub(r"^([^.]+)\.([a-zA-Z]+)-1$", r"\1/\2", word)


def _wrapped(text: str, head: str) -> str:
    """Further lines are set in by one more place. None starts with a digit, as a column does."""
    lines = textwrap.wrap(
        re.sub(r" +(?=\d)", "\0", text),
        max(_LINE, len(head) + _LEAST_EXPLANATION),
        initial_indent=head,
        subsequent_indent=" " * (len(head) + 1),
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")
