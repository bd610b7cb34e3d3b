"""True-positive and contamination rates, from refitting simulated samples (section 4.2)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from astropy.table import Table

from hiermember._errors import InputError
from hiermember._progress import Progress
from hiermember._runs.run import Run
from hiermember._runs.synthetic import draw_catalogue
from hiermember._settings import Settings
from hiermember._studies import study
from hiermember._studies.simulate import plan_samples
from hiermember._studies.study import Destination, Map

THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.96, 0.97, 0.98, 0.99, 0.9975)
_RATES = {
    "tpr": "Share of the true members that are listed",
    "contamination": "Share of the list that is field",
}
_STATISTICS: dict[str, Callable[..., np.ndarray]] = {"": np.mean, "_min": np.min, "_max": np.max}


def assess(
    result: Run,
    *,
    method: str | None = None,
    source: str | None = None,
    samples: int = 5,
    rows: int | None = None,
    seeds: str = "bright",
    quick: bool | None = None,
    random_seed: int = 0,
    map: Map = map,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
) -> Table:
    """Simulate samples from a fit, refit each from scratch, and count what is recovered.

    Parameters
    ----------
    method, quick : how to refit; as in the run by default. Both methods get the same samples.
    source, rows, out : as in ``simulate``.
    seeds : ``"bright"`` for seeds no fainter than the run's, or ``"all"`` for as many at all
        magnitudes.
    map : the ``map`` of an executor or a Dask client, to refit the samples in parallel.

    Returns
    -------
    A row for each method and threshold, with the mean and range of ``tpr`` and
    ``contamination``. ``suggested`` marks the threshold nearest to a perfect list.
    """
    settings = study.study_settings(
        result, method=method, random_seed=random_seed, sampler={"quick": quick}
    )
    source, rows = plan_samples(result, source, rows)
    if samples < 1:
        raise InputError(f"Cannot assess {samples} samples. Give 1 or more.")
    if seeds not in ("bright", "all"):
        raise InputError(f"The samples cannot have the seeds {seeds!r}. Choose bright or all.")
    if source == "em" and result.em is not None:
        # The model describes only its last stage's space, and no positions.
        em = replace(settings.em, space=result.em.model.space.photometry, drop_bands=())
        settings = replace(settings, em=em, sky=False, profile="", radial_velocity=False)
    work = partial(_assess_sample, result, source, rows, seeds == "all", settings)
    with study.finishing("assess", out, overwrite) as finish:
        found, warnings = zip(*study.run_all(work, range(samples), map, progress), strict=True)
        table = _summary({name: np.array([each[name] for each in found]) for name in found[0]})
        table.meta |= {"source": source, "samples": samples, "rows": rows, "seeds": seeds}
        return finish(table, study.study_warnings("assess", result, settings, *warnings))


def rates(probability: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Return the (threshold, 2) true-positive and contamination rates. An empty list is pure."""
    lists = (probability >= threshold for threshold in THRESHOLDS)
    found, listed = np.array([((x & member).sum(), x.sum()) for x in lists]).T
    return np.column_stack([found / member.sum(), (listed - found) / np.maximum(listed, 1)])


def _assess_sample(
    run: Run, source: str, rows: int, faint_seeds: bool, settings: Settings, index: int
) -> tuple[dict[str, np.ndarray], list[str]]:
    rng = np.random.default_rng([settings.random_seed, index])
    sample = draw_catalogue(run, source, rows, rng, faint_seeds=faint_seeds)
    settings = replace(settings, random_seed=int(rng.integers(2**31)))
    label = f"Simulated sample {index + 1} ({rows:,} rows)"
    found, *_, warnings = study.refit(sample.catalogue, sample.seeds, settings, label)
    return {name: rates(p, sample.member) for name, p in found.items()}, warnings


def _summary(found: dict[str, np.ndarray]) -> Table:
    """Tabulate each method's (sample, threshold, 2) rates."""
    values = np.stack(list(found.values()), axis=1)
    table = Table(
        {"method": np.repeat(list(found), len(THRESHOLDS)), "threshold": THRESHOLDS * len(found)},
        descriptions=["The method that refitted the samples", "Least probability in the list"],
    )
    for j, (rate, about) in enumerate(_RATES.items()):
        for suffix, statistic in _STATISTICS.items():
            table[rate + suffix] = statistic(values[..., j], axis=0).ravel()
            table[rate + suffix].description = f"{about}: {suffix[1:] or 'mean'} of the samples"
            table[rate + suffix].format = ".4f"
    distance = np.linalg.norm(values.mean(axis=0) - [1, 0], axis=-1)
    table["suggested"] = (np.arange(len(THRESHOLDS)) == distance.argmin(axis=1)[:, None]).ravel()
    table["suggested"].description = "The threshold nearest to all members and no field"
    return table
