"""Streams matched to the buses of a grid."""

from collections.abc import Iterable

from pilotbus.recordings.notes import listing
from pilotbus.recordings.recording import Recording
from shared.errors import InputError


def match_buses(recording: Recording, bus_names: Iterable[object], table: None = None) -> Recording:
    """The streams that are named after a bus."""
    buses = [str(bus) for bus in bus_names]
    rows = [row for row, name in enumerate(recording.names) if name in buses]
    if not rows:
        raise InputError(f"No stream ({listing(recording.names)}) is named after a bus ({listing(buses)}).")
    return recording.select(rows)
