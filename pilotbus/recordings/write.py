"""Recordings written for other tools."""

import csv
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pilotbus.recordings.arrays import WRITER
from pilotbus.recordings.labels import EXACT
from pilotbus.recordings.pcap_writer import write_pcap
from pilotbus.recordings.recording import Recording
from pilotbus.writing import whole_file
from shared.errors import InputError

TIME_COLUMN = "time_s"
MOST_MAT_BYTES = 2**31


def write_recording(
    recording: Recording, path: str | os.PathLike[str], *, overwrite: bool = False, frequency: float = 60.0
) -> Path:
    """Write a .csv, .parquet, .mat or .pcap file, which appears only once it is whole.

    `frequency` is the grid's nominal one in Hz, which only a pcap file states.
    """
    path = Path(path)
    writers: dict[str, Callable[[Recording, BinaryIO], None]] = {
        ".csv": _write_csv,
        ".parquet": _write_parquet,
        ".mat": _write_mat,
        ".pcap": lambda recording, file: write_pcap(recording, file, frequency),
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: the suffix chooses the format. End the name with one of {', '.join(writers)}.")
    with whole_file(path, overwrite=overwrite) as partial, partial.open("xb") as file:
        writers[path.suffix.lower()](recording, file)
    return path


def _columns(recording: Recording) -> dict[str, np.ndarray]:
    columns = {TIME_COLUMN: recording.time}
    for quantity, values in recording.quantities().items():
        columns |= {_as_text(name) + EXACT[quantity]: row for name, row in zip(recording.names, values, strict=True)}
    return columns


def _table(columns: dict[str, np.ndarray]) -> Any:
    import pyarrow as pa

    return pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula. The reader takes it off again."""
    return name if name[:1].isalnum() else f"'{name}"


def _write_csv(recording: Recording, file: BinaryIO) -> None:
    import pyarrow.csv

    columns = _columns(recording)
    header = io.StringIO()
    # Quoted always, so that a spreadsheet that splits at semicolons finds no formula inside a name.
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(columns)
    text = header.getvalue()
    file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
    pyarrow.csv.write_csv(_table(columns), file, pyarrow.csv.WriteOptions(include_header=False))


def _write_parquet(recording: Recording, file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    pq.write_table(_table(_columns(recording)), file, compression="zstd", use_dictionary=False)


def _write_mat(recording: Recording, file: BinaryIO) -> None:
    from scipy.io import savemat

    if 8 * recording.pmus * recording.frames >= MOST_MAT_BYTES:
        raise InputError("A MAT file holds arrays of less than 2 GiB. Write Parquet instead.")
    names = np.array(recording.names, object)
    savemat(
        file,
        {"time": recording.time, "names": names, **recording.quantities(), "rate": recording.rate, "writer": WRITER},
    )
