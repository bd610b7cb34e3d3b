"""Which column plays which part."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hiermember._catalogue.catalogue import Quantity
from hiermember._catalogue.columns import bands, corrected, galactic, names, positions
from hiermember._catalogue.columns.bands import ASTROMETRY, CORRELATIONS, GAIA, UNFITTED, VELOCITY
from hiermember._catalogue.columns.units import Scales
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.limits import MAX_BANDS
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError, nearest

_LABELS = ("id", "ra", "dec")
_NOT_PHOTOMETRY = {*_LABELS, *ASTROMETRY, *CORRELATIONS, *UNFITTED, VELOCITY}
# Assumed errors follow these, whether or not they are fitted.
_GUIDES = ("parallax", *GAIA, "BP-RP")
_APASS = ("B", "V", "g", "r", "i")  # UCAC4 gives a single observation a negative error
_ALIASES = {
    "pmra": ("pmra",),
    "pmdec": ("pmdec", "pmde"),
    "parallax": ("parallax", "plx"),
    VELOCITY: (VELOCITY, "rv"),
}


@dataclass(frozen=True)
class Origin:
    """The columns of one quantity.

    ``error`` is a column, one error for all, or None. ``flux`` is None if that column holds
    plain errors, '' if it holds flux over error, and the column of fluxes if it holds flux errors.
    ``limits`` holds columns with the pattern of an upper limit. A ``signed`` error may be negative.
    """

    column: str
    error: str | float | None
    flux: str | None
    limits: tuple[tuple[str, str], ...]
    signed: bool = False

    @property
    def error_column(self) -> str | None:
        """The column that the errors come from, if they come from one."""
        return self.error if isinstance(self.error, str) else None

    @property
    def numeric(self) -> list[str]:
        """The columns of numbers that are read."""
        return [name for name in (self.column, self.error_column, self.flux) if name]

    @property
    def has_galactic_errors(self) -> bool:
        """For a motion along l: whether its errors are, and are not those of the archive's pmra."""
        return self.error is not None and "pmra" not in names.key(str(self.error)).replace("_", "")

    def quantity(self, name: str) -> Quantity:
        """What a catalogue keeps of this."""
        scale = 1.0 if self.error is None else None
        return Quantity(name, self.column, self.error_column, bands.bands_of(name), scale)


@dataclass(frozen=True)
class ColumnPlan:
    """Which column plays which part.

    ``origins`` holds the quantities in ``used``, those that guide assumed errors, and the radial
    velocity. ``labels`` is ``Catalogue.label_columns``, and ``auxiliary`` has Gaia's extra columns.
    """

    labels: dict[str, str]
    origins: dict[str, Origin]
    used: tuple[str, ...]
    correlations: dict[str, str]
    auxiliary: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def columns(self) -> dict[str, str]:
        """The column of each quantity that is read."""
        return {name: origin.column for name, origin in self.origins.items()}


