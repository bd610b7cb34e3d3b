"""Which pair of columns gives each star's own position, in a table that has several."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hiermember._catalogue.columns.galactic import equatorial, is_galactic
from hiermember._catalogue.columns.names import key
from hiermember._catalogue.wording import listed

_SAMPLE, _FAR_MORE = 5000, 4
_SAME = 120 / 3600  # degrees, by which a star's positions at any two epochs agree


class Pair(NamedTuple):
    """Two columns, and the (n, 2) positions in degrees that they give in some rows."""

    ra: str
    dec: str
    sky: np.ndarray

    def __str__(self) -> str:
        return f"{self.ra} and {self.dec}"

    @property
    def is_galactic(self) -> bool:
        """Whether the columns are l and b, which ``sky`` has converted."""
        return is_galactic("ra", self.ra) and is_galactic("dec", self.dec)

    @property
    def distinct(self) -> int:
        """How many places there are."""
        return len(np.unique(self.sky[~np.isnan(self.sky[:, 0])] @ [1, 1j]))


def paired(
    ras: Sequence[str], decs: Sequence[str], numbers: Mapping[str, np.ndarray]
) -> list[Pair]:
    """The pairs that some columns form by their headings, in the order of ``ras``."""

    def rest(name: str, word: str) -> str:
        return re.sub(word, "", key(name), count=1) + "".join(re.findall(r" #\d+$", name))

    names = [
        (ra, dec)
        for ra in ras
        for dec in decs
        if (is_galactic("ra", ra) and is_galactic("dec", dec))
        or rest(ra, "right_ascension|alpha|(?<![a-z])ra(hms)?")
        == rest(dec, "declination|delta|dedms|(?<![a-z])de(c|(?!g))")
    ]
    if ras and decs and not any(ras[0] == ra or decs[0] == dec for ra, dec in names):
        names.insert(0, (ras[0], decs[0]))
    pairs = []
    for ra, dec in names:
        sky = np.column_stack([x[:: len(x) // _SAMPLE + 1] for x in (numbers[ra], numbers[dec])])
        sky[~(np.abs(sky) <= (360, 90)).all(axis=1)] = np.nan
        pair = Pair(ra, dec, sky)
        pairs.append(pair._replace(sky=equatorial(sky)) if pair.is_galactic else pair)
    return pairs


def own_pair(pairs: Sequence[Pair], warnings: list[str]) -> Pair:
    """The first that tells the stars apart: a joined table also has their cluster's centre."""
    # Galactic columns count only where they tell far more stars apart than equatorial ones.
    merits = [pair.distinct / (_FAR_MORE if pair.is_galactic else 1) for pair in pairs]
    own = next(pair for pair, x in zip(pairs, merits, strict=True) if x >= 0.8 * max(merits))
    rivals = [pair for pair in pairs if pair is not own and not pair.is_galactic]
    if others := [str(pair) for pair in rivals if _differ(own.sky, pair.sky)]:
        warnings.append(
            f"The table has more than one position in a row. {own} were taken for each star's, and "
            f"not {listed(others)}. To choose, name ra and dec in a model file."
        )
    return own


def _differ(one: np.ndarray, two: np.ndarray) -> bool:
    east = ((one[:, 0] - two[:, 0] + 180) % 360 - 180) * np.cos(np.radians(one[:, 1]))
    apart = np.hypot(east, one[:, 1] - two[:, 1])
    return bool((apart > _SAME).sum() > np.isfinite(apart).sum() / 10)
