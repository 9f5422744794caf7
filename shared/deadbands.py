"""Report by exception."""

import numpy as np

from shared.signals import Signals, wrap


class Deadbands:
    """PMUs that report a frame only when it differs enough from the last one that they reported."""

    def __init__(self, pmus: int) -> None:
        self._magnitude, self._angle = np.full(pmus, np.inf), np.zeros(pmus)
        self.bands = np.full((pmus, 2), np.nan, np.float32)

    def reports(self, signals: Signals, active: np.ndarray) -> np.ndarray:
        """Frames by PMUs. `bands` holds each PMU's deadbands for magnitude and angle."""
        reports = np.zeros(active.shape, bool)
        for frame in np.flatnonzero(active.any(axis=1)):
            magnitude, angle = signals.magnitude[frame], signals.angle[frame]
            moved = np.abs(magnitude - self._magnitude) > self.bands[:, 0]
            moved |= np.abs(wrap(angle - self._angle)) > self.bands[:, 1]
            reports[frame] = moved = moved & active[frame]
            self._magnitude[moved & ~np.isnan(magnitude)] = magnitude[moved & ~np.isnan(magnitude)]
            self._angle[moved & ~np.isnan(angle)] = angle[moved & ~np.isnan(angle)]
        return reports
