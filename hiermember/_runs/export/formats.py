"""The formats of exported tables. Each writer takes the provenance from the table's ``meta``."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import votable
from astropy.io.fits.verify import VerifyWarning
from astropy.table import Column, Table

from hiermember._catalogue.files.formats import with_null_flags
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError, nearest
from hiermember._files import new_file
from hiermember._runs.export.latex import write_latex
from hiermember._runs.export.mrt import write_cds, write_mrt
from hiermember._runs.export.spreadsheets import write_csv, write_xlsx
from hiermember._runs.export.standards import as_lines, conformed, labels, plain
from hiermember._runs.folder.contents import is_run_file
from hiermember._runs.run import APPROXIMATE

NETCDF, CDS = "netcdf", "cds"
FOR_JOURNALS = ("mrt", "latex", CDS)
_OTHER_ENDINGS = {"fit": "fits", "vot": "votable", "xml": "votable", "tex": "latex", "nc": NETCDF}
_OTHER_ENDINGS["dat"] = CDS
_MOST_FITS_COLUMNS, _LONGEST_FITS_NAME = 999, 68
_FRAME = "ICRS-frame"
_PROBABILITY = r"(?i)(membership |the )?(probability|chance)\b"
# The Unified Content Descriptor (UCD) that a column's name implies.
_UCDS = (
    (r"(.*_)?sd", "stat.stdev"),
    (r"(.*_)?flags|is_seed", "meta.code"),
    (r"population", "meta.code.class"),
    (r"n_bands|list_number|row_index", "meta.number"),
    (r"parameter", "meta.id"),
    (r"unit", "meta.unit"),
    (r"description", "meta.note"),
    (r"(system_|observed_|total_)?mass(_q\d\d|_low|_high)?", "phys.mass"),
    (r"mass_ratio(_q\d\d)?", "phys.mass;arith.ratio"),
    (r"(primaries|systems)(_q\d\d|_counted)?", "meta.number"),
    (r"(primaries|systems)_completeness", "meta.number;arith.ratio"),
    (r"centre_ra", "pos.eq.ra;meta.main"),
    (r"centre_dec", "pos.eq.dec;meta.main"),
    (r"centre_l", "pos.galactic.lon"),
    (r"centre_b", "pos.galactic.lat"),
)


def format_of(path: str | os.PathLike, format: str | None) -> str:
    """The format that was asked for, or else that of the file's ending."""
    asked, known = (format or Path(path).suffix).lower().removeprefix("."), [*WRITERS, CDS, NETCDF]
    asked = _OTHER_ENDINGS.get(asked, asked)
    if asked not in known:
        cause = f"There is no format {format!r}" if format else f"{path} has no known ending"
        raise InputError(
            f"{cause}.{nearest(asked, known)} Give one of these as the format: {', '.join(known)}."
        )
    return asked


def checked(
    what: str,
    takes: Mapping[str, Sequence[str]],
    given: Mapping[str, Any],
    path: str | os.PathLike,
    format: str | None,
) -> str:
    """The format, if the options ``given`` suit ``what``. ``takes`` has those of each product."""
    if what not in takes:
        raise InputError(
            f"There is no {what!r} to export.{nearest(what, takes)} "
            f"Choose from: {', '.join(takes)}."
        )
    for name in (name for name, x in given.items() if x is not None and name not in takes[what]):
        takers = " and ".join(key for key in takes if name in takes[key]) or "a run"
        raise InputError(f"{name} applies to {takers}, not to {what}. Leave it out.")
    if not 0 <= (given["threshold"] or 0) <= 1:
        raise InputError(f"The threshold is {given['threshold']}. Give a probability from 0 to 1.")
    format = format_of(path, format)
    if (format == NETCDF) != (what == "draws"):
        raise InputError(
            "NetCDF (.nc) is the format of draws, and their only one. Change the file's ending, "
            "or what is exported."
        )
    if is_run_file(path):
        raise InputError(
            f"{path} is one of a run's own files, which an export never replaces. Give another "
            "name."
        )
    return format


def write_table(
    table: Table,
    path: str | os.PathLike,
    format: str,
    columns: str | Sequence[str] | None,
    *,
    overwrite: bool,
) -> None:
    """Write the ``columns`` of a table, which are names, patterns or by default "all"."""
    names = _chosen(table.colnames, columns or "all")
    if format in FOR_JOURNALS:  # a value is never printed without its marks
        parts = ["flags", *(f"{x}_{end}" for x in names for end in ("lower_limit", "flags"))]
        names += [x for x in parts if x in table.columns and table[x].meta.get("marks")]
    table = table[list(dict.fromkeys(names))]
    marked = format == "latex" or {"flags", APPROXIMATE} & {*table.colnames}
    # Masses are always approximate, and are flagged row by row only after a quick membership fit.
    quick = table.meta.get("quick_membership", table.meta[APPROXIMATE])
    if quick and not marked:  # CSV has no other place for it
        marks = np.full(len(table), APPROXIMATE)
        table["flags"] = Column(marks, description="The posterior was not sampled")
    for column in table.itercols() if format not in FOR_JOURNALS else ():
        column.meta = {"ucd": column.meta["ucd"]} if "ucd" in column.meta else {}
    if format == CDS:
        return write_cds(table, Path(path).expanduser(), overwrite=overwrite)
    with new_file(path, overwrite=overwrite) as draft:
        WRITERS[format](table, draft)


