"""From columns of numbers to measurements: gaps, limits, bad values, errors and correlations."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc

from hiermember._catalogue.catalogue import Flag
from hiermember._catalogue.columns.assumed import MAG_PER_RELATIVE_FLUX, ZERO_POINT, assumed_errors
from hiermember._catalogue.columns.bands import CORRELATIONS, VELOCITY, bands_of, unit_of
from hiermember._catalogue.columns.gaps import ZEROS, Filler, nines
from hiermember._catalogue.columns.plan import ColumnPlan, Origin
from hiermember._catalogue.columns.units import Scales
from hiermember._catalogue.files import cells
from hiermember._catalogue.load import Block
from hiermember._catalogue.wording import counted, listed
from hiermember._measurements import Measurements

_POSSIBLE = {"pmra": (-2e4, 2e4), "pmdec": (-2e4, 2e4), "parallax": (-1e3, 1e3)}
_POSSIBLE[VELOCITY] = (-2e3, 2e3)
_POSSIBLE_PHOTOMETRY = {1: (-5.0, 40.0), 2: (-9.0, 15.0)}
_LEAST_ERROR = 1e-9
_LARGEST_ERROR = {"mas": 1e4, "mas/yr": 1e4, "km/s": 500.0, "mag": 8.0}  # 2MASS's flags are larger
# 2MASS and WISE give an upper limit as a magnitude without an error.
_LIMIT_WITHOUT_ERROR = ("J", "H", "K", "W1", "W2", "W3", "W4")
_IMPLAUSIBLE_MEDIAN_ERROR = {"mag": 0.7, "mas": 20.0, "mas/yr": 50.0, "km/s": 100.0}
_THOUSANDTH = {"mas": "µas", "mas/yr": "µas/yr", "km/s": "m/s", "mag": "mmag"}
_LEAST_DETERMINANT = 1e-6
_BIASED_BP = 20.3
_MASKED = {
    Flag.BAD_VALUE: "impossible or unreadable values",
    Flag.BAD_ERROR: "values with impossible errors",
    Flag.UPPER_LIMIT: "upper limits",
}


def _likely_cause(column: str, unit: str, values: np.ndarray) -> str:
    """A sentence on why most of a column's ``values`` are impossible."""
    if unit == "mag" and np.median(values) < 1000:
        return " Fluxes must be made magnitudes, and instrumental magnitudes need a zero point."
    return f' If it is in {_THOUSANDTH[unit]}, set "{column}" = 0.001 under [columns.scales].'


def _are_absent(errors: np.ndarray, least: float) -> np.ndarray:
    """Where errors are all nines, and either negative or at least ``least``."""
    return nines(errors, least) | (nines(errors, 9.99) & (errors < 0))


