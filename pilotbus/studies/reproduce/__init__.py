"""The paper's experiments, beside its published figures."""

from pilotbus.studies.reproduce.study import reproduce

__all__ = ["reproduce"]
