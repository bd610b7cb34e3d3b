"""The columns that may be needed, as arrays."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.columns import galactic
from hiermember._catalogue.columns.gaps import blank_gaps, holds_value
from hiermember._catalogue.columns.names import looks_like_unit
from hiermember._catalogue.columns.plan import Planner
from hiermember._catalogue.columns.units import Scales
from hiermember._catalogue.files import cells
from hiermember._catalogue.limits import check_rows
from hiermember._errors import InputError


@dataclass(frozen=True)
class Block:
    """Successive rows: ``numbers`` as float64 with NaN at a gap, ``labels`` as Arrow arrays."""

    rows: int
    numbers: dict[str, np.ndarray]
    labels: dict[str, pa.Array]

    def filled(self) -> set[str]:
        """The columns that hold at least one value."""
        numeric = {x for x, values in self.numbers.items() if holds_value(values)}
        return numeric | {
            name
            for name, labels in self.labels.items()
            if pa.types.is_integer(labels.type) or pc.any(pc.not_equal(labels, "")).as_py()
        }

    def cut(self, start: int, stop: int) -> "Block":
        """The rows from ``start`` up to ``stop``."""
        return Block(
            min(stop, self.rows) - start,
            {name: values[start:stop] for name, values in self.numbers.items()},
            {name: labels[start:stop] for name, labels in self.labels.items()},
        )

    def sky(self, labels: dict[str, str], planner: Planner) -> np.ndarray | None:
        """(n, 2) equatorial degrees, NaN where either coordinate is missing or impossible."""
        if "ra" not in labels:
            return None
        sky = np.column_stack([self.numbers[labels["ra"]], self.numbers[labels["dec"]]])
        sky[~(np.abs(sky) <= (360, 90)).all(axis=1)] = np.nan
        return galactic.equatorial(sky) if planner.converts(galactic.POSITIONS, labels) else sky


def load_blocks(planner: Planner, *, labels_only: bool = False) -> Iterator[Block]:
    """Every row, in blocks of the size that suits the format. Positions are in degrees."""
    numeric = {} if labels_only else planner.numeric()
    labels = {*planner.candidates("id"), *(() if labels_only else planner.limits())}
    hours = {
        name: role == "ra" and not galactic.is_galactic(role, name)
        for role in galactic.POSITIONS
        for name in planner.candidates(role)
    }
    total = 0
    for batch in planner.source.batches({*numeric, *labels, *hours}):
        numbers = {
            name: in_own_unit(batch[name], name, planner.scales, numeric[name]) for name in numeric
        }
        for name in numeric:
            blank_gaps(numbers[name], planner.settings.gaps)
        for name in hours:
            numbers[name] = _degrees(batch[name], name, planner.scales, hours=hours[name])
        total += (rows := len(next(iter(batch.values()))))
        yield Block(rows, numbers, {name: cells.identifiers(batch[name]) for name in labels})
    if not total:
        raise InputError("The table has no rows. Check the query or the export that made it.")


def in_own_unit(column: pa.Array, name: str, scales: Scales, usual: str) -> np.ndarray:
    """A column's numbers in its own unit, which is its cells' if each has one beside it."""
    values = cells.numbers(column)
    if np.isinf(values).any():
        bare, words = cells.without_units(column)
        units = words.dictionary.to_pylist()
        if any(map(looks_like_unit, units)):
            if not np.isfinite(values).any():
                scales.declare(name, next(filter(looks_like_unit, units)))
            factors = [
                scales.of_cell(name, x, usual) if looks_like_unit(x) else np.nan for x in units
            ]
            converted = bare * np.array(factors)[words.indices]
            values = np.where(np.isfinite(converted), converted, values)
    return values


def _degrees(column: pa.Array, name: str, scales: Scales, *, hours: bool) -> np.ndarray:
    """A coordinate in degrees. Sexagesimal text is in ``hours`` unless something says otherwise."""
    values = cells.numbers(column)
    if not np.isinf(values).any():
        return values * scales.factor(name, "deg")
    size, factor = cells.sexagesimal(column)
    size[np.isfinite(values)] = np.nan  # a space may part thousands
    others = pc.if_else(np.isnan(size), column, None)
    values = in_own_unit(others, name, scales, "deg") * scales.factor(name, "deg")
    said = re.search(r"(?i)deg|°|\bd+[: ]?m", f"{name} {scales.declared[name]}")
    beyond = (size >= 24).sum() > (size < 24).sum() / 10  # more than a few bad cells
    factor[np.isnan(factor)] = 15 if hours and not said and not beyond else 1
    return np.where(np.isnan(size), values, size * factor)


def load_all(planner: Planner, *, labels_only: bool = False) -> Block:
    """The whole table."""
    blocks, rows = [], 0
    for block in load_blocks(planner, labels_only=labels_only):
        blocks.append(block)
        rows += block.rows
        check_rows(max(rows, planner.source.rows or 0), 8 * len(block.numbers))
    return join(blocks)


def join(blocks: list[Block]) -> Block:
    """One block from several, which are emptied on the way to save memory."""
    numbers = {
        name: np.concatenate([block.numbers.pop(name) for block in blocks])
        for name in list(blocks[0].numbers)
    }
    labels = {}
    for name in blocks[0].labels:
        parts = [block.labels[name] for block in blocks]
        mixed = len({part.type for part in parts}) > 1
        labels[name] = pa.concat_arrays([cells.texts(x) for x in parts] if mixed else parts)
    return Block(sum(block.rows for block in blocks), numbers, labels)


def resized(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    """The same rows in blocks of ``rows``; the last may be shorter."""
    waiting: list[Block] = []
    for block in blocks:
        waiting.append(block)
        if sum(x.rows for x in waiting) >= rows:
            whole = join(waiting)
            end = whole.rows - whole.rows % rows
            yield from (whole.cut(start, start + rows) for start in range(0, end, rows))
            waiting = [whole.cut(end, whole.rows)]
    if any(x.rows for x in waiting):
        yield join(waiting)
