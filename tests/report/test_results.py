"""Results in memory and in folders."""

import json
import shutil

import pandas as pd
import pytest

import pilotbus


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_tables_load_into_pandas_and_agree_with_the_summary(made):
    result = pilotbus.load(made("stressed").folder)
    links, summary = result.table("links"), result.summary
    assert links["bytes_up"].sum() + links["bytes_down"].sum() == summary["bandwidth"]["bytes"]
    assert result.table("streams")["lost"].sum() == summary["delivery"]["lost"] > 0
    assert result.table("events")["latency_ms"].tolist() == [summary["events"][0]["latency_ms"]]
    assert result.table("replacements")["dropped"][0] == ["5"]
    with pytest.raises(pilotbus.InputError, match="Did you mean links"):
        result.table("link")


@pytest.mark.parametrize("name", ["alarms", "events", "reviews", "replacements"])
def test_an_empty_table_has_columns_of_a_full_one(made, name):
    empty, full = made("calm").table(name), made("stressed").table(name)
    assert empty.empty and "at" in empty
    assert set(empty) <= set(full)


def test_names_are_kept_in_parquet_and_made_harmless_in_csv(made, names):
    result = made("replay")
    assert result.table("streams")["pmu"].tolist() == names
    in_csv = pd.read_csv(result.folder / "streams.csv", dtype=str)["pmu"].tolist()
    assert in_csv == [f"'{name}" if name.startswith("=") else name for name in names]


def test_a_saved_copy_is_the_same_folder(made, tmp_path):
    original = made("star").folder
    assert contents(pilotbus.load(original).save(tmp_path / "copy")) == contents(original)


def test_overwriting_replaces_only_what_pilotbus_wrote(made, tmp_path):
    folder = shutil.copytree(made("star").folder, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    calm = pilotbus.load(made("calm").folder)
    with pytest.raises(pilotbus.InputError, match="--overwrite"):
        calm.save(folder)
    calm.save(folder, overwrite=True)
    assert (folder / "notes.txt").read_text() == "mine"
    assert pilotbus.load(folder).summary["events"] == []
    assert not (folder / "signals" / "capture-0.npz").exists()


def test_a_folder_of_other_things_is_never_written_to(made, tmp_path):
    (tmp_path / "contents.json").write_text('["thesis.tex"]')
    (tmp_path / "thesis.tex").write_text("years of work")
    before = contents(tmp_path)
    with pytest.raises(pilotbus.InputError, match="not a pilotbus result"):
        pilotbus.load(made("star").folder).save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_results_outlive_a_report_that_fails(tmp_path):
    result = pilotbus.Result({"format": 1, "kind": "run"}, {"links": {"node": ["a"]}})
    with pytest.raises(pilotbus.RunError, match="but their report failed"):
        result.save(tmp_path)
    assert pilotbus.load(tmp_path).table("links")["node"].tolist() == ["a"]


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 2, "kind": "run"}))
    with pytest.raises(pilotbus.InputError, match="Upgrade pilotbus"):
        pilotbus.load(tmp_path)
