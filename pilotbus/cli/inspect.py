"""The `inspect` command."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from pilotbus.cli.reading import reads_recording

if TYPE_CHECKING:
    from pilotbus.recordings import Recording


@reads_recording
def inspect(
    recording: "Recording",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> None:
    """Show what a recording holds, as it was understood."""
    print(json.dumps(recording.summary()) if as_json else recording)
