"""Each fault is named with its key and a mend, before anything runs."""

import numpy as np
import pytest
from support import FAULT, SMALL, setup_of

import pilotbus
from pilotbus.runs import limits


def problems(overrides=None, scenario=SMALL):
    with pytest.raises(pilotbus.InputError) as raised:
        setup_of(overrides, scenario)
    return str(raised.value)


def tree(*nodes):
    return {"topology": {"kind": "tree", "node": [{"name": str(bus)} for bus in range(1, 7)] + list(nodes)}}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"monitor.pilot": 3}, ["monitor.pilot", "pilots"]),
        ({"netwrk.loss": 0.1}, ["netwrk", "network"]),
        ({"network.loss": 5}, ["network.loss", "1"]),
        ({"network.preset": "fiber"}, ["network.preset", "fibre"]),
        ({"grid.case": "ieee86"}, ["grid.case", "ieee68"]),
        ({"event.0.line": [1, 11]}, ["event[0]", "1-11"]),
        ({"event.0.at": 99}, ["event[0].at", "after the last frame"]),
        ({"event.0.at": 31.99}, ["event[0].at", "after the last frame"]),
        ({"network.capacity_kbps": 1e-9}, ["network.capacity_kbps", "at least 1"]),
        ({"event.0.at": 5}, ["event[0].at", "inside", "training"]),
        ({"monitor.pilots": 30}, ["monitor.pilots", "at most 11"]),
        ({"monitor.pilots": 0.05}, ["tolerance = 0.05"]),
        ({"monitor.train": 40}, ["monitor.train", "raise duration"]),
        ({"monitor.force": ["77"]}, ["monitor.force", "no PMU 77"]),
        ({"monitor.model": "nowhere.npz"}, ["monitor.model", "no file"]),
        ({"failure": [{"kind": "pdc", "name": "north", "at": 25}]}, ["failure[0].name", "topology.kind"]),
        ({"duration": 1e9}, ["duration", "a week"]),
        ({"format": 2}, ["format"]),
        ({"seed": -1}, ["seed"]),
        ({"network.delay_ms": float("nan")}, ["network.delay_ms"]),
        (
            tree({"name": "7", "parent": "nort"}, {"name": "8", "parent": "north"}, {"name": "north"}),
            ["nort,", "north"],
        ),
        (tree({"name": "7", "parent": "a"}, {"name": "a", "parent": "b"}, {"name": "b", "parent": "a"}), ["loop"]),
        (tree({"name": "7", "parent": "1"}), ["a PMU"]),
        (tree({"name": "1"}), ["listed 2 times"]),
    ],
    ids=lambda value: "" if isinstance(value, list) else str(value)[:40],
)
def test_a_fault_is_named(overrides, words):
    message = problems(overrides)
    assert [word for word in words if word not in message] == []


def test_all_faults_come_at_once():
    events = [FAULT | {"line": [1, 11]}, FAULT | {"at": 500}, FAULT | {"kind": "three_phases"}]
    message = problems(scenario=SMALL | {"event": events, "netwrk": {}, "pmu": {"buffer": -1}})
    assert all(key in message for key in ("event[0]", "event[1].at", "event[2].kind", "netwrk", "pmu.buffer"))


def test_a_run_too_large_for_the_machine_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(limits, "memory_installed", lambda: 4e9)
    assert "GB, and this machine has 4.0 GB" in problems({"duration": 90_000, "monitor.train": 80_000, "event": []}, {})


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_duplicate_and_constant_streams_add_no_rank(method):
    two = 1 + 1e-3 * np.random.default_rng(1).standard_normal((2, 600))
    magnitude = np.vstack([two, two, two, np.ones((2, 600))])
    recording = pilotbus.Recording(time=np.arange(600) / 30, names=list("abcdefgh"), magnitude=magnitude)
    # The paper's data is not centred, so a constant stream adds one.
    with pytest.raises(pilotbus.InputError, match=r"rank [23]"):
        pilotbus.replay(recording, "local", pilots=4, method=method)
