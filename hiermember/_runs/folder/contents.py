"""The run folder: checking a target, writing a run to it, and opening one."""

import hashlib
import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import load_catalogue, write_catalogue
from hiermember._errors import FitWarning, InputError
from hiermember._files import Place
from hiermember._runs.folder import migrations, store
from hiermember._runs.folder.digests import DIGESTS, Damaged, faults, read_digests, reading
from hiermember._runs.folder.members_csv import write_members
from hiermember._runs.folder.replacing import check_writable, folder_for, replacing, settled
from hiermember._runs.run import Run
from hiermember._runs.summary import member_counts
from hiermember._settings import check_version, load_settings

_COPIES = ("members.csv", "report.html")  # for the user; they are made from the other files
_FILES = frozenset(
    {*_COPIES, "posterior.nc", "summary.json", "model.toml", DIGESTS}
    | {"catalogue.npz", "scores.npz", "em.npz", "frame.npz"}
)
_FIRST_WITH_DIGESTS = 4


def check_target(path: str | os.PathLike, *, overwrite: bool) -> Place:
    """The place, if a run may be written there. A ``Place`` has been checked already."""
    if isinstance(path, Place):
        return path
    target = folder_for(path, "run")
    if target.state is not None:
        if not holds_run(target.path):
            raise InputError(f"{path} holds files that are not a run. Name a new or empty folder.")
        if not overwrite:
            raise InputError(
                f"{path} already holds a run. Name another folder, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
    check_writable(target.path)
    return target


def holds_run(folder: Path) -> bool:
    """Whether a run was saved here, even one that is now damaged. Names alone do not show it."""
    for name, array in (("scores.npz", "seeds.npy"), ("catalogue.npz", "variance.npy")):
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / name) as archive:
            if {"about.npy", array} <= {*archive.namelist()}:
                return True
    with suppress(OSError, ValueError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if {"format_version", "input_checksum"} <= {*summary}:
            return any((folder / name).exists() for name in ("scores.npz", "catalogue.npz"))
    return {"scores.npz", "catalogue.npz", "model.toml"} <= {*(read_digests(folder) or ())}


def is_run_file(path: str | os.PathLike) -> bool:
    """Whether a path, or what it links to, is one of the files of a saved run or of its masses."""
    target = Path(path).expanduser().resolve()
    if target.name.lower() in _FILES and (target.parent / "catalogue.npz").exists():
        return True
    listed = read_digests(target.parent) or {}
    return {"summary.json", "posterior.nc", target.name} <= listed.keys()


def write_run(run: Run, target: Path | Place, report: str) -> None:
    """Write the whole folder, or leave ``target`` as it was."""
    with replacing(target, _FILES) as folder:
        with (folder / "members.csv").open("wb") as file:
            write_members(file, run.members)
        texts = {
            "summary.json": json.dumps(run.summary, indent=2) + "\n",
            "model.toml": run.settings.to_toml(),
            "report.html": report,
        }
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        write_catalogue(folder, run.catalogue)
        store.write_arrays(folder / "scores.npz", run.probabilities | {"seeds": run.seeds}, {})
        if run.em is not None:
            store.write_em(folder, run.em)
        if run.bayes is not None:
            store.write_bayes(folder, run.bayes)


def read_summary(path: str | os.PathLike) -> dict[str, Any]:
    """A run's ``summary.json``, if this release can read the run."""
    folder = settled(path)
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        if holds_run(folder):
            with _naming(path):
                raise Damaged("summary.json cannot be read") from None
        raise InputError(
            f"{path} is not a run folder: it has no readable summary.json. Give the folder that "
            "`hiermember fit --out` wrote."
        ) from None
    check_version(version, "run")
    with _naming(path):
        if found := faults(folder, ["summary.json"]):
            raise Damaged(found[0])
    return migrations.summary(summary)


def checked_summary(path: str | os.PathLike) -> dict[str, Any]:
    """The same, if every file that the run is read from is there, and has its digest."""
    summary = read_summary(path)
    required = summary["format_version"] >= _FIRST_WITH_DIGESTS
    with _naming(path):
        if found := faults(settled(path), _parts(summary), required=required):
            raise Damaged("; ".join(found))
    return summary


def changed_copies(path: str | os.PathLike) -> str:
    """A sentence on a ``members.csv`` or a report that is not the run's; '' if both are."""
    folder = settled(path)
    found = faults(folder, ["members.csv"] + ["report.html"] * (folder / "report.html").exists())
    return f"In {path}, {' and '.join(found)}." if found else ""


def read_run(path: str | os.PathLike) -> Run:
    """The run that ``write_run`` saved, exactly."""
    summary, folder = checked_summary(path), settled(path)
    em, bayes, parts = None, None, _parts(summary)
    with _naming(path):
        with reading("scores.npz"):
            probabilities, _ = store.read_arrays(folder / "scores.npz")
            seeds = probabilities.pop("seeds")
        with reading("catalogue.npz"):
            catalogue = load_catalogue(folder)
        with reading("model.toml"):
            settings = load_settings(folder / "model.toml")
        if "em.npz" in parts:
            with reading("em.npz"):
                em = store.read_em(folder)
        if "frame.npz" in parts:
            with reading("frame.npz" if _is_broken(folder / "frame.npz") else "posterior.nc"):
                bayes = migrations.bayes(store.read_bayes(folder), catalogue)
        run = Run(catalogue, seeds, settings, em, bayes, probabilities, summary)
        if read_digests(folder) is None and (name := _stranger(run)):
            raise Damaged(f"{name} does not agree with the other files")
    if changed := changed_copies(path):
        warnings.warn(
            f"{changed} The run was read from its other files. Save it again to restore them all.",
            FitWarning,
            stacklevel=4,
        )
    return run


def run_digest(summary: dict[str, Any]) -> str:
    """What tells a run from any other fit, in any format. Saving the run does not change it."""
    parts = [summary[name] for name in ("input_checksum", "random_seed", "seeds", "members")]
    parts += [summary["seconds"], summary["parameters"].get("n_members", {}).get("mean")]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _parts(summary: dict[str, Any]) -> list[str]:
    """The files, besides the summary, that a run is read from."""
    fitted = summary["method"] if summary["cluster_found"] or summary["forced"] else None
    names = ["model.toml", "catalogue.npz", "scores.npz"] + ["em.npz"] * (fitted in ("em", "both"))
    return names + ["frame.npz", "posterior.nc"] * (fitted in ("bayes", "both"))


def _is_broken(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.testzip() is not None
    return True


def _stranger(run: Run) -> str | None:
    """For a run without digests, a file that contradicts what the others repeat of it."""
    summary, rows = run.summary, len(run.catalogue)
    if (run.catalogue.checksum, rows) != (summary["input_checksum"], summary["rows"]):
        return "catalogue.npz"
    counts = member_counts(run.probabilities, summary["method"])
    if len(run.seeds) != rows or any(summary["members"].get(k, n) != n for k, n in counts.items()):
        return "scores.npz"
    if run.em and not np.array_equal(run.em.probability, run.probabilities["p_em"], equal_nan=True):
        return "em.npz"
    if run.bayes is None:
        return None
    if run.bayes.candidates.max(initial=0) >= rows:
        return "frame.npz"
    draws, stated = run.bayes.posterior, summary["parameters"]
    names = stated.keys() & {name for name, x in draws.items() if x.ndim == 2}
    agree = [np.isclose(draws[x].values.mean(), stated[x]["mean"], equal_nan=True) for x in names]
    return None if agree and all(agree) else "posterior.nc"


@contextmanager
def _naming(path: str | os.PathLike) -> Iterator[None]:
    """Complete the clause of a ``Damaged`` with the folder and the remedy."""
    try:
        yield
    except Damaged as error:
        raise Damaged(
            f"The run in {path} is damaged or incomplete: {error}. Copy the whole folder again, "
            "or refit it with --overwrite."
        ) from None
