"""Text whose columns are told by where they stand, so that a cell may be blank or hold spaces."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise

from hiermember._catalogue.files.layout import Head
from hiermember._catalogue.files.rows import (
    HEAD_ROWS,
    Row,
    below_header,
    count_numbers,
    from_rows,
    is_comment,
    is_rule,
    known_names,
)
from hiermember._catalogue.files.source import Source

Lines = Callable[[int], Iterator[str]]  # from a line's index to the table's end
_INK = bytes(ord("0" if chr(x) in " \n" else "1") for x in range(256))


def read_aligned(lines: Lines, head: Head, title: str, mapped: Sequence[str]) -> Source | None:
    """The table, if every line keeps to the columns of its header."""
    above = head.comments | head.body
    known = {i: known_names(x.split(), mapped) for i, x in above.items()}
    headers = {i: count for i, count in sorted(known.items()) if count is not None}
    if not headers or any("\t" in x or '"' in x for x in head.body.values()):
        return None
    line = max(headers, key=lambda i: (headers[i], i + 1 in head.rules, i in head.body))
    rule = next((x for i, x in head.rules.items() if line < i <= line + 3), "")
    rule = rule if len(rule.split()) > 1 else ""

    def cuts_for(rows: Iterable[str]) -> list[int] | None:
        ink = _ink(chain([above[line], rule], rows))
        return _cuts(ink, above[line], rule, [x for i, x in head.body.items() if i > line])

    if not cuts_for(x for i, x in head.body.items() if i > line):
        return None
    cuts = cuts_for(x for _, x in _rows(lines, line + 1))
    if not cuts:
        return None
    top = [_cut(x, cuts) for _, x in islice(_rows(lines, line + 1), HEAD_ROWS)]
    skipped, units = below_header(top)
    if not units and line + 1 in head.comments:
        units = below_header([_cut(head.comments[line + 1], cuts)])[1]

    def rows() -> Iterator[tuple[int, Row]]:
        return ((n, _cut(x, cuts)) for n, x in islice(_rows(lines, line + 1), skipped, None))

    return from_rows(_cut(above[line], cuts), units, rows, title)


def read_cds_text(lines: Lines, head: Head, title: str) -> Source | None:
    """CDS's text with bars, in which a heading runs down several lines and a bar may be absent."""
    rules = list(head.rules)
    if len(rules) < 2 or "|" not in head.rules[rules[1]] or "|" in head.rules[rules[0]]:
        return None
    heading = [x for i, x in head.body.items() if rules[0] < i < rules[1]]
    if not heading or head.rules[rules[1]].lstrip()[0] == "|":
        return None
    bars = [found.start() for found in re.finditer(r"\|", head.rules[rules[1]])]
    ink = _ink(x.replace("|", " ") for x in chain(heading, (x for _, x in _rows(lines, rules[1]))))
    # Headings are set to the right of their columns, so each ends where its column does.
    ends = [
        x.end() for x in re.finditer("1+", ink) if heading[-1][x.start() : x.end()].strip(" |\n")
    ]
    cuts = [0]
    for start, stop in pairwise([0, *bars, len(ink)]):
        cuts += [*[end for end in ends if start < end <= stop][:-1], stop]
    cuts.pop()

    def cells(line: str) -> Row:
        return _cut(line.replace("|", " "), cuts)

    header = ["".join(pieces) for pieces in zip(*map(cells, heading), strict=True)]
    return from_rows(header, (), lambda: ((n, cells(x)) for n, x in _rows(lines, rules[1])), title)


def _rows(lines: Lines, start: int) -> Iterator[tuple[int, str]]:
    numbered = enumerate(lines(start), start + 1)
    return ((n, x) for n, x in numbered if x.strip() and not is_comment(x) and not is_rule(x))


def _ink(lines: Iterable[str]) -> str:
    """'1' at each place where some line has a character, and '0' elsewhere."""
    by_length: dict[int, int] = {}  # so that one long line does not slow all the others
    for line in lines:
        bits = int(b"0" + line.encode("ascii", "replace").translate(_INK)[::-1], 2)
        by_length[len(line)] = by_length.get(len(line), 0) | bits
    total = 0
    for length in sorted(by_length):
        total |= by_length[length]
    return f"{total:b}"[::-1]


def _cuts(ink: str, header: str, rule: str, rows: list[str]) -> list[int] | None:
    """Where the columns start: parted by one space if that gives each a heading, or else by two."""
    for pattern in ("1+", "1+(?:01+)*"):
        spans = [found.span() for found in re.finditer(pattern, ink)]
        words = [len(header[start:stop].split()) for start, stop in spans]
        cuts = [start for start, _ in spans]
        if len(spans) < 2:
            return None
        if len(spans) == len(rule.split()):
            return cuts
        if pattern == "1+":
            # The first may be the index of a DataFrame, but not the first word of each name.
            labels = {row[: cuts[1]] for row in rows}
            if {*words[1:]} == {1} and words[0] <= 1 and (words[0] or len(labels) == len(rows)):
                return cuts
        elif all(words[1:]) and not any(map(_holds_two_numbers, (_cut(x, cuts) for x in rows))):
            return cuts
    return None


def _holds_two_numbers(row: Row) -> bool:
    return any(count_numbers([x for x in cell.split() if "." in x]) > 1 for cell in row)


def _cut(line: str, cuts: list[int]) -> Row:
    return [line[start:stop].strip() for start, stop in pairwise([*cuts, None])]
