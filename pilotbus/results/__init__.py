"""Results in memory and in folders."""

from pilotbus.results.folder import Destination
from pilotbus.results.result import Result, load

__all__ = ["Destination", "Result", "load"]
