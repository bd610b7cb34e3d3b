"""Getting the whole of a cone from a service that limits its answers."""

import numpy as np
from astropy.table import Table, vstack

from hiermember._catalogue.archive.adql import COLUMNS, DR4, ESSENTIAL, UNCERTAIN
from hiermember._catalogue.archive.tap import Service
from hiermember._errors import InputError, nearest

_MOST_SPLITS = 6  # so a cone comes in at most 64 parts
_ROUND = 1000  # a multiple of this many rows is taken for a limit that the service does not declare


def columns_of(service: Service, table: str) -> list[str]:
    """Those that a fit uses of a release. DR4's are from a draft, so the service confirms them."""
    wanted = list(COLUMNS[table])
    if table != DR4:
        return wanted
    if not (known := service.columns(table)):
        raise InputError(
            f"{service.url} has no table {table}. If DR4 is out, look up its table of sources in "
            "the archive, and give that as --table (table= in Python)."
        )
    if lacking := [name for name in ESSENTIAL if name not in known]:
        raise InputError(
            f"{table} has no {', '.join(lacking)}, which its draft data model had."
            f"{nearest(lacking[0], known)} Fetch all of its columns with --table {table}, and "
            "name them under [columns] in a model file."
        )
    if lacking := [name for name in wanted if name not in (*known, *UNCERTAIN)]:
        service.progress(f"Not in {table}, and left out: {', '.join(lacking)}", 0, None)
    return [name for name in wanted if name in known]


def fetch(service: Service, adql: str, declinations: tuple[float, float]) -> Table:
    """Every source that the query selects, in order of id. All lie between the ``declinations``."""
    limit = service.row_limit()

    def parts(south: float, north: float, splits: int) -> list[Table]:
        """The sources of one band of declination, which is halved if its answer is cut short."""
        band = f" AND g.dec >= {south:.9f} AND g.dec < {north:.9f}" * (splits > 0)
        stage = f"Fetching declinations {south:.4f} to {north:.4f}" if splits else "Fetching"
        table, more = service.run(adql + band, stage, limit)
        if not len(table) or not (more or len(table) >= limit or len(table) % _ROUND == 0):
            return [_plain(table)] if len(table) else []
        if splits == _MOST_SPLITS:
            raise InputError(
                f"Even a {2**splits}th of the cone passes the archive's limit of {len(table):,} "
                "rows, so nothing was saved. Give a smaller radius, max_g or min_parallax."
            )
        del table
        middle = (south + north) / 2
        return parts(south, middle, splits + 1) + parts(middle, north, splits + 1)

    if not (found := parts(declinations[0] - 1e-6, declinations[1] + 1e-6, 0)):
        raise InputError("The cone holds no source. Widen the radius, or loosen the cuts.")
    cone = vstack(found, metadata_conflicts="silent")
    # The archive's order varies, and a fit's numbers depend on it.
    cone.sort("source_id" if "source_id" in cone.columns else ["ra", "dec"])
    if " JOIN " in adql and (repeats := np.sum(np.diff(cone["source_id"]) == 0)):
        raise InputError(
            f"The archive's cross-match repeated {repeats:,} sources, so nothing was saved. Leave "
            "the photometry out, and match it yourself."
        )
    return cone


def _plain(table: Table) -> Table:
    """The table with lower-case names, no arrays, and the gaps that every format can hold."""
    table.rename_columns(table.colnames, [name.lower() for name in table.colnames])
    for name, column in list(table.columns.items()):
        if column.ndim > 1 or isinstance(np.ma.getdata(column)[0], np.ndarray):
            del table[name]
        elif column.dtype.kind in "Of":
            plain = column.filled("" if column.dtype == object else np.nan)
            table[name] = plain.astype(str) if column.dtype == object else plain
    return table
