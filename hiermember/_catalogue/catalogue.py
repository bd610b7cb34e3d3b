"""A catalogue as the models see it, its sources' flags, and the file in which a run keeps it."""

from dataclasses import asdict, dataclass, field, replace
from enum import IntFlag, auto
from functools import cached_property
from html import escape
from pathlib import Path

import numpy as np

from hiermember._files import read_arrays, write_arrays
from hiermember._measurements import Measurements

# What is saved. A table may lack any array but the ids and flags, and earlier formats lack the
# ones that only Gaia gives.
_GAIA = "parallax_zero_point", "flux_excess", "ruwe", "astrometric_matched_transits"
_ARRAYS = "ids", "flags", "sky", *_GAIA
_DESCRIBED = ("id_column", "checksum", "label_columns", "correlation_columns", "release", "epoch")


class Flag(IntFlag):
    """What can be amiss with one source. These are the bits of ``Catalogue.flags``."""

    NO_ASTROMETRY = auto()
    NO_PHOTOMETRY = auto()
    BAD_VALUE = auto()
    BAD_ERROR = auto()
    UPPER_LIMIT = auto()
    ASSUMED_ERROR = auto()
    BAD_CORRELATION = auto()


def flag_names(flags: np.ndarray) -> np.ndarray:
    """(n,) str: the names of each source's flags, joined with '|'; '' where it has none."""
    present = np.bincount(flags, minlength=1) > 0  # only these set the width of the strings
    names = [
        "|".join(str(flag.name).lower() for flag in Flag(bits)) if used else ""
        for bits, used in enumerate(present)
    ]
    return np.array(names)[flags]


@dataclass(frozen=True)
class Quantity:
    """One measured column, and where it came from.

    ``name`` is ``pmra``, ``pmdec``, ``parallax``, a band (``G``, ``r``, ``K``) or a colour
    (``BP-RP``). ``bands`` is empty for astrometry, one band for a magnitude, and the blue and
    the red band for a colour. ``error_column`` is None if the table has no errors. If they
    were then assumed, ``assumed_scale`` is the factor that its scatter put on the usual ones.
    """

    name: str
    column: str
    error_column: str | None
    bands: tuple[str, ...] = ()
    assumed_scale: float | None = None


