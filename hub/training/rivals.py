"""Settings for the ways of saving bandwidth without pilots, at a given share of the frames."""

import numpy as np

from hub.training.batch import Batch
from hub.training.regression import scales
from shared.deadbands import Deadbands
from shared.signals import Signals, hold

_SAMPLED_PMUS = 128
_TRIALS = 16


def stride_for(share: float) -> int:
    """The lower rate that comes closest to the share of the frames."""
    near = max(1, int(1 / share))
    return min((near, near + 1), key=lambda stride: abs(1 / stride - share))


def bands_for(batch: Batch, share: float) -> np.ndarray:
    """The deadbands for magnitude and angle with which PMUs would have reported that share of the training frames.

    Each band is the same multiple of its quantity's typical change over the mean time between reports.
    """
    pmus = np.arange(0, batch.pmus, max(1, batch.pmus // _SAMPLED_PMUS))
    values = batch.deviation.reshape(len(batch.deviation), 2, -1)[:, :, pmus].astype(float)
    values[:, 1] += batch.common[:, None] * batch.live[batch.pmus + pmus]
    lag = min(stride_for(share), len(values) - 1)
    unit = scales(np.mean((values[lag:] - values[:-lag]) ** 2, axis=0).ravel())[:: len(pmus)]
    values /= unit[:, None]

    multiples = np.geomspace(0.03, 30, _TRIALS)
    for _ in range(2):
        shares = _shares(values, multiples)
        upper = int(np.clip(np.searchsorted(-shares, -share), 1, _TRIALS - 1))
        best = multiples[np.argmin(np.abs(shares - share))]
        multiples = np.geomspace(multiples[upper - 1], multiples[upper], _TRIALS)
    return best * unit


def _shares(values: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """The share of frames (by quantities by PMUs) that is reported, for each width of band."""
    last = np.repeat(values[:1], len(multiples), axis=0)
    reports = np.zeros(last[:, 0].shape)
    for frame in values:
        moved = np.abs(frame - last).max(axis=1) > multiples[:, None]
        reports += moved
        last = np.where(moved[:, None], frame, last)
    return reports.mean(axis=1) / len(values)


def as_held(signals: Signals, bands: np.ndarray) -> Signals:
    """The signals as a hub would have seen them through these deadbands."""
    deadbands = Deadbands(signals.magnitude.shape[1])
    deadbands.bands[:] = bands
    reported = deadbands.reports(signals, np.ones(signals.magnitude.shape, bool))
    return Signals(*(hold(np.where(reported, values, np.nan)) for values in (signals.magnitude, signals.angle)))
