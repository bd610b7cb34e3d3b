"""The tables of a comparison: two sides against each other, and each against the truth."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product

import numpy as np
from astropy.table import Column, Table

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.bands import unit_of
from hiermember._runs.comparisons.matching import magnitudes, offsets
from hiermember._runs.comparisons.sides import Pair, Side, Truth
from hiermember._runs.explain import em_terms, log_odds_terms

_MOST_BINS, _LEAST_IN_BIN = 6, 20
_EDGES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0)  # of the bins of probability
_ABOUT = {
    "side": "Whose probabilities these are",
    "list": "What the run is compared with",
    "method": "The run's method: em or bayes",
    "threshold": "Least probability of a listed source",
    "members": "Number of the sources compared that are listed",
    "contamination": "Expected share of field sources in the list",
    "completeness": "Expected share of the catalogue's members that the list holds",
    "variable": "magnitude in the reference band, or radius from the members (deg)",
    "low": "Start of the bin",
    "high": "End of the bin",
    "both": "Sources in both lists",
    **{f"{x}_only": f"Sources in the list of {x} alone" for x in ("em", "bayes", "this", "other")},
    "overlap": "Sources in both lists over sources in either",
    "overlap_em": "The same, with EM's members in place of the hierarchical model's",
    "precision": "Share of the list that is true members",
    "recall": "Share of the true members that are listed",
    "f1": "Harmonic mean of precision and recall",
    "sources": "Number of sources in the bin",
    "claimed": "Their mean probability",
    "observed": "The share of them that are true members",
}
_DRAWS = 24  # of the posterior, over which a disputed source's terms are averaged
_TELLING = 1.0  # the least log odds of a measurement that decides


def lists(sides: Mapping[str, Side], rows: np.ndarray, cuts: np.ndarray) -> Table:
    """Count each side's members among the (n,) bool ``rows``, judged by its own probabilities."""
    found = []
    for word, side in sides.items():
        p = side.probability[rows]
        everyone = np.nansum(p) if side.run or side.is_graded else 0.0
        for cut in cuts:
            listed = p[p >= cut]
            contamination = 1 - listed.mean() if len(listed) and everyone else np.nan
            found.append((word, cut, len(listed), contamination, _share(listed.sum(), everyone)))
    return _table(found, "side", "threshold", "members", "contamination", "completeness")


def agreement(pair: Pair, cuts: np.ndarray) -> Table:
    """Count the sources that both sides list at each threshold, and that one alone does."""
    found = [(cut, *_counts(*pair.groups(cut))) for cut in cuts]
    return _table(found, "threshold", "both", *(f"{x}_only" for x in pair.words), "overlap")


def methods(own: Sequence[Side], others: Sequence[Side], cuts: np.ndarray) -> Table:
    """Count the agreement of each of the run's ``own`` methods with each of the ``others``."""
    found = [
        (other.name, side.name, cut, *_counts(*Pair(side, other).groups(cut)))
        for other, side, cut in product(others, own, cuts)
    ]
    return _table(
        found, "list", "method", "threshold", "both", "this_only", "other_only", "overlap"
    )


