"""What the schema says of its own keys: as JSON Schema, and as tables of keys in words."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import tomli_w

from pilotbus.scenario.network import LinkSettings, Node, NodeSettings
from pilotbus.scenario.schema import Scenario

Schema = dict[str, Any]

_BOUNDS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}
_TYPES = {"integer": "whole number", "number": "number", "boolean": "true or false", "object": "table"}
_ENDLESS = 2**62


@dataclass(frozen=True)
class Key:
    """`default` is None for a key that is required, or whose description gives the default."""

    name: str
    description: str
    takes: str
    default: Any
    required: bool


@dataclass(frozen=True)
class KeyTable:
    """A table, or with `repeated` a list of them. It also takes the keys of the earlier table `like`, if any."""

    path: tuple[str, ...]
    description: str
    repeated: bool
    keys: list[Key]
    like: "KeyTable | None"

    @property
    def header(self) -> str:
        return ("[[{}]]" if self.repeated else "[{}]").format(".".join(self.path))

    @property
    def about(self) -> str:
        """The description, which always names `like`."""
        if self.like is None or self.like.header in self.description:
            return self.description
        return f"{self.description} Also takes the keys of {self.like.header}."

    @property
    def all_keys(self) -> list[Key]:
        return [*self.keys, *(self.like.all_keys if self.like else ())]


def scenario_schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file, for editors. Rules that join several keys are checked only on loading."""
    schema = _as_in_toml(Scenario.model_json_schema())
    for model in (NodeSettings, Node):
        for name in NodeSettings.model_fields if model is Node else LinkSettings.model_fields:
            # Left out, such a key is inherited: it has no default of its own.
            schema["$defs"][model.__name__]["properties"][name].pop("default", None)
    description = "What pilotbus simulates. Every key has a default."
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "description": description}


def key_tables() -> list[KeyTable]:
    """Every table of a scenario, in the order of a file."""
    schema, tables = scenario_schema(), list[KeyTable]()
    for path, description, repeated, body in _tables(schema, (), "", False, schema["$defs"]):
        keys = [
            Key(name, _one_line(key), _takes(key), key.get("default"), name in body.get("required", ()))
            for name, key in body["properties"].items()
            if not _table_in(key)
        ]
        names = {key.name for key in keys}
        within = [table for table in tables if {key.name for key in table.all_keys} <= names]
        like = max(within, key=lambda table: len(table.all_keys), default=None)
        shared = {key.name for key in like.all_keys} if like else ()
        tables.append(KeyTable(path, description, repeated, [key for key in keys if key.name not in shared], like))
    return tables


def as_toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {as_toml(item)}' for key, item in value.items() if item is not None)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")


def _as_in_toml(node: Any) -> Any:
    """TOML has no null, and where a name is wanted, a number will do."""
    if isinstance(node, list):
        return [_as_in_toml(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _as_in_toml(value) for key, value in node.items() if value is not None}
    if isinstance(node.get("title"), str):
        del node["title"]
    if "anyOf" in node:
        options = [option for option in node.pop("anyOf") if option.get("type") != "null"]
        node = (options[0] if len(options) == 1 else {"anyOf": options}) | node
    if "$ref" in node:
        node.pop("default", None)
    if "prefixItems" in node and len(set(map(json.dumps, node["prefixItems"]))) == 1:
        node["items"] = node.pop("prefixItems")[0]
    if node.get("type") == "string" and not {"enum", "const"} & node.keys():
        node["type"] = ["string", "number"]
    return node


def _table_in(key: Schema) -> str | None:
    reference = key.get("items", key).get("$ref")
    return reference and reference.rpartition("/")[2]


def _tables(
    body: Schema, path: tuple[str, ...], description: str, repeated: bool, bodies: Schema
) -> Iterator[tuple[tuple[str, ...], str, bool, Schema]]:
    yield path, description, repeated, body
    for name, key in body["properties"].items():
        if inner := _table_in(key):
            about = _one_line(key) or _one_line(bodies[inner])
            yield from _tables(bodies[inner], (*path, name), about, "items" in key, bodies)


def _one_line(node: Schema) -> str:
    return " ".join(node.get("description", "").split())


def _takes(key: Schema) -> str:
    if "anyOf" in key:
        return "; or ".join(map(_takes, key["anyOf"]))
    if choices := key.get("enum", [key["const"]] if "const" in key else []):
        return ", ".join(map(as_toml, choices))
    if "items" in key:
        return f"list of {key['minItems']}" if "minItems" in key and key["minItems"] == key.get("maxItems") else "list"
    kind = key.get("type", "object")
    bounds = [f"{sign} {key[name]:.10g}" for name, sign in _BOUNDS.items() if abs(key.get(name, _ENDLESS)) < _ENDLESS]
    return (
        f"{'text' if isinstance(kind, list) else _TYPES[kind]} {' '.join(bounds).replace(' below', ', below')}".strip()
    )
