"""How the time and the peak memory of ``hiermember apply`` grow with the rows.

    python benchmarks/apply_scaling.py RUN --rows 2000000 20000000

The tables repeat the run's own rows, with the members thinned to the share that a wide survey
has. Each is scored by a new process. It needs Linux or macOS, and disk space for one table.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

BLOCK = 125_000


def write_table(folder: Path, path: Path, rows: int, member_share: float) -> None:
    """A Parquet or CSV file of ``rows`` rows, which the run reads by its own column names."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, parquet

    import hiermember as hm

    run, rng = hm.load(folder), np.random.default_rng(0)
    catalogue, data = run.catalogue, run.catalogue.data
    member = np.fmax(run.members["p_bayes"].value, run.members["p_em"].value) > 1e-3
    weights = np.where(member, member_share / member.sum(), (1 - member_share) / (~member).sum())
    columns = {}
    for j, quantity in enumerate(catalogue.quantities):
        columns[quantity.column] = data.values[:, j]
        columns[f"e_{quantity.column}"] = np.sqrt(data.variance[:, j])
    if catalogue.sky is not None:
        columns |= dict(zip(("ra", "dec"), catalogue.sky.T, strict=True))

    def block(start: int) -> pa.Table:
        chosen = rng.choice(len(catalogue), min(BLOCK, rows - start), p=weights)
        ids = {"source_id": 2**60 + start + np.arange(len(chosen))}
        return pa.table(ids | {name: values[chosen] for name, values in columns.items()})

    kind = parquet.ParquetWriter if path.suffix == ".parquet" else csv.CSVWriter
    with kind(path, block(0).schema) as writer:
        for start in range(0, rows, BLOCK):
            writer.write_table(block(start))


def measure(run: Path, table: Path, out: Path) -> tuple[float, float]:
    """Seconds, and the peak resident memory in MB."""
    command = [sys.executable, "-m", "hiermember", "apply", run, table, "--out", out]
    began = time.perf_counter()
    child = subprocess.Popen([*command, "--overwrite", "--quiet"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("apply failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, help="a run folder")
    parser.add_argument("--rows", type=int, nargs=2, default=(2_000_000, 20_000_000))
    parser.add_argument("--format", choices=("parquet", "csv"), default="parquet")
    parser.add_argument("--member-share", type=float, default=0.002)
    parser.add_argument("--folder", type=Path, help="where to put the temporary tables")
    options = parser.parse_args()

    figures = []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        table, out = (Path(folder, f"{name}.{options.format}") for name in ("table", "scores"))
        for rows in (1000, *options.rows):  # the first only compiles the kernels
            # A child's peak starts at its parent's size, so this process must stay small.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                pool.submit(write_table, options.run, table, rows, options.member_share).result()
            figures.append(measure(options.run, table, out))
    for rows, (seconds, memory) in zip(options.rows, figures[1:], strict=True):
        print(f"{rows:>12,} rows {seconds:8.1f} s {memory:8.0f} MB")
    (short, little), (long, much) = figures[1:]
    growth = options.rows[1] / options.rows[0]
    print(
        f"{growth:g} times the rows: {long / short:.2f} times the time, "
        f"{much / little:.2f} times the memory"
    )


if __name__ == "__main__":
    main()
