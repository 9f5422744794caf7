"""The cheapest design that meets a user's limits."""

from pilotbus.studies.plan.planning import plan

__all__ = ["plan"]
