"""Pilot streaming beside its rivals, at equal bytes."""

from pilotbus.studies.compare.study import compare

__all__ = ["compare"]
