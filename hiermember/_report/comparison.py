"""Two methods, two runs, or a run and outside lists side by side: as tables, words and files."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Column, Table, vstack

from hiermember._catalogue.wording import counted, printable
from hiermember._errors import InputError
from hiermember._report.files import saving
from hiermember._runs.comparisons import tables
from hiermember._runs.comparisons.matching import run_side
from hiermember._runs.comparisons.outside import ListOptions, list_side
from hiermember._runs.comparisons.sides import (
    Pair,
    Side,
    Truth,
    name_of,
    named,
    own_sides,
    pair_notes,
    truth_for,
)
from hiermember._runs.folder.contents import read_run
from hiermember._runs.run import METHODS, Run

if TYPE_CHECKING:  # holding a result must not import matplotlib
    from matplotlib.figure import Figure

THRESHOLDS = (0.5, 0.7, 0.9, 0.99)
_SCORES = {"em", "bayes", "difference", "standard_error", "sources"}
_TITLES = {
    "methods": "Each method against the list",
    "lists": "Each list, with the contamination and completeness that its own side expects",
    "agreement": "Agreement",
    "profiles": "Agreement at 0.5, against magnitude and radius (deg)",
    "scores": "Against the truth",
}
_SHOWN = 15  # disputed sources


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The tables of a comparison, which print as a summary.

    The sides are called em and bayes, or this and other.
    Against outside lists, or several others, the first four tables name each in a column ``list``.

    Attributes
    ----------
    lists : each side's members at each threshold, with the contamination and completeness that
        its own probabilities imply.
    agreement : the sources that both sides list at each threshold, and that one alone does.
    profiles : the same at 0.5, against magnitude and radius.
    disagreements : the sources on opposite sides of 0.5, the largest difference first, with the
        measurement that decided each. It and the two above are None for one method alone.
    methods : the agreement of each method with each outside list, if the run has both methods.
    scores, calibration : every side against the truth, if that was given.
    held_out : the outcome of ``cross_validate``, if it was given.
    notes : what was compared, and how.
    """

    lists: Table
    agreement: Table | None
    profiles: Table | None
    disagreements: Table | None
    methods: Table | None
    scores: Table | None
    calibration: Table | None
    held_out: Mapping[str, Any] | None
    notes: tuple[str, ...]
    _run: Run
    _pairs: tuple[Pair, ...]
    _truth: Truth | None

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw where the lists differ and, given the truth, precision and calibration too."""
        from hiermember.plots._comparison import draw_comparison

        return draw_comparison(self._run, self._pairs, self._truth, figure)

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write each table as CSV, the summary and the figure into ``folder``; list the files."""
        if Path(folder).expanduser().is_file():
            raise InputError(f"{folder} is a file. Name a folder for the comparison's files.")
        files: dict[str, Any] = {"comparison.png": self.plot} if self._pairs or self._truth else {}
        files["comparison.txt"] = f"{self!r}\n"
        files |= {f"{name}.csv": x for name, x in vars(self).items() if isinstance(x, Table)}
        with saving(paths := [Path(folder) / name for name in files], overwrite) as save:
            save(*files.values())
        return paths

    def _parts(self, html: bool) -> Iterator[list[str]]:
        """Yield each paragraph, followed by the lines of its table if it has one."""

        def lines(table: Table) -> list[str]:
            hidden = ("log_odds_", "list") if len(self._pairs) == 1 else "log_odds_"
            shown = table[[x for x in table.colnames if not x.startswith(hidden)]]
            found = shown.pformat(max_lines=-1, max_width=-1, html=html) if table else []
            return ["<table>", *found[1:]] if html and found else found  # the tag has an address

        yield from ([note] for note in self.notes)
        yield from (
            [title, *lines(x)] for name, title in _TITLES.items() if (x := vars(self)[name])
        )
        if self.held_out is not None:
            yield [held_out_verdict(self.held_out)]
        for pair in self._pairs:
            table, start = vars(self)["disagreements"], ""
            if len(self._pairs) > 1:
                table, start = table[table["list"] == pair.two.name], f"{pair.two.name}: "
                table.remove_column("list")
            yield [start + _disputes(table), *lines(table[:_SHOWN])]

    def __repr__(self) -> str:
        return printable("\n\n".join("\n".join(part) for part in self._parts(html=False)))

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(text)}</p>{''.join(x)}" for text, *x in self._parts(html=True))


