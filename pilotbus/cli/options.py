"""Options that several commands share."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a bundled scenario's name.")]
EngineName = Annotated[str, typer.Option("--engine", metavar="ray|local", help="Ray, or this process alone.")]
Address = Annotated[str | None, typer.Option("--address", metavar="HOST:PORT", help="Use this Ray cluster, or auto.")]
Seed = Annotated[int | None, typer.Option("--seed", help="In place of the scenario's seed.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a scenario key. Repeatable.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder for the results. Default: under runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in that folder.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def folder_for(out: Path | None, name: str) -> Path:
    """The folder that the user gave, or a new one under runs/."""
    if out is not None:
        return out
    # The random part keeps apart runs that start in the same second.
    return Path("runs", f"{Path(name).stem or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}")
