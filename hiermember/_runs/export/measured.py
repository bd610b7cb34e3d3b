"""The catalogue beside the members: the measurements that were read, or all of its columns."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Column, MaskedColumn, Table

from hiermember._catalogue.catalogue import Catalogue, Quantity
from hiermember._catalogue.columns.bands import VELOCITY, unit_of
from hiermember._catalogue.columns.galactic import is_galactic
from hiermember._catalogue.columns.units import Scales, unit_from
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.read import read_catalogue
from hiermember._catalogue.zero_point import is_corrected
from hiermember._errors import InputError
from hiermember._runs.export.rounding import AS_GIVEN
from hiermember._runs.export.standards import labels
from hiermember._runs.run import Run

_REMEDY = "Give the table that was fitted, with its rows in the same order."


class Measured(NamedTuple):
    """How a quantity is named: in words, by the VO, by the CDS, and in TeX, to so many decimals."""

    description: str
    ucd: str
    label: str
    symbol: str
    decimals: int


MEASURED = {
    "ra": Measured("Right ascension", "pos.eq.ra;meta.main", "RAdeg", r"\alpha", 4),
    "dec": Measured("Declination", "pos.eq.dec;meta.main", "DEdeg", r"\delta", 4),
    "pmra": Measured(
        "Proper motion in RA, times cos Dec", "pos.pm;pos.eq.ra", "pmRA", r"\mu_{\alpha*}", 2
    ),
    "pmdec": Measured("Proper motion in Dec", "pos.pm;pos.eq.dec", "pmDE", r"\mu_\delta", 2),
    "parallax": Measured("Parallax, as measured", "pos.parallax", "Plx", r"\varpi", 3),
    VELOCITY: Measured("Radial velocity", "spect.dopplerVeloc", "RV", r"v_{\rm r}", 1),
}


def with_measurements(table: Table, catalogue: Catalogue, rows: np.ndarray) -> Table:
    """A table of the catalogue's ``rows``, followed by their positions and measurements.

    They are in the fit's units, under names that are the same for every catalogue. Errors that
    the catalogue lacks are left out.
    """
    table, data = table.copy(copy_data=False), catalogue.data.take(rows)
    place(table, catalogue, rows)
    parts = [data.select([index]) for index in range(len(catalogue.quantities))]
    parts += [catalogue.radial_velocity.take(rows)] if catalogue.radial_velocity else []
    for quantity, part in zip(_quantities(catalogue), parts, strict=False):
        known, unit = _naming(quantity, catalogue), unit_of(quantity.name)
        name = known.label if quantity.bands else quantity.name
        table[name] = Column(part.values[:, 0], unit=unit, description=known.description)
        table[name].meta = known._asdict()
        if quantity.error_column:
            errors = np.where(part.measured, np.sqrt(part.variance), np.nan)[:, 0]
            table[f"{name}_error"] = Column(
                errors, unit=unit, description=f"Error of {known.label}"
            )
            table[f"{name}_error"].meta = {"ucd": f"stat.error;{known.ucd}"}
    return table


def place(table: Table, catalogue: Catalogue, rows: np.ndarray) -> None:
    """Give a table of the catalogue's ``rows`` positions in degrees, unless it has them."""
    table[catalogue.id_column].meta = {"ucd": "meta.id;meta.main"}
    for role, degrees in zip(
        ("ra", "dec"), () if catalogue.sky is None else catalogue.sky.T, strict=False
    ):
        known, own = MEASURED[role], table.columns.get(catalogue.label_columns.get(role))
        if own is not None and own.unit == "deg" and not is_galactic(role, own.name):
            own.meta = {"ucd": known.ucd}
        else:
            column = Column(degrees[rows], unit="deg", description=known.description)
            column.meta = known._asdict()
            table[labels([*table.colnames, role], "$^", 68)[-1]] = column


def meanings(run: Run) -> dict[str, tuple[str, str, str]]:
    """For each column that the fit read: the unit that it assumed, a description and a UCD."""
    names = run.catalogue.label_columns
    known = {names[x]: ("deg", MEASURED[x].description, "") for x in ("ra", "dec") if x in names}
    for q in _quantities(run.catalogue):
        description, ucd, *_ = _naming(q, run.catalogue)
        known[q.column] = unit_of(q.name), description, ucd
        of_flux = re.search("flux|^(e_|R)F", str(q.error_column))
        if q.error_column and not of_flux and q.column not in run.settings.columns.scales:
            known[q.error_column] = unit_of(q.name), f"Error of {q.name}", f"stat.error;{ucd}"
    # Galactic columns were converted, so the fit's descriptions are not theirs.
    read = [(q.name, q.column, q.error_column) for q in run.catalogue.quantities]
    read += [(role, x, None) for role, x in names.items()]
    for role, column, error in read:
        if is_galactic(role, column):
            known |= {
                x: (known[x][0], f"{x} in the input", "") for x in (column, error) if x in known
            }
    return known


