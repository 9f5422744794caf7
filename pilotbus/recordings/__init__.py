"""Recordings: read as they come, matched to a grid, and written for other tools."""

from pilotbus.recordings.buses import match_buses
from pilotbus.recordings.read import read_recording
from pilotbus.recordings.recording import Recording

__all__ = ["Recording", "match_buses", "read_recording"]
