"""The work on one cluster of a batch. Each stage is skipped if its result is already there."""

import gc
import hashlib
import os
import threading
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from hiermember._catalogue.archive.query import query
from hiermember._errors import FitWarning, InputError
from hiermember._files import Overtaken
from hiermember._fit.api import fit
from hiermember._fit.job import Job, prepare
from hiermember._kernels.threads import single_threaded_blas
from hiermember._masses import folder as saved_masses
from hiermember._masses.api import masses
from hiermember._result import Result
from hiermember._runs.folder.contents import (
    changed_copies,
    holds_run,
    read_run,
    read_summary,
    run_digest,
)
from hiermember._runs.folder.digests import Damaged
from hiermember._runs.folder.replacing import remove_own, settled
from hiermember._runs.run import Run
from hiermember._scale.batch.index import draw_diagram
from hiermember._scale.batch.manifest import Entry
from hiermember._scale.batch.summary import FAILED, MASSES, Outcome, outcome_of

_ONE_FIT = threading.Lock()  # PyTensor does not compile safely in two threads of a process


class Isochrones(NamedTuple):
    """What ``masses`` is given, and a digest that changes with its contents."""

    source: Any
    digest: str

    @classmethod
    def of(cls, source: Any) -> "Isochrones":
        """Paths are made absolute, since a worker has another working folder."""
        if isinstance(source, Table | pd.DataFrame):
            frame = source.to_pandas() if isinstance(source, Table) else source
            return cls(source, hashlib.sha256(frame.to_csv().encode()).hexdigest())
        given = [source] if isinstance(source, str | os.PathLike) else source
        paths, digest = [Path(x).expanduser().resolve() for x in given], hashlib.sha256()
        for path in paths:
            if not path.exists():
                raise InputError(f"There are no isochrones at {path}. Check the path.")
            for file in sorted(path.rglob("[!.]*")) if path.is_dir() else [path]:
                digest.update(file.read_bytes() if file.is_file() else b"")
        return cls(paths, digest.hexdigest())


def finish(folder: Path, grid: Isochrones | None, overwrite: bool, entry: Entry) -> Outcome:
    """Do what is left to do for a row. It is safe to repeat, as Dask does if the worker dies."""
    target, summary = settled(folder / entry.name), None
    with _ONE_FIT, warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            worked = _fit(entry, target, overwrite)
            summary = read_summary(target)
            draw_diagram(target)
            if grid and summary["cluster_found"]:
                worked |= _weigh(target, summary, grid, overwrite)
            return outcome_of("fitted" if worked else "skipped", target, summary)
        except Exception as error:
            return failure(error, summary)
        finally:
            gc.collect()  # models and figures are cycles, which would pile up from row to row


def failure(error: Exception, summary: dict[str, Any] | None = None) -> Outcome:
    """The outcome of an error: in the fit, or in the masses if there is a run's ``summary``."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        text = "Each worker that tried it died, perhaps for lack of memory. Use fewer workers."
    elif isinstance(error, MemoryError):
        text = "The memory ran out. Use fewer workers, or a smaller catalogue."
    else:
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome(FAILED, summary, error=f"The run has no masses. {text}" if summary else text)


def _fit(entry: Entry, target: Path, overwrite: bool) -> bool:
    """Fit the row, unless that is done; return whether there was work to do."""
    settings = entry.settings
    catalogue = entry.catalogue or _cone(entry.cone(target.parent), overwrite)
    if run := _earlier(target, overwrite):
        with single_threaded_blas():
            change = _change(prepare(catalogue, entry.seeds, settings), run, target)
        if not change:
            return _restore_copies(run, target, overwrite)
        if not overwrite:
            raise InputError(
                f"{target} holds a run of {change}. Refit it with --overwrite, or give the row "
                "another name."
            )
    fit(
        catalogue,
        entry.seeds,
        model=settings,
        out=target,
        overwrite=overwrite,
        resume=True,
        progress=False,
    )
    if saved_masses.holds_masses(old := target / MASSES):  # of the run that is now replaced
        remove_own(old, saved_masses.own_files(old))
    return True


def _earlier(target: Path, overwrite: bool) -> Run | None:
    """The run that is saved; None if there is none, or if it is damaged and may be replaced."""
    try:
        return read_run(target) if holds_run(target) else None
    except Damaged:
        if not overwrite:
            raise
    return None


def _restore_copies(run: Run, target: Path, overwrite: bool) -> bool:
    """Write a whole run's changed table or report again; return whether there was one."""
    if not (changed := changed_copies(target)):
        return False
    if not overwrite:
        raise InputError(f"{changed} Restore it with --overwrite, which needs no refit.")
    Result(**vars(run)).save(target, overwrite=True)
    return True


