"""Scoring new rows with a saved run, a chunk at a time, in the quantities that it was fitted in."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from astropy.table import Table
from pyarrow import parquet

from hiermember._catalogue import ids
from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.plan import Planner
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.read import iter_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._em.model import EMModel
from hiermember._errors import FitWarning, InputError
from hiermember._files import new_file
from hiermember._fit.display import progress_display
from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import single_threaded_blas
from hiermember._measurements import Measurements
from hiermember._model.sources import Sources
from hiermember._progress import Progress
from hiermember._runs.dust import dust_columns
from hiermember._runs.folder.contents import read_run
from hiermember._runs.folder.members_csv import write_members
from hiermember._runs.run import (
    Run,
    evidence_left_out,
    members_table,
    probability_columns,
    provenance,
)
from hiermember._runs.space import space_columns
from hiermember._scale.engine import open_engine
from hiermember._settings import ModelSource, load_settings

_CHUNK = 131_072
# The seeds' (m,) ids, or None if they have only row numbers, and their (m, 2) proper motions.
_Seeds = tuple[np.ndarray | None, np.ndarray]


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
    path = Path(catalogue).expanduser() if isinstance(catalogue, str | os.PathLike) else None
    if path and path.resolve() == Path(out).expanduser().resolve():
        raise InputError(f"{out} is the catalogue itself. Name another file for the scores.")
    given = load_settings(model, columns=dict(columns or {})).columns
    fitted, em = run.catalogue, None if run.em is None else run.em.model
    seed_ids = fitted.ids[run.seeds] if "id" in fitted.label_columns else None
    seeds = seed_ids, fitted.data.values[run.seeds, :2]
    score = partial(_score, em, run.bayes, seeds, run.summary["approximate"])

    with ExitStack() as stack:
        draft = stack.enter_context(new_file(out, overwrite=overwrite))
        mapper: Callable[..., Iterator[Table]] = map
        if scheduler:
            mapper = stack.enter_context(open_engine(scheduler)).map
        report, doubts = stack.enter_context(progress_display(progress)), list[str]()
        chunks = _chunks(run, catalogue, columns_for(run, catalogue, given), report, doubts)
        about = provenance(run, "Membership probabilities from a saved run")
        rows = write(mapper(score, chunks), draft, about)
    for text in (*run.warnings, *doubts, *evidence_left_out(run, "apply")):
        warnings.warn(text, FitWarning, stacklevel=2)
    return rows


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
    lacking = np.array(fitted.names)[~measured].tolist()
    lacking += [f"errors of {name}" for name in sorted(assumed)]
    if run.settings.profile == "3d" and run.bayes and chunk.sky is None:
        raise InputError(
            "The run was fitted in space, and this table has no positions. If they are there, name "
            "their columns in a model file."
        )
    lacking += ["positions"] * (run.settings.sky and chunk.sky is None)
    lacking += ["radial velocities"] * (run.settings.radial_velocity and not chunk.radial_velocity)
    doubts += [f"In one chunk of {_CHUNK:,} rows: " * (rows > _CHUNK) + text for text in warned]
    if lacking:
        doubts.append(
            f"The run was fitted with {listed(lacking)}, which the table does not give, so its "
            "rows were scored on the rest. If they are there, name their columns in a model file."
        )


def _score(
    em: EMModel | None, bayes: BayesFit | None, seeds: _Seeds, approximate: bool, chunk: Catalogue
) -> Table:
    """Make a chunk's rows of ``members.csv``, from the parts of a run that a worker is sent."""
    with single_threaded_blas():
        by_em = None if em is None else em.probability(chunk)
        rng = np.random.default_rng(0)  # it draws only the count of members, which is unused
        sources = Sources.of(chunk)._replace(rows=None)  # they are not the run's rows
        by_bayes = None if bayes is None else bayes.score(sources, rng)
    seed_ids, motions = seeds
    if seed_ids is not None and "id" in chunk.label_columns:
        is_seed = ids.find(chunk.ids, seed_ids) >= 0
    else:  # one of the tables has only row numbers
        is_seed = np.isin(chunk.data.values[:, :2] @ (1, 1j), motions @ (1, 1j))
    probabilities = probability_columns(len(chunk), by_em, by_bayes) | dust_columns(chunk, bayes)
    probabilities |= space_columns(chunk, bayes, by_bayes)
    return members_table(chunk, is_seed, probabilities, approximate)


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


