"""Recordings stored as interpolatory decompositions, and restored from them."""

from pilotbus.compression.archive import restore
from pilotbus.compression.compressing import Compressed, Compression, compress

__all__ = ["Compressed", "Compression", "compress", "restore"]
