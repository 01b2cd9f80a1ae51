"""The `bandit-gym` command."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from bandit_gym import __version__
from bandit_gym._io.errors import InputError, Note, WriteError

from . import agents, demo, export, identify, listing, score, studies, tune, view

app = typer.Typer(
    help="Fly, train and benchmark agents for Bandit, identify its thrusters, and reproduce its papers.",
    epilog="Example: bandit-gym demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (
    demo.demo,
    agents.fly,
    view.view,
    agents.train,
    tune.tune,
    listing.recipes,
    export.export,
    agents.benchmark,
    score.score,
    identify.identify,
    identify.validate,
    studies.study,
    studies.reproduce,
    studies.layout,
    studies.speed,
):
    app.command()(_command)
app.command("list")(listing.list_names)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bandit-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. What the user can mend gets one line, and status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    answer: Any = _Stream(sys.stdout, vital=True)
    progress: Any = _Stream(sys.stderr, vital=False)
    try:
        if sys.stdout is None:
            raise InputError("cannot write to stdout: it is closed")
        with redirect_stdout(answer), redirect_stderr(progress), _quiet_event_writer(), _plain_notes():
            status = app(args=list(arguments) or ["--help"], prog_name="bandit-gym", standalone_mode=False)
        answer.flush()
        return status or 0
    except typer.TyperException as error:
        message = error.format_message()
    except (InputError, WriteError) as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"error: {' '.join(message.split())}", file=progress, flush=True)
    return 2


@contextmanager
def _plain_notes() -> Iterator[None]:
    """Each once, and without the line of code that Python adds to a warning."""
    usual, said = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *place: Any, **keys: Any) -> None:
        if category is not Note:
            usual(message, category, *place, **keys)
        elif str(message) not in said:
            said.add(str(message))
            print(f"Note: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


class _Stream:
    """stdout or stderr, which may be full or closed. Lost progress is no reason to stop; a lost answer is an error."""

    def __init__(self, stream: TextIO | None, vital: bool) -> None:
        self._stream, self._vital = stream or io.StringIO(), vital
        self._failure: InputError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._watched():
            try:
                self._stream.write(text)
            except UnicodeEncodeError:  # a Greek letter, in a legacy code page
                self._stream.write(text.encode(self._stream.encoding, "replace").decode(self._stream.encoding))
        return len(text)

    def flush(self) -> None:
        with self._watched():
            self._stream.flush()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._vital:
                self._failure = InputError(f"cannot write to stdout: {error.strerror}")
            # Python flushes again as it exits, and would complain again.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        if self._failure:  # every time, in case a library swallowed the first
            raise self._failure


@contextmanager
def _quiet_event_writer() -> Iterator[None]:
    """TensorBoard's thread hands a failed write to the main thread, and would print a traceback as well."""
    usual = threading.excepthook

    def hook(failure: threading.ExceptHookArgs) -> None:
        if not (isinstance(failure.exc_value, OSError) and type(failure.thread).__module__.startswith("tensorboard")):
            usual(failure)

    threading.excepthook = hook
    try:
        yield
    finally:
        threading.excepthook = usual
