"""EM against the hierarchical model on held-out stars, and the predictive checks, on cases.

python benchmarks/methods.py CASES --runs FOLDER
python benchmarks/methods.py CASE --speed
"""

import argparse
import time
import warnings
from pathlib import Path

import arviz  # noqa: F401  (its import is no part of any timing)
from cases import Case, cases_in, heading, row, timed_fit

import hiermember as hm
from hiermember._catalogue.read import read_catalogue


def fitted(case: Case, **options) -> "hm.Result":
    sky = read_catalogue(case.catalogue).sky is not None
    return timed_fit(case.catalogue, case.seeds, sky=sky, **options)[0]


def differences(cases: list[Case], runs: Path | None, quick: bool) -> None:
    heading("Case", "Members", "Their difference", "For each", "The field's", "Checks that fail")
    for case in cases:
        out = runs and runs / case.folder.name
        result = hm.load(out) if out and out.exists() else fitted(case, out=out, quick=quick)
        scores = hm.cross_validate(result, quick=True, progress=False)
        checks = result.model_checks()
        members, field = (
            f"{scores[f'{part}_difference']:+,.0f} ± {scores[f'{part}_standard_error']:,.0f}"
            for part in ("members", "field")
        )
        count, failed = scores["members_sources"], checks["check"][~checks["passed"]]
        each = f"{scores['members_difference'] / count:+.2f}"
        row(case.folder.name, f"{count:,}", members, each, field, ", ".join(failed) or "None")


def speed(case: Case) -> None:
    """Processor seconds, so that neither the cores nor other work on them matter much."""

    def timed(name, work, *arguments, **options):
        began = time.process_time()
        outcome = work(*arguments, **options)
        row(name, f"{time.process_time() - began:.1f}")
        return outcome

    fitted(case, quick=True)  # loads the compiled code
    heading("Work", "Processor seconds")
    timed("A quick fit", fitted, case, quick=True)
    result = timed("A sampled fit", fitted, case)
    timed("elpd()", result.elpd, progress=False)
    timed('to_arviz(method="em")', result.to_arviz, method="em", progress=False)
    timed("to_arviz()", result.to_arviz)
    timed("model_checks()", result.model_checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, nargs="+", help="case folders, or folders of them")
    parser.add_argument("--runs", type=Path, help="keep the runs here, and reuse those there")
    parser.add_argument("--quick", action="store_true", help="check an approximate posterior")
    parser.add_argument("--speed", action="store_true", help="time each step on the first case")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*approximate", hm.FitWarning)
    if options.speed:
        speed(cases_in(options.cases)[0])
    else:
        differences(cases_in(options.cases), options.runs, options.quick)


if __name__ == "__main__":
    main()
