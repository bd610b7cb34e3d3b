"""Masses and cluster parameters against the truth of planted cases, and on real clusters.

    python benchmarks/masses.py CASES --isochrone grid.dat --runs runs
    python benchmarks/masses.py pleiades --isochrone parsec.dat --against mist.dat --speed
    python benchmarks/masses.py CENSUS --isochrone parsec_grid --against mist_grid

A planted case has ``truth.json``, and ``mass`` and ``mass_ratio`` among its answers. Its mass
ratios are flat from 0.1 to 1, and its slope holds above 0.5 suns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from cases import Case, cases_in, heading, row, timed_fit

import hiermember as hm

FEWEST_MEMBERS = 150
NOT_CONVERGED = 3  # the commands' exit status
PARAMETERS = ("mass_slope", "distance", "log_age", "a_g")
TARGETS = {"mass error": 0.05, "coverage": 0.8, "two models": 0.1}


def membership(case: Case, runs: Path) -> Path:
    """The folder of a quick fit with positions, which is made once."""
    if not (folder := runs / case.folder.name).exists():
        timed_fit(case.catalogue, case.seeds, method="bayes", quick=True, sky=True, out=folder)
    return folder


def planted(cases: list[Case], isochrone: Path, runs: Path) -> None:
    heading("Case", "Members", "Weighed", "Mass error", *(f"{x}: found, true" for x in PARAMETERS))
    stars, parameters, within = [], [], []
    for case in cases:
        truth = json.loads((case.folder / "truth.json").read_text())
        if truth["n_members"] < FEWEST_MEMBERS:
            continue
        try:
            found = hm.masses(membership(case, runs), isochrone, progress=False)
        except hm.InputError as error:  # counts as a miss
            row(case.folder.name, truth["n_members"], error)
            parameters += [{"name": name, "truth": truth[name]} for name in PARAMETERS]
            continue
        answers = case.answers.add_suffix("_true")
        both = found.stars.to_pandas().join(answers).query("member_true == 1")
        both = both.assign(error=abs(both.mass / both.mass_true - 1), case=case.folder.name)
        own = [found.summary["parameters"][x] | {"name": x, "truth": truth[x]} for x in PARAMETERS]
        stars.append(both)
        parameters += own
        within += statistics(found, case.answers, truth)
        cells = (
            f"{x['mean']:.4g} ± {x['sd']:.2g}, {x['truth']:.4g}"
            + " (missed)" * (not x["q05"] <= x["truth"] <= x["q95"])
            for x in own
        )
        weighed, error = both.mass.notna().mean(), both.error.median()
        row(case.folder.name, len(both), f"{weighed:.0%}", f"{error:.1%}", *cells)

    heading("Parameter", "90% intervals that hold", "Median sd", "Mean error / sd", "Shifted 3 sd")
    for name, t in pd.DataFrame(parameters).groupby("name", sort=False):
        held, control = ((t.truth + k * t.sd).between(t.q05, t.q95).sum() for k in (0, 3))
        missed = " (MISSED)" * (name != "a_g" and bool(held < TARGETS["coverage"] * len(t)))
        bias = ((t["mean"] - t.truth) / t.sd).mean()
        row(name, f"{held} of {len(t)}{missed}", f"{t.sd.median():.2g}", f"{bias:+.2f}", control)

    heading("Statistic", "Ranges", "90% intervals that hold", "Mean error / sd", "Shifted 3 sd")
    for (name, kind), t in pd.DataFrame(within).groupby(["name", "kind"]):
        held, control = ((t.truth + k * t.sd).between(t.q05, t.q95).sum() for k in (0, 3))
        missed = " (MISSED)" * bool(held < TARGETS["coverage"] * len(t))
        bias = ((t["mean"] - t.truth) / t.sd).mean()
        row(name, kind, f"{held} of {len(t)}{missed}", f"{bias:+.2f}", control)

    every = pd.concat(stars)
    weighed = every.dropna(subset="mass")
    print(
        f"\nOf {len(every):,} true members, {len(weighed) / len(every):.1%} have a mass. Its "
        f"median error is {weighed.error.median():.1%} (target {TARGETS['mass error']:.0%}), and "
        f"{weighed.groupby('case').error.median().max():.1%} in the worst cluster."
    )
    for name in ("mass", "mass_ratio"):
        held = weighed[f"{name}_true"].between(weighed[f"{name}_q05"], weighed[f"{name}_q95"])
        print(f"The 90% interval of {name} holds the truth for {held.mean():.1%}.")


def statistics(found, answers: pd.DataFrame, truth: dict) -> list[dict]:
    """Each statistic beside its truth, from a tenth above the lightest counted mass upwards.

    The second kind of range stops at twice its least mass and at the members' median radius.
    """
    low = max(0.5, 1.1 * found.summary["completeness"]["mass"])
    centre = (found.result.summary["parameters"][x]["mean"] for x in ("centre_ra", "centre_dec"))
    sky = SkyCoord(*found.result.catalogue.sky.T, unit="deg")
    members = answers.assign(apart=sky.separation(SkyCoord(*centre, unit="deg")).deg)
    members, rows = members.query("member == 1"), []
    kinds = {"open": (np.inf, np.inf), "closed": (2 * low, members.apart.median())}
    for kind, (high, radius) in kinds.items():
        inside = members[members.mass.between(low, high) & (members.apart <= radius)]
        true = {
            "slope": truth["mass_slope"],
            "binary_fraction": truth["binary_share"] * (1 - 0.6) / (1 - 0.1),
            "count": len(inside),
            "mass": (inside.mass * (1 + inside.mass_ratio)).sum(),
        }
        try:
            drawn = found.statistics((low, high), 0.6, f"{radius} deg")
        except hm.InputError:  # counts as a miss
            rows += [{"name": name, "kind": kind, "truth": x} for name, x in true.items()]
            continue
        for name, x in drawn.items():
            q05, q95 = np.quantile(x, [0.05, 0.95])
            own = {"mean": float(x.mean()), "sd": float(x.std()), "q05": q05, "q95": q95}
            rows.append(own | {"name": name, "kind": kind, "truth": true[name]})
    return rows


def real(cases: list[Case], isochrone: Path, against: Path | None, runs: Path) -> None:
    names = ("distance", "log_age", "a_v", "mass_slope", "observed_mass", "total_mass")
    heading("Case", "Members", *names)
    results = []
    for case in cases:
        found = hm.masses(membership(case, runs), isochrone, progress=False)
        values = (found.summary["parameters"][name] for name in names)
        cells = (f"{x['mean']:.4g} ± {x['sd']:.2g}" for x in values)
        row(case.folder.name, found.summary["members"], *cells)
        results.append(found)
    if against:
        others = [hm.masses(found.result, against, progress=False) for found in results]
        between_models(results, others)
        first, second = results[0].stars, others[0].stars
        chosen = (first["p_member"] >= 0.5) & (first["mass"] > 0.6)
        apart = abs(second["mass"] / first["mass"] - 1)[chosen].value
        print(
            f"\nAbove 0.6 suns, {chosen.sum()} masses differ between the models by "
            f"{np.nanmedian(apart):.1%} in the median and {np.nanmax(apart):.1%} at most; "
            f"{np.mean(apart <= TARGETS['two models']):.1%} agree within 10%."
        )


def between_models(ones: list, others: list) -> None:
    """The figures behind ``systematic_sd``: how two models' medians differ on the same clusters."""
    heading("Parameter", "Clusters", "Root-mean-square difference", "Mean difference")
    shares = ("distance", "observed_mass", "total_mass")
    for name in ("log_age", "metallicity", "a_v", "a_g", "mass_slope", *shares):
        a, b = (pd.DataFrame(x.summary["parameters"][name] for x in xs) for xs in (ones, others))
        apart = np.log(b["median"] / a["median"]) if name in shares else b["median"] - a["median"]
        apart = apart[a["sd"] < 0.5] if name == "mass_slope" else apart  # where it is measured
        row(name, len(apart), f"{np.sqrt((apart**2).mean()):.3f}", f"{apart.mean():+.3f}")


