"""The commands and their flags. Each imports what it needs when it runs, so that help is quick."""

import io
import logging
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from spncn_brian import __version__
from spncn_brian.errors import InputError, SpncnError, SpncnWarning, suggestion

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_STUDY_OPTION = click.option(
    "--study", metavar="FILE.py", help="Your own study, in place of the config's."
)
_LABEL_OPTION = click.option(
    "--label", metavar="COLUMN", help="The labels: a name, first, last, a number or none."
)
_TIME_UNIT_OPTION = click.option(
    "--time-unit", metavar="UNIT", help="The unit of a text file's spike times, such as ms."
)
_SET_OPTION = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a setting; 'spncn show' lists them.",
)
_RUN_OPTIONS = (
    _STUDY_OPTION,
    click.option("--seed", type=int, metavar="N", help="Fixes the weights and all spikes."),
    click.option(
        "--backend", metavar="NAME", help="fast, numpy, cython, cpp_standalone, genn or cuda."
    ),
    click.option("--data", metavar="PATH", help="Your own file or folder, or a data set's name."),
    _LABEL_OPTION,
    _TIME_UNIT_OPTION,
    click.option("--hidden", metavar="N,N", help="The size of each hidden layer."),
    click.option("--train", type=int, metavar="N", help="Learn from at most this many samples."),
    click.option("--test", type=int, metavar="N", help="Score at most this many samples."),
    click.option("--control", is_flag=True, help="Also score the network with learning off."),
    _SET_OPTION,
)
_STREAM_OPTION = click.option(
    "--stream", is_flag=True, help="Forecast the rows of --data in their order."
)


def _run_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="spncn")
def spncn() -> None:
    """Spiking neural predictive coding in Brian2. Start with: spncn run natural-images"""  # noqa: D400


@spncn.command()
@click.argument("config", required=False, metavar="[PRESET | FILE.toml | FILE.py]")
@click.option("--out", metavar="DIR", help="The run folder; by default a new one under runs/.")
@_run_options
@click.option("--resume", is_flag=True, help="Go on with an interrupted run.")
@_STREAM_OPTION
def run(config: str | None, out: str | None, resume: bool, stream: bool, **flags: Any) -> None:
    """Run a preset, a config or your own study, and write its model, metrics and figures.

    With --data and no preset, the settings are chosen from the data.
    """
    from spncn_brian.cli import flags as options
    from spncn_brian.studies.config import completed
    from spncn_brian.studies.runner import run_config

    name, given, reasons = options.named_or_chosen(config, flags, stream)
    complete = options.without_compiler(completed(given), flags)
    result = run_config(complete, name, out, resume, click.echo, reasons)
    click.echo(f"{result.report}\nrun folder: {result.folder}".lstrip())


@spncn.command()
@click.argument("config", metavar="PRESET | FILE.toml | FILE.py")
@click.option("--out", required=True, metavar="DIR", help="Gets a run folder for each point.")
@click.option("--seeds", metavar="1,2,3", help="Run every point with each of these seeds.")
@click.option("--grid", multiple=True, metavar="KEY=A,B", help="Try each of these values.")
@click.option(
    "--workers", type=int, metavar="N", help="Local workers; by default one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of a Dask scheduler.")
