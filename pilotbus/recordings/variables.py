"""The variables of MAT, NPZ and NPY files, by dotted name."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pilotbus.recordings.labels import role
from pilotbus.recordings.limits import check_bytes, check_values, damaged
from shared.errors import InputError

Variables = dict[str, np.ndarray]


def load_mat(data: bytes) -> Variables:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("It is a MAT file of version 7.3, which is HDF5. Save it in MATLAB with save(..., '-v7').")
    with damaged("a MAT file"):
        _check_unpacked_size(data)
        contents = loadmat(io.BytesIO(data), simplify_cells=True)
        return dict(_flatten({key: value for key, value in contents.items() if not key.startswith("__")}))


def load_numpy(data: bytes) -> Variables:
    """Arrays that would have to be unpickled are passed over."""
    with damaged("a NumPy file"):
        if not data.startswith(b"PK"):
            return dict(_npy("array", data))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            return dict(pair for name in members for pair in _npy(name[:-4], archive.read(name)))


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):  # a struct a PMU
        fields = {field: [np.asarray(entry.get(field)) for entry in value] for field in value[0]}
        value = {field: np.array(parts) for field, parts in fields.items() if len({p.shape for p in parts}) == 1}
        for field, parts in value.items():
            if role(field) == "time" and parts.ndim == 2 and (parts == parts[0]).all():
                value[field] = parts[0]
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(inner, f"{key}.{field}" if key else field)
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        yield key, np.asarray(value)


def _npy(name: str, data: bytes) -> Iterator[tuple[str, np.ndarray]]:
    file = io.BytesIO(data)
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    check_values(math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize)
    if not dtype.hasobject:
        yield name, np.load(io.BytesIO(data), allow_pickle=False)


def _check_unpacked_size(data: bytes) -> None:
    """Add up what a MAT file's variables declare, without unpacking more than the tag of each."""
    if not data.startswith(b"MATLAB 5"):
        return
    order: Any = "little" if data[126:128] == b"IM" else "big"
    at, total = 128, 0
    while at + 8 <= len(data):
        kind, size = (int.from_bytes(data[start : start + 4], order) for start in (at, at + 4))
        tag = zlib.decompressobj().decompress(data[at + 8 : at + 1032], 8) if kind == 15 else data[at : at + 8]
        check_bytes(total := total + int.from_bytes(tag[4:], order))
        at += 8 + size
