"""The manual's tables of scenario keys. `python -m pilotbus.scenario.reference FILE` brings a page up to date."""

import sys
from collections.abc import Iterator
from pathlib import Path

from pilotbus.scenario.described import Key, as_toml, key_tables
from pilotbus.scenario.network import PRESETS

MARKER = "<!-- All below is generated: python -m pilotbus.scenario.reference docs/scenarios.md -->"


def updated(page: str) -> str:
    """The page with fresh tables after its marker."""
    return "\n".join([page.partition(MARKER)[0] + MARKER, *_lines()]) + "\n"


def _lines() -> Iterator[str]:
    for table in key_tables():
        yield from ["", f"## `{table.header}`" if table.path else "## Top level"]
        if table.about:
            yield from ["", table.about]
        if table.keys:
            yield from ["", "| key | default | takes | meaning |", "| --- | --- | --- | --- |", *map(_row, table.keys)]
    keys = list(next(iter(PRESETS.values())))
    yield from ["", "## Presets of a link", "", f"| preset | {' | '.join(f'`{key}`' for key in keys)} |"]
    yield "| --- " * (len(keys) + 1) + "|"
    yield from (f"| {name} | {' | '.join(f'{preset[key]:g}' for key in keys)} |" for name, preset in PRESETS.items())


def _row(key: Key) -> str:
    default = "required" if key.required else "not set" if key.default is None else f"`{as_toml(key.default)}`"
    cells = f"`{key.name}`", default, key.takes, key.description
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        path.write_text(updated(path.read_text("utf-8")), "utf-8")
