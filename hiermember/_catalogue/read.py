"""Reading a catalogue, whole or in chunks."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hiermember._catalogue import ids
from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns import gaia
from hiermember._catalogue.columns.assumed import narrowed
from hiermember._catalogue.columns.bands import GAIA, VELOCITY, bands_of
from hiermember._catalogue.columns.gaps import SpacedRows
from hiermember._catalogue.columns.measure import Measurer
from hiermember._catalogue.columns.plan import Planner
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.limits import SMALLER
from hiermember._catalogue.load import Block, load_all, load_blocks, resized
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import counted, listed
from hiermember._errors import InputError


def read_catalogue(
    source: TableSource, columns: ColumnSettings | None = None, *, parallax: bool = True
) -> Catalogue:
    """Every row of a file, an astropy Table or a DataFrame, in its order."""
    catalogue, reader = read_any(source, columns or ColumnSettings(), parallax=parallax)
    reader.require_enough()
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    else:
        data, digest = catalogue.data, hashlib.sha256()
        for array in (catalogue.ids, data.values, data.variance, data.covariance, catalogue.sky):
            digest.update(b"" if array is None else array.tobytes())
        if (velocity := catalogue.radial_velocity) is not None:
            digest.update(velocity.values.tobytes() + velocity.variance.tobytes())
    return replace(catalogue, checksum=digest.hexdigest())


def read_any(
    source: TableSource, columns: ColumnSettings, *, parallax: bool = True
) -> tuple[Catalogue, "Reader"]:
    """Whatever a table holds, even if that is too little for a fit."""
    planner = Planner(open_source(source, columns), columns)
    try:
        block = load_all(planner)
        reader = Reader(planner, [block], parallax)
        return narrowed(reader.catalogue(block, start=0)), reader
    except MemoryError:
        raise InputError(f"The table does not fit in the memory. {SMALLER}") from None


def iter_catalogue(
    path: TableSource,
    columns: ColumnSettings | None = None,
    *,
    parallax: bool = True,
    rows: int = 250_000,
) -> Iterator[Catalogue]:
    """A catalogue in chunks of ``rows``, with no checksum.

    The numbers are those of a whole read, except that assumed errors are not held to the scatter.
    The table is passed over twice. Memory is bounded for Parquet, text and uncompressed FITS.
    """
    columns = columns or ColumnSettings()
    planner = Planner(open_source(path, columns, stream=True), columns)
    reader = Reader(planner, load_blocks(planner), parallax)
    reader.require_enough()
    for index, block in enumerate(resized(load_blocks(planner), rows)):
        yield reader.catalogue(block, start=index * rows)


def resolved_columns(catalogue: Catalogue, columns: ColumnSettings) -> ColumnSettings:
    """The explicit settings that read the same table in the same way again."""
    labels = catalogue.label_columns
    errors = {q.name: q.error_column for q in catalogue.quantities if q.error_column}
    quantities = {q.name: q.column for q in catalogue.quantities}
    if VELOCITY in columns.errors and VELOCITY in labels:
        quantities[VELOCITY] = labels[VELOCITY]
    return replace(
        columns,
        quantities=columns.quantities | quantities,
        errors=columns.errors | errors,
        correlations=columns.correlations | catalogue.correlation_columns,
        bands=tuple(quantity.name for quantity in catalogue.photometry),
        id=labels.get("id", columns.id),
        ra=labels.get("ra", columns.ra),
        dec=labels.get("dec", columns.dec),
    )


class Reader:
    """Makes catalogues of a table's blocks, once it has passed over all of them.

    That first pass shows which columns are empty, what fills gaps, and whether ids are integers.
    """

    def __init__(self, planner: Planner, blocks: Iterable[Block], parallax: bool) -> None:
        filled, textual = set[str](), set[str]()
        sample = SpacedRows(planner.candidates(*planner.quantities))
        for block in blocks:
            filled |= block.filled()
            textual |= {name for name, x in block.labels.items() if not cells.are_integers(x)}
            sample.add(block.numbers, block.rows)
        self.planner, self.plan = planner, planner.plan(filled, parallax=parallax)
        self.fillers = sample.fillers(self.plan.columns)
        self.integers = self.plan.labels.get("id") not in textual

    def lacking(self) -> list[str]:
        """What a fit needs and the table does not have."""
        missing = [name for name in ("pmra", "pmdec") if name not in self.plan.used]
        return missing + ["a magnitude"] * all(len(bands_of(x)) != 1 for x in self.plan.used)

    def require_enough(self) -> None:
        """Refuse a table that lacks what a fit needs."""
        if missing := " and ".join(self.lacking()):
            empty = "".join(f" {note}" for note in self.plan.notes if "no values" in note)
            raise InputError(
                f"A fit needs pmra, pmdec and a magnitude, and the table lacks {missing}.{empty} "
                f"Its columns are: {listed(self.planner.names)}. If one of these is meant, name it "
                'in a model file under [columns.quantities], as pmra = "mu_x" or V = "my_mag".'
            )

    def catalogue(self, block: Block, *, start: int) -> Catalogue:
        """The block's rows, of which the first is the table's row ``start``, counted from 0."""
        plan, table, scales = self.plan, self.planner.source, self.planner.scales
        measurer = Measurer(block, plan, scales)
        measurer.blank_fillers(self.fillers)
        data, velocity = measurer.measure()
        notes = [*table.notes, *plan.notes, *scales.notes.values(), *measurer.notes]
        warnings = [*table.warnings, *measurer.warnings]
        if id_column := plan.labels.get("id"):
            identifiers = ids.as_array(block.labels[id_column], integers=self.integers)
            warnings += ids.doubts(identifiers, id_column)
        else:
            identifiers = np.arange(start + 1, start + block.rows + 1)
            notes.append("The table has no ids, so its rows are numbered from 1.")
        sky = block.sky(plan.labels)
        if sky is not None and (unplaced := np.isnan(sky[:, 0]).sum()):
            notes.append(f"The position is missing or impossible in {counted(unplaced, 'row')}.")
        extra = {name: block.numbers[x] for name, x in (plan.auxiliary | plan.columns).items()}
        epoch = gaia.epoch_of(extra.get("ref_epoch"))
        designations = [block.labels[name][0] for name in self.planner.candidates("id")]
        release = gaia.release_of(epoch if "G" in extra else None, designations)
        if "2000" in plan.labels.get("ra", ""):  # VizieR has moved these from Gaia's epoch
            epoch = None
        if release not in (None, "DR3"):
            if assumed := [name for name in plan.used if plan.origins[name].error is None]:
                warnings.append(
                    f"The table is Gaia {release} and has no errors of {listed(assumed)}, but the "
                    "errors that are assumed for Gaia are DR3's. Give the table its own."
                )
            if any(origin.flux is not None for origin in plan.origins.values()):
                notes.append(f"DR3's zero-point errors were added to those of {release}'s fluxes.")
        factor, excess = extra.get("phot_bp_rp_excess_factor"), None
        if factor is not None and {*GAIA} <= {*plan.used} and release in (None, "DR3"):
            bp, rp = (data.values[:, plan.used.index(band)] for band in ("BP", "RP"))
            excess = gaia.flux_excess(factor, bp - rp)
            notes.append("The hierarchical model adds any excess flux of BP and RP to G's error.")
        return Catalogue(
            ids=identifiers,
            id_column=id_column or "row",
            quantities=tuple(plan.origins[name].quantity(name) for name in plan.used),
            data=data,
            sky=sky,
            flags=measurer.flags,
            notes=tuple(notes),
            warnings=tuple(warnings),
            label_columns=plan.labels,
            correlation_columns=plan.correlations,
            radial_velocity=velocity,
            parallax_zero_point=gaia.zero_points(extra, sky) if release in (None, "DR3") else None,
            flux_excess=excess,
            ruwe=extra.get("ruwe"),
            astrometric_matched_transits=extra.get("astrometric_matched_transits"),
            release=release,
            epoch=epoch,
        )
