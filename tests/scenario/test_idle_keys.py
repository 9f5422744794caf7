"""A change to the links takes effect, or is warned of."""

import pytest
from support import SMALL, setup_of

import pilotbus
from pilotbus.scenario.files import to_toml


@pytest.mark.parametrize("table", ["network", "topology.pmu"])
@pytest.mark.parametrize("before", [None, "fibre"])
def test_a_preset_changes_a_scenario_with_every_key_written_out(table, before, tmp_path):
    (path := tmp_path / "a.toml").write_text(to_toml(pilotbus.load_scenario(SMALL, {f"{table}.preset": before})))
    setup = setup_of({f"{table}.loss": 0.05, f"{table}.preset": "cellular"}, path)
    links = setup.topology.links
    assert (links.delay[0], links.capacity[0], links.loss[0]) == (40e6, 32_000, 0.05)
    assert setup.warnings == ()


def test_a_preset_that_its_own_table_overrides_is_warned_of():
    network = {"preset": "cellular", "delay_ms": 20, "jitter_ms": 0}
    assert setup_of({"network": network}).warnings == ()
    (warning,) = setup_of({"network": network | {"capacity_kbps": 0}}).warnings
    assert warning.startswith("network.preset is cellular")


def test_a_key_that_no_link_uses_is_warned_of():
    keys = {"network.delay_ms": 200, "topology.pmu.delay_ms": 1}
    assert setup_of(keys | {"topology.kind": "tiers"}).warnings == ()
    (warning,) = setup_of(keys).warnings
    assert warning.startswith("No link uses network.delay_ms")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"substation_size": 2}, "A star does not use topology.substation_size"),
        ({"kind": "tiers", "regions": 2}, "group_by"),
        ({"regional": {"wait_ms": 50}}, "no regional PDC"),
        ({"kind": "tiers", "substation_size": 0, "substation": {"delay_ms": 5}}, "no substation PDC"),
    ],
)
def test_keys_for_parts_that_a_topology_lacks_are_warned_of(keys, words):
    (warning,) = setup_of({"topology": keys}).warnings
    assert words in warning
