"""Which of Gaia's releases a table is of, from every sign that it gives."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.columns.gaia import EPOCHS
from hiermember._catalogue.columns.names import key
from hiermember._catalogue.wording import listed

_NAME = r"(?i)^Gaia[ _]*E?(?P<release>DR\d)[ _]+\d"
_SAMPLE = 5000
# Columns that only some releases have.
_COLUMNS = {
    r"tentative_parallax_bias|astrometric_params": ("DR4",),
    r"nu_eff_used_in_astrometry|nueff|pseudocolour|astrometric_matched_transits": ("DR3", "DR4"),
    r"astrometric_pseudo_colour|astrometric_matched_observations": ("DR2",),
}
# The same, but people join these to another release's astrometry, so they only raise a doubt.
_BORROWED = {
    r"\w+_gspphot|ipd_\w+|has_xp_\w+|non_single_star": ("DR3", "DR4"),
    r"(teff|a_g|e_bp_min_rp|radius|lum)_val": ("DR2",),
}


class Sign(NamedTuple):
    """The ``releases`` that it allows, the likeliest first. Only a ``firm`` one can decide."""

    releases: tuple[str, ...]
    what: str
    firm: bool = True


def named_in(ids: pa.Array) -> Counter[str]:
    """How many of some ids are like 'Gaia DR3 1234', by release; the rest count under ''.

    EDR3 is called DR3, since the two have the same astrometry and photometry.
    """
    if not pa.types.is_string(ids.type):
        return Counter()
    sample = ids.take(np.arange(0, len(ids), len(ids) // _SAMPLE + 1))
    found = pc.extract_regex(sample, _NAME).field("release")
    return Counter(pc.utf8_upper(found).fill_null("").to_pylist())


def signs_of(
    columns: Sequence[str],
    astrometry: Sequence[str],
    years: np.ndarray | None,
    ids: Mapping[str, Counter[str]],
) -> list[Sign]:
    """Those of a table, the surest first.

    ``astrometry`` are the columns that are fitted, ``years`` some rows' epochs, and ``ids`` has
    ``named_in`` for each column of ids.
    """
    headed = {x: said[1] for x in astrometry if (said := re.search(r"dr([1-4])", key(x)))}
    found = [Sign((f"DR{number}",), f"the heading {x}") for x, number in headed.items()][-1:]
    if years is not None and (total := np.isfinite(years).sum()):
        shares = {name: np.sum(years == year) / total for name, year in EPOCHS.items()}
        for name in sorted(filter(shares.get, shares), key=lambda x: -shares[x]):
            part = "" if shares[name] == 1 else f" in {_per_cent(shares[name])} of the rows"
            found.append(Sign((name,), f"the epoch {EPOCHS[name]:g}{part}", shares[name] > 0.5))
    found += _of_columns(columns, _COLUMNS)
    if not any(sign.firm for sign in found):
        found += [sign._replace(firm=False) for sign in _of_columns(columns, _BORROWED)]
    # The archive's own designation goes first, and then the names of the latest release.
    latest = sorted(ids, key=lambda x: (key(x) == "designation", max(ids[x], default="")))
    for column in reversed(latest):
        counts = ids[column]
        for name, count in counts.most_common():
            share = count / counts.total()
            part = "" if share == 1 else f", in {_per_cent(share)} of the rows"
            # SIMBAD names a star after whichever release first gave it an entry.
            firm = share > 0.5 and not re.search("main_id|simbad", key(column))
            found += [Sign((name,), f"the names in {column}{part}", firm)] * bool(name)
    return found


def _of_columns(columns: Sequence[str], known: Mapping[str, tuple[str, ...]]) -> list[Sign]:
    return [
        Sign(releases, f"the column {x}")
        for pattern, releases in known.items()
        for x in [x for x in columns if re.fullmatch(pattern, key(x))][:1]
    ]


def release_from(found: Sequence[Sign]) -> tuple[str | None, list[str]]:
    """The release by the surest signs, or None; and a warning if any other sign disagrees."""
    firm = [sign for sign in found if sign.firm]
    allowed = firm[0].releases if firm else ()
    for sign in firm:
        allowed = tuple(x for x in allowed if x in sign.releases) or allowed
    release = next(iter(allowed), None)
    against = [x for x in found if (release or "DR3") not in x.releases]
    if not against:
        return release, []
    why = f"by {firm[0].what}" if firm else "as nothing firm says otherwise"
    others = listed([f"{x.releases[0]} by {x.what}" for x in against], longest=200)
    return release, [
        f"The signs of Gaia's release conflict. The table was taken to be {release or 'DR3'}, {why}"
        f", but it would be {others}. The release sets the parallax zero point; if it is wrong, "
        "give --parallax-zero-point."
    ]


def _per_cent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.99 else "nearly all"
