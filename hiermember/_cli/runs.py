"""The commands that use saved runs, or make many: ``export``, ``compare``, ``apply``, ``batch``."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import hiermember as hm
from hiermember._cli import options
from hiermember._cli.fit import NOT_CONVERGED
from hiermember._errors import InputError

_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def export(
    folder: Annotated[
        Path, Argument(metavar="RUN", help="The folder of a run, masses or a batch.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    what: Annotated[
        str | None,
        Option(
            help="Of a run: members, parameters, draws, lists, luminosity-function or sequence. Of "
            "masses: stars, parameters, mass-function, isochrone or misfit. Of a batch: clusters "
            "or members. The default is the first."
        ),
    ] = None,
    format: Annotated[
        str | None,
        Option(
            help="csv, ecsv, fits, votable, parquet, mrt, cds, latex or xlsx; netcdf for draws. By "
            "default the file's ending decides."
        ),
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="P", help="Keep the sources with at least this probability.")
    ] = None,
    column: Annotated[str, Option(help="The probability that the threshold cuts on.")] = "p_bayes",
    columns: Annotated[
        str | None,
        Option(metavar="A,B,...", help="The columns to write; * is any letters. Or all."),
    ] = None,
    nuisance: Annotated[
        bool, Option("--nuisance", help="Keep the nuisance parameters in a table of parameters.")
    ] = False,
    join: Annotated[
        Path | None, Option(metavar="CATALOGUE", help="Add the columns of the fitted table.")
    ] = None,
    draws: Annotated[
        int | None, Option(metavar="N", help="How many draws (default: all) or lists (100).")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write members, parameters or draws for another program or a journal."""
    arguments = options.given(locals())
    from hiermember._scale.folders import export_folder

    for text in export_folder(**arguments):
        print(f"WARNING: {text}")
    print(f"Saved {out}")


def compare(
    run: options.RunFolder,
    others: Annotated[
        list[Path] | None,
        Argument(metavar="[LIST]...", help="Member lists, other programs' output, or other runs."),
    ] = None,
    truth: Annotated[
        Path | None,
        Option(metavar="FILE", help="The true members, for precision, recall and calibration."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the figure and the whole tables.")
    ] = None,
    threshold: Annotated[
        list[float] | None,
        Option(metavar="P", help="Repeat it for several. The default is 0.5, 0.7, 0.9 and 0.99."),
    ] = None,
    column: Annotated[
        str | None,
        Option(metavar="NAME", help="The lists' probabilities, if not found; '' ignores them."),
    ] = None,
    cluster: Annotated[
        str | None,
        Option(metavar="NAME", help="A list's cluster; by default the one most like RUN's."),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="ARCSEC", help="The largest separation of a match by position.")
    ] = 1.0,
    arviz: Annotated[
        bool,
        Option(
            "--arviz",
            help="Also cross-validate the two methods, bootstrap EM and check the hierarchical "
            "model, for one figure and one table. It takes as long as a few fits.",
        ),
    ] = False,
    folds: Annotated[int, Option(metavar="K", help="With --arviz: of the cross-validation.")] = 5,
    replicates: Annotated[int, Option(metavar="N", help="With --arviz: of the bootstrap.")] = 100,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare a run with member lists or other runs; alone, its two methods with each other."""
    from hiermember._report.comparison import THRESHOLDS
    from hiermember._report.files import saving
    from hiermember._result import load

    result = load(run)
    comparison = result.compare(
        *others or (),
        thresholds=threshold or THRESHOLDS,
        truth=truth,
        column=column,
        cluster=cluster,
        tolerance=tolerance,
    )
    print(_CONTROL_CODES.sub("?", repr(comparison)))
    if out is not None:
        print(f"\nSaved {', '.join(map(str, comparison.save(out, overwrite=overwrite)))}")
    elif truth or not all(path.is_dir() for path in others or ()):
        picture = Path(f"{run.resolve()}-comparison.png")
        try:
            with saving([picture], overwrite=True) as save:
                save(comparison.plot)
        except InputError as error:
            print(f"\nThe figure was not saved. {error}")
        else:
            print(f"\nThe figure is {picture}. --out DIR saves it with the whole tables.")
    if arviz:
        from hiermember._studies.methods import FILES

        paths = [Path(f"{run.resolve()}-{name}") if out is None else out / name for name in FILES]
        with saving(paths, overwrite or out is None) as save:
            found = result.compare_methods(folds=folds, replicates=replicates, progress=not quiet)
            print("\n" + _CONTROL_CODES.sub("?", repr(found)))
            save(*found._contents())
        print(f"\nSaved {', '.join(map(str, paths))}")


def apply(
    run: options.RunFolder,
    catalogue: options.CatalogueFile,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv or .parquet file to write.")],
    model: Annotated[
        str | None, Option(metavar="FILE.toml", help="Its [columns] says how to read the table.")
    ] = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Score new rows with a saved run. The table may be larger than the memory."""
    arguments = options.given(locals())
    with warnings.catch_warnings(record=True, action="always", category=hm.FitWarning) as caught:
        rows = hm.apply(**arguments)
    for warning in caught:
        print(f"WARNING: {warning.message}")
    print(f"Saved {rows:,} rows in {out}")


def batch(
    manifest: Annotated[
        Path,
        Argument(metavar="MANIFEST", help="A table of clusters: name, catalogue, seeds, ..."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the runs and their summary.")],
    isochrone: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Go on to ages and masses, with a file or folder of isochrones."
        ),
    ] = None,
    mass_range: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Add statistics for primaries of these masses, in suns."),
    ] = None,
    min_mass_ratio: Annotated[
        float | None, Option(metavar="Q", help="Their binaries exceed this. The default is 0.6.")
    ] = None,
    radius: Annotated[
        str | None, Option(metavar="5pc|20arcmin", help="Take them within this, or in 2pc,5pc.")
    ] = None,
    quick: options.Quick = False,
    scheduler: options.Scheduler = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes to start here. The default is one a core.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Redo the work whose input or settings changed.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit many clusters on Dask. A rerun skips those that are finished."""
    arguments = options.given(locals())
    from hiermember._scale.batch.manifest import INDEX, SUMMARY
    from hiermember._scale.batch.summary import FAILED

    table = hm.batch(isochrones=arguments.pop("isochrone", None), **arguments)
    for name, status, message in table.iterrows("name", "status", "message"):
        if message:
            print(f"{name}: {'FAILED' if status == FAILED else 'WARNING'}: {message}")
    counts = Counter(table["status"].tolist())
    told = ", ".join(f"{n} {status}" for status, n in counts.items())
    print(f"{told}. Saved {out / SUMMARY}, and {out / INDEX} to look at")
    if counts[FAILED]:
        raise InputError(
            f"{counts[FAILED]} of {len(table)} clusters failed. Mend them and run the command "
            "again; the others are kept."
        )
    if False in table["converged"].tolist():
        raise Exit(NOT_CONVERGED)
