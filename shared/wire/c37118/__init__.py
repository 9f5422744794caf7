"""IEEE C37.118.2: frames, their bytes, and streams of them."""

from shared.wire.c37118.codec import decode, encode
from shared.wire.c37118.frames import (
    Command,
    CommandFrame,
    ConfigFrame,
    DataFrame,
    Format,
    Frame,
    FrameError,
    HeaderFrame,
    Kind,
    Phasor,
    PmuConfig,
    PmuData,
    Stamp,
    Stat,
)
from shared.wire.c37118.splitter import FrameSplitter

__all__ = [
    "Command",
    "CommandFrame",
    "ConfigFrame",
    "DataFrame",
    "Format",
    "Frame",
    "FrameError",
    "FrameSplitter",
    "HeaderFrame",
    "Kind",
    "Phasor",
    "PmuConfig",
    "PmuData",
    "Stamp",
    "Stat",
    "decode",
    "encode",
]
