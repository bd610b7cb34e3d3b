"""The ``hiermember`` command. Each subcommand imports the science only when it runs."""

import gc
import io
import sys
import warnings
from typing import Annotated

import typer

import hiermember
from hiermember._catalogue.limits import SMALLER
from hiermember._cli import fit, runs, studies, tables
from hiermember._errors import FitWarning, InputError

BAD_INPUT, INTERRUPTED = 2, 130
_TO_RESUME = {
    "fit": "Run the same command with --resume to reuse the stages that finished.",
    "batch": "Run the same command again: it keeps the clusters and stages that finished.",
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hiermember {hiermember.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Which stars belong to a star cluster, and how sure that is.

    Exit status: 0 done; 2 bad input; 3 finished and saved, but not converged; 130 interrupted.
    """


for _command in (
    fit.fit,
    fit.find,
    fit.demo,
    tables.query,
    runs.export,
    runs.compare,
    fit.masses,
    runs.apply,
    runs.batch,
    studies.simulate,
    studies.assess,
    studies.sensitivity,
    studies.rank_features,
    studies.cross_validate,
    tables.inspect,
):
    app.command()(_command)


def main() -> None:
    """Run the command, and turn what a user can mend into one message."""
    warnings.simplefilter("ignore", FitWarning)  # each command prints them in its summary
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")  # its daily banner
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page lacks signs such as ≥
    gc.set_threshold(100_000)  # imports make a million objects, and none of them is garbage
    command = sys.argv[1] if sys.argv[1:] else ""
    resume = _TO_RESUME.get(command, "Run the same command to start again.")
    try:
        app(prog_name="hiermember")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print(f"Error: The memory ran out. {SMALLER}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(
            f"Error: {error}. Earlier results are untouched. Mend the cause. {resume}",
            file=sys.stderr,
        )
        sys.exit(1)
    except SystemExit as end:
        if end.code == INTERRUPTED:  # which is how Typer ends at Ctrl-C
            print(f"\nInterrupted. Earlier results are untouched. {resume}", file=sys.stderr)
        raise
    finally:
        gc.freeze()  # or Python would spend half a second on collecting them as it ends
