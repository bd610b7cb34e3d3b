"""Scoring new rows with a saved run, a chunk at a time."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Table
from pyarrow import parquet

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.ids import comparable
from hiermember._catalogue.read import iter_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._em.model import EMModel
from hiermember._errors import FitWarning, InputError
from hiermember._files import new_file
from hiermember._fit.display import progress_display
from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import single_threaded_blas
from hiermember._model.frame import Sources
from hiermember._progress import Progress
from hiermember._runs.folder.contents import read_run
from hiermember._runs.folder.members_csv import write_members
from hiermember._runs.run import (
    Run,
    evidence_left_out,
    members_table,
    probability_columns,
    provenance,
)
from hiermember._scale.apply.columns import as_fitted, columns_for
from hiermember._scale.engine import open_engine
from hiermember._settings import ModelSource, load_settings

_CHUNK = 131_072


def apply(
    run: Run | str | os.PathLike,
    catalogue: Any,
    out: str | os.PathLike,
    *,
    model: ModelSource = None,
    columns: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> int:
    """Write the columns of ``members.csv`` for new rows, with no refit; return how many rows.

    Parameters
    ----------
    run : a ``Result``, or a run folder.
    catalogue : a file or a table. Parquet, delimited text and uncompressed FITS may be larger
        than the memory.
    out : a ``.csv`` or ``.parquet`` file.
    model, columns : as in ``fit``, for a table whose columns are not recognised. Only the
        ``[columns]`` section is used.
    scheduler : the address of a Dask scheduler, whose workers then score the chunks.
    overwrite : replace a file that is already there.
    progress : False hides the progress bar.

    Warns
    -----
    FitWarning : for each of the run's warnings, and for what the table lacks.
    """
    run = run if isinstance(run, Run) else read_run(run)
    if not run.is_fitted:
        raise InputError("This run found no cluster, so it cannot score rows. Refit with seeds.")
    writers: dict[str, Callable[..., int]] = {".csv": _write_csv, ".parquet": _write_parquet}
    write = writers.get(Path(out).suffix.lower())
    if write is None:
        raise InputError(f"{out} must end in .csv or .parquet, which can be written in chunks.")
    if isinstance(catalogue, str | os.PathLike) and _resolved(catalogue) == _resolved(out):
        raise InputError(f"{out} is the catalogue itself. Name another file for the scores.")
    given = load_settings(model, columns=dict(columns or {})).columns

    with ExitStack() as stack:
        draft = stack.enter_context(new_file(out, overwrite=overwrite))
        mapper: Callable[..., Iterator[Table]] = map
        if scheduler:
            mapper = stack.enter_context(open_engine(scheduler)).map
        report, doubts = stack.enter_context(progress_display(progress)), list[str]()
        chunks = _chunks(run, catalogue, columns_for(run, catalogue, given), report, doubts)
        about = provenance(run, "Membership probabilities from a saved run")
        rows = write(mapper(_Scorer.of(run), chunks), draft, about)
    for text in (*run.warnings, *doubts, *evidence_left_out(run, "apply")):
        warnings.warn(text, FitWarning, stacklevel=2)
    return rows


def _resolved(path: str | os.PathLike) -> Path:
    return Path(path).expanduser().resolve()


def _chunks(
    run: Run, source: Any, columns: ColumnSettings, report: Progress, doubts: list[str]
) -> Iterator[Catalogue]:
    """The new rows in the fitted quantities. After the last, ``doubts`` says what they lack."""
    fitted, rows, warned = run.catalogue, 0, tuple[str, ...]()
    measured = np.zeros(len(fitted.names), bool)
    report("Checking the table", 0, None)
    for chunk in iter_catalogue(source, columns, parallax="parallax" in fitted.names, rows=_CHUNK):
        report("Scoring", rows, None)
        rows += len(chunk)
        warned = warned or chunk.warnings  # each chunk would repeat them, with its own counts
        yield (converted := as_fitted(chunk, fitted))
        measured |= converted.data.measured.any(axis=0)
    report("Scoring", 1, 1)
    needed = {q.name for q in fitted.quantities if q.error_column} - columns.errors.keys()
    assumed = needed & {q.name for q in chunk.quantities if not q.error_column}
    lacking = np.array(fitted.names)[~measured].tolist() + [
        f"errors of {x}" for x in sorted(assumed)
    ]
    lacking += ["positions"] * (run.settings.sky and chunk.sky is None)
    lacking += ["radial velocities"] * (run.settings.radial_velocity and not chunk.radial_velocity)
    doubts += [f"In one chunk of {_CHUNK:,} rows: " * (rows > _CHUNK) + text for text in warned]
    if lacking:
        doubts.append(
            f"The run was fitted with {listed(lacking)}, which the table does not give, so its "
            "rows were scored on the rest. If they are there, name their columns in a model file."
        )


@dataclass(frozen=True)
class _Scorer:
    """What scoring needs of a run, small enough to send to a worker.

    ``seeds`` has their (m,) ids, or None if they have only row numbers, and their (m, 2) motions.
    """

    em: EMModel | None
    bayes: BayesFit | None
    seeds: tuple[np.ndarray | None, np.ndarray]
    approximate: bool

    @classmethod
    def of(cls, run: Run) -> "_Scorer":
        fitted, em = run.catalogue, None if run.em is None else run.em.model
        ids = fitted.ids[run.seeds] if "id" in fitted.label_columns else None
        seeds = ids, fitted.data.values[run.seeds, :2]
        return cls(em, run.bayes, seeds, run.summary["approximate"])

    def __call__(self, chunk: Catalogue) -> Table:
        with single_threaded_blas():
            em = None if self.em is None else self.em.probability(chunk)
            rng = np.random.default_rng(0)  # it draws only the count of members, which is unused
            sources = Sources.of(chunk)._replace(rows=None)  # they are not the run's rows
            bayes = None if self.bayes is None else self.bayes.score(sources, rng)
        probabilities = probability_columns(len(chunk), em, bayes)
        return members_table(chunk, self._is_seed(chunk), probabilities, self.approximate)

    def _is_seed(self, chunk: Catalogue) -> np.ndarray:
        """By id; or by proper motion, if either table has only row numbers."""
        ids, motions = self.seeds
        if ids is not None and "id" in chunk.label_columns:
            return np.array(pc.is_in(comparable(chunk.ids), comparable(ids)))
        return np.isin(chunk.data.values[:, :2] @ (1, 1j), motions @ (1, 1j))


def _write_csv(tables: Iterable[Table], path: Path, about: dict[str, Any]) -> int:
    rows = 0
    with path.open("wb") as file:
        for table in tables:
            write_members(file, table, header=not rows)
            rows += len(table)
    return rows


def _write_parquet(tables: Iterator[Table], path: Path, about: dict[str, Any]) -> int:
    first = next(tables)
    fields = [
        pa.field(x.name, pa.from_numpy_dtype(x.dtype), metadata={"description": x.description})
        for x in first.itercols()
    ]
    schema = pa.schema(fields, {name: str(value) for name, value in about.items()})
    with parquet.ParquetWriter(path, schema) as writer:
        for table in chain([first], tables):
            writer.write_table(pa.table([x.value for x in table.itercols()], schema=schema))
    return parquet.read_metadata(path).num_rows
