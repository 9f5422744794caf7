"""The `locate` command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pilotbus.cli.reading import reads_recording

if TYPE_CHECKING:
    from hub.locate import Location
    from pilotbus.recordings import Recording

SHOWN = 5


@reads_recording
def locate(
    recording: "Recording",
    at: Annotated[float, typer.Option(metavar="SECONDS", help="When the event began, on the recording's clock.")],
    grid: Annotated[str | None, typer.Option(metavar="CASE", help="The grid: a case's name or file.")] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="deim, qdeim, energy or network. Default: network with a grid, else deim."),
    ] = None,
    buses: Annotated[Path | None, typer.Option(metavar="FILE", help="A table that gives each stream's bus.")] = None,
    by: Annotated[
        str | None, typer.Option(metavar="magnitude|angle", help="What deim, qdeim and energy rank by.")
    ] = None,
    before: Annotated[float, typer.Option(metavar="SECONDS", help="The window's length before the event.")] = 0.5,
    after: Annotated[float, typer.Option(metavar="SECONDS", help="The window's length after it.")] = 1.0,
    search: Annotated[
        float, typer.Option(metavar="SECONDS", help="Take a clear step this near to --at as the onset; 0 does not.")
    ] = 0.25,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> None:
    """Rank the buses and lines at which an event in a recording may have been."""
    from pilotbus import locating

    found = locating.locate(
        recording, at, grid=grid, method=method, buses=buses, by=by, before=before, after=after, search=search
    )
    typer.echo(json.dumps(asdict(found)) if as_json else "\n".join(_described(found)))


def _described(found: "Location") -> list[str]:
    from pilotbus.recordings.notes import listing

    lines = []
    if found.candidates:
        first = found.candidates[0]
        what = "Event" if found.kind == "unknown" else found.kind.replace("_", " ").capitalize()
        doubt = ", ambiguous" if found.ambiguous else ""
        lines += [f"{what} at {first.element} {'-'.join(first.buses)} (confidence {found.confidence:.0%}{doubt})", ""]
        places = [f"{candidate.element} {'-'.join(candidate.buses)}" for candidate in found.candidates[:SHOWN]]
        width = max(map(len, ["candidate", *places]))
        lines.append(f"{'candidate':{width}}  probability   fit")
        lines += [
            f"{place:{width}}  {c.probability:11.1%}  {c.fit:4.2f}"
            for place, c in zip(places, found.candidates, strict=False)
        ]
        lines.append("")
    lines.append(f"Buses by {found.method}: {', '.join(found.buses) or 'none'}")
    if found.lines:
        lines.append(f"Lines: {', '.join('-'.join(line) for line in found.lines[:SHOWN])}")
    lines += [f"Buses by {name}: {', '.join(b)}" for name, b in found.rankings.items() if b and name != found.method]
    if found.missing:
        lines.append(f"Without usable data: {listing(found.missing)}")
    if found.note:
        lines.append(found.note)
    return ["".join(character if character.isprintable() else "?" for character in line) for line in lines]
