"""One way in for every format."""

from pathlib import Path
from typing import Any

import numpy as np

from pilotbus.recordings.options import Options
from pilotbus.recordings.recording import Recording
from pilotbus.recordings.timebase import estimate_rate
from shared.errors import InputError
from shared.signals import unwrap


def read_recording(path: str | Path, *, angles: str | Path | None = None, **options: Any) -> Recording:
    """Read a CSV file with a time column, then a column a stream."""
    Options.checked(options)
    time, names, magnitude, angle = _read_csv(Path(path))
    if angles is not None:
        angle = _read_csv(Path(angles))[2]
        angle = np.radians(angle) if np.nanmax(np.abs(angle[0])) > 2 * np.pi else angle
    if np.nanmedian(magnitude) > 2:
        magnitude = magnitude / np.nanmedian(magnitude, axis=0)
    time = time[0] + np.arange(len(time)) / estimate_rate(time)
    return Recording(time, names, magnitude.T, None if angle is None else unwrap(angle).T, source=str(path))


def _read_csv(path: Path) -> tuple[np.ndarray, list[str], np.ndarray, np.ndarray | None]:
    import pandas as pd

    try:
        head = pd.read_csv(path, header=None, nrows=2, dtype=str).to_numpy()
        labelled = "VM" in list(head[1])
        body = pd.read_csv(path, header=None, skiprows=4 if labelled else 1).to_numpy(float)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} cannot be read as CSV: {error}") from None
    if not labelled:
        return body[:, 0], list(head[0, 1:]), body[:, 1:], None
    magnitudes, angles = head[1] == "VM", head[1] == "VA"
    return body[:, 0], list(head[0, magnitudes]), body[:, magnitudes], np.radians(body[:, angles])
