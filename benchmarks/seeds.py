"""How much F1 depends on the seeds, and whether a cluster is reported where there is none.

    python benchmarks/seeds.py CASE [CASE ...]

Every variant of a case is scored on the same rows: those that none of them used as given seeds.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from cases import cases_in, heading, row, timed_fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--quick", action="store_true", help="approximate posteriors")
    options = parser.parse_args()
    settings = {"sky": True, "method": "bayes", "quick": options.quick}

    heading("Case", "Given seeds", "Another half", "A fifth wrong", "No seeds", "Members removed")
    for case in cases_in(options.cases):
        rng, member = np.random.default_rng(0), case.answers.member.to_numpy() == 1
        given, _ = timed_fit(case.catalogue, case.seeds, **settings)
        catalogue, seeds = given.catalogue, given.seeds
        magnitude = catalogue.data.values[:, catalogue.names.index(catalogue.reference_band)]
        bright = (magnitude <= np.nanmax(magnitude[seeds])) & catalogue.data.measured[:, 0]
        other = member & bright & (rng.random(len(member)) < 0.5)
        # Wrong seeds are the hard kind: drawn from the field stars that move most like the cluster.
        centre, count = np.nanmedian(catalogue.data.values[seeds, :3], axis=0), seeds.sum() // 5
        apart = np.hypot(*(catalogue.data.values[:, :2] - centre[:2]).T)
        alike = np.argsort(np.where(bright & ~member, apart, np.inf))[: 5 * count]
        wrong = seeds.copy()
        wrong[rng.choice(np.flatnonzero(seeds), count, replace=False)] = False
        wrong[rng.choice(alike, count, replace=False)] = True

        results = [given, *(timed_fit(catalogue, s, **settings)[0] for s in (other, wrong, None))]
        f1 = [case.scores(r.members["p_bayes"], ~other & ~wrong)["f1"] for r in results]
        table = pd.read_csv(case.catalogue, dtype=str)[~member]
        empty, _ = timed_fit(table, hint_pm=centre[:2], hint_parallax=centre[2], **settings)
        listed = empty.summary["members"]["bayes"]
        verdict = f"{listed} listed" if empty.summary["cluster_found"] else "no cluster"
        row(case.folder.name, *(f"{x:.3f}" for x in f1), verdict)


if __name__ == "__main__":
    main()
