"""LaTeX tables that need no package and stay on the page."""

import re
import textwrap
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from string import ascii_lowercase

import numpy as np
from astropy.table import Table

from hiermember._runs.export.parameters import term
from hiermember._runs.export.rounding import printed, quoted
from hiermember._runs.export.standards import as_lines, greek_name, plain
from hiermember._runs.marks import MARKS, TYPICAL

# In points, for 8 pt type on the smallest page of the standard classes.
_PAGE_WIDTH, _PADDING, _WIDEST_COLUMN, _NARROWEST_PARAGRAPH = 345.0, 5.0, 110.0, 70.0
_WIDEST_ID, _MARK_WIDTH = 200.0, 4.5  # an id that is wider still would leave room for nothing else
_PAGE_LINES = 46
_SIZES = {8: 1.0, 7: 0.95, 6: 0.89}  # the width of a table in each size of type
_WIDTHS = (
    dict.fromkeys(" .,:;'ijlft_()[]|!-", 3.4)
    | dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZ<>=+&%#@w", 7.1)
    | dict.fromkeys("MWm", 8.8)
    | dict.fromkeys("0123456789", 4.3)
    | dict.fromkeys("−±", 6.7)
)
_USUAL_WIDTH, _FOREIGN_WIDTH = 4.6, 8.5
_SIGNS = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after the \\ of the row above, these are options
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "°": r"$^\circ$", "′": "$'$", "″": "$''$", "−": "$-$", "×": r"$\times$"}
    | {"ß": r"{\ss}", "ø": r"{\o}", "Ø": r"{\O}", "ł": r"{\l}", "Ł": r"{\L}", "æ": r"{\ae}"}
    | {"µ": r"$\mu$", "ο": "o", "≥": r"$\geq$", "≤": r"$\leq$", "☉": r"$\odot$", "⊙": r"$\odot$"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin ones, and TeX has no name for them

_SYMBOLS = {"p_bayes": "P", "p_member": "P", "p_em": r"P_{\rm EM}", "mass": "m"}
_PARTS = ("sd", "error", "systematic_sd", "lower_limit")  # of a value, and printed in its cell
_IDS = ("cluster", "source_id")  # of a batch's members


class _Mathematics(str):
    """Text that is already in TeX's mathematics."""


@dataclass(frozen=True)
class _Column:
    """The heading, the unit and then the cells, as plain text. Widths are in points.

    ``marks`` has the keys of ``MARKS`` for some places in ``texts``.
    """

    texts: list[str]
    numeric: bool
    marks: dict[int, list[str]] = field(default_factory=dict)
    is_id: bool = False

    @cached_property
    def width(self) -> float:
        """That of its widest text."""
        return max(map(_width, self.texts))

    @property
    def is_long(self) -> bool:
        """Whether its text is broken into lines."""
        return self.width > (_WIDEST_ID if self.is_id else _WIDEST_COLUMN)

    @cached_property
    def room(self) -> float:
        """The width that its text needs, once any that is long is broken."""
        if not self.is_long:
            return self.width
        whole = (x for x in map(_width, self.texts) if self.is_id and x <= _WIDEST_ID)
        return max([_NARROWEST_PARAGRAPH, *whole])

    @cached_property
    def margin(self) -> float:
        """The width of its marks, which hang to the right so that the digits stay in line."""
        return _MARK_WIDTH * max((len(x) + (row == 0) for row, x in self.marks.items()), default=0)

    @property
    def least(self) -> float:
        """All the width that it needs."""
        return _PADDING + self.room + self.margin


def write_latex(table: Table, path: Path) -> None:
    """``table`` environments of a page each, with footnotes for the marks on it.

    The type is made smaller if all the columns then fit. If not, the rest follow, with the ids.
    """
    listing = {"parameter", "mean", "sd", "q05", "q95", "unit"} <= {*table.colnames}
    columns = _parameter_columns(table) if listing else _columns(table)
    width = sum(x.least for x in columns) - _PADDING
    size = next((x for x, scale in _SIZES.items() if width * scale <= _PAGE_WIDTH), 8)
    page = _PAGE_WIDTH / _SIZES[size] + _PADDING
    both = [x.is_id for x in columns[:2]] == [True] * 2
    repeated = 2 if both and sum(x.room for x in columns[:2]) < _WIDEST_ID else 1
    panels = [columns[:repeated]]
    for column in columns[repeated:]:
        if sum(x.least for x in (*panels[-1], column)) > page and len(panels[-1]) > repeated:
            panels.append(columns[:repeated])
        panels[-1].append(column)
    used = {key for x in columns for keys in x.marks.values() for key in keys}
    letters = dict(zip((key for key in MARKS if key in used), ascii_lowercase, strict=False))
    parts = [part for panel in panels for part in _tabulars(panel, page, letters)]
    comments = as_lines(table.meta) + as_lines({x.name: x.description for x in table.itercols()})
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"% {plain(line)}\n" for line in comments)
        for index, tabular in enumerate(parts):
            caption = _tex(table.meta["title"]) + " (continued)" * (index > 0)
            lines = [
                *[r"\addtocounter{table}{-1}"] * (index > 0),
                *(r"\begin{table}", rf"\caption{{{caption}}}"),
                rf"\centering\fontsize{{{size}}}{{9.5}}\selectfont\tabcolsep=2.5pt\smallskip",
                *(tabular, r"\end{table}"),
                # LaTeX holds back only so many floats.
                *[r"\clearpage"] * (index % 10 == 9),
            ]
            file.writelines(f"{line}\n" for line in lines)


