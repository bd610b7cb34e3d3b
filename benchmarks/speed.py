"""Whole fits, against the release 673f756 in the same run. Run it on an idle machine.

    python benchmarks/speed.py clusters PLEIADES NGC2323   # first and warm fits, full and quick
    python benchmarks/speed.py large M3 MOCK
    python benchmarks/speed.py growth PLANTED              # at 1 and 10 times the rows
    python benchmarks/speed.py batch PLANTED...
    python benchmarks/speed.py peers PLEIADES NGC2323
    python benchmarks/speed.py tests                       # each commit's own, from cold caches

Each argument is a case folder. Both versions are installed beside this Python's own packages, so
run it with Python 3.11 for PyMC 5, and with a later one for PyMC 6. ``--also COMMIT`` sets a third
version's warm fits beside theirs.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from cases import Case, cases_in, heading, row, timed_fit

RELEASE, CHECKOUT = "673f756", Path(__file__).resolve().parents[1]
# A child's peak starts at its parent's size, so a small process stands in between.
WATCH = (
    "import resource, subprocess, sys;"
    "status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
    "print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


@dataclass(frozen=True)
class Version:
    """An installed copy, with caches of its own."""

    folder: Path

    @classmethod
    def installed(cls, folder: Path, commit: str | None) -> "Version":
        """That commit, or the checkout as it stands. One that is there already is kept."""
        source = CHECKOUT
        if not (folder / "site").exists():
            if commit:
                archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", commit])
                with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                    files.extractall(source := folder / "source", filter="data")
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", folder / "site", source], check=True)
        return cls(folder)

    def environment(self, package: str = "site") -> dict[str, str]:
        return os.environ | {
            "PYTHONPATH": str(self.folder / package),
            "NUMBA_CACHE_DIR": str(self.folder / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.folder / 'pytensor'}",
        }

    def run(self, *arguments: object) -> Cost:
        """A command in a new process, from start-up to its last file."""
        line = [sys.executable, "-m", "hiermember", *map(str, arguments), "--quiet"]
        began = time.perf_counter()
        status, peak = subprocess.check_output(
            [sys.executable, "-c", WATCH, *line], env=self.environment(), cwd=self.folder
        ).split()
        if int(status):
            print(f"Exit status {int(status)} from {' '.join(line)}", file=sys.stderr)
        return Cost(
            time.perf_counter() - began, int(peak) / (1e9 if sys.platform == "darwin" else 1e6)
        )

    def fit(self, case: Case, *flags: object) -> Cost:
        out = (
            self.folder / "runs" / "".join([case.folder.name, *(Path(str(x)).name for x in flags)])
        )
        out.parent.mkdir(exist_ok=True)
        return self.run(
            "fit", case.catalogue, "--seeds", case.seeds, "--out", out, "--overwrite", *flags
        )

    def warmed(self, case: Case) -> "Version":
        if not (self.folder / "numba").exists():
            self.fit(case, "--quick")
        return self


def compared(folder: Path, *also: str) -> list[Version]:
    """The checkout, the release and any other commits."""
    theirs = [x for commit in (RELEASE, *also) for x in (commit, "Ratio")]
    heading("Fit", "Seconds", "Peak, GB", *theirs)
    return [Version.installed(folder / (x or "present"), x) for x in (None, RELEASE, *also)]


def side_by_side(
    name: str, versions: list[Version], case: Case, *flags: str, repeats: int = 1
) -> None:
    """The versions take turns, and each is given its median."""
    costs = [[version.fit(case, *flags) for version in versions] for _ in range(repeats)]
    ours, *theirs = (Cost(*median) for median in np.median(costs, axis=0))
    pairs = ((f"{x.seconds:.1f}", f"{ours.seconds / x.seconds:.2f}") for x in theirs)
    row(name, f"{ours.seconds:.1f}", f"{ours.gigabytes:.2f}", *chain(*pairs))


def clusters(cases: list[Case], folder: Path, *also: str) -> None:
    versions, first = compared(folder, *also), cases[0]
    side_by_side(f"{first.folder.name}, first after installing", versions[:2], first)
    versions = [x.warmed(first) for x in versions]
    for case in cases:
        side_by_side(case.folder.name, versions, case, repeats=3)
    for case in cases:
        side_by_side(f"{case.folder.name}, quick", versions, case, "--quick", repeats=3)


def large(cases: list[Case], folder: Path, *also: str) -> None:
    versions = compared(folder, *also)
    for case in cases:
        side_by_side(case.folder.name, [x.warmed(case) for x in versions], case)


def tenfold(case: Case, folder: Path) -> Case:
    """Each source ten times, moved by a third of its errors and a little on the sky."""
    rng, table, seeds = (
        np.random.default_rng(0),
        pd.read_csv(case.catalogue),
        pd.read_csv(case.seeds),
    )
    table = pd.concat([table.assign(seed=table.source_id.isin(seeds.source_id))] * 10)
    table["source_id"] = np.arange(len(table)) + 1
    for name in table.filter(regex="^e_").columns:
        table[name[2:]] += table[name] * rng.normal(size=len(table)) / 3
    for name in ("RA_ICRS", "DE_ICRS"):
        table[name] += table[name].std() * rng.normal(size=len(table)) / 50
    folder.mkdir(exist_ok=True)
    table.drop(columns="seed").to_csv(folder / "catalogue.csv.gz", index=False)
    table.loc[table.seed, ["source_id"]].to_csv(folder / "seeds.csv", index=False)
    return Case(folder)


def growth(cases: list[Case], folder: Path) -> None:
    ours = Version.installed(folder / "present", None).warmed(cases[0])
    heading("Case", "Seconds", "With 10 times the rows", "Peak, GB", "With 10 times the rows")
    for case in cases:
        one, ten = ours.fit(case), ours.fit(tenfold(case, folder / "tenfold"))
        row(case.folder.name, *(f"{x:.2f}" for pair in zip(one, ten, strict=True) for x in pair))


def batch(cases: list[Case], folder: Path) -> None:
    ours = Version.installed(folder / "present", None).warmed(cases[0])
    listed = [{"name": x.folder.name, "catalogue": x.catalogue, "seeds": x.seeds} for x in cases]
    pd.DataFrame(listed).to_csv(folder / "manifest.csv", index=False)
    heading("Workers", "Seconds", "Clusters an hour for each core", "Times one worker")
    alone, cores = None, sorted(os.sched_getaffinity(0))
    for workers in (1, 2):
        os.sched_setaffinity(0, cores[:workers])  # or one worker would use every core
        with tempfile.TemporaryDirectory() as out:
            seconds = ours.run(
                "batch", folder / "manifest.csv", "--out", f"{out}/runs", "--workers", workers
            ).seconds
        alone = alone or seconds
        row(
            workers,
            f"{seconds:.0f}",
            f"{3600 * len(cases) / seconds / workers:.0f}",
            f"{alone / seconds:.2f}",
        )


def peers(cases: list[Case], folder: Path) -> None:
    """In one process, as in a notebook, on a table that has been read."""
    from peers import fastmp, hdbscan

    heading("Case", "hiermember", "Quick", "fastMP", "HDBSCAN, six settings")
    for case in cases:
        read, _ = timed_fit(case.catalogue, case.seeds, sky=True)
        variants = {}, {"quick": True}
        seconds = [timed_fit(read.catalogue, read.seeds, sky=True, **x)[1] for x in variants]
        for peer in (fastmp, hdbscan):
            began = time.perf_counter()
            peer(read.catalogue, read.seeds)
            seconds.append(time.perf_counter() - began)
        row(case.folder.name, *(f"{x:.1f}" for x in seconds))


def tests(_: list[Case], folder: Path) -> None:
    """``make test``, with this Python's packages in place of an installation."""
    heading("Commit", "Seconds", "Outcome")
    for commit in ("HEAD", RELEASE):
        version, began = Version.installed(folder / f"tests-{commit}", commit), time.perf_counter()
        done = subprocess.run(
            ["make", "test", f"VENV={sys.prefix}", "--old-file=install"],
            env=version.environment("source"),
            cwd=version.folder / "source",
            capture_output=True,
            text=True,
        )
        row(commit, f"{time.perf_counter() - began:.0f}", done.stdout.splitlines()[-1].strip("= "))


def main() -> None:
    parts = {part.__name__: part for part in (clusters, large, growth, batch, peers, tests)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", type=lambda path: Path(path).resolve(), nargs="*")
    parser.add_argument("--keep", type=Path, help="a folder for the installs, caches and runs")
    parser.add_argument("--also", nargs=1, default=[], metavar="COMMIT", help="clusters, large")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        folder.mkdir(exist_ok=True)
        parts[options.part](cases_in(options.cases), folder, *options.also)


if __name__ == "__main__":
    main()
