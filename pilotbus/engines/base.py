"""What a run needs of an engine."""

from typing import Any, Protocol

import numpy as np

from hub.conductor import Progress
from shared.errors import InputError
from shared.signals import Signals

ENGINES = ("ray", "local")


class Engine(Protocol):
    ahead: int
    """How many chunks may be submitted before the oldest is collected."""

    def submit(self, first: int, truth: Signals) -> None:
        """Give the PMUs the next chunk of their true signals."""

    def collect(self) -> Progress:
        """Wait until the oldest chunk has been run."""

    def execution(self) -> dict[str, Any]:
        """Its part of the summary."""


def engine_problems(engine: str, address: str | None) -> list[str]:
    if engine not in ENGINES:
        return [f"There is no engine {engine!r}. Choose {' or '.join(ENGINES)}."]
    if address is not None and engine != "ray":
        return ["An address is for the ray engine. Remove one of the two."]
    return []


def shard(pmus: int, actors: int | str) -> list[np.ndarray]:
    """The PMUs of each edge actor."""
    if actors == "per-bus":
        actors = pmus
    if isinstance(actors, bool) or not str(actors).isdecimal() or not 1 <= int(actors) <= pmus:
        raise InputError(f"actors is {actors!r}. Give a number from 1 to the {pmus} PMUs, or per-bus.")
    return np.array_split(np.arange(pmus), int(actors))
