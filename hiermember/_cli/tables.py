"""The commands that come before a fit: ``query`` and ``inspect``."""

import json
from pathlib import Path
from typing import Annotated, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

import hiermember as hm
from hiermember._catalogue.wording import listed
from hiermember._cli import options


def query(
    target: Annotated[
        str, Argument(metavar="TARGET", help='A name, or "RA DEC" in degrees, in quotes.')
    ],
    radius: Annotated[
        str, Option(metavar="DEG|PC", help="That of a cone, or of a sphere as 100pc.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A .fits, .ecsv or .parquet file.")],
    distance: Annotated[
        float | None, Option(metavar="PC", help="That of a sphere's centre.")
    ] = None,
    photometry: Annotated[
        list[str] | None,
        Option(metavar="2mass|panstarrs", help="Add a survey's bands. Repeat it for both."),
    ] = None,
    max_g: Annotated[float | None, Option(metavar="MAG", help="The faintest G.")] = None,
    min_parallax: Annotated[float | None, Option(metavar="MAS", help="The least parallax.")] = None,
    release: Annotated[str, Option(metavar="dr3|dr4|edr3|dr2", help="The data release.")] = "dr3",
    table: Annotated[
        str | None, Option(metavar="NAME", help="Another table of sources, as of a later release.")
    ] = None,
    server: Annotated[
        str | None, Option(metavar="URL", help="A TAP service with the tables of ESA's archive.")
    ] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="When to give up.")] = 7200,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fetch a Gaia cone or sphere, unless the file already holds it."""
    cone = hm.query(**options.given(locals()))
    print(f"{len(cone):,} sources are in {out}")


def inspect(
    catalogue: options.CatalogueFile,
    model: options.Model = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what is understood, assumed and ignored in a table."""
    from hiermember._catalogue.describe import describe
    from hiermember._settings import load_settings

    show(describe(catalogue, load_settings(model).columns), as_json)


def show(description: dict[str, Any], as_json: bool) -> None:
    """Print the result of ``describe``."""
    if as_json:
        print(json.dumps(description, indent=2))
        return
    console = Console(highlight=False)
    console.print(f"{description['rows']:,} rows", style="bold")
    if description["quantities"]:
        console.print(_quantities(description["quantities"]))
    understood = [f"{role} from {name}" for role, name in description["understood"].items()]
    flags = [f"{name} ({count:,})" for name, count in description["flags"].items()]
    sky = description["position"]
    remarks = Table.grid(padding=(0, 2))
    remarks.add_column(no_wrap=True)
    remarks.add_column(overflow="fold")
    for title, style, lines in (
        ("Position", "bold", [f"RA {sky[0]:.3f}, Dec {sky[1]:+.3f} deg" if sky else ""]),
        ("Also read", "bold", [listed(understood)]),
        ("Flags", "bold", [listed(flags)]),
        ("Notes", "bold", description["assumed"]),
        ("Ignored", "bold", [listed(description["ignored"])]),
        ("Warnings", "bold yellow", description["warnings"]),
        ("A fit lacks", "bold red", [listed(description["lacking"])]),
    ):
        if any(lines):
            remarks.add_row(Text(title, style), _plain("\n".join(lines)))
    console.print(remarks)
    if description["lacking"]:
        print("If a column was missed, name it under [columns.quantities] in a model file.")


def _quantities(quantities: dict[str, dict[str, Any]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Quantity", "Column and errors"):
        table.add_column(heading, overflow="fold")
    for heading in ("Measured", "Median", "Error", "Unit"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, entry in quantities.items():
        cells = (
            name,
            f"{entry['column']} ± {entry['error_column'] or 'assumed'}",
            f"{entry['measured']:,}",
            f"{entry['median']:.3f}" if entry["measured"] else "",
            f"{entry['median_error']:.2g}" if entry["measured"] else "",
            entry["unit"],
        )
        table.add_row(*map(_plain, cells))
    return table


def _plain(text: str) -> Text:
    """A table's text, which must not act as markup or as a terminal's control codes."""
    return Text("".join(x if x.isprintable() or x == "\n" else "?" for x in text))
