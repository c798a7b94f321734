"""The command line. Each command is the function `command` of the module that has its name."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

# The matrices are small, so BLAS threads only take cores from the ticks. NumPy reads this when it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

COMMANDS: list[str] = [
    # One name a line.
    "check",
    "compare",
    "export",
    "identify",
    "jsbsim",
    "serve",
    "replay",
    "simulate",
    "study",
    "verify",
]


def _with_bare_flags(options: list[Any]) -> list[Any]:
    """Typer's help puts <bool> after a flag, as if it took a value."""
    for option in options:
        if getattr(option, "is_flag", False):
            option.metavar = ""
    return options


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="A model-predictive-control runtime: POST a state, get the optimal input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mpc-service {version('mpc-service')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


for _name in COMMANDS:
    app.command(_name, cls=_Command)(import_module(f"{__name__}.{_name}").command)


def _explain(error: Exception) -> str:
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    # The message may quote a user's text, which must not drive the terminal.
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {_explain(Warning(message))}", file=sys.stderr)


@contextmanager
def errors_as_messages() -> Iterator[None]:
    """Bad input (a ConfigError is a ValueError) becomes one message."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # A doubt about a matrix file is shown whatever PYTHONWARNINGS says. Its class would load NumPy.
            warnings.filterwarnings("default", category=UserWarning, module=r"mpc_service\.")
            yield
    except (ValueError, OSError) as error:
        print(f"error: {_explain(error)}", file=sys.stderr)
        sys.exit(1)


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit."""
    with errors_as_messages():
        app(arguments, prog_name="mpc-service")
