"""Other people's files, with the counts that their sources give."""

import numpy as np
import pytest
from recordings.made import noted, outside

from pilotbus.recordings import read_recording
from shared.errors import InputError


def counts(recording):
    return recording.pmus, recording.frames, recording.rate, recording.missing


def test_iso_new_england():
    recording = read_recording(outside("isone/oscillation.csv"))
    assert counts(recording) == (35, 5400, 30, 63)
    assert noted(recording, "Only 23 of 35 magnitude")
    assert recording.magnitude[0, 0] == pytest.approx(205.2768 * 3**0.5 / 345)
    assert recording.angle[0, 0] == pytest.approx(np.radians(141.7237))
    assert np.nanmax(np.abs(np.diff(recording.angle))) < 0.1


def test_power_system_toolbox():
    assert counts(read_recording(outside("pst-runs/line_faults.mat"), rate=100)) == (68, 199, 100, 0)
    recording = read_recording(outside("pst-runs/generation_change.mat"))
    assert counts(recording) == (68, 300, 50, 0)
    np.testing.assert_allclose(recording.magnitude[:3, 0], [1.0591, 1.0516, 1.0328], atol=1e-4)
    np.testing.assert_allclose(recording.angle[[60, 67], 0], [0.3628, 0.7946], atol=1e-4)


@pytest.mark.parametrize(
    ("magnitudes", "angles", "expected", "name", "degrees"),
    [
        ("wecc240/BusVolMag.txt", "wecc240/BusVolAng.txt", (58, 2701, 30, 162), "4006|BIG EDDY    500.", 37.956037),
        ("uiuc150/bus_vmag.csv", "uiuc150/bus_vang.csv", (150, 901, 15, 0), "Bus 2", -13.3224),
    ],
)
def test_pairs_of_files(magnitudes, angles, expected, name, degrees):
    recording = read_recording(outside(magnitudes), angles=outside(angles))
    assert counts(recording) == expected
    assert (recording.names[1], recording.angle[1, 0]) == (name, pytest.approx(np.radians(degrees)))
    np.testing.assert_array_equal(read_recording(outside(angles)).angle, recording.angle)


def test_captures_agree_with_wireshark():
    assert counts(read_recording(outside("c37118/C37.118_1PMU_UDP.pcap"))) == (1, 356, 50, 0)
    recording = read_recording(outside("c37118/C37.118_2PMUsInSync_TCP.pcap"), base_kv=100)
    assert counts(recording) == (2, 1501, 50, 0)
    np.testing.assert_allclose(1e5 * recording.magnitude[:, 0], [100043.219, 100.075], atol=1e-3)
    np.testing.assert_allclose(np.degrees(recording.angle[:, 0]), [-89.929, -89.907], atol=1e-3)


@pytest.mark.parametrize("name", ["sample_ascii.cfg", "sample_bin.cfg", "sample_bin.dat"])
def test_comtrade_samples_hold_waveforms(name):
    with pytest.raises(InputError, match="only waveforms"):
        read_recording(outside(f"comtrade/{name}"))
