"""Reading a catalogue, whole or in chunks."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hiermember._catalogue import ids
from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns import corrected, gaia, galactic
from hiermember._catalogue.columns.assumed import narrowed
from hiermember._catalogue.columns.bands import GAIA, PARALLAX_BIAS, VELOCITY, bands_of
from hiermember._catalogue.columns.gaps import SpacedRows
from hiermember._catalogue.columns.measure import Measurer
from hiermember._catalogue.columns.plan import Planner
from hiermember._catalogue.columns.release import named_in, release_from, signs_of
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.limits import SMALLER
from hiermember._catalogue.load import Block, load_all, load_blocks, resized
from hiermember._catalogue.repeats import repeated_rows
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import counted, listed
from hiermember._catalogue.zero_point import ZeroPoint, corrected_already
from hiermember._errors import InputError
from hiermember._measurements import Measurements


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

    That first pass shows which columns are empty, what fills gaps, whether ids are integers, and
    what holds for the whole table: its release, and whether its parallaxes are corrected.
    """

    def __init__(self, planner: Planner, blocks: Iterable[Block], parallax: bool) -> None:
        filled, textual = set[str](), set[str]()
        sample = SpacedRows(planner.candidates(*planner.quantities))
        spaced = SpacedRows(self._telling(planner))
        named: dict[str, Counter[str]] = defaultdict(Counter)
        for block in blocks:
            filled |= block.filled()
            textual |= {name for name, x in block.labels.items() if not cells.are_integers(x)}
            sample.add(block.numbers, block.rows)
            spaced.add(block.numbers, block.rows)
            for name in planner.candidates("id"):
                named[name] += named_in(block.labels[name])
        self.planner = planner
        self.plan = plan = planner.plan(filled, spaced.columns, parallax=parallax)
        self.fillers = sample.fillers(plan.columns)
        self.integers = plan.labels.get("id") not in textual
        astrometry = [plan.columns[x] for x in plan.used if not bands_of(x)]
        # Beside no G, an epoch is another survey's.
        years = spaced.columns.get(plan.auxiliary.get("ref_epoch", ""))
        signs = signs_of(planner.names, astrometry, years if "G" in plan.columns else None, named)
        self.release, doubts = release_from(signs)
        self.warnings = [*plan.warnings, *doubts]
        self.zero_point = self._zero_point(spaced.columns) if "parallax" in plan.used else None

    @staticmethod
    def _telling(planner: Planner) -> set[str]:
        """The columns that tell of the table as a whole."""
        errors = [x for x, unit in planner.numeric().items() if unit == "mas"]
        places = planner.candidates("ra", "dec", "ref_epoch")
        return {*places, *errors, *corrected.witnesses(planner.names)}

    def _zero_point(self, sample: dict[str, np.ndarray]) -> ZeroPoint | None:
        """None, unless some rows show that the parallaxes are corrected already."""
        origin, scales = self.plan.origins["parallax"], self.planner.scales
        factor = scales.factor(origin.column, "mas")
        if factor != 1:  # the columns beside it may then have any unit
            sample = {origin.column: sample[origin.column]}
        error = origin.error_column if origin.error_column in sample else None
        sample, preamble = dict(sorted(sample.items())), self.planner.source.preamble
        why, by_star, doubts = corrected.judge(origin.column, error, sample, preamble)
        self.warnings += doubts
        return corrected_already(why, self.release, by_star=by_star) if why else None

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
        warnings = [*table.warnings, *self.warnings, *measurer.warnings]
        doubts = []
        if id_column := plan.labels.get("id"):
            identifiers = ids.as_array(block.labels[id_column], integers=self.integers)
            warnings += (doubts := ids.doubts(identifiers, id_column))
        else:
            identifiers = np.arange(start + 1, start + block.rows + 1)
            notes.append("The table has no ids, so its rows are numbered from 1.")
        sky = block.sky(plan.labels, self.planner)
        if sky is not None and (unplaced := np.isnan(sky[:, 0]).sum()):
            notes.append(f"The position is missing or impossible in {counted(unplaced, 'row')}.")
        data = self._equatorial(data, sky, notes, warnings)
        if not any("is repeated" in text for text in doubts):
            warnings += repeated_rows(data, sky, sum(not bands_of(x) for x in plan.used), start)
        extra = {name: block.numbers[x] for name, x in (plan.auxiliary | plan.columns).items()}
        epoch = gaia.epoch_of(extra.get("ref_epoch"))
        release = self.release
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
        zero_points = gaia.zero_points(extra, sky) if release in (None, "DR3") else None
        if release == "DR4" and (bias := plan.auxiliary.get(PARALLAX_BIAS)):
            zero_points = extra[PARALLAX_BIAS] * scales.factor(bias, "mas")
            zero_points[~(abs(zero_points) < 1)] = np.nan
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
            parallax_zero_point=zero_points,
            flux_excess=excess,
            ruwe=extra.get("ruwe"),
            astrometric_matched_transits=extra.get("astrometric_matched_transits"),
            release=release,
            epoch=epoch,
            stated_zero_point=self.zero_point,
        )

    def _equatorial(
        self, data: Measurements, sky: np.ndarray | None, notes: list[str], warnings: list[str]
    ) -> Measurements:
        """The measurements with any Galactic motions converted; it tells of the positions too."""
        plan, converts = self.plan, self.planner.converts
        if converts(galactic.POSITIONS, plan.labels):
            notes.append(
                f"The Galactic {plan.labels['ra']} and {plan.labels['dec']} were converted to "
                "right ascension and declination."
            )
        if not converts(galactic.MOTIONS, plan.columns):
            return data
        motions = f"The Galactic motions {plan.columns['pmra']} and {plan.columns['pmdec']}"
        if sky is None:
            warnings.append(
                f"{motions} cannot be converted without positions, so every pmra and pmdec in the "
                "results is along l and b. Give the table positions."
            )
            return data
        notes.append(f"{motions} were converted to pmra and pmdec. The first must include cos b.")
        errors = plan.origins["pmra"].has_galactic_errors
        return galactic.turned(data, sky, parallax="parallax" in plan.used, errors=errors)
