"""The accuracy table: both of our methods beside fastMP and HDBSCAN, on a folder of cases.

python benchmarks/accuracy.py CASES --runs FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
from cases import cases_in, heading, row, timed_fit
from peers import fastmp, hdbscan
from sklearn.metrics import roc_auc_score

import hiermember as hm
from hiermember._catalogue.read import read_catalogue


def fitted(case, options) -> "hm.Result":
    out = options.runs and options.runs / case.folder.name
    if out and out.exists():
        return hm.load(out)
    sky = not options.no_sky and read_catalogue(case.catalogue).sky is not None
    return timed_fit(case.catalogue, case.seeds, sky=sky, out=out)[0]


def binaries(case, result) -> str | None:
    answers, name = case.answers, case.folder.name
    if "companion_gap" in answers:
        share = (answers.companion_gap[answers.member == 1] < 2.5).mean()
        found = result.summary["parameters"]["binary_fraction"]
        return f"{name}: binary fraction {found['mean']:.3f} ± {found['sd']:.3f}, true {share:.3f}"
    if "mass_ratio" in answers:
        known = answers.mass_ratio.notna().to_numpy()
        auc = roc_auc_score(answers.mass_ratio[known] > 0.6, result.members["p_binary"][known])
        return f"{name}: p_binary finds mass ratios above 0.6 with AUC {auc:.3f}"
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, nargs="+", help="case folders, or folders of them")
    parser.add_argument("--runs", type=Path, help="keep the runs here, and reuse those there")
    parser.add_argument("--no-sky", action="store_true", help="fit without positions")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()

    peers = {} if options.no_peers else {"fastMP": fastmp, "HDBSCAN": hdbscan}
    more = ("Calibration error", "Count ratio", "R-hat", "Bulk ESS", "Divergences", "Seconds")
    heading("Case", "Hierarchical", "EM", *peers, *more)
    remarks = []
    for case in cases_in(options.cases):
        result = fitted(case, options)
        columns = [result.members["p_bayes"], result.members["p_em"]]
        columns += [peer(result.catalogue, result.seeds) for peer in peers.values()]
        scores = [None if p is None else case.scores(p) for p in columns]
        best = {key: max(round(s[key], 3) for s in scores if s) for key in ("ap", "f1")}
        cells = [
            " / ".join(
                ("**{:.3f}**" if np.isclose(round(s[key], 3), top) else "{:.3f}").format(s[key])
                for key, top in best.items()
            )
            if s
            else "not run"
            for s in scores
        ]
        d, ours = result.summary["diagnostics"], scores[0]
        quality = f"{ours['calibration']:.3f}", f"{ours['count']:.2f}", f"{d['max_rhat']:.3f}"
        seconds = round(sum(result.summary["seconds"].values()))
        row(case.folder.name, *cells, *quality, round(d["min_ess_bulk"]), d["divergences"], seconds)
        remarks.append(binaries(case, result))
    print("", *filter(None, remarks), sep="\n")


if __name__ == "__main__":
    main()
