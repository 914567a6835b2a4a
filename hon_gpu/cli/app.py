"""The `hon-gpu` command. Its modules import torch and pandas only once a command runs, to keep `--help` quick."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, Any, NoReturn

import typer

from hon_gpu import __version__
from hon_gpu.cli.analyze import analyze, demo
from hon_gpu.cli.console import say
from hon_gpu.cli.doctor import doctor
from hon_gpu.cli.fit import fit
from hon_gpu.cli.flows import flows
from hon_gpu.cli.predict import predict
from hon_gpu.errors import HonError
from hon_gpu.support.files import NO_SPACE, reason_of
from hon_gpu.support.flags import with_flags
from hon_gpu.support.garbage import reuse_freed_memory
from hon_gpu.support.progress import announce_tasks

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
# Typer exports only a subclass of the error that its parser raises.
_UsageError: Any = typer.BadParameter.__base__

for _command in (demo, analyze, fit, predict, flows, doctor):
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"hon-gpu {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Higher-order network analytics on mobility trajectories. Start with: hon-gpu demo"""
    # Steps and notes go to stdout, which leaves stderr to errors, unless stdout may be a table for another program.
    prints_data = context.invoked_subcommand == "predict"
    context.with_resource(_showing_log(prints_data))
    if not prints_data:
        context.with_resource(announce_tasks(say))


class _LogLines(logging.Handler):
    """Shows each message once."""

    def __init__(self, all_to_stderr: bool) -> None:
        super().__init__()
        self.all_to_stderr = all_to_stderr
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.shown:
            self.shown.add(message)
            say(with_flags(message), error=self.all_to_stderr or record.levelno >= logging.WARNING)


@contextmanager
def _showing_log(all_to_stderr: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("hon_gpu"), _LogLines(all_to_stderr)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command. The exit status is 2 for bad input or a full disk, 130 after Ctrl-C and 143 after `kill`."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    reuse_freed_memory()
    try:
        with _tidying_when_killed(), _collecting_seldom():
            status = app(arguments, prog_name="hon-gpu", standalone_mode=False)
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        _drop_unwritten_output()
        _fail(f"cannot write {error.filename or 'the output'}: {reason_of(error)}")
    except HonError as error:
        _fail(str(error))
    except _UsageError as error:
        _fail(f"{error.format_message()}\nSee: {error.ctx.command_path if error.ctx else 'hon-gpu'} --help")
    sys.exit(status or 0)


@contextmanager
def _tidying_when_killed() -> Iterator[None]:
    """Let `kill`, as a batch system sends it, remove temporary files as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Importing torch and loading kernels make many lasting objects, which Python would search again and again."""
    before = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _drop_unwritten_output() -> None:
    """Where stdout is the full file, Python would fail once more on its way out."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str) -> NoReturn:
    say(f"error: {with_flags(message)}", error=True)
    sys.exit(2)
