"""The largest runs that pilotbus takes on."""

import contextlib
from pathlib import Path

import psutil

MOST_PMUS = 100_000
MOST_FRAMES_PER_SECOND = 1000
MOST_SECONDS = 7 * 86_400

_BASE_BYTES = 1e9
_BYTES_A_TRAINING_SAMPLE = 48
_BYTES_AN_ACTOR = 1e8
_BYTES_A_WEIGHT = 150
_BYTES_A_BUFFERED_SAMPLE = 100


def memory_needed(pmus: int, rate: float, train: float, streaming: int, buffer: float) -> float:
    """An estimate of the peak, in bytes over all processes. Training sets it, and a run's length does not matter."""
    samples = _BYTES_A_TRAINING_SAMPLE * train + _BYTES_A_BUFFERED_SAMPLE * (buffer + 10)
    return _BASE_BYTES + pmus * (rate * samples + _BYTES_A_WEIGHT * streaming)


def memory_installed() -> float:
    """Of the machine, or of the container if that has less."""
    total = float(psutil.virtual_memory().total)
    with contextlib.suppress(OSError, ValueError):
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def size_problems(pmus: int, rate: float, duration: float, train: float, streaming: int, buffer: float) -> list[str]:
    problems = []
    if pmus > MOST_PMUS:
        problems.append(f"{pmus:,} PMUs are over the limit of {MOST_PMUS:,}. Lower pmu.coverage.")
    if rate > MOST_FRAMES_PER_SECOND:
        problems.append(f"{rate:g} frames/s are over the limit of {MOST_FRAMES_PER_SECOND}. Thin the recording.")
    if duration > MOST_SECONDS:
        problems.append(f"duration: {duration:g} s are over the limit of {MOST_SECONDS:,} s, a week. Sweep over seeds.")
    needed, installed = memory_needed(pmus, rate, train, streaming, buffer), memory_installed()
    if needed > installed:
        problems.append(
            f"Training {pmus:,} PMUs for {train:g} s at {rate:g} frames/s needs about {needed / 1e9:.1f} GB, and this "
            f"machine has {installed / 1e9:.1f} GB. Lower monitor.train, grid.rate or pmu.coverage."
        )
    return problems


def actor_problems(actors: int) -> list[str]:
    needed, installed = _BASE_BYTES + actors * _BYTES_AN_ACTOR, memory_installed()
    if needed <= installed:
        return []
    return [
        f"{actors:,} actors need about {needed / 1e9:.1f} GB, and this machine has {installed / 1e9:.1f} GB. "
        "Use fewer, or a cluster with --address."
    ]
