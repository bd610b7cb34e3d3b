"""Tables, texts and figures as files: reserved before the work, and written whole or not at all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from astropy.table import Table

from hiermember._files import new_file
from hiermember._runs.export.latex import write_latex


@contextmanager
def saving(paths: Sequence[Path], overwrite: bool) -> Iterator[Callable[..., None]]:
    """Refuse ``paths`` that are taken, or yield the function that fills them.

    It takes for each path a table, a text, or a function that draws on ``figure=``.
    """
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path, overwrite=overwrite)) for path in paths]

        def save(*contents: Any) -> None:
            for draft, content in zip(drafts, contents, strict=False):
                _write(draft, content)

        yield save


def _write(path: Path, content: Any) -> None:
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif isinstance(content, Table) and path.suffix == ".tex":
        write_latex(content, path)
    elif isinstance(content, Table):
        Table(content.columns, copy=False).write(path, overwrite=True)  # without its meta
    else:
        from matplotlib.figure import Figure  # and not pyplot, which would choose a backend

        content(figure=Figure(layout="constrained")).savefig(path, dpi=130)
