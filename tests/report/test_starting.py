"""`pilotbus init`, `scenarios` and `schema`."""

import json
import re
import tomllib

import jsonschema
import pytest
from support import cli

import pilotbus
from pilotbus.scenario.files import bundled_folder
from pilotbus.scenario.node_table import with_node_table

OWN = {
    "description": 'Two lines,\nwith "quotes" # and a hash',
    "monitor": {"method": "paper", "pilots": {"magnitude": 3, "angle": 2}},
    "network": {"preset": "cellular", "loss": 0.02},
    "topology": {"pmu": {"preset": "fibre"}, "node": [{"name": "1", "delay_ms": 5}, {"name": "2", "loss": 0.1}]},
    "event": [{"kind": "line_trip", "line": [4, 14], "at": 130}, {"kind": "load_step", "bus": 4, "at": 160}],
}


@pytest.mark.parametrize("source", [*pilotbus.bundled_scenarios(), OWN])
def test_init_keeps_the_scenario_and_the_schema_accepts_it(source, tmp_path):
    path = pilotbus.init_scenario(tmp_path, source=source)
    written, original = (with_node_table(pilotbus.load_scenario(each)).model_dump() for each in (path, source))
    assert written == original
    jsonschema.validate(tomllib.loads(path.read_text("utf-8")), pilotbus.scenario_schema())


def test_each_default_shown_is_the_one_that_holds(tmp_path):
    path = pilotbus.init_scenario(tmp_path, source={"network": {"preset": "cellular"}})
    before = pilotbus.load_scenario(path)
    tables = path.read_text("utf-8").partition("\n[topology.pmu]")[0]
    uncommented, count = re.subn(r"^# (\w+ = (?!\.\.\.))", r"\1", tables, flags=re.MULTILINE)
    path.write_text(uncommented, "utf-8")
    assert count > 30
    assert pilotbus.load_scenario(path).model_dump() == before.model_dump()


def test_init_keeps_an_edited_file(tmp_path):
    assert "pilotbus run scenario.toml" in cli("init", cwd=tmp_path).stdout
    (tmp_path / "scenario.toml").write_text("seed = 7")
    again = cli("init", cwd=tmp_path)
    assert again.returncode == 2 and "--overwrite" in again.stderr
    assert (tmp_path / "scenario.toml").read_text() == "seed = 7"


def test_init_takes_a_bundled_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert pilotbus.load_scenario(pilotbus.init_scenario("paper")).monitor.method == "paper"
    assert pilotbus.init_scenario("mine").name == "mine.toml"
    assert "pilotbus sweep latency.toml" in cli("init", "latency", cwd=tmp_path).stdout
    assert (tmp_path / "latency.toml").read_text() == (bundled_folder() / "sweeps" / "latency.toml").read_text()
    with pytest.raises(pilotbus.InputError, match="Did you mean paper"):
        pilotbus.init_scenario("other.toml", source="papre")
    assert not (tmp_path / "other.toml").exists()


def test_every_bundled_file_is_listed_with_a_description(tmp_path):
    listed = json.loads(cli("scenarios", "--json", cwd=tmp_path).stdout)
    assert listed["scenarios"] == pilotbus.bundled_scenarios()
    assert "latency" in listed["sweeps"] and listed["plans"]
    text = cli("scenarios", cwd=tmp_path).stdout
    for entries in listed.values():
        for name, description in entries.items():
            assert description and re.search(f"{name} +{re.escape(description)}", text)


def test_the_printed_schema_refuses_what_pilotbus_refuses(tmp_path):
    schema = json.loads(cli("schema", cwd=tmp_path).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    for wrong in ({"sead": 1}, {"network": {"loss": 1.5}}, {"event": [{"kind": "line_trip"}]}, {"grid": {"rate": "a"}}):
        assert not jsonschema.Draft202012Validator(schema).is_valid(wrong)
        with pytest.raises(pilotbus.InputError):
            pilotbus.load_scenario(wrong)
