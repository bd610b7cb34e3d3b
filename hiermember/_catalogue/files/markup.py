"""Tables in LaTeX and in HTML, as rows of plain text."""

import html
import re

from hiermember._catalogue.files.rows import Row

_ENVIRONMENT = r"(?:tabular[x*]?|longtable|deluxetable\*?)"
LATEX = re.compile(rf"(?m)^[ \t]*+\\begin\{{{_ENVIRONMENT}\}}")
HTML = re.compile(r"(?i)\s*+<(!doctype html|html|table(?! length=))")
_TAG = re.compile(r"(<[^<>]*+>)")
_ARGUMENT = r"\{(?:[^{}]|\{[^{}]{0,200}+\}){0,400}+\}"
_SPELLINGS = (
    (r"\\(?:nodata|ldots|dots)\b", ""),
    (r"\{\}\^\{\\prime\\prime\}|\\arcsec\b", "arcsec"),
    (r"\{\}\^\{\\prime\}|\\arcmin\b", "arcmin"),
    (r"\{\}\^\{\\circ\}|\\degr\b", "deg"),
    (r"\\mu\b ?", "µ"),
    (r"\\[,;: ]|~", " "),
    (r"\\pm\b", "±"),
    (r"\\(?:math|text)[a-z]*|\\(?:colhead|rm)\b|(?<!\\)[${}^]", ""),
    (r"\\([_&%#$])", r"\1"),
)


def latex_tables(text: str) -> list[list[Row]]:
    """The rows of each ``tabular``, ``longtable`` or ``deluxetable``."""
    tables: list[list[Row]] = []
    for part in LATEX.split(re.sub(r"(?<!\\)%.*", "", text))[1:]:
        body = re.split(rf"\\end(?:\{{{_ENVIRONMENT}\}}|data)", part, maxsplit=1)[0]
        body = re.sub(rf"^(?:\[\w*\]|{_ARGUMENT})*", "", body, count=1)
        body = re.sub(
            rf"\\(?:(?:table)?caption|label|cline|rlap|table(?!head)[a-z]+){_ARGUMENT}", "", body
        )
        body = re.sub(r"\\(?:hline|(?:top|mid|bottom)rule|tablehead|end[a-z]+)\b", "", body)
        lines = [line for line in re.split(r"\\\\|\\startdata", body) if line.strip()]
        tables.append([[_plain(cell) for cell in re.split(r"(?<!\\)&", x)] for x in lines])
    return [rows for rows in tables if rows]


def _plain(cell: str) -> str:
    if re.search(r"[\\${}~]", cell):
        for pattern, replacement in _SPELLINGS:
            cell = re.sub(pattern, replacement, cell)
    return cell.strip()


def html_tables(text: str) -> list[list[Row]]:
    """The rows of each ``table``."""
    tables: list[list[list[list[str]]]] = []
    cell: list[str] | None = None
    for piece in _TAG.split(text):
        tag = re.match(r"<(/?\w*)", piece) if piece.endswith(">") else None
        name = tag[1].lower() if tag else ""
        if name == "table":
            tables.append([])
        elif name == "tr" and tables:
            tables[-1].append([])
        elif name in ("td", "th") and tables and tables[-1]:
            tables[-1][-1].append(cell := [])
        elif name in ("/td", "/th", "/tr", "/table"):
            cell = None
        elif not tag and cell is not None:
            cell.append(piece)
    return [
        [[html.unescape("".join(pieces)).strip() for pieces in row] for row in rows]
        for rows in tables
        if rows
    ]