def columns_for(run: Run, source: TableSource, given: ColumnSettings) -> ColumnSettings:
    """How to read ``source``: as ``given``, else as the fit did, else by recognised names."""
    fitted = run.settings.columns
    # The fit's choice of table and encoding hold if they suit this file.
    opening = replace(
        given, table=given.table or fitted.table, encoding=given.encoding or fitted.encoding
    )
    try:
        # The fit's own names help to find the header, below any titles.
        helped = replace(opening, quantities=fitted.quantities | given.quantities)
        table = open_source(source, helped, stream=True)
    except InputError:
        table, opening = open_source(source, given, stream=True), given
    usable = {*table.names, ""} - set(given.mapped)

    def kept(name: object) -> bool:
        return not isinstance(name, str) or name in usable

    # A setting of the fit holds only for a column that this table has too.
    quantities = {
        name: column
        for name, column in fitted.quantities.items()
        if kept(column) and name not in given.quantities
    }
    errors = {name: x for name, x in fitted.errors.items() if name in quantities and kept(x)}
    correlations = {name: x for name, x in fitted.correlations.items() if kept(x)}
    labels = {x: getattr(fitted, x) for x in ("id", "ra", "dec") if kept(getattr(fitted, x))}
    columns = replace(
        opening,
        quantities=quantities | given.quantities,
        errors=errors | given.errors,
        correlations=correlations | given.correlations,
        scales={x: f for x, f in fitted.scales.items() if x in table.names} | given.scales,
        gaps=(*fitted.gaps, *given.gaps),
        galactic=fitted.galactic and given.galactic,
        **{name: x for name, x in labels.items() if getattr(given, name) is None},
    )

    planner, bands = Planner(table, columns), list[str]()
    for quantity in run.catalogue.photometry:
        ways = ((quantity.name,), quantity.bands)
        bands += next((way for way in ways if all(map(planner.candidates, way))), ())
    if not bands:
        raise InputError(
            f"The run was fitted in {listed([q.name for q in run.catalogue.photometry])}, and the "
            f"table has none of them. Its columns are: {listed(table.names)}. Name the right ones "
            "under [columns.quantities] in a model file."
        )
    return replace(columns, bands=tuple(bands))


def as_fitted(chunk: Catalogue, fitted: Catalogue) -> Catalogue:
    """``chunk`` in the fitted quantities: a colour from its bands if need be, or else a gap.

    Errors that both tables lack are assumed as they were in the fit.
    """
    data, place = chunk.data, {name: j for j, name in enumerate(chunk.names)}
    values = np.full((len(chunk), len(fitted.names)), np.nan)
    variance = np.ones_like(values)
    for j, quantity in enumerate(fitted.quantities):
        terms = [quantity.name] if quantity.name in place else quantity.bands
        if terms and all(name in place for name in terms):
            at = [place[name] for name in terms]
            values[:, j] = data.values[:, at] @ np.array([1.0, -1.0])[: len(at)]
            variance[:, j] = data.variance[:, at].sum(axis=1)
            if quantity.assumed_scale and chunk.quantities[at[0]].assumed_scale:
                variance[:, j] *= quantity.assumed_scale**2
    # Only the astrometry is correlated, and it comes first in both.
    measurements = Measurements(values, variance, data.pairs, data.covariance)
    excess = None if fitted.flux_excess is None else chunk.flux_excess
    return replace(chunk, quantities=fitted.quantities, data=measurements, flux_excess=excess)
