from typing import Annotated

import typer


def command(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A config file, or the name of a bundled one.")
    ],
    strict: Annotated[bool, typer.Option("--strict", help="Exit non-zero on a warning too.")] = False,
) -> None:
    """Validate a config and review its design."""
    from mpc_service.config import load_config
    from mpc_service.review import review

    loaded = load_config(config)
    warnings = 0
    for finding in review(loaded):
        warnings += finding.is_warning
        print(f"{'warning' if finding.is_warning else 'ok':8} {finding.topic}: {finding.text}")
    print(f"{loaded.name} is valid, with {warnings or 'no'} warning{'s' * (warnings != 1)}.")
    if strict and warnings:
        raise typer.Exit(1)
