"""The two ways in which a PMU that does not stream decides by itself to speak."""

import numpy as np

from shared.clock import Clock
from shared.signals import Signals, wrap
from shared.steps import StepTest
from shared.tape import Tape

_REST_S = 1.0


class Sentinels:
    """Silent PMUs that test their own signals for steps."""

    def __init__(self, clock: Clock, pmus: int) -> None:
        self.test = StepTest.lasting(clock.rate)
        self._rest = clock.count(_REST_S)
        self._resting_until = np.zeros(pmus, np.int64)

    def alarms(self, tape: Tape, first: int, silent: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """Frames by PMUs, from `first` to the tape's end. `settings` holds each PMU's limits, or NaN."""
        alarms = np.zeros(silent.shape, bool)
        armed = np.flatnonzero(silent.any(axis=0) & ~np.isnan(settings).all(axis=1))
        if not len(armed):
            return alarms
        signals = tape.read(first - self.test.history, tape.end, armed if len(armed) < tape.width else None)
        limits = settings[armed].T.reshape(2, len(self.test.filters), len(armed))
        awake_from = np.maximum(self._resting_until[armed] - first, silent[:, armed].argmax(axis=0))
        flags = self.test.flag(signals, len(silent), limits, awake_from, self._rest)
        alarms[:, armed] = flags & silent[:, armed]
        frame, column = np.nonzero(flags)
        np.maximum.at(self._resting_until, armed[column], first + frame + 1 + self._rest)
        return alarms


class Deadbands:
    """PMUs that report a frame only when it differs enough from the last one that they reported."""

    def __init__(self, pmus: int) -> None:
        self._magnitude, self._angle = np.full(pmus, np.inf), np.zeros(pmus)

    def reports(self, signals: Signals, active: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """Frames by PMUs. The first two `settings` of a PMU are its bands for magnitude and angle."""
        reports = np.zeros(active.shape, bool)
        for frame in np.flatnonzero(active.any(axis=1)):
            magnitude, angle = signals.magnitude[frame], signals.angle[frame]
            moved = np.abs(magnitude - self._magnitude) > settings[:, 0]
            moved |= np.abs(wrap(angle - self._angle)) > settings[:, 1]
            reports[frame] = moved = moved & active[frame]
            self._magnitude[moved & ~np.isnan(magnitude)] = magnitude[moved & ~np.isnan(magnitude)]
            self._angle[moved & ~np.isnan(angle)] = angle[moved & ~np.isnan(angle)]
        return reports