def _columns(table: Table) -> list[_Column]:
    """A quantity that has a symbol is headed by it, and shares its cells with its errors."""
    columns: list[_Column] = []
    merged = {x.name for x in table.itercols() if x.meta.get("marks") and x.name.endswith("_flags")}
    for column in table.itercols():
        name, numeric = column.name, column.dtype.kind in "iufb"
        symbol = column.meta.get("symbol") or _SYMBOLS.get(name)
        parts = {f"{name}_{x}" for x in _PARTS} & {*table.colnames} if symbol else set()
        if name in merged:
            continue
        if parts:
            cells, merged = quoted(table, name), merged | parts
        elif decimals := column.meta.get("decimals"):
            values = np.ma.filled(column.value, np.nan)
            cells = [f"{x:z.{decimals}f}" * bool(np.isfinite(x)) for x in values]
        else:
            cells = printed(table, name, shorten_given=True)
        heading = _Mathematics(symbol) if symbol else column.meta.get("heading", name)
        texts = [heading, _unit(str(column.unit or "")), *(_signed(cells) if numeric else cells)]
        # The mark of a systematic error goes wherever that is printed.
        stem = name.removesuffix("_systematic_sd")
        marks = _marks(
            table,
            f"{stem}_flags",
            value=stem == name,
            error=stem != name or f"{name}_systematic_sd" in parts,
        )
        is_id = name in _IDS or not columns or "meta.id" in (column.meta.get("ucd") or "")
        columns.append(_headed(_Column(texts, numeric, marks, is_id)))
    return columns


def _marks(table: Table, name: str, *, value: bool, error: bool) -> dict[int, list[str]]:
    """From a column of flags, the marks of a ``value``, of its systematic ``error``, or of both."""
    if name not in table.columns or not table[name].meta.get("marks"):
        return {}
    wanted = [key for key in MARKS if (error if key == TYPICAL else value)]
    flags = (text.split("|") for text in np.ma.filled(table[name].value, ""))
    found = {row: [key for key in wanted if key in keys] for row, keys in enumerate(flags, 2)}
    return {row: keys for row, keys in found.items() if keys}


def _headed(column: _Column) -> _Column:
    """If every systematic error in a column is a typical one, its heading alone says so."""
    filled = [row for row, text in enumerate(column.texts) if row >= 2 and text]
    if len(filled) < 2 or not all(TYPICAL in column.marks.get(row, ()) for row in filled):
        return column
    rest = {row: [key for key in keys if key != TYPICAL] for row, keys in column.marks.items()}
    return replace(column, marks={0: [TYPICAL]} | {row: x for row, x in rest.items() if x})


def _parameter_columns(table: Table) -> list[_Column]:
    """A table with a row for each parameter, in the field's words and symbols."""
    names = table["parameter"].tolist()
    mean, sd, low, high = (_signed(printed(table, x)) for x in ("mean", "sd", "q05", "q95"))
    values = [f"{x}±{error}" if error.strip("0.") else x for x, error in zip(mean, sd, strict=True)]
    intervals = [f"{a} to {b}" * (a != b) for a, b in zip(low, high, strict=True)]
    for row in np.flatnonzero(table.columns.get("lower_limit", [])):
        values[row], intervals[row] = f">{low[row]}", ""
    systematic = printed(table, "systematic_sd") if "systematic_sd" in table.columns else []
    of_value, of_error = (_marks(table, "flags", value=x, error=not x) for x in (True, False))
    columns = [
        _Column(["Parameter", "", *(x["description"] or x["parameter"] for x in table)], False),
        _Column(["", "", *(_Mathematics(term(x).symbol) for x in names)], False),
        _Column(["Value", "", *values], True, of_value),
        _headed(_Column(["Syst.", "", *systematic], True, of_error)),
        _Column(["90% interval", "", *intervals], True),
        _Column(["Unit", "", *map(_unit, table["unit"])], False),
    ]
    return [column for column in columns if any(column.texts[2:])]


