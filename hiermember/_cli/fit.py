"""The commands that fit a model: ``fit``, ``find``, ``demo`` and ``masses``."""

import re
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Exit, Option

import hiermember as hm
from hiermember._cli import options
from hiermember._errors import InputError

NOT_CONVERGED = 3


def fit(
    catalogue: options.CatalogueFile,
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    seeds: options.Seeds = None,
    model: options.Model = None,
    method: Annotated[
        str | None, Option(metavar="em|bayes|both", help="The default is both.")
    ] = None,
    sky: Annotated[
        bool, Option("--sky", help="Use positions too, with a King-like profile.")
    ] = False,
    profile: Annotated[
        str | None,
        Option(
            metavar="king|eff|3d",
            help="An elliptical profile, or a shape in space with tails; implies --sky.",
        ),
    ] = None,
    no_dust_map: Annotated[
        bool, Option("--no-dust-map", help="With --sky, do not map the extinction.")
    ] = False,
    selection: Annotated[
        str | None, Option(metavar="gaia|FILE", help="The chance that a star is in the table.")
    ] = None,
    no_parallax: options.NoParallax = False,
    parallax_zero_point: Annotated[
        str | None,
        Option(
            metavar="MAS", help="Measured less true; 0 if the parallaxes are corrected already."
        ),
    ] = None,
    radial_velocity: Annotated[
        bool, Option("--radial-velocity", help="Use radial velocities too.")
    ] = False,
    cluster: Annotated[
        str | None, Option(metavar="NAME", help="The one to fit, if the seeds list several.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Fit even if the evidence says that there is no cluster.")
    ] = False,
    random_seed: options.RandomSeed = None,
    quick: options.Quick = False,
    hint_pm: Annotated[
        tuple[float, float] | None,
        Option(metavar="PMRA PMDEC", help="Without seeds: the cluster's rough motion, mas/yr."),
    ] = None,
    hint_parallax: Annotated[
        float | None, Option(metavar="MAS", help="Without seeds: its rough parallax.")
    ] = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool, Option("--resume", help="Reuse the stages that an interrupted fit finished.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Give every source its membership probability, by EM and by the hierarchical model."""
    given = options.given(locals())
    if parallax_zero_point is not None:
        given["parallax_zero_point"] = _parsed("parallax_zero_point", parallax_zero_point)
    _close_fit(hm.fit(**given).summary, out)


def find(
    catalogue: options.CatalogueFile,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write their likely members as a seed list.")
    ] = None,
    model: options.Model = None,
    no_parallax: options.NoParallax = False,
    random_seed: options.RandomSeed = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """List the clusters in a table, with their places, motions, sizes and evidence."""
    found = hm.find(**options.given(locals()))
    console = Console(highlight=False)
    for text in found.notes:
        console.print(Text(f"Note: {text}", "dim"))
    print(found)
    for text in found.warnings:
        console.print(Text(f"WARNING: {text}", "yellow"))
    if out is not None and len(found):
        print(f"Saved {len(found.seeds):,} seeds. To fit the first cluster:")
        name = found.clusters["name"][0]
        print(f"  hiermember fit {catalogue} --seeds {out} --cluster {name} --out RUN")


def demo(
    out: Annotated[
        Path | None, Option(metavar="RUN", help="A run folder to write; by default none.")
    ] = None,
    random_seed: options.RandomSeed = None,
    quick: options.Quick = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate a Pleiades-like catalogue, fit it, and show what is recovered against the truth."""
    arguments = options.given(locals())
    table = hm.demo_catalogue(random_seed=abs(random_seed or 0))
    result = hm.fit(table, table["seed"], **arguments)
    member = table["true_member"].value

    lists = Table("Method", "Listed (p ≥ 0.5)", "Members found", "Members missed", "Field listed")
    lists.title = f"Recovered against true: {member.sum()} members among {len(member):,} stars"
    for name, column in (("Hierarchical", "p_bayes"), ("EM", "p_em")):
        listed = result.members[column].value >= 0.5
        counts = listed, listed & member, ~listed & member, listed & ~member
        lists.add_row(name, *(str(count.sum()) for count in counts))

    truth = {"n_members": member.sum(), "binary_fraction": table["true_binary"][member].mean()}
    truth |= {f"mean_{name}": value for name, value in table.meta.items()}
    parameters = Table("Parameter", "True", "Posterior mean", "90% interval")
    for name, value in truth.items():
        found = result.summary["parameters"][name]
        span = f"{found['q05']:.4g} to {found['q95']:.4g}"
        parameters.add_row(name, f"{value:.4g}", f"{found['mean']:.4g}", span)
    Console().print(lists, parameters)
    _close_fit(result.summary, out)


def _prior(unit: str) -> Any:
    return Option(metavar="X[+-SD]", help=f"{unit}. A value fixes it; with +-SD it is a prior.")


def masses(
    run: options.RunFolder,
    isochrone: Annotated[
        list[Path],
        Option(
            metavar="FILE",
            help="PARSEC, MIST, BaSTI or BHAC15: a file, archive or folder. Repeat it for more.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    distance: Annotated[str | None, _prior("In pc")] = None,
    a_g: Annotated[str | None, _prior("Extinction in G, mag")] = None,
    a_v: Annotated[str | None, _prior("Extinction in V, mag")] = None,
    log_age: Annotated[str | None, _prior("log10 of the age in years")] = None,
    metallicity: Annotated[str | None, _prior("[M/H]")] = None,
    parallax_zero_point: Annotated[
        str | None, _prior("Measured less true, mas; by default Gaia's for these stars")
    ] = None,
    completeness: Annotated[
        str | None,
        Option(
            metavar="MAG|FILE",
            help="The faintest complete magnitude, or a file of magnitudes and shares.",
        ),
    ] = None,
    band: Annotated[
        list[str] | None, Option(metavar="BAND=COLUMN", help="The isochrones' column for a band.")
    ] = None,
    format: Annotated[
        str, Option(help="Of the tables: csv, ecsv, fits, votable, parquet, mrt, latex or xlsx.")
    ] = "csv",
    random_seed: options.RandomSeed = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit isochrones to a run's members, and give their masses and the mass function."""
    from hiermember._masses.folder import check_folder
    from hiermember._masses.headlines import headlines
    from hiermember._masses.result import table_format

    place = check_folder(out, overwrite=overwrite)
    table_format("", format)
    if any("=" not in text for text in band or ()):
        raise InputError("--band takes BAND=COLUMN, such as G=Gaia_G_DR2Rev.")
    texts = {"distance": distance, "a_g": a_g, "a_v": a_v, "log_age": log_age}
    texts |= {"metallicity": metallicity, "parallax_zero_point": parallax_zero_point}
    is_number = re.fullmatch(r"[-+]?\d+\.?\d*", completeness or "")
    found = hm.masses(
        run,
        isochrone,
        **{name: _parsed(name, text) for name, text in texts.items() if text is not None},
        completeness=float(is_number[0]) if is_number else completeness,
        bands=dict(text.split("=", 1) for text in band or ()),
        random_seed=random_seed or 0,
        progress=not quiet,
    )
    found.save(place, format=format, overwrite=overwrite)
    _close(found.summary, headlines(found.summary), f"{out}; look at {out / 'isochrone.png'}")


def _parsed(name: str, text: str) -> Any:
    try:
        numbers = tuple(map(float, re.split(r"\+/?-|±", text.replace("−", "-"))))
    except ValueError:
        raise InputError(
            f"--{name.replace('_', '-')} is {text!r}. Give a number such as 0.5 to fix it, or "
            "0.5+-0.1 for a prior."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _close_fit(summary: dict[str, Any], out: Path | None) -> None:
    from hiermember._runs.headlines import verdict

    saved = f"{out / 'members.csv'}, and {out / 'report.html'} to look at" if out else ""
    _close(summary, verdict(summary), saved)


def _close(summary: dict[str, Any], headlines: list[tuple[str, str]], saved: str) -> None:
    """Print the closing summary, and end with status 3 if the fit did not converge."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    lines = [("Note", text, "dim") for text in summary["notes"]]
    lines += [(label, text, "") for label, text in headlines]
    lines += [("WARNING", text, "yellow") for text in summary["warnings"]]
    lines += [("Saved", saved, "")] if saved else []
    for label, text, style in lines:
        grid.add_row(label, Text(text), style=style)
    Console().print(grid)
    if summary["diagnostics"]["converged"] is False:
        raise Exit(NOT_CONVERGED)
