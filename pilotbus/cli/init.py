"""The `init`, `scenarios` and `schema` commands."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

import pilotbus
from pilotbus.cli.options import AsJson
from pilotbus.cli.output import printable

_COMMANDS = {"scenarios": "run", "sweeps": "sweep", "plans": "plan"}


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path("scenario.toml"),
    source: Annotated[
        str, typer.Option("--from", metavar="NAME", help="Start from this bundled scenario, file or run folder.")
    ] = "demo",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a scenario to edit, with every key explained."""
    path = pilotbus.init_scenario(file, source=source, overwrite=overwrite)
    text = f"Wrote {path}. Edit it, and then: pilotbus run {shlex.quote(str(path))}"
    typer.echo(json.dumps({"scenario": str(path)}) if as_json else printable(text))


def scenarios(as_json: AsJson = False) -> None:
    """List the scenarios, sweeps and plans that come with pilotbus."""
    from pilotbus.scenario.files import bundled_folder

    bundled = pilotbus.list_bundled()
    if as_json:
        typer.echo(json.dumps(bundled))
        return
    width = max(len(name) for entries in bundled.values() for name in entries)
    for group, entries in bundled.items():
        if entries:
            typer.echo(f"{group.capitalize()}, for `pilotbus {_COMMANDS[group]} NAME`:")
            typer.echo("".join(f"  {name:<{width}}  {description}\n" for name, description in entries.items()))
    typer.echo(f"`pilotbus init --from NAME` writes a scenario to edit. The files are in {bundled_folder()}.")


def schema(as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    typer.echo(json.dumps(pilotbus.scenario_schema(), indent=2))
