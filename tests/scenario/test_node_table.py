"""Topology tables and scenario files, as spreadsheets save them and people type them."""

import pytest
from recordings.made import save
from support import SMALL, setup_of

from pilotbus.scenario.files import read_toml
from pilotbus.scenario.network import Node
from pilotbus.scenario.node_table import read_nodes
from shared.errors import InputError

PLAIN = "name,parent,delay_ms,loss,protocol,capacity_kbps\nSüd,hub,5.5,0.01,tcp,1544\n7,Süd,2,,,\n8,Süd,,,,\n"
NODES = [
    Node(name="Süd", parent="hub", delay_ms=5.5, loss=0.01, protocol="tcp", capacity_kbps=1544),
    Node(name="7", parent="Süd", delay_ms=2),
    Node(name="8", parent="Süd"),
]
SAVED = {
    "plain": PLAIN,
    "Windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "title and comment": f"Links of 2024\n\n{PLAIN}# 9,Süd\n",
    "copied": f"```csv\n{PLAIN}```\n",
    "typed": (
        "Name, Parent, Delay (ms), Loss, Protocol, Capacity [kbps], Notes\n"
        "Süd, Hub, 5.5 ms, 1 %, TCP, 1 544, leased\n7.0, Süd, 2, n/a, -\n8, Süd\n"
    ),
}


def dumped(nodes):
    return [node.model_dump() for node in nodes]


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_nodes(tmp_path, form):
    assert dumped(read_nodes(save(tmp_path, SAVED[form]))) == dumped(NODES)


def test_a_workbook(tmp_path):
    import pandas as pd

    pd.read_csv(save(tmp_path, PLAIN)).to_excel(tmp_path / "nodes.xlsx", index=False)
    assert dumped(read_nodes(tmp_path / "nodes.xlsx")) == dumped(NODES)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("node,parent\n7,hub\n", "no column called name"),
        ("name,delay\n7,3\n", "Did you mean delay_ms"),
        ("name,loss,loss\n7,0,0\n", "two columns loss"),
        ("name,parent\n", "no nodes"),
        ("name,delay_ms\n7,2,5\n", "line 2, has more cells"),
        ("name,delay_ms\n7,2 s\n8,5%\n", r"(?s)line 2, delay_ms.*line 3, delay_ms"),
        ("name,loss\n7,0\n8,5\n", "line 3, loss: 5.0 will not do"),
        ("name;capacity_kbps\n7;1,544\n", "thousands mark"),
        ("name;capacity_kbps;delay_ms\n7;1.544;2,5\n", "thousands mark"),
    ],
)
def test_faults_are_named(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read_nodes(save(tmp_path, table))


def test_a_table_beside_the_scenario_makes_a_tree(tmp_path):
    save(tmp_path, PLAIN, "nodes.csv")
    scenario = save(tmp_path, '[topology]\nfile = "nodes.csv"\n', "scenario.toml")
    setup = setup_of(SMALL | {"monitor": {"train": 22.0, "pilots": 1, "monitors": 1}}, scenario)
    assert setup.topology.names == ("7", "8", "Süd")
    assert setup.topology.parent[:2].tolist() == [2, 2]
    assert setup.topology.links.delay.tolist() == [2_000_000, 20_000_000, 5_500_000]
    assert setup.scenario.topology.file is None


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"topology\.file: .*gone\.csv: There is no such file"):
        setup_of({"topology.file": str(tmp_path / "gone.csv")})


@pytest.mark.parametrize("text", ["```toml\nseed = 3\n```\n", "seed\xa0=\xa03\n", "seed = 3\r\n".encode("utf-16")])
def test_settings_as_copied(tmp_path, text):
    assert read_toml(save(tmp_path, text)) == {"seed": 3}


@pytest.mark.parametrize("value", ["9" * 5000, "[" * 5000], ids=["long", "deep"])
def test_settings_beyond_the_parser(tmp_path, value):
    with pytest.raises(InputError, match="too long, or brackets too deep"):
        read_toml(save(tmp_path, f"seed = {value}\n"))
