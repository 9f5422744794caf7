"""What version 1 stored still opens whole. The samples in v1/ are never made anew; only their reports are left out."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pilotbus

SAMPLES = Path(__file__).with_name("v1")


@pytest.mark.parametrize(
    ("kind", "table", "rows"),
    [("run", "streams", 11), ("campaign", "events", 3), ("sweep", "runs", 4), ("plan", "designs", 2)],
)
def test_a_result_folder_loads_and_gives_its_report(kind, table, rows, tmp_path):
    result = pilotbus.load(SAMPLES / kind)
    assert (result.summary["format"], result.summary["kind"]) == (1, kind)
    assert len({name: result.table(name) for name in result.tables}[table]) == rows
    assert "two_area" in pilotbus.make_report(result, out=tmp_path / "report.html").read_text("utf-8")


def test_a_stored_scenario_runs_as_it_did():
    stored, again = pilotbus.load(SAMPLES / "run").summary, pilotbus.run(SAMPLES / "run", "local").summary
    assert again["bandwidth"]["baseline_bytes"] == stored["bandwidth"]["baseline_bytes"]
    assert again["events"][0]["latency_ms"] == stored["events"][0]["latency_ms"]
    assert stored.keys() <= again.keys()


@pytest.mark.parametrize(("model", "method"), [("run", "calibrated"), ("paper-model.npz", "paper")])
def test_a_model_watches_without_training(model, method):
    keys = {"monitor": {"model": str(SAMPLES / model), "method": method}}
    summary = pilotbus.run(SAMPLES / "run", "local", overrides=keys | {"event.0.at": 6, "duration": 8}).summary
    assert summary["trainings"] == 0
    assert summary["reconstruction"]["magnitude"]["rms"] < 1e-3
    assert summary["events"][0]["detected"]


def test_stored_signals_export(tmp_path):
    shutil.copytree(SAMPLES / "run", tmp_path / "run")
    files = {path.stem: pilotbus.read_recording(path) for path in pilotbus.export(tmp_path / "run")}
    assert {name: each.frames for name, each in files.items()} == {"true": 400, "reconstructed": 400, "capture-0": 40}


def test_a_compressed_recording_is_restored():
    recording = pilotbus.restore(SAMPLES / "capture.pbz")
    assert recording.magnitude.shape == (11, 40)
    assert recording.names[np.argmin(recording.magnitude.min(axis=1))] == "7"


def test_sweep_and_plan_files_run():
    assert len(pilotbus.sweep(SAMPLES / "sweep.toml", "local").table("points")) == 2
    assert pilotbus.plan(SAMPLES / "plan.toml", "local").summary["met"]
