"""The sides of a comparison: a method of a run, another run, an outside list, or the truth."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hiermember._errors import InputError
from hiermember._runs.run import METHODS, Run, by_method

_LEAST_MEMBERS = 10  # true members besides the seeds, if those are to be left out


@dataclass(frozen=True)
class Side:
    """The membership that a method or a list gives to each of the run's n sources.

    Attributes
    ----------
    probability : (n,), 0 or NaN for a source that it does not list.
    judged : (n,) bool, the sources that it was given; all, if it does not say.
    covered : (n,) bool, those of them within its area and its magnitudes.
    run, method, rows : the fit behind it, and (n,) each source's row there. A list has no run.
    notes : how it was read and matched, a sentence each.
    """

    name: str
    probability: np.ndarray
    judged: np.ndarray
    covered: np.ndarray
    notes: tuple[str, ...] = ()
    run: Run | None = None
    method: str = ""
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def listed(self) -> np.ndarray:
        """Which of the (n,) sources it counts as members."""
        return self.probability >= 0.5

    @property
    def is_graded(self) -> bool:
        """Whether it gives probabilities, and not only yes or no."""
        return bool(((self.probability > 0) & (self.probability < 1)).any())


class Pair(NamedTuple):
    """Two sides, and the words that stand for them in the names of columns.

    Where the hierarchical model meets an outside list, ``em`` is the same run's EM, if it has one.
    """

    one: Side
    two: Side
    words: tuple[str, str] = ("this", "other")
    em: Side | None = None

    @property
    def covered(self) -> np.ndarray:
        """Which of the (n,) sources the two are compared on."""
        return self.one.covered & self.two.covered

    def groups(self, threshold: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mark the (n,) covered sources in both lists, in the first alone, in the second alone."""
        one, two = (self.covered & (x.probability >= threshold) for x in (self.one, self.two))
        return one & two, one & ~two, two & ~one


class Truth(NamedTuple):
    """The sides to score, and (n,) masks: true members, labelled sources, and those that count."""

    sides: Sequence[Side]
    member: np.ndarray
    labelled: np.ndarray
    counted: np.ndarray


def own_sides(run: Run) -> list[Side]:
    """Return a side for each method that was run."""
    rows, every = np.arange(len(run.catalogue)), np.ones(len(run.catalogue), bool)
    return [Side(name, p, every, every, (), run, name, rows) for name, p in by_method(run).items()]


def truth_for(truth: Side, sides: Sequence[Side], seeds: np.ndarray) -> tuple[Truth, str]:
    """Take the sources that every side judged. Seeds do not count: the run was told of them."""
    labelled = np.logical_and.reduce([side.judged for side in (truth, *sides)])
    if not (member := truth.listed & labelled).any():
        raise InputError(
            f"The truth, {truth.name}, has no member among the sources that every side "
            "judged. Check that it is of this cluster, and which column marks its members."
        )
    counted, about = labelled & ~seeds, "The run's seeds are left out of precision and recall."
    if np.sum(member & counted) < _LEAST_MEMBERS:
        counted, about = labelled, "WARNING: nearly all were seeds, which flatters this run."
    note = f"Every side is scored on {labelled.sum():,} sources with {member.sum():,} members."
    return Truth(sides, member, labelled, counted), f"{note} {about}"


def pair_notes(pair: Pair, run: Run) -> Iterator[str]:
    """Say how the second side was matched, and what keeps the two from being like for like."""
    one, two = pair.one, pair.two
    if two.run is None:
        named = ", except where EM is named" if pair.em else ""
        words = [two.notes[0], f"This run is {METHODS[one.method]}{named}."]
        if left_out := np.sum(one.listed & ~pair.covered):
            words.append(
                f"{left_out:,} of its members lie outside the list's reach and are left out."
            )
        if given := np.sum(two.listed & run.seeds):
            words.append(f"{given:,} of the list's members were its seeds.")
        yield from (" ".join(words), *two.notes[1:])
        return
    yield from two.notes
    inputs = [_further_inputs(run, one.method), _further_inputs(two.run, two.method)]
    for word, own, opposite in zip(pair.words, inputs, inputs[::-1], strict=True):
        if extra := [name for name in own if name not in opposite]:
            who = METHODS.get(word, f"{word} run" if word == "this" else "the other run")
            yield f"NOT LIKE FOR LIKE: only {who} was given {' and '.join(extra)}."


def _further_inputs(run: Run, method: str) -> list[str]:
    """List what a method was given besides proper motions, parallaxes and photometry."""
    if method == "em" or run.bayes is None:
        return []
    used = {
        "positions": run.bayes.frame.has_positions,
        "radial velocities": run.bayes.frame.radial_field,
    }
    return [name for name, part in used.items() if part] + [x.name for x in run.bayes.evidence]


def named(*given: Any) -> dict[str, Any]:
    """Give lists and runs distinct names. Each of ``given`` is one, None, or a group of them."""
    items: list[tuple[str, Any]] = []
    for each in given:
        if isinstance(each, Mapping):
            items.extend((str(name), source) for name, source in each.items())
        elif isinstance(each, list | tuple) and each and all(map(_is_whole, each)):
            items.extend((name_of(source, "other"), source) for source in each)
        elif each is not None:
            items.append((name_of(each, "other"), each))
    found: dict[str, Any] = {}
    for place, (name, source) in enumerate(items, 1):
        taken = name in METHODS or sum(name == other for other, _ in items) > 1
        found[f"{name} {place}" if taken else name] = source
    return found


def name_of(source: Any, default: str) -> str:
    """Return a file's name without its endings, or a folder's."""
    if not isinstance(source, str | os.PathLike):
        return default
    return Path(source).name.partition(".")[0] or default


def _is_whole(item: Any) -> bool:
    """Whether an item of a sequence is itself a list or a run, and not an id or a value."""
    return os.path.exists(item) if isinstance(item, str) else not np.isscalar(item)
