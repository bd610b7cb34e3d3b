"""Many clusters, each taken from its catalogue to its masses by a Dask worker."""

import json
import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from astropy.table import Table

from hiermember._errors import InputError
from hiermember._files import new_file
from hiermember._fit.display import progress_display
from hiermember._masses.ranges import Ranges
from hiermember._progress import Progress
from hiermember._runs.export.spreadsheets import write_csv
from hiermember._runs.folder.contents import read_summary
from hiermember._runs.folder.replacing import check_writable
from hiermember._scale.batch.cluster import Isochrones, failure, finish
from hiermember._scale.batch.index import OPENING, index_html
from hiermember._scale.batch.manifest import INDEX, SUMMARY, Entry, read_manifest
from hiermember._scale.batch.summary import HEADING, MASSES, Outcome, completed, summary_table
from hiermember._scale.engine import open_engine

_PAUSES = (0, 0.5, 1, 2, 4)  # seconds; a network file system shows a new file late


def batch(
    manifest: Any,
    out: str | os.PathLike,
    *,
    isochrones: Any = None,
    mass_range: Any = None,
    min_mass_ratio: float | None = None,
    radius: Any = None,
    quick: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Table:
    """Fit each cluster of a manifest into ``out/NAME``, and return a table that sums them up.

    A cluster that fails is recorded in that table, which is also saved as ``out/summary.csv`` and
    shown in ``out/index.html``. A rerun skips the work that is finished, and resumes the rest.

    Parameters
    ----------
    manifest : a file or a table with the columns ``name`` and ``catalogue``; or, to fetch a cone,
        ``target`` and ``radius`` with ``max_g``, ``min_parallax``, ``release`` and ``server`` as in
        ``query``. It may also set ``seeds``, ``cluster``, ``model``, ``method``, ``sky``,
        ``profile``, ``selection``, ``parallax``, ``quick``, ``radial_velocity``, ``random_seed``,
        ``hint_pmra``, ``hint_pmdec`` and ``hint_parallax``.
    isochrones : as ``masses`` takes them. Each cluster's age and masses go to ``out/NAME/masses``.
    mass_range, min_mass_ratio, radius : as ``Masses.statistics`` takes them. With any of these, the
        table gains each cluster's slope, binary fraction, count and mass within the same ranges.
    quick : approximate the posterior in every row that does not set ``quick`` itself.
    scheduler : the address of a Dask scheduler whose workers see the same files. By default,
        workers are started on this machine.
    workers : how many to start; by default one for each core.
    overwrite : redo the work whose input, settings or isochrones have changed, or whose files are
        damaged.
    progress : False hides the progress bar.
    """
    entries, folder = read_manifest(manifest), Path(out).expanduser().resolve()
    if quick:
        entries = [replace(x, cells={"quick": "true"} | x.cells) for x in entries]
    grid = None if isochrones is None else Isochrones.of(isochrones)
    asked = mass_range, min_mass_ratio, radius
    ranges = Ranges.of(*asked) if any(x is not None for x in asked) else None
    if ranges and not grid and not any((folder / x.name / MASSES).exists() for x in entries):
        raise InputError("Statistics within ranges need masses. Give isochrones too.")
    for name, opening in ((SUMMARY, HEADING), (INDEX, OPENING)):
        if (folder / name).exists() and not _starts_with(folder / name, opening):
            raise InputError(
                f"{folder / name} already exists, and no batch wrote it. Move it, or name another "
                "folder."
            )
    check_writable(folder / SUMMARY)
    # The largest go first, so that no worker is left alone with one at the end.
    queue, found = sorted(entries, key=_size, reverse=True), dict[str, Outcome]()
    with (
        open_engine(scheduler, workers=workers, tasks=len(entries)) as engine,
        progress_display(progress) as report,
    ):
        report("Fitting clusters", 0, len(entries))
        for index, outcome in engine.outcomes(partial(finish, folder, grid, overwrite), queue):
            outcome = failure(outcome) if isinstance(outcome, Exception) else outcome
            found[queue[index].name] = _arrived(outcome, folder / queue[index].name)
            report("Fitting clusters", len(found), len(entries))
    outcomes = {x.name: completed(found[x.name], folder / x.name, ranges) for x in entries}
    table = summary_table(outcomes, ranges)
    with new_file(folder / SUMMARY, overwrite=True) as draft:
        write_csv(table, draft)
    with new_file(folder / INDEX, overwrite=True) as draft:
        draft.write_text(index_html(outcomes, table, folder), encoding="utf-8")
    return table


def _size(entry: Entry) -> float:
    """The bytes of a row's catalogue; 0 if it has none yet."""
    with suppress(OSError, ValueError, RuntimeError):  # its worker will tell of a bad path
        return entry.catalogue.stat().st_size if entry.catalogue else 0
    return 0


def _arrived(outcome: Outcome, target: Path) -> Outcome:
    """The outcome, or a failure if the run that a worker saved is not to be seen from here."""
    if outcome.summary is None:
        return outcome
    for pause in _PAUSES:
        time.sleep(pause)
        with suppress(InputError):
            if json.dumps(read_summary(target)) == json.dumps(outcome.summary):
                return outcome
    return failure(
        InputError(
            f"The worker has the run, but it did not reach {target} on this machine. Give an "
            "output folder that the workers share with it, at the same path."
        )
    )


def _starts_with(path: Path, opening: str) -> bool:
    """Whether an earlier batch wrote this file, which may since be cut short or saved again."""
    if not path.is_file():
        return False
    text = path.read_text("utf-8-sig", "replace").replace('"', "").replace(";", ",").strip("\0")
    return opening.startswith(text[: len(opening)])