def _chosen(names: list[str], columns: str | Sequence[str]) -> list[str]:
    chosen = []
    for wanted in map(str.strip, columns.split(",") if isinstance(columns, str) else columns):
        alike = [x for x in names if wanted == "all" or fnmatchcase(x, wanted)]
        if not alike and wanted not in names:
            raise InputError(
                f"There is no column {wanted!r}.{nearest(wanted, names)} "
                f"Choose from: {listed(names, 200)}."
            )
        chosen += [wanted] if wanted in names else alike
    return list(dict.fromkeys(chosen))


def _write_ecsv(table: Table, path: Path) -> None:
    # A line that starts with # is a comment, so ids that do cannot come first.
    if any(str(cell).lstrip().startswith("#") for cell in table.columns[0].tolist()):
        table = table[[*table.colnames[1:], table.colnames[0]]]
    table.write(path, format="ascii.ecsv", overwrite=True)


def _write_fits(table: Table, path: Path) -> None:
    if len(table.columns) > _MOST_FITS_COLUMNS:
        raise InputError(f"FITS holds at most {_MOST_FITS_COLUMNS} columns. Choose Parquet.")
    about, table = table.meta, with_null_flags(table)
    table.convert_unicode_to_bytestring()
    # A header takes a name such as pandas' 'Unnamed: 0' for a keyword with a number.
    names = labels(table.colnames, r":\s*|'", _LONGEST_FITS_NAME)
    table = Table(list(table.itercols()), names=names, copy=False)
    table.meta = {"APPROX": about[APPROXIMATE], "HISTORY": list(map(plain, as_lines(about)))}
    for number, column in enumerate(table.itercols(), 1):
        column.unit, description = conformed(column, "fits")
        column.description = table.meta[f"TCOMM{number}"] = plain(description)
        column.format = None
    with warnings.catch_warnings(action="ignore", category=VerifyWarning):  # of names like [Fe/H]
        table.write(path, format="fits", overwrite=True)


def _write_votable(table: Table, path: Path) -> None:
    """Give each column a UCD, from its ``meta`` or its name, so that TOPCAT finds the positions."""
    about, table = table.meta, table.copy(copy_data=False)
    table.meta = {"description": about["title"]}
    given = {column.meta.get("ucd") for column in table.itercols()}
    for column in list(table.itercols()):
        named = (x for pattern, x in _UCDS if re.fullmatch(pattern, column.name))
        # By what it is said to be: a name such as p_rot in a joined table is a period.
        usual = "stat.probability" if re.match(_PROBABILITY, column.description or "") else None
        ucd = next((x for x in named if x not in given), usual)
        column.meta = {"ucd": column.meta.get("ucd", ucd)}
        column.format = None
        column.unit, column.description = conformed(column, "vounit")
        if column.dtype == "U1":  # the standard has no array of one character
            table[column.name] = column.astype("U2")
    # Astropy warns of each name that is no XML id, though it keeps the name too.
    with warnings.catch_warnings(action="ignore", category=votable.exceptions.VOWarning):
        document = votable.from_table(table)
        frame = votable.tree.CooSys(ID=_FRAME, system="ICRS", config=document._get_version_checks())
        frame.epoch = f"J{about['epoch']:.1f}" if about.get("epoch") else None
        document.resources[0].coordinate_systems.append(frame)
        for field in document.get_first_table().fields:
            if (field.ucd or "").startswith(("pos.eq", "pos.p")):
                field.ref = _FRAME
        for name, value in about.items():
            document.infos.append(votable.tree.Info(ID=f"run-{name}", name=name, value=str(value)))
        document.to_xml(str(path), tabledata_format="binary2")


WRITERS: dict[str, Callable[[Table, Path], None]] = {
    "csv": write_csv,
    "ecsv": _write_ecsv,
    "fits": _write_fits,
    "votable": _write_votable,
    "parquet": lambda table, path: table.write(path, format="parquet", overwrite=True),
    "mrt": write_mrt,
    "latex": write_latex,
    "xlsx": write_xlsx,
}
