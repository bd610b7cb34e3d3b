"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

CatalogueFile = Annotated[
    Path, Argument(metavar="CATALOGUE", help="A table of sources around the cluster.")
]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder that fit wrote.")]
Seeds = Annotated[
    str | None,
    Option(metavar="FILE", help="Known members: a file, or the name of a catalogue column."),
]
Model = Annotated[
    str | None, Option(metavar="PRESET|FILE.toml", help="A preset's name, or a model file.")
]
NoParallax = Annotated[bool, Option("--no-parallax", help="Ignore parallaxes.")]
Quick = Annotated[bool, Option("--quick", help="An approximate posterior, for exploring.")]
RandomSeed = Annotated[
    int | None, Option(metavar="N", help="The same seed gives the same numbers. The default is 0.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
Quiet = Annotated[bool, Option("--quiet", help="Hide the progress bars.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]

# The options that have other names in Python. A flag there is the opposite of the one here.
_PLURALS = {"space": "spaces", "binary_prior": "binary_priors", "candidate": "candidates"}
_OPPOSITES = {"quiet": "progress", "no_parallax": "parallax", "no_dust_map": "dust_map"}


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Turn a command's ``locals()`` into the arguments of the function that does its work.

    An option that was not given is left out, so that the model file or the default decides.
    """
    return {
        (_PLURALS | _OPPOSITES).get(name, name): False if name in _OPPOSITES else value
        for name, value in values.items()
        if value is not None and value is not False and value != []
    }
