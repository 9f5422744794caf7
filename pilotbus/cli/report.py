"""The `report` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

import pilotbus
from pilotbus.cli.options import AsJson
from pilotbus.cli.output import printable


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="One result's folder, or those of several runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE|DIR", help="Default: DIR/report.html, or comparison.html here for several."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file other than DIR's own report.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a result's report again, or compare several runs side by side."""
    path = pilotbus.make_report(*folders, out=out, overwrite=overwrite)
    typer.echo(json.dumps({"report": str(path)}) if as_json else printable(f"{'Report':<11}{path}"))
