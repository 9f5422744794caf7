"""Recordings through the whole system."""

from functools import partial

import numpy as np
import pytest
from recordings.made import outside, save
from support import FAULT, SMALL, setup_of, source_of, without_execution

import pilotbus
from pilotbus.recordings import Recording, read_recording
from shared.errors import InputError


def test_a_table_of_buses_and_a_known_event(tmp_path):
    setup = setup_of()
    signals = source_of(setup).read(setup.clock.frames)
    names = [f"station {chr(ord('z') - bus)}" for bus in range(len(setup.names))]
    time = np.arange(len(signals)) / SMALL["grid"]["rate"]
    recording = Recording(time, names[::-1], signals.magnitude.T[::-1], signals.angle.T[::-1])
    table = save(tmp_path, [["stream", "bus"], *zip(names, setup.names, strict=True)])
    summary = pilotbus.replay(
        recording, "local", train=22, grid="two_area", buses=table, events=[FAULT["at"]], overrides={"grid.snr_db": 92}
    ).summary
    assert [event["detected"] for event in summary["events"]] == [True]
    assert sorted(summary["alarms"][0]["lines"][0]) == ["7", "8"]


@pytest.mark.parametrize(
    ("name", "angles", "pmus"),
    [
        ("wecc240/BusVolMag.txt", "wecc240/BusVolAng.txt", 58),
        ("pst-runs/generation_change.mat", None, 68),
        ("c37118/C37.118_2PMUsInSync_TCP.pcap", None, 2),
    ],
)
def test_outside_recordings_are_reconstructed(name, angles, pmus):
    summary = pilotbus.replay(read_recording(outside(name), angles=angles and outside(angles)), "local").summary
    assert summary["streaming"] < summary["pmus"] == pmus
    errors = summary["reconstruction"]["magnitude"]
    assert errors["rms"] < errors["mean_only_rms"]


def test_a_fault_simulated_elsewhere_is_located():
    recording = read_recording(outside("pst-runs/line_faults.mat"), rate=100)
    summary = pilotbus.replay(recording, "local", train=0.45, grid="ieee68", events=[0.5]).summary
    assert sorted(summary["alarms"][0]["lines"][0], key=int) == ["4", "14"]


@pytest.mark.parametrize("start", [0, 12.5])
def test_a_file_whose_clock_is_not_the_replays_gets_a_note(start):
    values = np.random.default_rng(0).normal(1, 0.01, (4, 300))
    summary = pilotbus.replay(Recording(start + np.arange(300) / 30, list("abcd"), values), "local").summary
    assert ("starts at 12.5 s" in " ".join(summary["reading"])) == bool(start)


def test_a_replays_folder_repeats_the_replay_and_is_never_simulated(tmp_path):
    recording = Recording(np.arange(300) / 30, list("abcd"), np.random.default_rng(0).normal(1, 0.01, (4, 300)))
    first = pilotbus.replay(recording, "local", train=4, pilots=2, out=tmp_path).summary
    assert without_execution(pilotbus.replay(recording, "local", scenario=tmp_path).summary) == without_execution(first)
    studies = partial(pilotbus.sweep, seeds=2), partial(pilotbus.plan, limits={"recall": 1})
    for simulate in (pilotbus.run, pilotbus.campaign, pilotbus.compare, *studies):
        with pytest.raises(InputError, match="replay FILE --scenario"):
            simulate(tmp_path / "scenario.toml", "local")


def walks(names="abcdef"):
    return 1 + np.random.default_rng(0).normal(0, 1e-3, (len(names), 300)).cumsum(axis=1)


@pytest.mark.parametrize(
    "keys", [{"duration": 5}, {"grid.rate": 10}, {"monitor.watch": "angle"}, {"monitor.target_rms": {"angle": 1e-3}}]
)
def test_keys_that_a_recording_cannot_honour_are_refused(keys):
    with pytest.raises(InputError, match=f"^{next(iter(keys))}: .* recording"):
        pilotbus.replay(Recording(np.arange(300) / 30, list("abcdef"), walks()), "local", overrides=keys)


def test_duplicate_channels_never_silence_the_papers_test_unsaid():
    recording = Recording(np.arange(300) / 30, [*"abcdef", "twin"], walks()[[*range(6), 0]])

    def warnings(**monitor):
        keys = {f"monitor.{key}": value for key, value in monitor.items()}
        return pilotbus.replay(recording, "local", method="paper", pilots=2, overrides=keys).summary["warnings"]

    with pytest.raises(InputError, match=r"monitor\.force.*duplicate"):
        warnings(force=["a", "twin"])
    assert "only repeats" in " ".join(warnings(force=["a"], monitors=["twin"]))
    assert "no monitor" in " ".join(warnings(monitors=0))
    assert "can raise an alarm" not in " ".join(warnings())


def test_the_angles_reference_is_named_among_those_that_stream():
    recording = Recording(np.arange(300) / 30, list("abcdef"), None, walks() + np.arange(300) / 50)
    result = pilotbus.replay(recording, "local", method="paper", pilots=2, overrides={"monitor.monitors": 1})
    model, streams = result.summary["models"]["angle"], result.table("streams")
    assert {model["reference"], *model["pilots"], *model["monitors"]} == set(streams.pmu[streams.role != "silent"])


def test_a_pattern_that_matches_no_stream_is_noted(tmp_path):
    path = pilotbus.write_recording(Recording(np.arange(300) / 30, list("abcdef"), walks()), tmp_path / "a.csv")
    assert "No voltage stream matches z* of" in " ".join(read_recording(path, skip=["a", "z*"]).notes)


def test_a_constant_recording_is_explained():
    recording = Recording(np.arange(300) / 30, ["a", "b", "c"], np.ones((3, 300)))
    with pytest.raises(InputError, match=r"constant.*grid\.snr_db"):
        pilotbus.replay(recording, "local")


def test_one_stream_is_too_few():
    with pytest.raises(InputError, match="two PMUs or more"):
        pilotbus.replay(Recording(np.arange(300) / 30, ["a"], np.ones((1, 300))), "local")
