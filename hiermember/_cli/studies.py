"""The commands that run the paper's experiments."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import hiermember as hm
from hiermember._cli import options

_OUT = Option(metavar="FILE", help="A .csv, .ecsv, .fits or .parquet file; a .png goes beside it.")
_Source = Annotated[
    str | None,
    Option(metavar="em|bayes", help="The model to draw from; bayes if the run has it."),
]
_Rows = Annotated[int | None, Option(metavar="N", help="By default as many as the real table.")]
_Method = Annotated[str | None, Option(metavar="em|bayes|both", help="By default as in the run.")]


def simulate(
    run: options.RunFolder,
    out: Annotated[Path, _OUT],
    source: _Source = None,
    rows: _Rows = None,
    random_seed: options.RandomSeed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a catalogue from a fitted model, with the real table's gaps and errors."""
    table = hm.simulate(**_on_run(locals()))
    members, seeds = table["true_member"].sum(), table["seed"].sum()
    print(f"{len(table):,} sources, of which {members:,} are members and {seeds:,} seeds.")
    _close(table)


def assess(
    run: options.RunFolder,
    out: Annotated[Path | None, _OUT] = None,
    method: _Method = None,
    source: _Source = None,
    samples: Annotated[int, Option(metavar="N", help="How many samples to simulate.")] = 5,
    rows: _Rows = None,
    seeds: Annotated[
        str, Option(metavar="bright|all", help="No fainter than the run's, or at all magnitudes.")
    ] = "bright",
    quick: options.Quick = False,
    random_seed: options.RandomSeed = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Measure true-positive and contamination rates by refitting simulated samples."""
    table = hm.assess(**_on_run(locals()))
    table.pprint_all()
    for row in table[table["suggested"]]:
        print(
            f"Suggested threshold for p_{row['method']}: {row['threshold']:g}, which lists "
            f"{row['tpr']:.1%} of the members with {row['contamination']:.1%} contamination."
        )
    print(f"These rates hold if the {table.meta['source']} model that made the samples is true.")
    _close(table)


def sensitivity(
    run: options.RunFolder,
    out: Annotated[Path | None, _OUT] = None,
    method: _Method = None,
    space: Annotated[
        list[str] | None,
        Option(metavar="PRESET|FILE.toml|K,i-K", help="A space for EM. Repeat it for several."),
    ] = None,
    p_in: Annotated[
        list[float] | None,
        Option(metavar="P", help="Repeat it for several. The default is 0.9545, 0.975, 0.9975."),
    ] = None,
    binary_prior: Annotated[
        list[float] | None,
        Option(metavar="SHARE", help="Repeat it for several. The default is 0.2 and 0.5."),
    ] = None,
    repeats: Annotated[
        int, Option(metavar="N", help="Refits with other random seeds, to measure chance.")
    ] = 2,
    quick: options.Quick = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Refit a run in other spaces, with other p_in and binary priors, and compare the lists."""
    table = hm.sensitivity(**_on_run(locals()))
    table.pprint_all()
    _close(table)


def rank_features(
    catalogue: options.CatalogueFile,
    out: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="A model file for fit; a .csv and a .png go beside it."),
    ] = None,
    seeds: options.Seeds = None,
    model: options.Model = None,
    candidate: Annotated[
        list[str] | None,
        Option(metavar="K|i-K", help="A variable to rank. Repeat it; the default is all."),
    ] = None,
    by: Annotated[
        str, Option(metavar="impurity|permutation", help="The measure that sets the order.")
    ] = "impurity",
    no_parallax: options.NoParallax = False,
    random_seed: options.RandomSeed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank magnitudes and colours with a random forest, and choose EM's space from them."""
    table = hm.rank_features(**options.given(locals()))
    table.pprint_all()
    print(f"Chosen space: {', '.join(table.meta['space'])}")
    _close(table)


def cross_validate(
    run: options.RunFolder,
    folds: Annotated[int, Option(metavar="K", help="The parts, each held out in turn.")] = 5,
    fraction: Annotated[
        float | None, Option(metavar="SHARE", help="Hold out this share of the rows, just once.")
    ] = None,
    quick: options.Quick = False,
    random_seed: options.RandomSeed = None,
    quiet: options.Quiet = False,
) -> None:
    """Score both methods on sources that neither was fitted to, and print the result as JSON."""
    arguments = _on_run(locals())
    from hiermember._report.comparison import held_out_verdict

    with warnings.catch_warnings(record=True, action="always", category=hm.FitWarning) as raised:
        scores = hm.cross_validate(**arguments)
    print(json.dumps(scores, indent=2))
    print(held_out_verdict(scores), file=sys.stderr)
    for warning in raised:
        print(f"WARNING: {warning.message}", file=sys.stderr)


def _on_run(values: dict[str, Any]) -> dict[str, Any]:
    """A study's arguments, with the run's folder opened as its ``result``."""
    arguments = options.given(values)
    return {"result": hm.load(arguments.pop("run")), **arguments}


def _close(table: Any) -> None:
    for text in table.meta.get("warnings", ()):
        print(f"WARNING: {text}")
    if "files" in table.meta:
        print(f"Saved {', '.join(table.meta['files'])}")
