"""A topology's nodes from a table, as spreadsheets save it."""

import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pilotbus.scenario.faults import explain, nearest
from pilotbus.scenario.network import Node
from pilotbus.scenario.schema import Scenario
from shared.errors import InputError

_NAMES = ("name", "parent")
_EMPTY = ("", "-", "n/a", "na", "null", "none", "nan", "#n/a")


def with_node_table(scenario: Scenario) -> Scenario:
    """The scenario with the rows of `topology.file` among its own nodes, so that it no longer needs the file."""
    settings = scenario.topology
    if settings.file is None:
        return scenario
    nodes = (*read_nodes(Path(settings.file)), *settings.node)
    has_parents = any(node.parent for node in nodes)
    kind = "tree" if has_parents and "kind" not in settings.model_fields_set else settings.kind
    return scenario.model_copy(
        update={"topology": settings.model_copy(update={"file": None, "node": nodes, "kind": kind})}
    )


def read_nodes(path: Path) -> list[Node]:
    from pilotbus.recordings.rows import read_rows

    try:
        rows = read_rows(path)
    except InputError as error:
        raise InputError(f"topology.file: {path}: {error}") from None
    headers = ([re.sub(r"[\s()\[\]-]+", "_", cell.lower()).strip("_") for cell in row] for _, row in rows)
    top, header = next(((index, header) for index, header in enumerate(headers) if "name" in header), (0, None))
    if header is None:
        raise InputError(
            f"topology.file: {path} has no column called name. Begin it with a row like name,parent,delay_ms."
        )
    problems = [
        f"topology.file: {path} has an unknown column {column}. {nearest(column, Node.model_fields)}"
        for column in header
        if column and column not in Node.model_fields
    ]
    problems += [
        f"topology.file: {path} has two columns {c}. Keep one." for c in set(header) if c and header.count(c) > 1
    ]
    if problems:
        raise InputError(*problems)

    nodes = []
    for line, row in rows[top + 1 :]:
        where = f"topology.file: {path}, line {line},"
        if row == rows[top][1]:
            continue
        if any(row[len(header) :]):
            problems.append(f"{where} has more cells than the header. Quote a cell that holds the separator.")
            continue
        try:
            keys = {column: _value(column, cell) for column, cell in zip(header, row, strict=False) if column}
            keys = {column: value for column, value in keys.items() if value is not None}
            nodes.append(Node.model_validate(keys))
        except ValidationError as error:
            problems += [f"{where} {sentence}" for sentence in explain(error, Node, keys).values()]
        except InputError as error:
            problems.append(f"{where} {error}")
    if problems:
        raise InputError(*problems)
    return nodes


def _value(column: str, cell: str) -> Any:
    if column in _NAMES:
        # A spreadsheet turns a bus number into 12.0, and a person writes Hub.
        return "hub" if cell.lower() == "hub" else re.sub(r"^(\d+)[.,]0+$", r"\1", cell) or None
    if cell.lower() in _EMPTY:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(f"{column}: {cell} may hold a decimal comma or a thousands mark. Write it without either.")
    number = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?(%?)", cell.lower())
    if number is None:
        return cell.lower()
    return float(number[1].replace(",", ".")) / (100 if number[2] else 1)