def _cone(request: dict[str, Any], overwrite: bool) -> Path:
    """The cone's file, which is fetched unless it is there and whole."""
    path = request["out"]
    if path.exists() and _is_whole(path):
        return path
    if path.exists() and not overwrite:
        raise InputError(f"{path} is cut short or damaged. Fetch it again with --overwrite.")
    try:
        query(**request, overwrite=path.exists(), progress=False)
    except InputError as error:
        if isinstance(error, Overtaken):
            error.kept.unlink()
        if not _is_whole(path):  # else another worker has just fetched the same cone
            raise
    return path


def _is_whole(path: Path) -> bool:
    """Whether a FITS file has all the bytes of its table."""
    with (
        suppress(OSError, IndexError),
        warnings.catch_warnings(action="ignore"),
        fits.open(path) as parts,
    ):
        place = parts.fileinfo(1)
        return bool(place["datLoc"] + place["datSpan"] <= path.stat().st_size)
    return False


def _change(job: Job, run: Run, target: Path) -> str:
    """How the saved run differs from the fit that is asked for; '' if it is that fit."""
    asked, now = job.settings, job.checksums
    if run.summary["format_version"] == 1:  # its sampler had other defaults
        asked = replace(asked, sampler=replace(run.settings.sampler, quick=asked.sampler.quick))
    if (then := run.summary.get("checksums")) is None:  # earlier formats have only their date
        then, saved = dict(now), (target / "summary.json").stat().st_mtime
        if now["selection"] and Path(asked.selection).expanduser().stat().st_mtime > saved:
            then["selection"] = None
    elif now["selection"] and now["selection"] == then["selection"]:  # the file may have moved
        asked = replace(asked, selection=run.settings.selection)
    # Without seeds, the run holds those that its search found.
    searched = any(note.startswith("With no seeds given") for note in run.summary["notes"])
    seeds = np.zeros_like(run.seeds) if searched else run.seeds
    changes = {
        "another catalogue": job.catalogue.checksum != run.catalogue.checksum,
        "other seeds": not np.array_equal(job.seeds, seeds)
        or now["other_seeds"] != then["other_seeds"],
        "another selection function": now["selection"] != then["selection"],
        "other settings": asked != run.settings,
    }
    return next((words for words, changed in changes.items() if changed), "")


def _weigh(target: Path, summary: dict[str, Any], grid: Isochrones, overwrite: bool) -> bool:
    """Fit the isochrones, unless that is done; return whether there was work to do."""
    path = target / MASSES
    try:
        earlier = outcome_of("", target, summary)
    except Damaged:
        if not overwrite:
            raise
        earlier = Outcome("", summary)
    if earlier.masses:
        stamp = earlier.masses.get("batch")  # those with no stamp are the user's own
        if stamp is None or stamp["isochrones"] == grid.digest:
            return False
        if not overwrite:
            raise InputError(f"{path} was made with other isochrones. Redo it with --overwrite.")
    elif earlier.stale and not overwrite and "batch" not in saved_masses.read_summary(path):
        raise InputError(f"{path} was made from another run. Redo it with --overwrite.")
    place = saved_masses.check_folder(path, overwrite=True)
    found = masses(target, grid.source, random_seed=summary["random_seed"], progress=False)
    found.summary["batch"] = {"run": run_digest(summary), "isochrones": grid.digest}
    found.save(place, overwrite=True)
    return True
