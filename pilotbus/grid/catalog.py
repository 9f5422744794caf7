"""Finds a case by its name or its path."""

import tomllib
from functools import lru_cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from pilotbus.grid.case import Case
from pilotbus.grid.machines import Machines
from shared.errors import InputError

BUILT_IN = ("ieee68", "ieee39", "two_area")


def load_case(name_or_path: str | Path) -> Case:
    """A built-in case. Cases are cached."""
    if str(name_or_path) in BUILT_IN:
        return _built_in(str(name_or_path))
    raise InputError(f"there is no case {name_or_path}. Use one of {', '.join(BUILT_IN)}.")


@lru_cache
def _built_in(name: str) -> Case:
    source = tomllib.loads((files("pilotbus.grid") / "cases" / f"{name}.toml").read_text(encoding="utf-8"))
    bus, branch, machine = (
        dict(zip(source[table]["columns"], np.array(source[table]["rows"], dtype=float).T, strict=True))
        for table in ("buses", "branches", "machines")
    )
    base = source["base_mva"]
    at = machine["bus"].astype(int) - 1
    generation, voltage = np.zeros(len(bus["bus"]), dtype=complex), np.ones(len(bus["bus"]), dtype=complex)
    generation[at], voltage[at] = machine["mw"] / base, machine["voltage"]
    return Case(
        name=name,
        base_mva=base,
        frequency=source["frequency"],
        names=tuple(str(int(number)) for number in bus["bus"]),
        areas=bus["area"].astype(int),
        kv=bus["kv"],
        load=(bus["load_mw"] + 1j * bus["load_mvar"]) / base,
        generation=generation,
        shunt=1j * bus["shunt_mvar"] / base,
        voltage=voltage,
        regulated=np.isin(bus["bus"], machine["bus"]),
        slack=source["slack"] - 1,
        branch_from=branch["from"].astype(int) - 1,
        branch_to=branch["to"].astype(int) - 1,
        impedance=branch["r"] + 1j * branch["x"],
        charging=branch["b"],
        tap=np.where(branch["tap"] == 0, 1, branch["tap"]).astype(complex),
        is_line=branch["tap"] == 0,
        generator_buses=at,
        machines=Machines.typical({**source.get("controls", {}), **machine, "rating": machine["mva"] / base}),
    )
