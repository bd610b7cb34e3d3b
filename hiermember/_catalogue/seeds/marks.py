"""The columns of a list that mark its members, and that name the cluster of each."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.columns.gaps import nines
from hiermember._catalogue.columns.names import key, recognise
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.wording import counted, listed
from hiermember._errors import InputError

_YES, _NO = r"(?i)^(y|yes|t|true|x|m|member)$", r"(?i)^(n|no|f|false|nm|non-?member|field)$"
# Headings, the likeliest first, and what the column must hold to be believed.
_MARKERS = (
    (r"p_bayes", "anything"),
    (r"p_em", "anything"),
    (r"p_?mem(b|ber)?|mem_?prob|(membership_)?prob(a|ability)?", "anything"),
    (r"(is_)?member", "anything"),
    (
        r"p_?mb|mem(b|ber|bership)?_?(p|probs?|probability)|probs?_?(final|mem(b|ber|bership)?)",
        "marks",
    ),
    (r"(is_?)?mem(b|ber|bership)?(_?flag)?|mm|probs|probabilities|p_?(cl|clus|cluster)", "marks"),
    (r"p|pr|(probs?|proba|probability|p_?mem(b|ber)?)_.*|.*_(prob|probability)", "fractions"),
)
# Fractions that are not of membership.
_OTHER = r"e_.*|.*(err|error|corr?|_sd|_q\d\d)|is_seed|.*(binar|classprob|field|var|qso|gal).*"
_SURE = r"(open_?|star_?)?cluster(_?name)?|name_?cluster|(cl|oc)_?name|oc|cluster_?id"
_PERHAPS = r"name|association"  # as often the name of a star
_STARS_PER_NAME = 3

# A column's heading, and the cluster that it names in each row, with NaN for none.
Named = tuple[str, pd.Categorical]


def find_marker(table: Source, notes: list[str]) -> str:
    """The column that marks a list's members, or ''. Others that might are named in ``notes``."""
    taken = {x for groups in recognise(table.names).values() for group in groups for x in group}
    names = [x for x in table.names if x not in taken and not re.fullmatch(_OTHER, key(x))]
    if len(table.names) == 1 or not names:
        return ""
    head = next(table.batches(names))
    for pattern, holding in _MARKERS:
        for name in (x for x in names if re.fullmatch(pattern, key(x))):
            values = _numbers(column_text(table, name))
            if not np.isnan(values).all() and _holds(values, holding):
                return name
            if holding != "fractions":
                notes.append(f"The column {name} was passed over: it holds no probabilities.")
    values_of = {name: _numbers(cells.texts(head[name])) for name in names}
    alike = [
        name
        for name, x in values_of.items()
        if _holds(x, "fractions") and len(np.unique(x[~np.isnan(x)])) > 1
    ]
    if alike:
        notes.append(
            f"Every row of the seed list was used. If one of its columns between 0 and 1 "
            f"({listed(alike, 8)}) marks the members, set it as column under [seeds]."
        )
    return ""


def marked(table: Source, column: str, least: float, notes: list[str]) -> np.ndarray:
    """(n,) bool: where a flag is true, or a probability or percentage is at least ``least``."""
    return marks(table, column, notes) >= least - 1e-7  # single precision holds 0.7 as 0.69999999


def marks(table: Source, column: str, notes: list[str] | None = None) -> np.ndarray:
    """(n,) a column of flags, probabilities or percentages as numbers up to 1; NaN at a gap.

    A few unreadable cells are gaps too, and are told of in ``notes``.
    """
    text = column_text(table, column)
    written = _numbers(text)
    values = _readable(written)
    if notes is not None and len(bad := np.flatnonzero(np.isinf(written))):
        notes.append(
            f"{column} is unreadable in {counted(len(bad), 'row')}, as in "
            f"{text[bad[0]].as_py()!r}. Such a row is no seed."
        )
    stray = (values > 1).sum() == 1 and (values[values < 1] > 0).sum() > 3  # such as a total
    if (odd := np.flatnonzero(values > (1 if stray else 100))).size:
        raise InputError(
            f"The column {column} holds {text[odd[0]].as_py()!r}, which is neither a flag nor a "
            "probability. Set column under [seeds] to one with true and false or with 0 to 1, or "
            'to "" to use a whole seed list.'
        )
    if (values > 10).any():
        values /= 100
    elif (values > 1).any():
        raise InputError(
            f"The column {column} runs to {np.nanmax(values):g}, like classes and not like a flag "
            "or a probability. Make a column of true and false from it."
        )
    return values


def column_text(table: Source, column: str) -> pa.Array:
    """A whole column as trimmed text, with '' at a gap."""
    column = table.find(column)
    return pa.concat_arrays([cells.texts(batch[column]) for batch in table.batches([column])])