def speed(cases: list[Case], isochrone: Path) -> None:
    """Whole commands, the better of two runs each, so that compiling is left out."""

    def seconds(*arguments: object) -> tuple[float, float]:
        """On the clock, and of processor time."""
        command = [sys.executable, "-m", "hiermember", *map(str, arguments), "--overwrite"]
        times = []
        for _ in range(2):
            began = np.array(os.times())
            done = subprocess.run(command, capture_output=True, text=True)
            *_, user, system, clock = np.array(os.times()) - began
            times.append((clock, user + system))
            if done.returncode not in (0, NOT_CONVERGED):
                raise SystemExit(done.stdout + done.stderr)
        return min(times)

    heading("Case", "fit, s (processor)", "masses, s (processor)", "No longer than the fit")
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            run, out = Path(folder, "run"), Path(folder, "masses")
            fit = seconds("fit", case.catalogue, "--seeds", case.seeds, "--out", run)
            masses = seconds("masses", run, "--isochrone", isochrone, "--out", out)
        cells = (f"{clock:.1f} ({processor:.1f})" for clock, processor in (fit, masses))
        row(case.folder.name, *cells, "yes" if masses <= fit else "NO")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--isochrone", type=Path, required=True)
    parser.add_argument("--against", type=Path, help="another model's, for the real cases")
    parser.add_argument("--runs", type=Path, help="a folder that keeps the membership fits")
    parser.add_argument("--speed", action="store_true", help="time the real cases' commands too")
    args = parser.parse_args()
    warnings.simplefilter("ignore", hm.FitWarning)
    cases = cases_in(args.cases)
    known = [case for case in cases if (case.folder / "truth.json").exists()]
    others = [case for case in cases if case not in known]
    with tempfile.TemporaryDirectory() as scratch:
        runs = args.runs or Path(scratch)
        if known:
            planted(known, args.isochrone, runs)
        if others:
            real(others, args.isochrone, args.against, runs)
    if args.speed:
        speed(others, args.isochrone)


if __name__ == "__main__":
    main()