class Planner:
    """Chooses among a table's columns, by their names and by which of them hold anything."""

    def __init__(self, source: Source, settings: ColumnSettings) -> None:
        self.source, self.settings, self.names = source, settings, source.names
        self.scales = Scales(source, settings)
        labels = {role: getattr(settings, role) for role in _LABELS}
        given = labels | settings.quantities | settings.correlations
        self.given = {role: x and source.find(x) for role, x in given.items() if x is not None}
        free = [name for name in self.names if name not in self.given.values()]
        recognised = names.recognise(self.names)
        for pair in (galactic.POSITIONS, galactic.MOTIONS):
            found = {role: galactic.counterparts(role, self.names) for role in pair}
            lacking = not any(x in recognised or x in self.given for x in pair)
            if lacking and all(found.values()) and settings.galactic:
                recognised |= {role: [[x] for x in columns] for role, columns in found.items()}
                # Beside a longitude, b is no band.
                recognised = {
                    role: groups
                    for role, groups in recognised.items()
                    if role in pair or groups != [found[pair[1]][:1]]
                }
            elif pair == galactic.POSITIONS and self._are_spare(found, recognised):
                recognised |= {x: [*recognised[x], found[x][:1]] for x in pair}
        self.options = {
            role: [kept for group in groups if (kept := [x for x in group if x in free])]
            for role, groups in recognised.items()
        } | {role: [[name]] if name else [] for role, name in self.given.items()}
        if self.converts(galactic.MOTIONS, self._likeliest(galactic.MOTIONS)):
            for role in CORRELATIONS.keys() - self.given.keys():
                if own := galactic.counterparts(role, self.names):
                    self.options[role] = [own]
        self.quantities = [*ASTROMETRY, VELOCITY, *sorted(self.options.keys() - _NOT_PHOTOMETRY)]

    def _are_spare(
        self, found: Mapping[str, list[str]], recognised: Mapping[str, list[list[str]]]
    ) -> bool:
        """Whether Galactic positions could stand in, should the equatorial ones be a centre's."""
        taken = {x for groups in recognised.values() for group in groups for x in group}
        return self.settings.galactic and all(
            role in recognised.keys() - self.given.keys()
            and any(x not in taken and self.scales.fits(x, "deg") for x in columns[:1])
            for role, columns in found.items()
        )

    def candidates(self, *roles: str) -> list[str]:
        """Every column that could play one of the roles, the likeliest first."""
        return [name for role in roles for group in self.options.get(role, []) for name in group]

    def _likeliest(self, roles: Collection[str]) -> dict[str, str]:
        return {role: x for role in roles for x in self.candidates(role)[:1]}

    def converts(self, pair: Collection[str], columns: Mapping[str, str]) -> bool:
        """Whether the ``columns`` of a pair of roles are Galactic, and are to be converted."""
        return self.settings.galactic and all(galactic.is_galactic(x, columns.get(x)) for x in pair)

    def position(
        self, filled: Collection[str], numbers: Mapping[str, np.ndarray], warnings: list[str]
    ) -> dict[str, str]:
        """The columns of ``ra`` and ``dec``, if there are both, by some rows' ``numbers``."""
        ras, decs = (
            [x for x in self.candidates(role) if x in filled or role in self.given]
            for role in galactic.POSITIONS
        )
        if not (pairs := positions.paired(ras, decs, numbers)):
            return {}
        own = positions.own_pair(pairs, warnings)
        return {"ra": own.ra, "dec": own.dec}

    def numeric(self) -> dict[str, str]:
        """Every column of numbers, positions aside, that a plan could use, with its usual unit."""
        found = dict.fromkeys(self.candidates(*CORRELATIONS, *UNFITTED), "")
        found |= dict.fromkeys(corrected.witnesses(self.names), "")
        for role in self.quantities:
            for column in self.candidates(role):
                errors = (x for pair in self._errors(role, column) for x in pair if x)
                found |= dict.fromkeys([column, *errors], bands.unit_of(role))
        return found

    def limits(self) -> set[str]:
        """Every column that could mark upper limits."""
        return {
            name
            for band in self.options.keys() - _NOT_PHOTOMETRY
            for column in self.candidates(band)
            for name, _ in names.limit_flags(band, column, self.names)
        }

    def chosen(self, roles: Collection[str], filled: Collection[str]) -> dict[str, str]:
        """The likeliest column for each role that is not fitted."""
        return {
            role: usable[0]
            for role in roles
            if (usable := [x for x in self.candidates(role) if x in filled or role in self.given])
        }

    def plan(
        self, filled: Collection[str], numbers: Mapping[str, np.ndarray], *, parallax: bool
    ) -> ColumnPlan:
        """The plan for a table in which the ``filled`` columns hold at least one value.

        ``numbers`` holds some rows of every column that could be a position.
        """
        warnings: list[str] = []
        notes: list[str] = []
        options = self._usable(filled, notes)
        astrometry = [name for name in ASTROMETRY[: 2 + parallax] if name in options]
        used = (*astrometry, *self._photometry(options.keys() - _NOT_PHOTOMETRY, notes))
        origins = {}
        for name in dict.fromkeys([*used, *(x for x in _GUIDES if x in options)]):
            best, *others = options[name]
            if name in used and len(best) > 1:
                raise InputError(
                    f"More than one column could be {name}: {listed(best)}. Choose one in a model "
                    f'file, under [columns.quantities], as {name} = "{best[0]}".'
                )
            if name in used and others:
                rest = listed([x for group in others for x in group])
                notes.append(f"{name} was read from {best[0]}, not from {rest}.")
            origins[name] = self._origin(name, best[0], filled)
        for name in self.settings.errors.keys() - options.keys() - self.options.keys():
            raise InputError(
                f"[columns.errors] names {name!r}, which the table does not have."
                f"{nearest(name, options)} Its quantities are: {listed([*used])}."
            )
        correlations = {
            name: options[name][0][0]
            for name, pair in CORRELATIONS.items()
            if name in options and all(ASTROMETRY[i] in used for i in pair)
        }
        if "pmra" in origins and self.converts(["pmra"], {"pmra": origins["pmra"].column}):
            along_l = origins["pmra"].has_galactic_errors
            correlations = {
                name: x
                for name, x in correlations.items()
                if name in self.given or galactic.is_galactic(name, x) == along_l
            }
        notes += self._passed_over({name: origins[name] for name in used})
        labels = self.position(filled, numbers, warnings) | self.chosen(["id"], filled)
        if velocity := self._velocity(filled, notes):
            origins[VELOCITY] = velocity
            labels |= dict(zip((VELOCITY, f"{VELOCITY}_error"), velocity.numeric, strict=False))
        auxiliary = self.chosen(UNFITTED, filled)
        said = tuple(notes), tuple(warnings)
        return ColumnPlan(labels, origins, used, correlations, auxiliary, *said)

    def _velocity(self, filled: Collection[str], notes: list[str]) -> Origin | None:
        """Radial velocities are optional, so a column that is none is refused only if asked for."""
        for column in self.chosen([VELOCITY], filled).values():
            origin = self._origin(VELOCITY, column, filled)
            if VELOCITY in self.given or all(self.scales.fits(x, "km/s") for x in origin.numeric):
                return origin
            units = listed(
                [f"{x} is in {self.scales.declared[x] or 'km/s'}" for x in origin.numeric]
            )
            notes.append(f"{VELOCITY} was ignored, since {units}. Set [columns.scales] to use it.")
        return None

    def _passed_over(self, origins: dict[str, Origin]) -> list[str]:
        """Notes on columns that play no part, although they look like bands or missing errors."""
        taken = {*self.candidates(*self.options), *self.numeric(), *self.limits()}
        rest, notes = [name for name in self.names if name not in taken], []
        if not self.settings.bands and (unknown := list(filter(names.looks_like_band, rest))):
            notes.append(
                f"Not recognised as a band, and not used: {listed(unknown, 12)}. To use one, name "
                "it under [columns.quantities]."
            )
        alike = [x for x in corrected.witnesses(self.names) if x not in self.candidates("parallax")]
        if alike and "parallax" not in self.options:
            notes.append(
                f"Not recognised as the parallax, and not used: {listed(alike, 12)}. To use one, "
                "name it under [columns.quantities]."
            )
        keys = {*map(names.key, self.names), "ra", "dec"}
        errors = [
            x for x in rest if names.looks_like_error(x) and not _has_owner(names.key(x), keys)
        ]
        if errors and any(x.error is None for x in origins.values()):
            notes.append(
                f"Not recognised as the errors of any column: {listed(errors, 12)}. To use one, "
                "name it under [columns.errors]."
            )
        return notes

    def _usable(self, filled: Collection[str], notes: list[str]) -> dict[str, list[list[str]]]:
        """The options less empty columns, which are kept only if they were asked for."""
        usable = {}
        for role in sorted(self.options.keys() - {*_LABELS, *UNFITTED, VELOCITY}):
            groups = self.options[role]
            kept = [held for group in groups if (held := [x for x in group if x in filled])]
            if not kept and (role in self.given or role in (self.settings.bands or ())):
                kept = groups
            if kept:
                usable[role] = kept
            elif groups:
                notes.append(f"{role} was ignored, since {groups[0][0]} holds no values.")
        return usable

    def _photometry(self, available: set[str], notes: list[str]) -> list[str]:
        wanted = self.settings.bands
        for name in sorted(set(wanted or ()) - available):
            raise InputError(
                f"No column was found for {name!r}.{nearest(name, available)} The table has: "
                f"{listed(bands.in_order(available)) or 'no photometry'}. Change bands, or name "
                "the column under [columns.quantities]."
            )
        kept = bands.independent(wanted or available)
        if redundant := bands.in_order(set(wanted or available) - set(kept)):
            notes.append(f"Ignored as following from the other photometry: {listed(redundant)}.")
        if len(kept) > MAX_BANDS:
            raise InputError(
                f"There are {len(kept)} magnitudes and colours, and the limit is {MAX_BANDS}. "
                "Choose among them with bands in [columns]."
            )
        return kept

    def _errors(self, name: str, column: str) -> list[tuple[str, str | None]]:
        """The possible (error, flux) of a ``Origin``, the likeliest first."""
        plain = names.errors_of(column, self.names)
        if galactic.is_galactic(name, column):
            plain += names.errors_of(re.sub(r"(?i)\*|_?cos_?b$", "", column), self.names)
        # A corrected parallax has the errors of the measured one.
        if len(self.candidates(name)) == 1 or (name == "parallax" and corrected.is_marked(column)):
            plain += [
                x for alias in _ALIASES.get(name, ()) for x in names.errors_of(alias, self.names)
            ]
        found: list[tuple[str, str | None]] = [(error, None) for error in plain]
        if name in GAIA:
            ratio, flux_error, flux = names.gaia_fluxes(name, self.names)
            found += [(ratio, "")] if ratio else []
            found += [(flux_error, flux)] if flux_error and flux else []
        given = self.settings.errors.get(name)
        if given is None:
            return found
        if not given or not isinstance(given, str):
            return []
        given = self.source.find(given)
        return [(given, dict(found).get(given))]

    def _origin(self, name: str, column: str, filled: Collection[str]) -> Origin:
        given = self.settings.errors.get(name)
        usable = (x for x in self._errors(name, column) if x[0] in filled or given)
        constant = None if isinstance(given, str) else given
        error, flux = next(usable, (constant, None))
        limits = (
            names.limit_flags(name, column, self.names) if len(bands.bands_of(name)) == 1 else []
        )
        signed = name in _APASS and (names.is_ucac(self.names) or "apass" in column.lower())
        return Origin(column, error, flux, tuple(limits), signed)


def _has_owner(error: str, columns: set[str]) -> bool:
    """Whether a column of errors is another column's name with something before or after it."""
    return any(error[i:] in columns or error[:i] in columns for i in range(2, len(error) - 1))
