"""The program as a shell sees it: streams, exit status and folders."""

import json
import subprocess
import sys

import pytest
import tomli_w
from support import SMALL, cli, without_execution

import pilotbus


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "small.toml").write_text(tomli_w.dumps(SMALL))
    return tmp_path


def run(folder, *arguments):
    return cli("run", "small.toml", "--engine", "local", *arguments, cwd=folder)


def test_json_is_all_that_is_printed_and_the_folder_repeats_the_run(folder):
    done = run(folder, "--json", "--seed", 5, "--set", "network.delay_ms=35", "--set", "topology.kind=star")
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["seed"], summary["events"][0]["latency_ms"]) == (0, 5, 35)
    (out,) = (folder / "runs").iterdir()
    assert json.loads((out / "summary.json").read_text()) == summary
    assert without_execution(pilotbus.run(out, "local").summary) == without_execution(summary)


def test_an_earlier_run_is_replaced_only_when_asked(folder):
    pilotbus.run(SMALL, "local", out=folder / "out")
    before = (folder / "out" / "summary.json").read_text()
    refused = run(folder, "--out", "out", "--seed", 2)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    assert (folder / "out" / "summary.json").read_text() == before
    replaced = run(folder, "--out", "out", "--seed", 2, "--overwrite")
    assert all(words in replaced.stdout for words in ("saved while watching", "line 7-8", "report.html"))
    assert pilotbus.load(folder / "out").summary["seed"] == 2


def test_bad_input_ends_with_2_and_leaves_nothing(folder):
    done = cli("run", "small.toml", "--set", "monitor.pilot=3", "--set", "event.0.at=1", "--json", cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert "pilots" in done.stderr and "training" in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in folder.iterdir()] == ["small.toml"]


def test_a_grid_that_loses_synchronism_ends_with_1_and_keeps_the_run_so_far(folder):
    slow = ["--set", "event.0.clear_ms=900", "--set", "event.0.clearing=simultaneous", "--set", "duration=60"]
    done = run(folder, *slow, "--out", "out")
    assert (done.returncode, "synchronism" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    summary = pilotbus.load(folder / "out").summary
    assert not summary["complete"]
    assert "synchronism" in summary["warnings"][-1]


def test_help_loads_nothing_heavy():
    program = (
        "import sys, contextlib; from pilotbus.cli import main; sys.argv = ['pilotbus', '--help']\n"
        "with contextlib.suppress(SystemExit): main()\n"
        "print({'numpy', 'scipy', 'ray', 'pandas', 'pydantic', 'plotly'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "replay" in printed
    assert printed.splitlines()[-1] == "set()"


def test_a_users_module_that_hides_ours_is_named(tmp_path):
    (tmp_path / "hub.py").write_text("")
    done = subprocess.run([sys.executable, "-c", "import pilotbus"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "hub.py" in done.stderr.splitlines()[-1]