class Measurer:
    """Makes the measurements of one block, and keeps its flags and what there is to tell."""

    def __init__(self, block: Block, plan: ColumnPlan, scales: Scales) -> None:
        self.block, self.plan, self.scales = block, plan, scales
        self.flags = np.zeros(block.rows, np.uint16)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._counts: Counter[tuple[Flag, str]] = Counter()
        self._ranges: dict[str, str] = {}

    def blank_fillers(self, fillers: list[Filler]) -> None:
        """Make gaps of the ``fillers``, and of zeros that no measurement would give."""
        numbers = self.block.numbers
        for filler in (*ZEROS, *fillers):
            origins = [self.plan.origins[x] for x in filler.values if x in self.plan.origins]
            errors = [x.error_column for x in origins if x.error_column and filler.exact]
            if len(errors if filler.exact else origins) < len(filler.values):
                continue
            wanted = {self.plan.columns[name]: x for name, x in filler.values.items()}
            same = [numbers[name] == x for name, x in (wanted | dict.fromkeys(errors, 0)).items()]
            rows = np.all(same, axis=0)
            usual = nines(np.array([*wanted.values()]), 99).all()
            if rows.any() and not usual and filler.values.keys() & {*self.plan.used, VELOCITY}:
                told = listed([f"{name} = {x:g}" for name, x in filler.values.items()])
                self.notes.append(
                    f"In {counted(rows.sum(), 'row')}, {told} only fills a gap, and was taken as "
                    "one."
                )
            for column in wanted:
                numbers[column][rows] = np.nan

    def measure(self) -> tuple[Measurements, Measurements | None]:
        """The quantities in use, and any radial velocities. The block's numbers are overwritten."""
        origins, used = self.plan.origins, self.plan.used
        values = self._values()
        errors = {name: self._errors(name, origins[name], values[name]) for name in origins}
        parallax_error = errors.get("parallax")

        def variances(name: str) -> np.ndarray:
            complete = self._completed(name, errors.pop(name), values, parallax_error)
            return np.where(np.isnan(values[name]), 1.0, complete) ** 2

        # Transposed at the end, since filling a column of a large C array is slow.
        variance = np.reshape([variances(name) for name in used], (-1, self.block.rows))
        pairs, covariance = self._covariance(variance, values)
        variance = np.ascontiguousarray(variance.T)
        stacked = np.column_stack([variance[:, :0], *(values[name] for name in used)])
        photometric = np.array([bool(bands_of(name)) for name in used], bool)
        gap = np.isnan(stacked)
        self._flag(gap[:, ~photometric].all(axis=1), Flag.NO_ASTROMETRY)
        self._flag(gap[:, photometric].all(axis=1), Flag.NO_PHOTOMETRY)
        self._tell_masked()
        blue = any("BP" in bands_of(name) for name in used)
        if blue and (faint := int(np.sum(values.get("BP", np.nan) > _BIASED_BP))):
            self.notes.append(
                f"BP is fainter than {_BIASED_BP} in {counted(faint, 'row')}, where Gaia makes it "
                'too bright. For faint members, bands = ["G", "RP"] under [columns] avoids it.'
            )
        velocity = None
        if VELOCITY in origins:
            velocity = Measurements.independent(
                values[VELOCITY][:, None], variances(VELOCITY)[:, None]
            )
        return Measurements(stacked, variance, pairs, covariance), velocity

    def _flag(self, rows: np.ndarray | np.bool, flag: Flag) -> None:
        self.flags[rows] |= np.uint16(flag)

    def _mask(self, name: str, values: np.ndarray, rows: np.ndarray, flag: Flag) -> None:
        rows = rows & ~np.isnan(values)
        values[rows] = np.nan
        if name in self.plan.used:
            self._flag(rows, flag)
        if name in (*self.plan.used, VELOCITY):
            self._counts[flag, name] += int(rows.sum())

    def _values(self) -> dict[str, np.ndarray]:
        values = {name: self.block.numbers[x.column] for name, x in self.plan.origins.items()}
        motions = [values[name] for name in ("pmra", "pmdec") if name in values]
        # A proper motion can truly be 99.9 mas/yr, but hardly in both directions.
        both = np.all([nines(motion, 99) for motion in motions], axis=0)
        for name, x in values.items():
            origin, bands = self.plan.origins[name], bands_of(name)
            if unit_of(name) == "mas/yr":
                x[both | nines(x, 999)] = np.nan
            elif name == VELOCITY:  # a star can move at 99.9 km/s, but not with such an error
                errors = self.block.numbers.get(origin.error_column or "", np.zeros(len(x)))
                x[nines(x, 99.99) | (nines(x, 99) & _are_absent(errors, 99))] = np.nan
            else:
                x[nines(x, 99) | (nines(x, 9.99) & ((x < 0) | (len(bands) == 2)))] = np.nan
            x *= self.scales.factor(origin.column, unit_of(name))
            for column, pattern in origin.limits:
                limit = pc.match_substring_regex(cells.texts(self.block.labels[column]), pattern)
                self._mask(name, x, limit.to_numpy(zero_copy_only=False), Flag.UPPER_LIMIT)
            low, high = _POSSIBLE_PHOTOMETRY[len(bands)] if bands else _POSSIBLE[name]
            impossible = (x < low) | (x > high) | ((x == 0) & (len(bands) == 1))
            if (finite := x[impossible & np.isfinite(x) & (x != 0)]).size:
                self._ranges[name] = (
                    f" In {origin.column} they run from {finite.min():.6g} to {finite.max():.6g}, "
                    f"and the range of {name} is {low:g} to {high:g} {unit_of(name)}."
                )
                if len(finite) > np.isfinite(x).sum() / 2:  # then the rest are wrong too
                    self._ranges[name] += _likely_cause(origin.column, unit_of(name), finite)
                    impossible[:] = True
            self._mask(name, x, impossible, Flag.BAD_VALUE)
        return values

    def _errors(self, name: str, origin: Origin, values: np.ndarray) -> np.ndarray | None:
        """The table's errors, NaN where it gives none. Values with bad errors are masked."""
        if not isinstance(origin.error, str):
            return None if origin.error is None else np.full(len(values), float(origin.error))
        errors, unit = self.block.numbers[origin.error], unit_of(name)
        if origin.flux is None:
            scale = self.scales.factor(origin.column, unit)
            absent = _are_absent(errors, 99 if origin.signed or name == VELOCITY else 999)
            errors = np.where(absent, np.nan, np.abs(errors) if origin.signed else errors)
            errors *= abs(self.scales.factor(origin.error, unit, scale))
        else:
            with np.errstate(all="ignore"):
                relative = errors / self.block.numbers[origin.flux] if origin.flux else 1 / errors
                errors = np.hypot(MAG_PER_RELATIVE_FLUX * relative, ZERO_POINT[name])
                errors[relative <= 0] = np.inf
        self.block.numbers[origin.error] = errors
        self._doubt_errors(name, origin.error, errors[~np.isnan(values)])
        if name in _LIMIT_WITHOUT_ERROR:
            self._mask(name, values, np.isnan(errors), Flag.UPPER_LIMIT)
        bad = (errors < 0) | (errors > _LARGEST_ERROR[unit])
        self._mask(name, values, bad, Flag.BAD_ERROR)
        errors[bad | (errors < _LEAST_ERROR)] = np.nan
        return errors

    def _doubt_errors(self, name: str, column: str, errors: np.ndarray) -> None:
        errors, unit = errors[(errors > 0) & (errors < np.inf)], unit_of(name)
        limit = _IMPLAUSIBLE_MEDIAN_ERROR[unit]
        if name in self.plan.used and (errors > limit).sum() > len(errors) / 2:
            hint = "in hundredths of a magnitude" if unit == "mag" else "in another unit"
            self.warnings.append(
                f"The median of {column} is {np.median(errors):.3g} {unit}, too large for an error "
                f"of {name}. If it is {hint}, give its factor under [columns.scales]"
                + (f', as "{column}" = 0.01.' if unit == "mag" else ".")
            )

    def _completed(
        self,
        name: str,
        errors: np.ndarray | None,
        values: dict[str, np.ndarray],
        parallax_error: np.ndarray | None,
    ) -> np.ndarray | float:
        """The errors, with assumed ones wherever a value has none."""
        lacking = ~np.isnan(values[name]) & (errors is None or np.isnan(errors))
        if errors is not None and not lacking.any():
            return errors
        assumed, how = assumed_errors(name, values, parallax_error)
        if name in self.plan.used and errors is None:
            self.notes.append(f"{name} has no errors; assumed {how}.")
        elif name in self.plan.used:
            self._flag(lacking, Flag.ASSUMED_ERROR)
            rows = counted(lacking.sum(), "row")
            self.notes.append(f"{name} has a blank or zero error in {rows}; assumed {how}.")
        return assumed if errors is None else np.where(lacking, assumed, errors)

    def _covariance(
        self, variance: np.ndarray, values: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correlated pairs and their covariances, from (d, n) variances."""
        names, used = list(self.plan.correlations), self.plan.used
        pairs = np.array([CORRELATIONS[name] for name in names], np.int64).reshape(-1, 2)
        if not names or used[:2] != ("pmra", "pmdec"):
            return pairs[:0], np.empty((self.block.rows, 0))
        rho = np.empty((len(names), self.block.rows))
        for row, column, pair in zip(rho, self.plan.correlations.values(), pairs, strict=True):
            row[:] = self.block.numbers[column] * self.scales.factor(column, None)
            gap = np.isnan(values[used[pair[0]]] + values[used[pair[1]]] + row) | nines(row, 9.99)
            row[gap] = 0
        rho = np.clip(rho, -1, 1)
        determinant = 1 - (rho**2).sum(axis=0) + (2 * rho.prod(axis=0) if len(names) == 3 else 0)
        bad = determinant < _LEAST_DETERMINANT
        rho[:, bad] = 0
        self._flag(bad, Flag.BAD_CORRELATION)
        if bad.any():
            self.notes.append(
                f"Impossible correlations were set to 0 in {counted(bad.sum(), 'row')}."
            )
        covariance = rho * np.sqrt(variance[pairs[:, 0]] * variance[pairs[:, 1]])
        return pairs, np.ascontiguousarray(covariance.T)

    def _tell_masked(self) -> None:
        for (flag, name), count in self._counts.items():
            if count:
                common = count > (0.5 if flag == Flag.UPPER_LIMIT else 0.05) * self.block.rows
                # Most fits use no radial velocity.
                (self.warnings if common and name != VELOCITY else self.notes).append(
                    f"{name} has {_MASKED[flag]} in {counted(count, 'row')}, taken as gaps."
                    + (" Check the column and its unit." if common else "")
                    + (self._ranges.get(name, "") if flag == Flag.BAD_VALUE else "")
                )