def compare(
    run: Run,
    other: Any = None,
    *more: Any,
    thresholds: float | Sequence[float] = THRESHOLDS,
    held_out: Mapping[str, Any] | None = None,
    truth: Any = None,
    column: str | None = None,
    cluster: str | None = None,
    tolerance: float = 1.0,
) -> Comparison:
    """Compare EM with the hierarchical model, or this run with other runs and member lists.

    Parameters
    ----------
    other, more : each a result, a run folder, a file, a table, ids, or a flag, probability or
        cluster label for each row. A mapping gives several, by name.
    held_out : the outcome of ``cross_validate``, to show with the rest.
    truth : a list of the true members, against which every side is scored.
    column, cluster : a list's probabilities and its cluster, where those found are wrong.
    tolerance : the largest separation of a match by position, in arcseconds.

    Returns
    -------
    Tables that print as a summary, with ``plot()`` and ``save(folder)``.
    """
    if not 0 < tolerance <= 60:
        raise InputError(f"The tolerance is {tolerance}. Give more than 0, up to 60 arcsec.")
    cuts, own = _checked(thresholds), own_sides(run)
    if held_out is not None and not (isinstance(held_out, Mapping) and held_out.keys() >= _SCORES):
        raise InputError("held_out must be what hiermember.cross_validate(result) returns.")

    def read(name: str, source: Any, how: ListOptions) -> Side:
        if isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
            source = read_run(source)
        if isinstance(source, Run):
            return run_side(run, source, name, tolerance)
        return list_side(run.catalogue, own[-1].listed, source, name, how)

    how = ListOptions(column, None if cluster is None else str(cluster), tolerance)
    theirs = [read(name, source, how) for name, source in named(other, *more).items()]
    em, outside = own[0] if len(own) == 2 else None, [side for side in theirs if side.run is None]
    pairs = [Pair(own[-1], side, em=None if side.run else em) for side in theirs]
    if not pairs and len(own) == 2:
        pairs = [Pair(own[0], own[1], ("em", "bayes"))]
    notes = [text for pair in pairs for text in pair_notes(pair, run)]
    sides, scored = [*own, *theirs], None
    if truth is not None:
        true = read(name_of(truth, "truth"), truth, ListOptions(tolerance=tolerance, truth=True))
        scored, note = truth_for(true, sides, run.seeds)
        notes.extend([*true.notes, note])
    if any(side.run and side.run.summary["approximate"] for side in sides):
        notes.append("APPROXIMATE: some of these probabilities come from a quick fit.")

    def stacked(make: Callable[[Pair], Table]) -> Table | None:
        parts = [make(pair) for pair in pairs]
        if len(pairs) > 1 or outside:
            for part, pair in zip(parts, pairs, strict=True):
                names = np.full(len(part), pair.two.name)
                part["list"] = Column(names, description="What the run is compared with")
        return vstack([part for part in parts if part] or parts[:1]) if parts else None

    def listed(pair: Pair) -> Table:
        return tables.lists(dict(zip(pair.words, pair[:2], strict=True)), pair.covered, cuts)

    return Comparison(
        lists=stacked(listed) or tables.lists({own[0].name: own[0]}, own[0].covered, cuts),
        agreement=stacked(lambda pair: tables.agreement(pair, cuts)),
        profiles=stacked(lambda pair: tables.profiles(pair, run.catalogue)),
        disagreements=stacked(lambda pair: tables.disagreements(pair, run.catalogue)),
        methods=tables.methods(own, outside, cuts) if em and outside else None,
        scores=None if scored is None else tables.scores(scored, cuts),
        calibration=None if scored is None else tables.calibration(scored),
        held_out=held_out,
        notes=tuple(notes),
        _run=run,
        _pairs=tuple(pairs),
        _truth=scored,
    )


def _checked(thresholds: float | Sequence[float]) -> np.ndarray:
    with suppress(TypeError, ValueError):
        cuts = np.ravel(np.asarray(thresholds, float))
        if len(cuts) and ((cuts >= 0) & (cuts <= 1)).all():
            return cuts
    raise InputError(f"The thresholds are {thresholds!r}. Give probabilities from 0 to 1.")


def _disputes(table: Table) -> str:
    """Say how many sources are disputed, and which measurements decided them."""
    text = f"{counted(len(table), 'source')} on opposite sides of 0.5"
    if tally := Counter(filter(None, table["decided_by"].tolist())).most_common():
        text += f", decided by {', '.join(f'{name} ({count:,})' for name, count in tally)}"
    return text + (f"; the {_SHOWN} that differ most" if len(table) > _SHOWN else "")


def held_out_verdict(scores: Mapping[str, Any]) -> str:
    """Say what ``cross_validate`` found. Members decide: the rest judge the field's models."""

    def lead(part: str) -> str:
        return f"{scores[f'{part}difference']:+,.1f} ± {scores[f'{part}standard_error']:,.1f}"

    def reading(part: str) -> str:
        difference, error = scores[f"{part}difference"], scores[f"{part}standard_error"]
        winner = METHODS["bayes" if difference > 0 else "em"]
        return f"favours {winner}" if abs(difference) > 2 * error else "does not tell them apart"

    start = "Log predictive density of held-out sources, by the hierarchical model less by EM."
    if "members_sources" not in scores:
        return (
            f"{start} Over all {scores['sources']:,}, most of them field stars, the difference, "
            f"{lead('')}, {reading('')}."
        )
    return (
        f"{start} Over the {scores['members_sources']:,} members the difference, "
        f"{lead('members_')}, {reading('members_')}. Over the {scores['field_sources']:,} field "
        f"sources it is {lead('field_')}, which judges only the two models of the field."
    )