def _signed(cells: list[str]) -> list[str]:
    return [re.sub("^-", "−", cell) for cell in cells]


def _unit(text: str) -> str:
    return _Mathematics(r"M_\odot") if text == "solMass" else text.replace(" / ", "/")


def _width(text: str) -> float:
    if isinstance(text, _Mathematics):
        text = re.sub(r"\\[a-zA-Z]+", "m", re.sub(r"\\(rm|mathit)|[{}_^ ]", "", text))
    if not text.isascii():
        text = "".join(x if _tex(x) != plain(x) else plain(x) for x in text)
    return sum(_WIDTHS.get(x, _USUAL_WIDTH if x.isascii() else _FOREIGN_WIDTH) for x in text)


def _tabulars(panel: list[_Column], page: float, letters: dict[str, str]) -> list[str]:
    """One ``tabular`` for each page, with its footnotes. ``letters`` has each mark's.

    The columns of long text share the width that is left.
    """
    spare = (page - sum(x.least for x in panel)) / max(sum(x.is_long for x in panel), 1)
    broken = [[_lines(text, x.room + spare * x.is_long) for text in x.texts] for x in panel]
    heights = [max(map(len, row)) for row in zip(*broken, strict=True)]
    sides = ["r" if x.numeric else "l" for x in panel]
    gaps = [rf"@{{\kern{x.margin + _PADDING:g}pt}}" * bool(x.margin) for x in panel]
    gaps[-1] = rf"@{{\kern{panel[-1].margin:g}pt}}" if panel[-1].margin else "@{}"

    def typeset(row: int) -> str:
        cells = []
        for column, lines, side in zip(panel, broken, sides, strict=True):
            raised = "".join(letters[key] for key in column.marks.get(row, ()))
            raised = f"({raised})" if raised and row == 0 else raised  # or it reads as a power
            cells.append(_stacked(lines[row], side) + (raised and rf"\rlap{{$^{{{raised}}}$}}"))
        return " & ".join(cells) + r" \\"

    def footnotes(rows: list[int]) -> list[str]:
        used = {key for x in panel for row in (0, *rows) for key in x.marks.get(row, ())}
        notes = [
            f"$^{{{x}}}$~{_tex(MARKS[key].note)}." for key, x in letters.items() if key in used
        ]
        return [r"\par\smallskip\raggedright", *(rf"{x}\par" for x in notes)] * bool(notes)

    top = [typeset(0), *[typeset(1)] * any(x.texts[1] for x in panel)]
    room = _PAGE_LINES - heights[0] - heights[1] - len(letters)
    pages: list[list[int]] = [[]]
    used = 0
    for row, height in enumerate(heights[2:], 2):
        if used and used + height > room:
            pages.append([])
            used = 0
        pages[-1].append(row)
        used += height
    layout = "".join(map(str.__add__, sides, gaps))
    opening = [rf"\begin{{tabular}}{{@{{}}{layout}}}", r"\hline", *top, r"\hline"]
    return [
        "\n".join([*opening, *map(typeset, rows), r"\hline", r"\end{tabular}", *footnotes(rows)])
        for rows in pages
    ]


def _lines(text: str, width: float) -> list[str]:
    """The text in lines that are no wider than ``width``."""
    if _width(text) <= width + 1e-6:
        return [text]
    for length in range(int(width / min(_WIDTHS.values())), 1, -1):
        lines = textwrap.wrap(
            text, length, max_lines=_PAGE_LINES // 2, placeholder="."[: length - 1]
        )
        if all(_width(line) <= width for line in lines):
            break
    return lines or [""]


def _stacked(lines: list[str], side: str) -> str:
    if len(lines) == 1:
        return _tex(lines[0])
    inner = r"\tabularnewline ".join(map(_tex, lines))
    return rf"{{\tabular[t]{{@{{}}{side}@{{}}}}{inner}\endtabular}}"


def _tex(text: str) -> str:
    """Text that TeX prints as it stands, in ASCII."""
    if isinstance(text, _Mathematics):
        return text and f"${text}$"
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return character if character.isprintable() else " "
    if (name := greek_name(character)) and (
        character in _GREEK_CAPITALS or "α" <= character <= "ω"
    ):
        return f"$\\{name}$"
    parts = unicodedata.normalize("NFD", character)
    letter, mark = parts[0], parts[1:]
    if letter.isascii() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{letter}}}"
    return _tex(plain(character))
