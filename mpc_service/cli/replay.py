"""mpc-service replay"""

from pathlib import Path
from typing import Annotated

import typer


def command(file: Annotated[Path, typer.Argument(help="A recording made by serve --record.")]) -> None:
    """Solve a recording again. Exits 0 only if every input is reproduced, bit for bit."""
    from rich.console import Console
    from rich.progress import wrap_file

    from mpc_service.recording.replay import replay

    console = Console(stderr=True)
    with file.open("rb") as opened:
        size, quiet = file.stat().st_size, not console.is_terminal
        with wrap_file(
            opened, size, description="Replaying", console=console, transient=True, disable=quiet
        ) as lines:
            try:
                summary = replay(lines)
            except ValueError as error:
                raise ValueError(f"{file}: {error}") from None
    print(f"ticks replayed: {summary.ticks}; every input was reproduced bit for bit")
    for number in summary.torn_lines:
        print(f"line {number} was cut short while it was written, and is skipped")
    if summary.dropped:
        print(f"records that the service dropped because of its disk: {summary.dropped}")
