"""A study's files: reserved before the work, and written whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from astropy.table import Table

from hiermember._errors import InputError
from hiermember._files import new_file

Destination = str | os.PathLike | None

_TABLES = (".csv", ".ecsv", ".fits", ".parquet")


def table_files(out: Destination, *more: str) -> list[Path]:
    """The table ``out``, its figure, and a table beside it for each of ``more``; none for None."""
    if out is None:
        return []
    path = Path(out)
    if path.suffix not in _TABLES:
        raise InputError(f"Cannot tell the format of {out}. End it with {', '.join(_TABLES)}.")
    return [path, path.with_suffix(".png"), *(path.with_stem(f"{path.stem}-{x}") for x in more)]


@contextmanager
def saving(paths: list[Path], overwrite: bool) -> Iterator[Callable[..., Table]]:
    """Refuse ``paths`` that are taken, or yield the function that fills them.

    It takes the study's table, then a table or a text for each path after the figure's. It lists
    the files in the table's ``meta``, and returns the table.
    """
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path, overwrite=overwrite)) for path in paths]

        def save(table: Table, *more: Table | str) -> Table:
            if drafts:
                first, picture, *others = drafts
                _draw(picture, table)
                for draft, content in zip([first, *others], [table, *more], strict=True):
                    _write(draft, content)
                table.meta["files"] = [str(path) for path in paths]
            return table

        yield save


def _draw(path: Path, table: Table) -> None:
    from matplotlib.figure import Figure

    from hiermember._studies.figures import plot_study

    plot_study(table, figure=Figure(layout="constrained")).savefig(path, dpi=130)


def _write(path: Path, content: Table | str) -> None:
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
        return
    plain = Table(content, copy=False)
    plain.meta = {}
    plain.write(path, overwrite=True)