def are_flags(labels: Iterable[str]) -> bool:
    """Whether every label is a yes or a no."""
    return all(re.match(_YES, x) or re.match(_NO, x) or x in ("0", "1") for x in labels)


def are_words(text: pa.Array) -> bool:
    """Whether a column holds more names than it holds numbers and flags that mark a row."""
    values = _numbers(text)
    return bool(np.isinf(values).sum() > (np.isfinite(values) & (values > 0)).sum())


def _numbers(text: pa.Array) -> np.ndarray:
    """(n,) flags as 0 and 1, and 50% as 0.5; NaN at a gap and infinity for other text."""
    percent = bool(pc.any(pc.ends_with(text, "%")).as_py())
    for pattern, number in ((_YES, "1"), (_NO, "0"), (r"\s*%$", "")):
        text = pc.replace_substring_regex(text, pattern, number)
    values = cells.numbers(text)
    values[nines(values, 999)] = np.nan
    return values / (100 if percent else 1)


def _readable(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for text that is too rare to change what the column is."""
    bad, filled = np.isinf(values), np.sum(~np.isnan(values))
    return np.where(bad, np.nan, values) if bad.sum() <= max(filled / 10, filled > 2) else values


def _holds(values: np.ndarray, what: str) -> bool:
    """Whether a column is of this kind, but for a few words or one stray number such as a total."""
    values = np.sort(_readable(values))
    values = values[~np.isnan(values)]
    top = np.max(values[: -1 if len(values) > 10 else None], initial=0)
    if what == "fractions":
        return bool(top <= 1 and not (values < 0).any())
    return what == "anything" or bool(top <= 1 or 10 < top <= 100)


def cluster_names(
    table: Source, column: str | None, stars: np.ndarray | None = None
) -> Named | None:
    """The column that names each row's cluster, if there is one.

    ``column`` is None to find it by its heading, and '' to have none. ``stars`` is (m,), equal
    in the rows of one star; by default each row is another.
    """
    if column:
        return table.find(column), _names(table, column)
    for pattern in () if column == "" else (_SURE, _PERHAPS):
        for heading in (x for x in table.names if re.fullmatch(pattern, key(x))):
            names = _names(table, heading)
            if not are_flags(names.categories) and (pattern == _SURE or are_shared(names, stars)):
                return heading, names
    return None


def _names(table: Source, column: str) -> pd.Categorical:
    """A column's names, with the spellings of one cluster brought to the first of them."""
    names = pd.Categorical(column_text(table, column).dictionary_encode().to_pandas())
    # Clustering algorithms label the field -1.
    spellings = [x for x in names.categories if x not in ("", "-1")]
    first = {_squeezed(name): name for name in reversed(spellings)}
    unified = {name: first[_squeezed(name)] for name in spellings}
    return pd.Categorical(pd.Series(names).map(unified), list(dict.fromkeys(unified.values())))


def are_shared(names: pd.Categorical, stars: np.ndarray | None = None) -> bool:
    """Whether a name is borne by several stars, as a cluster's is and a star's is not."""
    rows = pd.DataFrame({"name": names.codes})[names.codes >= 0]
    if stars is not None:
        rows = rows.assign(star=stars[names.codes >= 0]).drop_duplicates()
    return len(rows) >= _STARS_PER_NAME * len(names.categories)


def choose(wanted: str | None, names: Sequence[str], found: dict[str, int], column: str) -> str:
    """The ``wanted`` one of a list's ``names``, or the only one with seeds in the catalogue.

    ``found`` counts those seeds for each name that has any.
    """
    present = listed([f"{x} ({found[x]:,})" for x in sorted(found, key=lambda x: -found[x])], 12)
    if wanted is None:
        if len(found) > 1:
            raise InputError(
                f"The seeds belong to {len(found):,} clusters, by the column {column}: {present}. "
                "Choose one with --cluster (cluster= in Python). To use them all as one cluster, "
                'set cluster_column = "" under [seeds].'
            )
        return next(iter(found))
    known = {_squeezed(name): name for name in names}
    there = f"The clusters with seeds in the catalogue are: {present or 'none'}."
    if _squeezed(wanted) not in known:
        near = [repr(known[x]) for x in get_close_matches(_squeezed(wanted), known, n=3)]
        offer = f" Did you mean {' or '.join(near)}?" if near else ""
        raise InputError(f"The column {column} names no cluster {wanted!r}.{offer} {there}")
    name = known[_squeezed(wanted)]
    if name not in found:
        raise InputError(f"No seed of {name} was found in the catalogue. {there}")
    return name


def _squeezed(name: str) -> str:
    """What is left of a name when case, separators and leading zeros do not count."""
    words = " ".join(re.findall(r"[^\W\d_]+|[1-9]\d*|0(?!\d)|\+", name.casefold()))
    return re.sub(r"(?<!\d) | (?!\d)", "", words) or name
