"""The run folder: checking a target, writing a run to it, and opening one."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

from hiermember._catalogue.catalogue import load_catalogue, write_catalogue
from hiermember._errors import InputError
from hiermember._runs.folder import migrations, store
from hiermember._runs.folder.digests import DIGESTS, faults, write_digests
from hiermember._runs.folder.members_csv import write_members
from hiermember._runs.folder.replacing import check_writable, folder_for, replacing, settled
from hiermember._runs.run import Run
from hiermember._settings import check_version, load_settings

_FILES = frozenset(
    {"members.csv", "posterior.nc", "summary.json", "model.toml", "report.html"}
    | {"catalogue.npz", "scores.npz", "em.npz", "frame.npz", DIGESTS}
)


def check_target(path: str | os.PathLike, *, overwrite: bool) -> Path:
    """The absolute path, if a run may be written there."""
    target = folder_for(path, "run")
    if target.exists() and any(target.iterdir()):
        if not any((target / name).exists() for name in ("scores.npz", "catalogue.npz")):
            raise InputError(f"{path} holds files that are not a run. Name a new or empty folder.")
        if not overwrite:
            raise InputError(
                f"{path} already holds a run. Name another folder, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
    check_writable(target)
    return target


def is_run_file(path: str | os.PathLike) -> bool:
    """Whether a path, or what it links to, is one of the files that make up a saved run."""
    target = Path(path).expanduser().resolve()
    return target.name.lower() in _FILES and (target.parent / "catalogue.npz").exists()


def write_run(run: Run, target: Path, report: str) -> None:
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
        write_digests(folder)


def read_summary(path: str | os.PathLike) -> dict[str, Any]:
    """A run's ``summary.json``, if this release can read the run."""
    try:
        summary = json.loads((settled(path) / "summary.json").read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a run folder: it has no readable summary.json. Give the folder that "
            "`hiermember fit --out` wrote."
        ) from None
    check_version(version, "run")
    return migrations.summary(summary)


def read_run(path: str | os.PathLike) -> Run:
    """The run that ``write_run`` saved, exactly."""
    summary, folder = read_summary(path), settled(path)
    fitted = summary["method"] if summary["cluster_found"] or summary["forced"] else None
    names = ["summary.json", "model.toml", "catalogue.npz", "scores.npz"]
    names += ["em.npz"] * (fitted in ("em", "both"))
    names += ["frame.npz", "posterior.nc"] * (fitted in ("bayes", "both"))
    try:
        if found := faults(folder, names, required=summary["format_version"] >= 4):
            raise ValueError("; ".join(found))
        probabilities, _ = store.read_arrays(folder / "scores.npz")
        catalogue = load_catalogue(folder)
        bayes = store.read_bayes(folder) if "frame.npz" in names else None
        return Run(
            catalogue=catalogue,
            seeds=probabilities.pop("seeds"),
            settings=load_settings(folder / "model.toml"),
            em=store.read_em(folder) if fitted in ("em", "both") else None,
            bayes=bayes and migrations.bayes(bayes, catalogue),
            probabilities=probabilities,
            summary=summary,
        )
    except (OSError, KeyError, EOFError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The run in {path} is damaged or incomplete: {error}. Copy the whole folder again, "
            "or refit with its model.toml."
        ) from None
