"""A grid of runs over scenario keys and seeds."""

from pilotbus.studies.sweep.sweeping import sweep

__all__ = ["sweep"]