def profiles(pair: Pair, catalogue: Catalogue) -> Table:
    """Count the agreement at 0.5, in equally filled bins of magnitude and of radius."""
    groups = np.array(pair.groups())
    either = groups.sum(axis=0) > 0
    by_em = [] if pair.em is None else [np.array(Pair(pair.em, pair.two).groups())]
    variables = {"magnitude": magnitudes(catalogue)}
    if (places := offsets(catalogue, either)) is not None:
        variables["radius"] = np.hypot(*places[0].T)
    found = []
    for name, values in variables.items():
        if not (seen := either & np.isfinite(values)).any():
            continue
        count = int(np.clip(seen.sum() // _LEAST_IN_BIN, 1, _MOST_BINS))
        edges = np.quantile(values[seen], np.linspace(0, 1, count + 1))
        bins = np.where(np.isfinite(values), np.searchsorted(edges[1:-1], values, "right"), -1)
        for index, ends in enumerate(pairwise(edges)):
            overlap_em = [_counts(*x[:, bins == index])[-1] for x in by_em]
            found.append((name, *ends, *_counts(*groups[:, bins == index]), *overlap_em))
    alone, em = (f"{word}_only" for word in pair.words), ["overlap_em"] * len(by_em)
    return _table(found, "variable", "low", "high", "both", *alone, "overlap", *em)


def disagreements(pair: Pair, catalogue: Catalogue) -> Table:
    """List the sources on opposite sides of 0.5, the largest difference first, and what decided."""
    rows = np.flatnonzero(np.logical_or(*pair.groups()[1:]))
    one, two = (np.nan_to_num(side.probability[rows]) for side in (pair.one, pair.two))
    rows = rows[np.argsort(-np.abs(one - two), kind="stable")]
    table = Table([Column(catalogue.ids[rows], catalogue.id_column, description="Identifier")])

    def add(name: str, values: np.ndarray, about: str, **style: str) -> None:
        table.add_column(Column(values, name, description=about, **style), rename_duplicate=True)

    for word, side in zip(pair.words, (pair.one, pair.two), strict=True):
        add(f"p_{word}", side.probability[rows], f"Membership probability: {word}", format=".3f")
    if pair.em is not None:
        add("p_em", pair.em.probability[rows], "Membership probability: em", format=".3f")
    for name, values in zip(catalogue.names, catalogue.data.values[rows].T, strict=True):
        add(name, values, f"{name} as measured", unit=unit_of(name), format=".2f")
    decided, terms = _reasons(pair, rows)
    add("decided_by", decided, "The measurement that decided it")
    for name, values in terms.items():
        about = f"What {name} adds to the log odds of {pair.words[0]}"
        add(f"log_odds_{name}", values, about, format=".1f")
    return table


def scores(truth: Truth, cuts: np.ndarray) -> Table:
    """Tabulate the precision and recall of each side at each threshold."""
    member, found = truth.member[truth.counted], []
    for side in truth.sides:
        for cut in cuts if side.is_graded else cuts[:1]:
            listed = side.probability[truth.counted] >= cut
            size, hits = listed.sum(), np.sum(listed & member)
            f1 = 2 * hits / (size + member.sum())
            found.append((side.name, cut, size, _share(hits, size), hits / member.sum(), f1))
    return _table(found, "side", "threshold", "members", "precision", "recall", "f1")


def calibration(truth: Truth) -> Table:
    """Tabulate the share of true members in bins of each side's probability.

    Seeds stay in: taking known members out of a bin would make a sound model look overconfident.
    """
    member, found = truth.member[truth.labelled], []
    for side in (side for side in truth.sides if side.is_graded):
        p = side.probability[truth.labelled]
        for low, high in pairwise(_EDGES):
            if count := np.sum(rows := (p > low) & (p <= high)):
                found.append((side.name, low, high, count, p[rows].mean(), member[rows].mean()))
    return _table(found, "side", "low", "high", "sources", "claimed", "observed")


def _table(rows: list[tuple], *names: str) -> Table:
    table = Table(rows=rows or None, names=names, descriptions=[_ABOUT[name] for name in names])
    for column in table.itercols():
        if column.dtype.kind == "f" and column.name != "threshold":
            column.format = ".4f"
    return table


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def _counts(*groups: np.ndarray) -> tuple[int, int, int, float]:
    both, one, two = (int(group.sum()) for group in groups)
    return both, one, two, _share(both, both + one + two)


def _reasons(pair: Pair, rows: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Name the deciding term of each of ``rows``, and return the first side's terms by name too.

    Between two fitted models it is the term on which they differ most, in the direction of the
    dispute. Against a list it is the one that pushes our own verdict hardest, or else the prior.
    """
    ours, theirs = _terms(pair.one, rows), _terms(pair.two, rows)
    if not ours:
        return np.full(len(rows), ""), ours
    names = list(ours | theirs)
    push = np.array([ours.get(name, 0.0) - theirs.get(name, 0.0) for name in names])
    push *= np.where(pair.one.listed[rows], 1, -1)
    if not theirs:
        push[names.index("prior")] = _TELLING
    decided = np.array(names)[push.argmax(axis=0)]
    return np.where(np.isnan(pair.one.probability[rows]), "no data", decided), ours


def _terms(side: Side, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return what each term adds to the (row,) log odds, given those before; none for a list."""
    run = side.run
    if run and run.em and side.method == "em" and len(rows):
        return em_terms(run.em.model, run.catalogue, side.rows[rows])
    if not (run and run.bayes and side.method == "bayes" and len(rows)):
        return {}
    terms = log_odds_terms(run, side.rows[rows], -(-len(run.bayes.vectors) // _DRAWS))
    return {name: draws.mean(axis=0) for name, draws in terms.items()}
