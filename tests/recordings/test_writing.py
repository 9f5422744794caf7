import csv
import json

import numpy as np
import pytest
import typer
from recordings.made import ANGLE, MAGNITUDE, NAMES, TIME, rows, save, without
from typer.testing import CliRunner

from pilotbus.cli.inspect import inspect
from pilotbus.cli.reading import OPTIONS
from pilotbus.recordings import Options, Recording, read_recording, write_recording
from shared.errors import InputError

ODD = ["=1+1", "@SUM(A1)", "-2", "'quoted", 'a,"b";c', " Süd  angle ", "007", "time", "a name of more than 16 bytes"]
ODD += ["a name of more than 16 letters", "two\nlines", "#1", ""]
WIDE = np.random.default_rng(3).normal(1, 0.01, (len(ODD), 90))
WIDE[0, 5], WIDE[1], WIDE[2, :3], WIDE[3] = 0, np.nan, np.nan, 3 * WIDE[3]

RECORDINGS = {
    "both": Recording(TIME + 150, NAMES, without(MAGNITUDE, 1, 7), without(ANGLE + 8 * TIME, 1, 7)),
    "odd names and values": Recording(TIME, ODD, WIDE),
    "angles alone": Recording(TIME, NAMES, angle=ANGLE / 100),
    "one stream": Recording(np.arange(90) / 12.5, ["1"], MAGNITUDE[:1]),
    "square and slow": Recording([0, 2, 4], NAMES, MAGNITUDE[:, :3], ANGLE[:, :3]),
}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "mat", "pcap"])
@pytest.mark.parametrize("case", RECORDINGS)
def test_an_export_reads_back(tmp_path, suffix, case):
    written = RECORDINGS[case]
    read = read_recording(write_recording(written, tmp_path / f"a.{suffix}"))
    assert (read.names, read.rate, list(read.quantities())) == (written.names, written.rate, list(written.quantities()))
    np.testing.assert_allclose(read.time, written.time, rtol=0, atol=1e-9)
    for quantity, values in written.quantities().items():
        np.testing.assert_allclose(read.quantities()[quantity], values, rtol=0, atol=3e-7 * (suffix == "pcap"))


def test_no_cell_is_a_formula(tmp_path):
    with write_recording(RECORDINGS["odd names and values"], tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        header = next(csv.reader(file))
    assert len(header) == len(ODD) + 1
    assert all(cell[0] not in "=+-@\t\r " and cell[-1].isalpha() for cell in header)


def test_nothing_is_overwritten_or_left_half_written(tmp_path):
    path = save(tmp_path, "mine", "a.pcap")
    with pytest.raises(InputError, match="exists already"):
        write_recording(RECORDINGS["both"], path)
    with pytest.raises(InputError, match="before 0 s"):
        write_recording(Recording(TIME - 1, NAMES, MAGNITUDE), path, overwrite=True)
    with pytest.raises(InputError, match=r"\.parquet"):
        write_recording(RECORDINGS["both"], tmp_path / "a.doc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert read_recording(write_recording(RECORDINGS["both"], path, overwrite=True)).pmus == 3


def test_inspect_takes_every_option_of_the_reader(tmp_path):
    assert set(OPTIONS) == {"angles", *Options.__dataclass_fields__}
    app = typer.Typer()
    app.command()(inspect)
    path = str(save(tmp_path, rows(values=without(MAGNITUDE, 0, 3), names=["\x1b[31ma", "b", "c"])))
    result = json.loads(CliRunner().invoke(app, [path, "--skip", "b", "--json"]).output)
    assert [result[key] for key in ("pmus", "frames", "rate", "missing", "names")] == [2, 90, 30, 1, ["\x1b[31ma", "c"]]
    output = CliRunner().invoke(app, [path], color=True).output
    assert "90 frames at 30 frames/s" in output and "Missing magnitudes: ?[31ma (1)" in output
