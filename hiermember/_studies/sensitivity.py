"""How the lists depend on the space, on p_in and on the binary prior (section 5)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.space import bands_of
from hiermember._em.stages import plan_stages
from hiermember._errors import InputError
from hiermember._progress import Progress
from hiermember._runs.comparisons.matching import magnitudes
from hiermember._runs.run import Run
from hiermember._settings import Settings, load_settings, presets
from hiermember._studies import study

SpaceSource = str | Path | Sequence[str]

P_IN = (0.9545, 0.975, 0.9975)
BINARY_PRIORS = (0.2, 0.5)
_PAPER_SPACES = ("dance-rf2", "dance-rf3", "dance-am")
_LEAST = 0.01  # a source below this in every experiment is not kept
_MARGIN = 2  # a few repeats do not show the most that chance can do
_COLUMNS = {
    "experiment": "The experiment's column in the table of probabilities",
    "method": "em or bayes",
    "space": "EM's magnitudes and colours",
    "p_in": "The probability above which a source joins EM's reference set",
    "binary_prior": "The share of binaries: fixed in EM, the prior's median in bayes",
    "reference": "Sources in EM's final reference set",
    "above_75": "Sources with a probability above 0.75",
    "above_9975": "Sources with a probability above 0.9975",
    "changed": "Sources on the other side of 0.5 from the method's baseline",
    "binary_share": "The share found: post hoc in EM's reference set, the posterior mean in bayes",
    "changed_by_seed": "The most sources that another random seed alone moves across 0.5",
    "beyond_seed": "Whether the experiment changes over twice as many sources as that",
}


class Experiment(NamedTuple):
    """One variation of the fit. The hierarchical model has no ``space`` and no ``p_in``."""

    method: str
    space: str | None
    p_in: float | None
    binary_prior: float


def sensitivity(
    result: Run,
    *,
    method: str | None = None,
    spaces: Sequence[SpaceSource] | None = None,
    p_in: Sequence[float] = P_IN,
    binary_priors: Sequence[float] = BINARY_PRIORS,
    repeats: int = 2,
    quick: bool | None = None,
    map: study.Map = map,
    out: study.Destination = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Table:
    """Refit the run's catalogue under other choices, and compare the lists.

    Parameters
    ----------
    spaces : for EM: presets, model files, or lists of magnitudes and colours. By default the
        run's own and the paper's RF-2, RF-3 and AM; if those cannot be formed, the run's own and
        the reference magnitude with colours against it.
    p_in : for EM, each is tried in each space.
    binary_priors : for both methods. The first is used wherever another choice is varied.
    repeats : how often each method's baseline is refitted with another random seed, to tell the
        effect of a setting from chance. 0 leaves that out.
    method, quick, map, out : as in ``assess``.

    Returns
    -------
    A row for each experiment. ``meta["probabilities"]`` is a table of the likely members with a
    column for each experiment; it is saved beside ``out``.
    """
    settings = study.study_settings(result, method=method, force=True, sampler={"quick": quick})
    if repeats < 0:
        raise InputError(f"Cannot repeat a fit {repeats} times. Give 0 or more.")
    if not len(p_in) or not len(binary_priors) or (spaces is not None and not len(spaces)):
        raise InputError("Give at least one space, p_in and binary prior, or leave them out.")
    plan, pairs, baselines = plan_experiments(result, settings, spaces, p_in, binary_priors)
    names = {each: f"p_{number}" for number, each in enumerate(plan, 1)}
    jobs = {names[each]: own for each, own in plan.items()}
    for base in baselines.values():
        for seed in range(settings.random_seed + 1, settings.random_seed + repeats + 1):
            jobs[f"{names[base]} with random seed {seed}"] = replace(plan[base], random_seed=seed)
    work = partial(_run_experiment, result.catalogue, result.seeds)
    beside = f"{{stem}}-probabilities{Path(out or '').suffix}"
    with study.finishing("sensitivity", out, overwrite, beside) as finish:
        found = study.run_all(work, list(jobs.items()), map, progress)
        probabilities, references, shares, warnings = zip(*found, strict=True)
        p, rows = dict(zip(jobs, probabilities, strict=True)), []
        for (each, name), reference, share in zip(names.items(), references, shares, strict=False):
            usual = names[baselines[each.method]]
            moved = {x: np.sum((p[x] >= 0.5) != (p[usual] >= 0.5)) for x in jobs}
            chance = max((moved[x] for x in jobs if x.startswith(f"{usual} with")), default=None)
            beyond = None if chance is None else moved[name] > _MARGIN * chance
            counts = reference, (p[name] > 0.75).sum(), (p[name] > 0.9975).sum(), moved[name]
            rows.append((name, *each, *counts, share, chance, beyond))
        table = Table([_column(*x) for x in zip(_COLUMNS, zip(*rows, strict=True), strict=True)])
        table["binary_share"].format = ".3f"
        likely = _likely_members(result.catalogue, {name: p[name] for name in names.values()})
        table.meta = {"probabilities": likely, "pairs": [(names[x], names[y]) for x, y in pairs]}
        warned = study.study_warnings("sensitivity", result, settings, *warnings)
        return finish(table, warned, likely)


def plan_experiments(
    run: Run,
    settings: Settings,
    spaces: Sequence[SpaceSource] | None,
    p_in: Sequence[float],
    binary_priors: Sequence[float],
) -> tuple[dict[Experiment, Settings], list[tuple[Experiment, Experiment]], dict[str, Experiment]]:
    """Return each experiment's checked settings, the pairs to plot, and each method's baseline."""
    plan, pairs, baselines, usual = {}, [], {}, binary_priors[0]
    if settings.method != "bayes":
        named = _spaces(run, settings, spaces)
        base = baselines["em"] = Experiment("em", next(iter(named)), settings.em.p_in, usual)
        grid = [[Experiment("em", name, p, usual) for p in sorted(p_in)] for name in named]
        binaries = [base._replace(binary_prior=prior) for prior in binary_priors]
        for each in [x for row in grid for x in row] + binaries:
            varied = {"p_in": each.p_in, "binary_prior": each.binary_prior}
            plan[each] = load_settings(named[each.space], method="em", em=varied)
        pairs += [(row[0], row[-1]) for row in grid if row[0] != row[-1]]
        pairs += [(grid[0][len(p_in) // 2], row[len(p_in) // 2]) for row in grid[1:]]
    if settings.method != "em":
        baselines["bayes"] = Experiment("bayes", None, None, usual)
        for prior in binary_priors:
            each = baselines["bayes"]._replace(binary_prior=prior)
            plan[each] = load_settings(settings, method="bayes", priors={"binary_fraction": prior})
    pairs += [
        (x, x._replace(binary_prior=y)) for x in baselines.values() for y in binary_priors[1:]
    ]
    return plan, pairs, baselines


def _spaces(run: Run, own: Settings, sources: Sequence[SpaceSource] | None) -> dict[Any, Settings]:
    """Return the settings of each of EM's spaces by its name, without repeats."""
    found: dict[tuple, tuple[str, Settings]] = {}

    def add(name: str | None, settings: Settings) -> tuple[str, ...]:
        stages, _ = plan_stages(run.catalogue, study.planning_seeds(run), settings.em)
        found.setdefault(tuple(stages), (name or " ".join(stages[0].photometry), settings))
        return stages[0].photometry

    if sources is not None:
        for source in [sources] if isinstance(sources, str) else sources:
            add(*_read_space(source, own))
        return dict(found.values())
    named = [_read_space(name, own) for name in _PAPER_SPACES]
    used = add(next((name for name, settings in named if settings == own), None), own)
    for name, settings in named:
        with suppress(InputError):  # the catalogue lacks its bands
            add(name, settings)
    if len(found) == 1:
        band = run.catalogue.reference_band
        colours = [x if len(bands_of(x)) == 2 else f"{x}-{band}" for x in used if x != band]
        add(*_read_space([band, *colours], own))
    return dict(found.values())


