"""How often 90% intervals cover the truth, over small simulated catalogues.

python benchmarks/intervals.py --catalogues 50
"""

import argparse

import numpy as np
import pandas as pd
from cases import heading, row, timed_fit
from scipy.stats import binomtest

import hiermember as hm


def trial(seed: int) -> list[dict]:
    rng = np.random.default_rng(seed)
    members, share = int(rng.integers(100, 250)), rng.uniform(0.15, 0.6)
    table = hm.demo_catalogue(members, 1200, binary_fraction=share, random_seed=seed)
    # The intervals need far fewer draws than the diagnostics do.
    model = {"sampler": {"chains": 2, "tune": 60, "draws": 250, "attempts": 1}}
    result, _ = timed_fit(table, "seed", model=model, method="bayes", random_seed=seed)
    # The binary fraction is the population's: its interval includes the luck of this one draw.
    population = hm.demo_catalogue(50_000, 0, binary_fraction=share, random_seed=seed)
    truth = {"n_members": members, "binary_fraction": population["true_binary"].mean()}
    truth |= {f"mean_{name}": value for name, value in table.meta.items()}
    found = result.summary["parameters"]
    return [found[name] | {"name": name, "truth": value} for name, value in truth.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--catalogues", type=int, default=50)
    count = parser.parse_args().catalogues
    trials = pd.DataFrame([entry for seed in range(count) for entry in trial(seed)])
    heading(
        "Parameter", "Covered", "p-value against 90%", "Mean error / sd", "Covered if shifted 2 sd"
    )
    for name, t in trials.groupby("name", sort=False):
        covered, control = ((t.truth + k * t.sd).between(t.q05, t.q95).sum() for k in (0, 2))
        p_value, bias = binomtest(covered, count, 0.9).pvalue, ((t["mean"] - t.truth) / t.sd).mean()
        row(name, f"{covered} of {count}", f"{p_value:.2f}", f"{bias:+.2f}", control)


if __name__ == "__main__":
    main()
