"""Starting points for the user's own scenario."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pilotbus.scenario.described import Key, KeyTable, as_toml, key_tables
from pilotbus.scenario.files import bundled_folder, bundled_scenarios, read_toml
from pilotbus.scenario.loading import ScenarioLike, keys_in, load_scenario
from pilotbus.writing import whole_file

_WIDTH = 100
_PREFACE = (
    "A pilotbus scenario. Run it with `pilotbus run FILE`. A key behind a single # shows the value that holds while "
    "it is left out, or ... if its description says: remove the # to set it."
)


def list_bundled() -> dict[str, dict[str, str]]:
    """The names and descriptions of the `scenarios`, `sweeps` and `plans` that come with pilotbus."""
    studies = {
        group: {
            path.stem: read_toml(path).get("description", "")
            for path in sorted(bundled_folder().glob(f"{group}/*.toml"))
        }
        for group in ("sweeps", "plans")
    }
    return {"scenarios": bundled_scenarios(), **studies}


def init_scenario(
    path: str | os.PathLike[str] = "scenario.toml", *, source: ScenarioLike = "demo", overwrite: bool = False
) -> Path:
    """Write the scenario `source` as a file to edit, with every key explained and the unset ones commented out."""
    text = commented(source)
    with whole_file(Path(path), overwrite=overwrite) as partial:
        partial.write_text(text, "utf-8")
    return Path(path)


def commented(source: ScenarioLike) -> str:
    given, lines = keys_in(source), [*_comment(_PREFACE), ""]
    scenario = load_scenario(given)
    for table in key_tables():
        keys: Any = given
        values: Any = scenario
        for name in table.path:
            keys, values = keys.get(name) or {}, getattr(values, name)
        lines += _list(table, keys) if table.repeated else _table(table, keys, values)
    return "\n".join(lines).rstrip() + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False)


def _heading(table: KeyTable, *, active: bool = True) -> Iterator[str]:
    yield from ["", *_comment(table.about), table.header if active else f"# {table.header}"]


def _table(table: KeyTable, given: dict[str, Any], values: Any) -> Iterator[str]:
    if table.path:
        yield from _heading(table)
    yield from _keys(table, given, values)


def _list(table: KeyTable, entries: list[dict[str, Any]]) -> Iterator[str]:
    """The keys are explained once, in the first entry."""
    yield from _heading(table, active=bool(entries))
    yield from _keys(table, entries[0] if entries else {}, None)
    for entry in entries[1:] if entries else ():
        yield from [
            table.header,
            *(f"{name} = {as_toml(value)}" for name, value in entry.items() if value is not None),
            "",
        ]


def _keys(table: KeyTable, given: dict[str, Any], values: Any) -> Iterator[str]:
    """`values` is the validated table, in which a preset has taken effect."""
    for key in table.all_keys:
        if given.get(key.name) is not None:
            yield from [*_explained(key), f"{key.name} = {as_toml(given[key.name])}", ""]
        elif key in table.keys:
            value = key.default if values is None else getattr(values, key.name)
            yield from [*_explained(key), f"# {key.name} = {'...' if value is None else as_toml(value)}", ""]


def _explained(key: Key) -> list[str]:
    return _comment(f"{key.description} ({key.takes}{'; required' * key.required})")