def _read_space(source: SpaceSource, own: Settings) -> tuple[str | None, Settings]:
    """Read a preset, a model file, or magnitudes and colours in a list or between commas."""
    if isinstance(source, Path | str) and (source in presets() or Path(source).suffix == ".toml"):
        em = load_settings(source).em
        em = replace(own.em, space=em.space, drop_bands=em.drop_bands)
        return str(source).removesuffix(".toml"), replace(own, em=em)
    names = str(source).split(",") if isinstance(source, Path | str) else source
    return None, load_settings(own, em={"space": tuple(names), "drop_bands": ()})


def _run_experiment(catalogue: Catalogue, seeds: np.ndarray, job: tuple[str, Settings]) -> tuple:
    """Return the (n,) probabilities, the reference set's size, the binary share and warnings."""
    name, settings = job
    p, em, bayes, warnings = study.refit(catalogue, seeds, settings, f"Experiment {name}")
    if em is not None:
        return p["em"], em.summary["n_reference"], em.summary["binary_share"], warnings
    share = None if bayes is None else float(bayes.posterior["binary_fraction"].mean())
    return p[settings.method], None, share, warnings


def _column(name: str, values: Sequence[Any]) -> Column:
    filler = next((value for value in values if value is not None), np.nan)
    filled = [filler if value is None else value for value in values]
    return MaskedColumn(filled, name, [x is None for x in values], description=_COLUMNS[name])


def _likely_members(catalogue: Catalogue, probabilities: dict[str, np.ndarray]) -> Table:
    kept = np.any([p > _LEAST for p in probabilities.values()], axis=0)
    band = catalogue.reference_band
    table = Table([Column(catalogue.ids[kept], catalogue.id_column, description="Identifier")])
    table["magnitude"] = Column(magnitudes(catalogue)[kept], unit="mag", description=band)
    for name, p in probabilities.items():
        table[name] = Column(p[kept], format=".6g", description="Membership probability")
    return table
