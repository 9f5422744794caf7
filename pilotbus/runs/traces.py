"""Signals thinned for the report. Each bin keeps its least and greatest value, so no spike is lost."""

import numpy as np

from hub.journal import Reconstructed
from pilotbus.runs.setup import Setup
from pilotbus.runs.tally import Observer
from shared.signals import Signals, wrap

_BINS = 900
_MOST_PMUS = 70


class Traces(Observer):
    """`true` and `reconstructed` are bins by (least, greatest) by quantities by the PMUs shown."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._step = -(-setup.clock.frames // _BINS)
        bins, names = -(-setup.clock.frames // self._step), setup.names
        at_events = {bus for event in setup.scenario.event for bus in event.line or [event.bus]}
        spread = np.linspace(0, len(names) - 1, min(len(names), _MOST_PMUS)).astype(int)
        self._pmus = np.union1d(spread, [pmu for pmu, name in enumerate(names) if name in at_events][:20]).astype(int)
        self._true, self._reconstructed = np.full((2, bins, 2, 2, len(self._pmus)), np.nan, np.float32)
        self._tripwire = np.full(bins, np.nan, np.float32)
        self._reference: int | None = None

    def truth(self, first: int, truth: Signals) -> None:
        if self._reference is None:
            self._reference = int(np.isnan(truth.angle).sum(axis=0).argmin())
        self._fold(self._true, first, truth, truth)

    def output(self, block: Reconstructed, truth: Signals) -> None:
        if len(truth):
            self._fold(self._reconstructed, block.first, block.signals, truth)
            bins, starts = self._bins(block.first, len(truth))
            self._tripwire[bins] = np.fmax(self._tripwire[bins], np.fmax.reduceat(block.levels, starts))

    def arrays(self) -> dict[str, np.ndarray]:
        """Angles are against the true angle of the PMU `reference`. With a grid, also its buses and branches."""
        setup = self._setup
        arrays = {
            "time": np.arange(len(self._tripwire)) * self._step / setup.clock.rate,
            "pmus": np.array(setup.names)[self._pmus],
            "reference": np.array(setup.names[self._reference or 0]),
            "true": self._true,
            "reconstructed": self._reconstructed,
            "tripwire": self._tripwire,
        }
        if case := setup.case:
            arrays |= {"buses": np.array(case.names), "branches": np.column_stack([case.branch_from, case.branch_to])}
        return arrays

    def _bins(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.unique((first + np.arange(count)) // self._step, return_index=True)

    def _fold(self, into: np.ndarray, first: int, signals: Signals, truth: Signals) -> None:
        angle = wrap(signals.angle[:, self._pmus] - truth.angle[:, self._reference or 0, None])
        values = np.stack([signals.magnitude[:, self._pmus], angle], axis=1)
        bins, starts = self._bins(first, len(values))
        for side, extreme in enumerate((np.fmin, np.fmax)):
            into[bins, side] = extreme(into[bins, side], extreme.reduceat(values, starts))
