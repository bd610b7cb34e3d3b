"""The ``compare`` command."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hiermember._cli import options
from hiermember._errors import InputError

_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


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
    overwrite: options.Overwrite = False,
) -> None:
    """Compare a run with member lists or other runs; alone, its two methods with each other."""
    from hiermember._report.comparison import THRESHOLDS
    from hiermember._report.files import saving
    from hiermember._result import load

    comparison = load(run).compare(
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
