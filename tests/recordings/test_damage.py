"""Whatever happens to a file, the reader answers with its contents or with an InputError."""

import contextlib
import random
from pathlib import Path

import pytest
from recordings.made import ANGLE, MAGNITUDE, NAMES, TIME, save

from pilotbus.grid import load_case
from pilotbus.recordings import Recording, read_recording, write_recording
from shared.errors import InputError

PIECES = [b"", b",", b";", b'"', b"\n", b"\0", b"\xff", b"1e308", b"-", b"12:00", b"pmu", b"\xaa\x01"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["csv", "parquet", "mat", "pcap"])
def test_damaged_exports(tmp_path, suffix):
    recording = Recording(TIME[:8], NAMES, MAGNITUDE[:, :8], ANGLE[:, :8])
    whole = write_recording(recording, tmp_path / f"whole.{suffix}").read_bytes()
    chance = random.Random(1)
    read = 0
    for _ in range(150):
        data = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            at, piece = chance.randrange(len(data)), chance.choice(PIECES)
            data[at : at + chance.choice([len(piece), len(piece), 5])] = piece
        with contextlib.suppress(InputError):
            read += read_recording(save(tmp_path, bytes(data), f"damaged.{suffix}")).frames > 0
    assert 0 < read < 150


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("reactance", "message"), [("1e308", "line 23.*too large"), ("1e-308", "line 23")])
def test_numbers_that_would_overflow_in_a_case_file(tmp_path, reactance, message):
    text = (Path(__file__).parents[1] / "grid" / "data" / "five_bus.m").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_case(save(tmp_path, text.replace("\t0.06\t0\t0\t0\t0\t1\t3", f"\t{reactance}\t0\t0\t0\t0\t1\t3"), "a.m"))
