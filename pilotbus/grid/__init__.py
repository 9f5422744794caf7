"""Grid physics: cases, power flow, and the voltages that PMUs measure."""

from pilotbus.grid.batch import simulate_each
from pilotbus.grid.case import Case
from pilotbus.grid.catalog import BUILT_IN, load_case
from pilotbus.grid.checks import check_events
from pilotbus.grid.linearize import modes
from pilotbus.grid.lines import Line, safe_lines
from pilotbus.grid.powerflow import power_flow
from pilotbus.grid.simulation import Simulation

__all__ = [
    "BUILT_IN",
    "Case",
    "Line",
    "Simulation",
    "check_events",
    "load_case",
    "modes",
    "power_flow",
    "safe_lines",
    "simulate_each",
]
