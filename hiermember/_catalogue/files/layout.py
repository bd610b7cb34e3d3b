"""How the first lines of a text table are laid out: the separator, the header and the units."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_low

from hiermember._catalogue.files.rows import (
    HEAD_ROWS,
    Row,
    are_units,
    below_header,
    count_numbers,
    find_header,
    is_blank,
    is_comment,
    is_rule,
    known_names,
)

_DELIMITERS = (",", "\t", ";", "|", " ")
_BARS = str.maketrans("│┃║┆", "||||")
_END = "\x1a"  # follows the last line, where only an open quotation can swallow it
_GAIA_NAME = re.compile(r"(?i)\s*gaia e?dr\d \d+\s*")


@dataclass
class Head:
    """A table's first lines by their index in the file, without those that are empty."""

    comments: dict[int, str] = field(default_factory=dict)
    rules: dict[int, str] = field(default_factory=dict)
    body: dict[int, str] = field(default_factory=dict)

    def add(self, number: int, line: str) -> bool:
        """Take in the next line, and tell whether more are wanted."""
        if len(self.body) >= HEAD_ROWS:
            return False
        if is_comment(line) or (not self.body and re.match(r"!|READ [ST]ERR", line)):  # or QDP's
            if len(self.body) < 2 and re.search(r"\w", line) and line.lstrip(' "')[0] in "#!":
                # Of those above the table, the first and the last two may hold its header.
                if not self.body and len(self.comments) > 2:
                    del self.comments[list(self.comments)[1]]
                if len(self.comments) < HEAD_ROWS:
                    blanked = re.sub(r"[#!]+", lambda x: " " * len(x[0]), line, count=1)
                    self.comments[number] = blanked
        elif is_rule(line):
            if len(self.rules) < HEAD_ROWS:
                self.rules[number] = line
        elif line.strip():
            self.body[number] = line
        return True


@dataclass(frozen=True)
class TextLayout:
    """``first`` is the index of the first row's line. The delimiter '||' is bars in a frame.

    ``indexed`` tells that each row starts with a label that has no heading, as R writes them.
    """

    delimiter: str
    header: Row
    units: Row
    first: int | None
    indexed: bool = False


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each line; none for a comment or a rule."""

    def cleaned() -> Iterator[str]:
        for line in lines:
            # A quotation mark in a comment must not open a cell that swallows the rows after it.
            if is_comment(line) or is_rule(line):
                line = ""
            elif delimiter == " ":
                line = line.strip().replace("\t", " ").replace("\xa0", " ")
            elif delimiter == "|":
                line = (line if line.isascii() else line.translate(_BARS)).strip()
                line = line[1:-1] if line[:1] == line[-1:] == "|" and framed else line
            yield re.sub("[\0\x1a]", "", line)
        yield _END

    framed = delimiter == "||"
    delimiter = delimiter[0]
    for row in csv.reader(cleaned(), delimiter=delimiter, skipinitialspace=True):
        if row and row[-1].endswith(_END):
            if row != [_END]:
                raise csv.Error(f"the quotation mark before {row[-1][:30]!r} is never closed")
            return
        yield row


def find_layout(head: Head, mapped: Sequence[str]) -> TextLayout:
    """The separator that cuts the rows evenly, with the header that suits it best."""
    lines = list(head.body.values())
    delimiters = list(_DELIMITERS)
    if any(map(_GAIA_NAME.fullmatch, lines)):
        delimiters.remove(" ")
    bars = [x.translate(_BARS).strip() for x in lines if "|" in x.translate(_BARS)]
    if bars and all(x[0] == x[-1] == "|" for x in bars):
        framed = len(bars) * 2 > len(lines)
        delimiters = ["||"] if framed else ["||" if x == "|" else x for x in delimiters]
    options = [option for x in delimiters for option in _options(head, x, mapped)]
    return max(options, key=lambda option: option[0])[1]


def _options(
    head: Head, delimiter: str, mapped: Sequence[str]
) -> Iterator[tuple[tuple[int, ...], TextLayout]]:
    """Each way to read the lines with one separator, after its merit."""
    lines = head.comments | head.body
    cut = {number: _cells(line, delimiter) for number, line in lines.items()}
    body = {number: cut[number] for number in head.body}
    top = min(body, default=max(lines, default=0) + 1)
    # A title or a name can hold any separator, so it is the rows' numbers that tell.
    numeric = median_low([count_numbers(row) for row in body.values()] or [0])
    numeric = numeric if numeric > 1 else 0
    headers = {}
    if found := find_header(list(body.values()), mapped):
        headers[list(body)[found[0]]] = found[1]
    for number in reversed([x for x in head.comments if x < top]):
        if (known := known_names(cut[number], mapped)) is not None:
            headers[number] = known + (len(cut[number]) == len(body.get(top, cut[number])))
    for number, merit in headers.items():
        header, below = cut[number], {i: row for i, row in body.items() if i > number}
        skipped, units = below_header(list(below.values()))
        numbers = list(below)[skipped:]
        rows = [below[i] for i in numbers if not is_blank(below[i])]
        comment = cut.get(number + 1, ()) if number + 1 in head.comments else ()
        if not units and len(comment) == len(header) and are_units(comment, ()):
            units = below_header([comment])[1]
        indexed = _indexed(header, rows, lines[number], lines[numbers[0]] if numbers else "")
        even = sum(len(row) == len(header) + indexed for row in rows) * 2 >= len(rows)
        if number in head.comments and not even and merit < 2:
            continue
        if indexed:
            header, units = ["", *header], ["", *units]
        fits = even or (delimiter != " " and numeric > 0 and merit > 1)
        several = len(header) > 1 and delimiter != " "
        layout = TextLayout(delimiter, header, units, min(numbers, default=None), indexed)
        yield (fits or bool(numeric and merit), merit + indexed, numeric, fits, several), layout
    # No header: a bare list of ids, or columns of numbers.
    width = median_low([len(row) for row in body.values()] or [0])
    measured = numeric and any("." in line for line in head.body.values())
    if width <= 1 or measured or delimiter in (",", "||"):
        layout = TextLayout(delimiter, [""] * width, (), min(body, default=None))
        yield (width <= 1 or bool(measured), 0, numeric - 1, False, False), layout


def _cells(line: str, delimiter: str) -> Row:
    try:
        return next(split([line], delimiter), [])
    except csv.Error:  # a cell of several lines, or a very long one
        return line.split(delimiter[0])


def _indexed(header: Row, rows: Sequence[Row], heading: str, first: str) -> bool:
    """Whether each row has one cell too many, which is its label."""
    labels = [row[0].strip() for row in rows]
    if not rows or any(len(x) != len(header) + 1 for x in rows) or len({*labels}) < len(rows):
        return False
    if not any(row[-1].strip() for row in rows):  # a separator at the end of each line
        return False
    counted = any(labels == [str(i + start) for i in range(len(rows))] for start in (0, 1))
    return heading[:1] == first[:1] == '"' or (counted and len(header) > 1)
