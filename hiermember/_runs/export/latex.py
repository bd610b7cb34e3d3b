"""LaTeX tables that need no package and stay on the page."""

import re
import textwrap
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from astropy.table import Table

from hiermember._runs.export.parameters import term
from hiermember._runs.export.rounding import printed, quoted
from hiermember._runs.export.standards import as_lines, greek_name, plain

# In points, for 8 pt type on the smallest page of the standard classes.
_PAGE_WIDTH, _PADDING, _WIDEST_COLUMN, _NARROWEST_PARAGRAPH = 345.0, 5.0, 110.0, 70.0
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


class _Mathematics(str):
    """Text that is already in TeX's mathematics."""


@dataclass(frozen=True)
class _Column:
    """The heading, the unit and then the cells, as plain text. Widths are in points."""

    texts: list[str]
    numeric: bool

    @cached_property
    def width(self) -> float:
        """That of its widest text."""
        return max(map(_width, self.texts))

    @property
    def least(self) -> float:
        """Its width, once long text is broken into lines."""
        return _PADDING + (self.width if self.width <= _WIDEST_COLUMN else _NARROWEST_PARAGRAPH)


def write_latex(table: Table, path: Path) -> None:
    """``table`` environments of a page each.

    The type is made smaller if all the columns then fit. If not, the rest follow, with the first.
    """
    listing = {"parameter", "mean", "sd", "q05", "q95", "unit"} <= {*table.colnames}
    columns = _parameter_columns(table) if listing else _columns(table)
    width = sum(x.least for x in columns) - _PADDING
    size = next((x for x, scale in _SIZES.items() if width * scale <= _PAGE_WIDTH), 8)
    page = _PAGE_WIDTH / _SIZES[size] + _PADDING
    panels = [columns[:1]]
    for column in columns[1:]:
        if sum(x.least for x in (*panels[-1], column)) > page and len(panels[-1]) > 1:
            panels.append(columns[:1])
        panels[-1].append(column)
    parts = [part for panel in panels for part in _tabulars(panel, page)]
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
    columns, merged = [], set[str]()
    for column in table.itercols():
        name, numeric = column.name, column.dtype.kind in "iufb"
        symbol = column.meta.get("symbol") or _SYMBOLS.get(name)
        parts = {f"{name}_{x}" for x in _PARTS} & {*table.colnames} if symbol else set()
        if name in merged:
            continue
        if parts:
            cells, merged = quoted(table, name), merged | parts
        elif decimals := column.meta.get("decimals"):
            cells = [f"{x:z.{decimals}f}" * bool(np.isfinite(x)) for x in column.value]
        else:
            cells = printed(table, name, shorten_given=True)
        heading = _Mathematics(symbol) if symbol else column.meta.get("heading", name)
        cells = _signed(cells) if numeric else cells
        columns.append(_Column([heading, _unit(str(column.unit or "")), *cells], numeric))
    return columns


def _parameter_columns(table: Table) -> list[_Column]:
    """A table with a row for each parameter, in the field's words and symbols."""
    names = table["parameter"].tolist()
    mean, sd, low, high = (_signed(printed(table, x)) for x in ("mean", "sd", "q05", "q95"))
    values = [f"{x}±{error}" if error.strip("0.") else x for x, error in zip(mean, sd, strict=True)]
    intervals = [f"{a} to {b}" * (a != b) for a, b in zip(low, high, strict=True)]
    for row in np.flatnonzero(table.columns.get("lower_limit", [])):
        values[row], intervals[row] = f">{low[row]}", ""
    systematic = printed(table, "systematic_sd") if "systematic_sd" in table.columns else []
    columns = [
        _Column(["Parameter", "", *(x["description"] or x["parameter"] for x in table)], False),
        _Column(["", "", *(_Mathematics(term(x).symbol) for x in names)], False),
        _Column(["Value", "", *values], True),
        _Column(["Syst.", "", *systematic], True),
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


def _tabulars(panel: list[_Column], page: float) -> list[str]:
    """One ``tabular`` for each page. The columns of long text share the width that is left."""
    long = [x for x in panel if x.width > _WIDEST_COLUMN]
    spare = (page - sum(x.least for x in panel)) / max(len(long), 1)
    broken = [
        [_lines(text, x.least - _PADDING + spare * (x in long)) for text in x.texts] for x in panel
    ]
    heading, units, *rows = zip(*broken, strict=True)
    sides = "".join("r" if x.numeric else "l" for x in panel)

    def typeset(row: tuple[list[str], ...]) -> str:
        return " & ".join(map(_stacked, row, sides)) + r" \\"

    top = [typeset(heading), *[typeset(units)] * any(x.texts[1] for x in panel)]
    room = _PAGE_LINES - max(map(len, heading)) - max(map(len, units))
    pages: list[list[str]] = [[]]
    used = 0
    for row in rows:
        height = max(map(len, row))
        if used and used + height > room:
            pages.append([])
            used = 0
        pages[-1].append(typeset(row))
        used += height
    opening = [rf"\begin{{tabular}}{{@{{}}{sides}@{{}}}}", r"\hline", *top, r"\hline"]
    return ["\n".join([*opening, *lines, r"\hline", r"\end{tabular}"]) for lines in pages]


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