@dataclass(frozen=True)
class Catalogue:
    """Every row of a table, in its order, as arrays with errors and gaps.

    Attributes
    ----------
    ids : (n,) int64 or str, exactly as in the table; row numbers from 1 if it has no ids.
    id_column : the name of the ids in the table and in every output.
    quantities : ``pmra``, ``pmdec``, ``parallax`` if there is one, then the photometry. No
        photometric quantity is a linear combination of the others.
    data : the quantities in that order, in mas/yr, mas and mag.
    sky : (n, 2) right ascension and declination in degrees, NaN at a gap; None if absent.
    flags : (n,) uint16, the bits of ``Flag``.
    notes : what was assumed or ignored while reading, a sentence each.
    warnings : reasons to doubt the table, a sentence each.
    checksum : SHA-256 of the file, or of the arrays for a table given in memory.
    label_columns : the columns that ``id``, ``ra``, ``dec``, ``radial_velocity`` and
        ``radial_velocity_error`` came from, where there were any.
    correlation_columns : the column of each correlation that was read.
    radial_velocity : (n, 1) km/s, which is no part of ``data``; None if the table has none.
    parallax_zero_point : (n,) mas, each star's by Lindegren et al. (2021), or DR4's own. It has not
        been taken from the parallaxes in ``data``.
    stated_zero_point : one that takes its place, because the user gave it or the parallaxes are
        corrected already: its value, the systematic error that it leaves, and a note.
    flux_excess : (n,) mag by which BP and RP together outshine G more than a single star's do;
        None unless the table has all three and ``phot_bp_rp_excess_factor``.
    ruwe, astrometric_matched_transits : (n,) Gaia's columns of those names. These two and the
        zero point are NaN at a gap, and None if the table does not give them.
    release : Gaia's ``"DR1"`` to ``"DR4"``, with EDR3 as ``"DR3"``; None if the table does not say.
    epoch : the year of the positions; None if the table does not say.
    """

    ids: np.ndarray
    id_column: str
    quantities: tuple[Quantity, ...]
    data: Measurements
    sky: np.ndarray | None
    flags: np.ndarray
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    checksum: str = ""
    label_columns: dict[str, str] = field(default_factory=dict)
    correlation_columns: dict[str, str] = field(default_factory=dict)
    radial_velocity: Measurements | None = None
    parallax_zero_point: np.ndarray | None = None
    flux_excess: np.ndarray | None = None
    ruwe: np.ndarray | None = None
    astrometric_matched_transits: np.ndarray | None = None
    release: str | None = None
    epoch: float | None = None
    stated_zero_point: tuple[float, float, str] | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Catalogue of {len(self):,} sources: {', '.join(self.names)}>"

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(x)}</{tag}>" for x in cells) + "</tr>"

        rows = [row("th", "Quantity", "Column", "Errors", "Measured")]
        for q, count in zip(self.quantities, self.data.measured.sum(axis=0), strict=True):
            rows.append(row("td", q.name, q.column, q.error_column or "assumed", f"{count:,}"))
        remarks = [*(f"Warning: {text}" for text in self.warnings), *self.notes]
        items = "".join(f"<li>{escape(text)}</li>" for text in remarks)
        caption = f"<caption>Catalogue of {len(self):,} sources</caption>"
        return f"<table>{caption}{''.join(rows)}</table><ul>{items}</ul>"

    @property
    def names(self) -> tuple[str, ...]:
        """The quantities' names, in the order of ``data``."""
        return tuple(quantity.name for quantity in self.quantities)

    @cached_property
    def _with_blending(self) -> Measurements:
        """``data`` for the hierarchical model, with any ``flux_excess`` added to the error of G.

        A neighbour's light enters BP and RP but not G. Left unexplained, that would tell a member
        from the field by whichever of them had a Gaussian to spare for blends.
        """
        if self.flux_excess is None:
            return self.data
        added = np.outer(self.flux_excess**2, np.array(self.names) == "G")
        return replace(self.data, variance=self.data.variance + added)

    @property
    def n_astrometric(self) -> int:
        """How many leading quantities are astrometric: 2, or 3 with parallax."""
        return sum(not quantity.bands for quantity in self.quantities)

    @property
    def photometry(self) -> tuple[Quantity, ...]:
        """The magnitudes and colours."""
        return self.quantities[self.n_astrometric :]

    @property
    def reference_band(self) -> str:
        """G for Gaia, else K, else the magnitude that most sources have."""
        counts = dict(zip(self.names, self.data.measured.sum(axis=0), strict=True))
        magnitudes = [q.name for q in self.photometry if len(q.bands) == 1]
        best = max(sorted(magnitudes), key=counts.__getitem__)
        usual = (b for b in ("G", "K") if b in magnitudes and counts[b] >= counts[best] / 2)
        return next(usual, best)


def write_catalogue(folder: Path, catalogue: Catalogue) -> None:
    """Save the measurements as they were fitted, from which any draw can be recomputed."""
    arrays = {name: x for name in _ARRAYS if (x := getattr(catalogue, name)) is not None}
    about = {name: getattr(catalogue, name) for name in (*_DESCRIBED, "notes", "warnings")}
    about["stated_zero_point"] = catalogue.stated_zero_point
    about["quantities"] = [asdict(quantity) for quantity in catalogue.quantities]
    if (velocity := catalogue.radial_velocity) is not None:
        arrays["radial_velocity"] = np.array([velocity.values, velocity.variance])
    write_arrays(folder / "catalogue.npz", vars(catalogue.data) | arrays, about)


def load_catalogue(folder: Path) -> Catalogue:
    """Open what ``write_catalogue`` saved, in this or any earlier format."""
    arrays, about = read_arrays(folder / "catalogue.npz")
    velocity = arrays.get("radial_velocity")
    optional: dict = {name: arrays.get(name) for name in _ARRAYS}
    return Catalogue(
        quantities=tuple(Quantity(**q | {"bands": tuple(q["bands"])}) for q in about["quantities"]),
        data=Measurements(*(arrays[n] for n in ("values", "variance", "pairs", "covariance"))),
        radial_velocity=None if velocity is None else Measurements.independent(*velocity),
        notes=tuple(about["notes"]),
        warnings=tuple(about["warnings"]),
        stated_zero_point=tuple(about.get("stated_zero_point") or ()) or None,
        **optional,
        **{name: about[name] for name in _DESCRIBED if name in about},
    )
