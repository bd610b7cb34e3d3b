"""The input of a fit, read and checked before any long work."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.chances import Chance, chance_of, check_chances, on_small_chances
from hiermember._catalogue.checks import check_job, check_velocities
from hiermember._catalogue.read import read_catalogue, resolved_columns
from hiermember._catalogue.seeds.match import match_seeds
from hiermember._catalogue.zero_point import with_zero_point
from hiermember._em.pipeline import check_em
from hiermember._errors import InputError
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import middle, project
from hiermember._model.settings import SearchSettings
from hiermember._runs.summary import versions
from hiermember._settings import Settings

_STREAMS = ("search", "em", "start", "sampling", "scoring", "prior", "tails")
_LEAST_SEEDS = 10


class Stopwatch(dict[str, float]):
    """The seconds that each stage of a fit took."""

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the time that the block takes to ``stage``."""
        began = time.perf_counter()
        yield
        self[stage] = round(self.get(stage, 0) + time.perf_counter() - began, 2)


@dataclass(frozen=True)
class Job:
    """A catalogue, its (n,) bool seeds (none unless it is ``seeded``) and the settings.

    ``notes``, ``warnings`` and ``seconds`` are those of the reading. ``others`` has the (n,) bool
    seeds of any other clusters in the seed list, and ``chance`` is any selection function.
    ``checksums`` are those of these two, which a run does not keep.
    """

    catalogue: Catalogue
    seeds: np.ndarray
    settings: Settings
    seeded: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    others: dict[str, np.ndarray] = field(default_factory=dict)
    chance: Chance | None = None
    checksums: dict[str, str | None] = field(default_factory=dict)

    @property
    def has_enough_seeds(self) -> bool:
        """Whether they can start a fit. Fewer only tell the search where to look."""
        usable = self.catalogue.data.take(self.seeds).measured[:, :2].all(axis=1)
        return bool(usable.sum() >= _LEAST_SEEDS)

    def rng(self, stage: str) -> np.random.Generator:
        """Each stage has its own stream, so it gives the same numbers whatever ran before it."""
        return np.random.default_rng([self.settings.random_seed, _STREAMS.index(stage)])

    @property
    def fingerprint(self) -> str:
        """Equal for two jobs only if they give the same numbers."""
        text = f"{self.catalogue.checksum}{self.settings.to_toml()}{versions()}"
        text += str(self.checksums)
        return hashlib.sha256(text.encode() + np.packbits(self.seeds).tobytes()).hexdigest()