def _quantities(catalogue: Catalogue) -> list[Quantity]:
    """The fitted quantities, and then any radial velocity."""
    names = catalogue.label_columns
    velocity = Quantity(VELOCITY, names.get(VELOCITY, ""), names.get(f"{VELOCITY}_error"))
    return [*catalogue.quantities, *[velocity] * (catalogue.radial_velocity is not None)]


def _naming(quantity: Quantity, catalogue: Catalogue) -> Measured:
    name = quantity.name
    if name == "parallax" and is_corrected(catalogue):
        return MEASURED[name]._replace(description="Parallax, corrected for its zero point")
    symbol = "{-}".join(rf"\mathit{{{re.sub('[^A-Za-z0-9]', '', x)}}}" for x in quantity.bands)
    if len(quantity.bands) == 1:
        return Measured(f"Magnitude in {name}", "phot.mag", f"{name}mag", symbol, 2)
    return MEASURED.get(name) or Measured(f"Colour {name}", "phot.color", name, symbol, 2)


def joined(run: Run, source: TableSource) -> Table:
    """``run.members``, then each column of ``source``; a name that is taken gets ``input_``."""
    _require_fitted(run, source)
    table = open_source(source, run.settings.columns)
    scales, known = Scales(table, run.settings.columns), meanings(run)
    described = source.columns if isinstance(source, Table) else {}
    batches = list(table.batches(table.names))
    result = run.members.copy(copy_data=False)
    for name in table.names:
        if name == run.catalogue.label_columns.get("id") or name.endswith(".mask"):
            continue
        column = _column(pa.concat_arrays([batch[name] for batch in batches]))
        unit, description, ucd = known.get(name, ("", f"{name} in the input", ""))
        column.meta = {"ucd": ucd} if ucd else {}
        if column.dtype.kind in "iuf" and name not in scales.given:
            column.unit = unit_from(scales.declared[name]) or unit or None
        if column.dtype.kind == "f":
            column.format = AS_GIVEN
        own = described[name].info.description if name in described else None
        column.description = own or description
        while name in result.colnames:
            name = f"input_{name}"
        result[name] = column
    return result


def _require_fitted(run: Run, source: TableSource) -> None:
    fitted, settings = run.catalogue, run.settings
    try:
        given = read_catalogue(source, settings.columns, parallax=settings.parallax)
    except InputError as error:
        raise InputError(f"The table to join is not read as the fitted one was. {error}") from None
    if given.checksum == fitted.checksum:
        return
    if len(given) != len(fitted):
        raise InputError(
            f"The table to join has {len(given):,} rows, and the run has {len(fitted):,}. {_REMEDY}"
        )
    if given.names != fitted.names:
        raise InputError(f"The table to join has other quantities than the run. {_REMEDY}")
    # The tolerance lets through a copy in single precision.
    close = np.isclose(given.data.values, fitted.data.values, rtol=1e-6, equal_nan=True)
    for what, same in (("id", given.ids == fitted.ids), ("measurements", close.all(axis=1))):
        if not same.all():
            raise InputError(
                f"Row {same.argmin() + 1:,} of the table to join differs from the run in its "
                f"{what}. {_REMEDY}"
            )


def _column(values: pa.Array) -> Column:
    """Gaps become NaN in floats, blanks in text, and masks in integers and flags."""
    kind = values.type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)):
        values = _parsed(values)
    if pa.types.is_string(values.type):
        return Column(values.fill_null("").to_numpy(zero_copy_only=False).astype(str))
    if pa.types.is_floating(values.type) or not values.null_count:
        return Column(values.to_numpy(zero_copy_only=False))
    filled = values.fill_null(pa.scalar(0).cast(values.type)).to_numpy(zero_copy_only=False)
    return MaskedColumn(filled, mask=values.is_null().to_numpy(zero_copy_only=False))


def _parsed(values: pa.Array) -> pa.Array:
    """Numbers, if every cell is one and none would lose a digit; otherwise the text as it is."""
    text = cells.texts(values)
    if pa.types.is_nested(values.type) or pa.types.is_binary(values.type):
        return text
    given = pc.if_else(pc.equal(text, ""), None, text)
    if given.null_count == len(given):
        return text
    if cells.are_integers(given.drop_null()):
        return given.cast(pa.int64())
    numbers = cells.numbers(text)
    coded = pc.any(pc.match_substring_regex(text, r"^[-+]?(0\d+|\d{16,})$")).as_py()
    return values.cast(pa.string()) if coded or np.isinf(numbers).any() else pa.array(numbers)
