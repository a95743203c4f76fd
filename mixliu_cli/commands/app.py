"""The `mixliu` program: its commands, and how failures become messages and exit statuses."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from mixliu_cli import __version__
from mixliu_cli.commands import models, results, studies
from mixliu_cli.commands.options import Command, Program, WithShippedConfigs
from mixliu_cli.errors import InputError, RunError, system_message
from mixliu_cli.interrupts import stop_if_interrupted
from mixliu_cli.process import prepare_process
from mixliu_cli.terminal import spell_out_missing_characters

app = typer.Typer(
    cls=Program,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command(cls=WithShippedConfigs)(studies.init)
for _command in (
    *(studies.simulate, results.summarize, results.table, results.compare, results.report),
    *(studies.replay, models.fit, models.predict),
):
    app.command(cls=Command)(_command)
app.add_typer(studies.data_app, name="data")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mixliu {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Simulation studies and fits of mixtures of regressions with collinear covariates.

    \b
    Example:
      mixliu init j2_n60
      mixliu simulate j2_n60.yaml
      mixliu report results
    """


def main() -> None:
    """Run the command line, and turn a failure into one message and an exit status."""
    prepare_process()
    spell_out_missing_characters()
    # The matrices are tiny, so BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="mixliu")
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(system_message(error), 1)
    except MemoryError:
        _fail("out of memory. Use fewer rows, covariates or jobs.", 1)


def _fail(message: str, status: int) -> NoReturn:
    stop_if_interrupted()  # the error may only be what a library made of Ctrl-C
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