@_run_options
@click.option("--resume", is_flag=True, expose_value=False, help="A sweep always resumes.")
def sweep(
    config: str,
    out: str,
    seeds: str | None,
    grid: Sequence[str],
    workers: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Run seeds and a grid of settings on Dask."""
    from spncn_brian.cli import flags as options
    from spncn_brian.sweeps.configs import headline, summary_of, sweep_config
    from spncn_brian.sweeps.workers import Workers

    changes, values = options.changes_of(flags), options.grid_of(grid)
    chosen = None if seeds is None else options.whole_numbers("--seeds", seeds)
    results = sweep_config(
        config, changes, out, chosen, values, Workers(workers, scheduler, say=click.echo)
    )
    if len(results):
        summary = summary_of(results[results["metric"].isin(headline(results))])
        click.echo(summary.to_string(index=False, float_format="{:.4f}".format, na_rep="-"))
        click.echo(f"results: {Path(out) / 'results.csv'}")
    if failures := results.attrs["failures"]:
        raise SpncnError(
            f"{len(failures)} point(s) failed, as shown above; the same command tries them again."
        )


@spncn.command(context_settings={"allow_interspersed_args": False})
@click.argument("script", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def brian(script: Path, arguments: Sequence[str]) -> Callable[[], None]:
    """Run a Brian2 script, unchanged, on generated C++."""
    from spncn_brian.device.device import WITHOUT_COMPILER
    from spncn_brian.device.launcher import run_script
    from spncn_brian.engine.compiler import require_compiler

    require_compiler(WITHOUT_COMPILER)
    return partial(run_script, script, arguments)


@spncn.command()
def presets() -> None:
    """List the presets."""
    from spncn_brian.presets import description, names

    width = max(map(len, names()))
    for name in names():
        click.echo(f"{name:{width}}  {description(name)}")


@spncn.command()
@click.argument("config", required=False, metavar="[PRESET | FILE.toml | FILE.py]")
@_run_options
@_STREAM_OPTION
@click.option("--code", is_flag=True, help="Print the study's Python instead, to copy and change.")
def show(config: str | None, stream: bool, code: bool, **flags: Any) -> None:
    """Print a complete config, to read or to save and edit."""
    from spncn_brian.cli.flags import named_or_chosen
    from spncn_brian.studies.config import completed, to_toml
    from spncn_brian.studies.modules import study

    _, given, reasons = named_or_chosen(config, flags, stream)
    complete = completed(given)
    if code:  # As bytes, since Python reads UTF-8 whatever the terminal's code page is.
        click.echo(Path(str(study(complete["experiment"]).__file__)).read_bytes(), nl=False)
    else:
        click.echo(to_toml(complete, reasons), nl=False)


@spncn.command()
@click.argument("folder", metavar="DIR")
@click.option("--format", "suffix", type=click.Choice(["png", "svg", "pdf"]), default="png")
@_STUDY_OPTION
def plot(folder: str, suffix: str, study: str | None) -> None:
    """Draw a run's figures again, without simulating."""
    from spncn_brian.studies.runner import draw_again

    for path in draw_again(Path(folder), suffix, study):
        click.echo(path)


@spncn.group(invoke_without_command=True)
@click.pass_context
def data(context: click.Context) -> None:
    """List, fetch and check data sets."""
    if context.invoked_subcommand is None:
        context.invoke(list_data)


@data.command("list")
def list_data() -> None:
    """List the data sets, and where each one is."""
    from spncn_brian.data.datasets.downloads import SOURCES, location

    click.echo(f"{'digits':14} comes with scikit-learn")
    for name in SOURCES:
        where = location(name) or f"not here; get it with: spncn data fetch {name}"
        click.echo(f"{name:14} {where}")


@data.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME... | all")
def fetch(names: Sequence[str]) -> None:
    """Download data sets into the cache, unless they are here, and check them."""
    from spncn_brian.data.datasets import downloads

    for name in names:
        if name not in (*downloads.SOURCES, "all"):
            remedy = suggestion(name, downloads.SOURCES)
            raise InputError(f"There is nothing to fetch as {name!r}; {remedy}")
    for name in downloads.SOURCES if "all" in names else names:
        click.echo(f"{name:14} {downloads.fetch(name)[0].parent}")


@data.command()
@click.argument("source", metavar="PATH | NAME")
@_LABEL_OPTION
@_TIME_UNIT_OPTION
@_SET_OPTION
def check(source: str, **flags: Any) -> None:
    """Say how a file or a data set is read."""
    from spncn_brian.cli.flags import changes_of
    from spncn_brian.studies.config import changed, completed, read_config
    from spncn_brian.studies.config_from_data import data_of, usual_preset

    changes = changes_of({"data": source, **flags})
    # This refuses a key that does not exist.
    completed(changed(read_config(usual_preset(changes)), changes))
    dataset = data_of(changes)
    click.echo("\n  ".join([str(dataset), *dataset.guesses]))


@spncn.command()
@click.option("--check", "backend", metavar="BACKEND", help="Compare a small run with numpy's.")
def doctor(backend: str | None) -> None:
    """List what is installed and what is missing."""
    from spncn_brian.cli.doctor import comparison, report

    for line in report() if backend is None else comparison(backend):
        click.echo(line)


def _terminate(*_: object) -> None:
    raise KeyboardInterrupt


def _print_warning_once(
    printed: set[str], message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    from tqdm import tqdm

    if issubclass(category, SpncnWarning) and str(message) not in printed:
        printed.add(str(message))
        tqdm.write(f"Note: {message}", file=sys.stderr)


def _run_command(arguments: Sequence[str] | None) -> tuple[int | Callable[[], None], str]:
    """Run a command. Return its exit code, or a user's script to run, and any error message."""
    try:
        return spncn.main(arguments, "spncn", standalone_mode=False) or 0, ""
    except click.ClickException as error:
        is_help = type(error).__name__ == "NoArgsIsHelpError"  # Click 8.1 has no such class.
        return BAD_INPUT, ("" if is_help else "Error: ") + error.format_message()
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted; the same command with --resume goes on from here."
    except SpncnError as error:
        return BAD_INPUT if isinstance(error, InputError) else FAILED, f"Error: {error}"
    except MemoryError:
        return FAILED, "Error: The memory ran out; use a smaller network or fewer samples."
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        remedy = "once that is put right, the same command with --resume goes on"
        return FAILED, f"Error: {error.strerror or error}{where}; {remedy}."


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0, with 1 if a run failed, or with 2 for bad input."""
    # Importing Brian2 does this, and would replace our display of warnings if it came first.
    logging.captureWarnings(True)
    # Output that goes to a file on Windows is in a code page, which may lack a label's letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    usual = signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_print_warning_once, set())
            code, message = _run_command(arguments)
    finally:
        signal.signal(signal.SIGTERM, usual)
    if message:
        click.echo(message, err=True)
    # A user's script runs only now, so that it has the usual warnings, signals and tracebacks.
    sys.exit(code() if callable(code) else code)
