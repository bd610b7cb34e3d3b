"""The structure of planted clusters, and that of real ones after a known thinning.

    python benchmarks/structure.py planted KING_CLUSTERS
    python benchmarks/structure.py thinned RICH_CLUSTER...

A planted case has a ``truth.json`` with the radii in degrees, ``axis_ratio`` and
``faint_core_ratio``, which is 1 without segregation. Every fit is sampled, unless ``--quick``.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.coordinates import angular_separation
from cases import Case, cases_in, heading, row, timed_fit
from scipy.special import expit

COVERED = "half_number_radius", "tidal_radius", "axis_ratio", "core_radius"


def planted(cases: list[Case], **options) -> None:
    rows = []
    for case in cases:
        truth = json.loads((case.folder / "truth.json").read_text())
        found = timed_fit(case.catalogue, case.seeds, **options)[0].summary["parameters"]
        rows.append({"segregated": truth["faint_core_ratio"] > 1, "lost": not found})
        if found:
            rows[-1] |= {k: found[k]["q05"] <= truth[k] <= found[k]["q95"] for k in COVERED}
            rows[-1]["error"] = found[COVERED[0]]["mean"] / truth[COVERED[0]] - 1
            rows[-1]["claimed"] = found["segregation"]["q05"] > 0
    table = pd.DataFrame(rows)
    print(f"{len(table)} clusters, of which {table.lost.sum()} are lost.")
    errors = table.error.mean(), table.error.abs().mean(), table.error.abs().median()
    print("Half-number radius: bias {:+.3f}, mean error {:.3f}, median {:.3f}".format(*errors))
    for name in COVERED:
        print(f"The 90% interval of {name} holds the truth in {table[name].sum()}.")
    for segregated, claimed in table.groupby("segregated").claimed:
        print(f"Segregated {segregated}: it is claimed in {claimed.sum()} of {len(claimed)}.")


def thinned(cases: list[Case], **options) -> None:
    """Faint stars are lost, and most of all in the core, as they are by crowding."""
    heading("Case", "Table", "Half-number radius", "Members", "Bins that hold the whole table's")
    for case in cases:
        whole = timed_fit(case.catalogue, case.seeds, **options)[0]
        p, catalogue = whole.summary["parameters"], whole.catalogue
        magnitudes = catalogue.data.values[:, catalogue.names.index(catalogue.reference_band)]
        bins = np.nanmax(magnitudes) - np.arange(3, -0.1, -0.5)
        centre = np.radians([p["centre_ra"]["mean"], p["centre_dec"]["mean"]])

        def chance(magnitude, ra, dec, centre=centre, p=p, limit=bins[-1]):
            apart = np.degrees(angular_separation(*np.radians([ra, dec]), *centre))
            crowded = np.exp(-0.5 * (apart / p["half_number_radius"]["mean"]) ** 2)
            return (1 - 0.7 * crowded) * (1 - 0.6 * expit(2 * (magnitude - limit + 1.5)))

        kept = np.random.default_rng(0).random(len(catalogue)) < chance(
            magnitudes, *catalogue.sky.T
        )
        table, seeds = pd.read_csv(case.catalogue)[kept], whole.seeds[kept]
        expected = whole.luminosity_function(bins=bins)["mean"]
        for name, result in {
            "whole": whole,
            "thinned, with the selection": timed_fit(table, seeds, selection=chance, **options)[0],
            "thinned, without": timed_fit(table, seeds, **options)[0],
        }.items():
            radius = result.summary["parameters"]["half_number_radius"]
            counts = result.luminosity_function(bins=bins)
            holds = (counts["corrected_q05"] <= expected) & (expected <= counts["corrected_q95"])
            interval = "{mean:.4f} ({q05:.4f} to {q95:.4f})".format(**radius)
            total = f"{counts['corrected'].sum() / 2:.0f}"
            row(case.folder.name, name, interval, total, f"{holds.sum()} of {len(holds)}")


def main() -> None:
    parts = {"planted": planted, "thinned": thinned}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", type=Path, nargs="+", help="case folders, or folders of them")
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    parts[given.part](cases_in(given.cases), method="bayes", profile="king", quick=given.quick)


if __name__ == "__main__":
    main()
