"""Finding the frame at which a disturbance began."""

import numpy as np

from hub.locate.window import clean, common_turn, median
from shared.signals import Signals, wrap

_LOOK_BACK_S = 2.0
_LEAST_FRAMES = 8
_CLEAR = 7.0
# A step counts as the start of the event only if it has this share of the largest step's size.
_SHARE = 0.05


def estimate_onset(signals: Signals, rate: float, latest: int) -> int:
    """The first disturbed frame, at most `latest`, which is also the answer when no earlier step is clear."""
    found = first_step(signals, rate, 0, latest)
    return latest if found is None else found


def first_step(signals: Signals, rate: float, earliest: int, latest: int) -> int | None:
    """The first frame from `earliest` to `latest`, and at most 2 s before that, into which the grid clearly stepped.

    A step is clear when it stands out from the frame-to-frame changes around it and does not vanish a frame later.
    """
    start = max(0, latest - round(_LOOK_BACK_S * rate))
    frames = slice(start, latest + 3)
    magnitude, angle = clean(signals.magnitude[frames]), clean(signals.angle[frames])
    last = min(latest - start, len(magnitude) - 1)
    if last < _LEAST_FRAMES or magnitude.shape[1] == 0:
        return None
    angle = angle - common_turn(angle)[:, None]

    def change(lag: int) -> np.ndarray:
        return np.hstack([magnitude[lag:] - magnitude[:-lag], wrap(angle[lag:] - angle[:-lag])])

    steps = change(1)
    scale = _noise(steps[:last])
    size = np.abs(steps)
    # A lone spike is a large step into a frame and out of it, with no change across it.
    across = np.abs(change(2))
    size[:-1] = np.where(np.isnan(across), size[:-1], np.minimum(size[:-1], 2 * across))
    size[1:] = np.where(np.isnan(across), size[1:], np.minimum(size[1:], 2 * across))
    squares = np.nan_to_num(size[:last] / scale) ** 2

    skipped = max(0, earliest - start - 1)
    found = [_first_clear(score, skipped) for score in (np.sqrt(squares.mean(axis=1)), _strongest(squares))]
    return min((start + 1 + frame for frame in found if frame is not None), default=None)


def _noise(steps: np.ndarray) -> np.ndarray:
    """Each stream's usual step. The quieter half of the frames sets it, since the rest may be the event."""
    size = np.abs(steps)
    half = len(size) // 2
    scale = 1.48 * np.fmin(median(size[: max(half, _LEAST_FRAMES)], axis=0), median(size, axis=0))
    moving = scale[scale > 0]
    return np.fmax(scale, max(1e-7, 0.7 * float(np.median(moving))) if len(moving) else 1e-7)


def _strongest(squares: np.ndarray) -> np.ndarray:
    """The size of each frame's four largest steps: on a large grid, an event near a few PMUs is lost in the mean."""
    count = min(4, squares.shape[1])
    return np.sqrt(np.partition(squares, -count, axis=1)[:, -count:].mean(axis=1))


def _first_clear(score: np.ndarray, skipped: int) -> int | None:
    early = score[: max(len(score) // 2, _LEAST_FRAMES)]
    usual = float(np.median(early))
    spread = max(1.48 * float(np.median(np.abs(early - usual))), 0.05 * usual, 0.02)
    excess = np.where(np.arange(len(score)) < skipped, 0, score - usual)
    clear = np.flatnonzero(excess > max(_CLEAR * spread, _SHARE * excess.max()))
    return int(clear[0]) if len(clear) else None
