"""The `scenario-sim` command. Each command imports what it needs when called, so that --help stays quick."""

import atexit
import contextlib
import gc
import inspect
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from scenario_sim.cli import comparing, experiments, folders, pictures, policies, running, scenarios, statistics
from scenario_sim.cli.printing import MaskedStream, say, show_warning, telling
from scenario_sim.errors import InputError, RunError, ScenarioSimError, ScenarioWarning
from scenario_sim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)

COMMANDS = (
    scenarios.init,
    pictures.preview,
    pictures.coverage,
    pictures.tune,
    running.run,
    running.sweep,
    comparing.compare,
    folders.info,
    folders.verify,
    pictures.report,
    statistics.analyze,
    statistics.fit,
    statistics.calibrate,
    experiments.reproduce,
    experiments.validate,
    policies.schedule,
    policies.handover,
    folders.export,
    folders.receive,
    scenarios.routes,
    scenarios.presets,
    scenarios.schema,
)

for _command in COMMANDS:
    # \b keeps the lines of an example as they are.
    app.command(help=(inspect.getdoc(_command) or "").replace("Example:", "\b\nExample:"))(_command)


def _version(asked: bool) -> None:
    if asked:
        print(f"scenario-sim {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Move users through a COST 2100 world, and record their radio channels.

    \b
    Example:
      scenario-sim init nine-walkers
      scenario-sim run nine-walkers.toml --out runs/first
      scenario-sim report runs/first --out first.html
    """


def _dispatch(arguments: Sequence[str] | None) -> None:
    try:
        app(args=arguments, prog_name="scenario-sim")
    finally:
        try:
            sys.stdout.flush()
        except OSError as error:  # Python would try again as it exits, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                raise RunError(f"the output cannot be written: {error.strerror}. Send it elsewhere.") from None


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for a failure, and 130 when interrupted."""
    if arguments is None:
        # Imports make a million lasting objects. Searching them for cycles, then and at exit, is wasted time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), telling(), contextlib.redirect_stderr(MaskedStream(sys.stderr)):
        warnings.simplefilter("default", ScenarioWarning)
        warnings.showwarning = show_warning
        try:
            _dispatch(arguments)
        except (ScenarioSimError, OSError) as error:
            say(f"error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            say("error: out of memory. Select fewer users or times, or shrink the scenario.")
            sys.exit(1)
