import numpy as np
import pytest
from recordings.made import MAGNITUDE, NAMES, TIME, save

from pilotbus.recordings import Recording, match_buses
from shared.errors import InputError


def test_lists_make_a_recording():
    recording = Recording(time=[5, 5.02, 5.04], names=[1, 2], magnitude=[[1, None, 3], [4, 5, 6]])
    assert (recording.names, recording.rate, recording.pmus, recording.frames) == (["1", "2"], 50, 2, 3)
    assert recording.missing == 1
    assert recording.frame_at(5.039) == 2
    signals = recording.signals()
    np.testing.assert_array_equal(signals.magnitude, [[1, 4], [np.nan, 5], [3, 6]])
    assert signals.angle.shape == (3, 2) and np.isnan(signals.angle).all()
    with pytest.raises(InputError, match="outside the recording"):
        recording.frame_at(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"magnitude": MAGNITUDE.T}, "Transpose"),
        ({"magnitude": None}, "magnitude, angle or both"),
        ({"magnitude": MAGNITUDE * 1j}, "numpy.abs"),
        ({"magnitude": MAGNITUDE * np.inf}, "infinity"),
        ({"magnitude": [[1], [1, 2]]}, "rows of one length"),
        ({"names": ["a", "b", "a"]}, "repeats a"),
        ({"names": "abc"}, "one name a stream"),
        ({"time": TIME[::-1]}, "must increase"),
        ({"time": TIME + (TIME > 1)}, "not evenly spaced"),
        ({"time": TIME[:1]}, "two or more"),
        ({"rate": -1}, "positive"),
    ],
)
def test_a_faulty_recording_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Recording(**{"time": TIME, "names": NAMES, "magnitude": MAGNITUDE} | change)


def test_streams_match_buses_by_name():
    recording = match_buses(Recording(TIME, ["BUS_07", "spare", "12|BIG EDDY"], MAGNITUDE), range(1, 14))
    assert recording.names == ["7", "12"]
    np.testing.assert_array_equal(recording.magnitude, MAGNITUDE[[0, 2]])
    assert "Left out, without a bus: spare." in recording.notes


@pytest.mark.parametrize(
    "table",
    [
        "stream,bus\nNorth,3\nSüd,1\nBus 7,\n",
        "North\t3\nsüd\t1.0\nBus 7\t\n",
        "Map of 2024\n\nBus;Owner;PMU\n3;x;North\n1;y;Süd\n;z;Bus 7\n".encode("cp1252"),
        "```\nstream,bus\nNorth,3\nSüd,1\nBus 7,#N/A\n```\n",
        {"North": 3, "Süd": 1, "Bus 7": None},
    ],
)
def test_streams_match_buses_by_table(tmp_path, table):
    table = table if isinstance(table, dict) else save(tmp_path, table)
    recording = match_buses(Recording(TIME, NAMES, MAGNITUDE), range(1, 9), table)
    assert recording.names == ["3", "1"]
    np.testing.assert_array_equal(recording.magnitude, MAGNITUDE[:2])


def test_a_table_may_name_more_streams_than_there_are():
    recording = match_buses(Recording(TIME, NAMES, MAGNITUDE), range(1, 9), {"North": 3, "Sued": 1})
    assert recording.names == ["3", "7"]
    assert "In the table of buses, but not in the recording: Sued." in recording.notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "No stream"),
        ("North,99\nSüd,98\n", r"(?s)2 problems.*line 2"),
        ("North,1\nSüd,1\n", "Bus 1 has several streams"),
        ("North,1\nNorth,2\n", "second bus"),
        ("East,1\n", "the streams are North"),
    ],
)
def test_a_match_that_fails_says_why(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        match_buses(Recording(TIME, NAMES, MAGNITUDE), range(1, 5), table and save(tmp_path, table))
