"""A trained model on disk: an NPZ file of plain arrays and one JSON header. Nothing in it is pickled."""

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from hub.model import Ambient, Interpolant, Limits, Model, Selection
from hub.policy import Training
from shared.errors import InputError

FORMAT = 1
FILE = "model.npz"
_PARTS: dict[str, type] = {
    "magnitude": Selection, "angle": Selection, "ambient": Ambient, "interpolant": Interpolant, "limits": Limits,
}  # fmt: skip


def save_model(model: Model, origin: str, path: Path) -> None:
    """`origin` identifies the signals that it was trained on, and is empty if they are unknown."""
    arrays: dict[str, Any] = {}

    def split(part: Any, prefix: str) -> dict[str, Any]:
        header = {}
        for field in fields(part):
            value = getattr(part, field.name)
            if isinstance(value, np.ndarray):
                arrays[prefix + field.name] = value
            else:
                nested = value is not None and part is model and field.name in _PARTS
                header[field.name] = split(value, f"{field.name}.") if nested else value
        return header

    header = json.dumps({"format": FORMAT, "origin": origin, "model": split(model, "")})
    np.savez(path, header=np.array(header), **arrays)


def load_model(name: str | Path, training: Training) -> tuple[Model, str]:
    """The model in a file or run folder, if it was trained for this system; and its origin."""
    path = Path(name) / FILE if Path(name).is_dir() else Path(name)
    model, origin = _read(path)
    problems = []
    if model.names != training.names:
        problems.append(
            f"{path} was trained on {len(model.names)} PMUs that are not this run's {len(training.names)}. "
            "Use the same grid and PMUs, or train anew."
        )
    if not np.isclose(model.rate, training.rate):
        problems.append(f"{path} was trained at {model.rate:g} frames/s, not {training.rate:g}. Use that rate.")
    if model.method != training.method:
        problems.append(f'{path} was trained by another method. Set monitor.method = "{model.method}".')
    if not problems and model.interpolant:
        streaming = set(model.streaming.tolist())
        clashes = {"forbid": set(training.forbidden) & streaming, "force": set(training.forced) - streaming}
        problems += [
            f"{path} was trained without PMU {', '.join(model.names[pmu] for pmu in sorted(pmus))} in monitor.{key}. "
            "Take it out of that list, or train anew."
            for key, pmus in clashes.items()
            if pmus
        ]
    if problems:
        raise InputError(*problems)
    return model, origin


def _read(path: Path) -> tuple[Model, str]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the {FILE} of an earlier run, or its folder.")
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(str(arrays.pop("header")))
        if header["format"] != FORMAT:
            raise InputError(
                f"{path} has format {header['format']}, and this pilotbus reads {FORMAT}. Upgrade pilotbus."
            )
        keys = header["model"]
        for name, array in arrays.items():
            part, _, field = name.rpartition(".")
            (keys[part] if part else keys)[field] = array
        keys |= {name: kind(**keys[name]) for name, kind in _PARTS.items() if keys[name] is not None}
        keys |= {"names": tuple(keys["names"]), "notes": tuple(keys["notes"])}
        return Model(**keys), str(header.get("origin", ""))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or not a pilotbus model. Give the {FILE} of an earlier run.") from None
