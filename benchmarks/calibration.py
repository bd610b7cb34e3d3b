"""Simulation-based calibration (Talts et al. 2018) of the model and its sampler.

    python benchmarks/calibration.py --tables 100

One small simulated table gives a start, which is then held. Each further table is drawn from the
model's own prior and fitted as any other is, with the usual shortcuts. If the posterior is right,
the rank of the true value among the draws is uniform. The control counts every star nine times,
which makes the posterior three times too narrow, and must fail.
"""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

import hiermember as hm
from hiermember._fit.hierarchical import fit_hierarchy
from hiermember._fit.job import Stopwatch
from hiermember._kernels.threads import single_threaded_blas
from hiermember._model.hierarchy import hierarchical_model
from hiermember._model.observed import Observed, observed_of
from hiermember._model.sources import Sources
from hiermember._progress import silent

WATCHED = "member_fraction", "binary_fraction", "motion", "curve"
RANKED = 99  # draws, far enough apart to be nearly independent


def small_model(**sampler: Any) -> pm.Model:
    """The model of a table of 400 rows, with these settings of the sampler."""
    table = hm.demo_catalogue(members=120, field=280, random_seed=4)
    return hm.build_model(table, "seed", model={"sampler": sampler}, progress=False)


def quantities(values: Any) -> dict[str, np.ndarray]:
    """The watched numbers, from values by name with any leading axes."""
    motion, curve = np.asarray(values["motion"]), np.asarray(values["curve"])
    knots = np.linspace(0, curve.shape[-2] - 1, 5).astype(int)[1:-1]
    return {
        **{name: np.asarray(values[name]) for name in WATCHED[:2]},
        **{f"motion {i}": motion[..., i] for i in range(motion.shape[-1])},
        **{f"curve at knot {k}": curve[..., k, -1] for k in knots},
    }


def ranks(model: pm.Model, number: int, copies: int = 1) -> tuple[dict[str, int], bool]:
    """The truth's rank among the draws for one table, and whether the fit converged."""
    names, observed = [*WATCHED, "stars"], observed_of(model)
    drawn = pm.draw([model[name] for name in names], random_seed=number, mode="FAST_COMPILE")
    truth, catalogue = dict(zip(names, drawn, strict=True)), observed.catalogue
    sources = observed.start.frame.with_values(Sources.of(catalogue), truth["stars"])
    rows = np.tile(np.arange(len(catalogue)), copies)
    data, sky = sources.data.take(rows), sources.sky[rows]
    catalogue = replace(catalogue, ids=np.arange(len(rows)), data=data, sky=sky)
    job = replace(observed.fit[0], catalogue=catalogue)
    job = replace(job, settings=replace(job.settings, random_seed=number))
    with single_threaded_blas():
        refitted = hierarchical_model(Observed(catalogue, observed.start), {})
        fit, _ = fit_hierarchy(job, refitted, Stopwatch(), silent)
    kept = np.linspace(0, len(fit.vectors) - 1, RANKED).astype(int)
    found = {
        name: int((draws.ravel()[kept] < quantities(truth)[name]).sum())
        for name, draws in quantities(fit.posterior).items()
    }
    return found, fit.diagnostics.get("converged", True)


def uniformity(found: list[dict[str, int]]) -> dict[str, float]:
    """For each quantity, the chance of ranks so uneven over ten bins, by Pearson's test."""
    counts = {k: np.bincount([x[k] // 10 for x in found], minlength=10) for k in found[0]}
    return {name: float(stats.chisquare(x).pvalue) for name, x in counts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=100)
    count = parser.parse_args().tables
    for name, copies in (("model", 1), ("control", 9)):
        model = small_model(quick=copies > 1)
        found, converged = zip(*(ranks(model, i, copies) for i in range(count)), strict=True)
        chances = uniformity(found)
        print(f"The {name}: {sum(converged)} of {count} fits converged or were not sampled.")
        for quantity, chance in chances.items():
            inside = np.mean([5 <= x[quantity] < 95 for x in found])
            print(f"  {quantity:<20} p = {chance:.3g}; {inside:.0%} inside the 90% interval")
        # One test in a hundred may fail by chance, over all the quantities together.
        print("  Uniform." if min(chances.values()) > 0.01 / len(chances) else "  NOT uniform.")


if __name__ == "__main__":
    main()
