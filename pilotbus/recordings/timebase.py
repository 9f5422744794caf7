"""Timestamps as they come, placed on an even grid."""

import numpy as np


def estimate_rate(time: np.ndarray) -> float:
    rate = (len(time) - 1) / float(time[-1] - time[0])
    return float(round(rate)) if abs(rate - round(rate)) < 1e-4 * rate else rate