def prepare(source: Any, seeds: Any, settings: Settings, selection: Any = None) -> Job:
    """Read the catalogue and match the seeds. A ``selection`` that is a function is given here."""
    began = time.perf_counter()
    catalogue = source
    if not isinstance(source, Catalogue):
        catalogue = read_catalogue(source, settings.columns, parallax=settings.parallax)
    elif not settings.parallax and catalogue.n_astrometric > 2:
        raise InputError("This catalogue was read with parallaxes. Give the table or file instead.")
    catalogue = with_zero_point(catalogue, settings.parallax_zero_point)
    settings = replace(settings, columns=resolved_columns(catalogue, settings.columns))
    if settings.sky and (catalogue.sky is None or np.isnan(catalogue.sky).any(axis=1).mean() > 0.5):
        raise InputError(
            "--sky needs right ascension and declination, and the table does not give them. "
            "Name the columns under [columns] in a model file, or head them l and b if they are "
            "Galactic. Or fit without --sky."
        )
    if settings.profile == "3d":
        _check_space(catalogue, settings)
    if settings.radial_velocity:
        check_velocities(catalogue)
    notes, warnings, chance = list(catalogue.notes), list(catalogue.warnings), None
    if settings.selection:
        if settings.method == "em":
            raise InputError("EM cannot use a selection function. Choose bayes or both.")
        given = selection if callable(selection) else settings.selection
        chance = chance_of(given, catalogue, notes, warnings)
        centre = np.full(2, np.nan) if catalogue.sky is None else middle(catalogue.sky)
        check_chances(chance, catalogue, centre)
        # Gaia's always falls that low, at its very faintest sources.
        (notes if given == "gaia" else warnings).extend(on_small_chances(chance, catalogue, centre))
    seeded = seeds is not None or bool(settings.seeds.column or settings.seeds.cluster)
    notes += _on_gaps(catalogue.sky)
    mask, others = np.zeros(len(catalogue), bool), {}
    if _has_velocities(catalogue) and not settings.radial_velocity:
        column = catalogue.label_columns.get("radial_velocity", "of radial velocities")
        notes.append(f"The column {column} was not used. --radial-velocity lets it count.")
    elif settings.radial_velocity and settings.method != "bayes":
        notes.append("Radial velocities count in p_bayes, but not in p_em.")
    if not seeded:
        check_job(catalogue, None)  # refuse an unusable table before searching it
    else:
        table = None if isinstance(source, Catalogue) else source
        matched = match_seeds(
            catalogue, seeds, settings.seeds, source=table, columns=settings.columns
        )
        mask = matched.mask
        notes.extend(matched.notes)
        for name, theirs in matched.others.items():
            # Catalogues that gather several lists name some clusters twice.
            if (theirs & mask).sum() > min(theirs.sum(), mask.sum()) / 2:
                notes.append(f"{name} has mostly the same seeds, so it is this cluster.")
            else:
                others[name] = theirs
        warnings.extend([*matched.warnings, *check_job(catalogue, matched.mask)])
        if settings.search != SearchSettings():
            notes.append("The hint was not used, because seeds were given.")
    seconds = round(time.perf_counter() - began, 2)
    job = Job(
        catalogue, mask, settings, seeded, tuple(notes), tuple(warnings), seconds, others, chance
    )
    job = replace(job, checksums=_checksums(settings.selection, others))
    if settings.method != "bayes" and job.has_enough_seeds:
        check_em(catalogue, job.seeds, settings.em)
    return job


def _check_space(catalogue: Catalogue, settings: Settings) -> None:
    """Refuse what a fit in space cannot take."""
    if catalogue.n_astrometric < 3 or catalogue.data.measured[:, 2].mean() < 0.5:
        raise InputError(
            "--profile 3d needs parallaxes, and most of these sources have none in the fit. Fit "
            "the cluster's shape on the sky with --profile king."
        )
    if settings.selection:
        raise InputError(
            "--profile 3d cannot use a selection function. It finds the table's faint limit by "
            "itself, so fit without --selection, or with --profile king."
        )


def _on_gaps(positions: np.ndarray | None) -> list[str]:
    """A note of any gap in the area that (n, 2) positions cover."""
    if positions is None or np.isnan(positions).all():
        return []
    try:
        footprint = Footprint.of(
            project(positions, middle(positions[:: len(positions) // 9999 + 1]))
        )
    except InputError:  # they cover no area
        return []
    if not footprint.has_gaps:
        return []
    covered, lacking = (x[:, 2].sum() for x in footprint.quadratures(footprint.hull.volume**0.5))
    return [
        f"The table's footprint has a gap: {100 * lacking / (covered + lacking):.2g}% of its area "
        "is missing, as when a download stops at a row limit, a tile is lacking or a cloud is "
        "opaque. A profile and the masses allow for the gap, but the members in it are not listed "
        "or counted. If the download stopped early, fetch the table again."
    ]


def _checksums(selection: str, others: dict[str, np.ndarray]) -> dict[str, str | None]:
    """SHA-256 of a selection file, and of other clusters' seeds; None where there is none."""
    file = Path(selection).expanduser()
    contents = {
        "selection": file.read_bytes() if file.is_file() else b"",
        "other_seeds": b"".join(np.packbits(x).tobytes() for x in others.values()),
    }
    return {name: hashlib.sha256(x).hexdigest() if x else None for name, x in contents.items()}


def _has_velocities(catalogue: Catalogue) -> bool:
    return catalogue.radial_velocity is not None and bool(catalogue.radial_velocity.measured.any())
