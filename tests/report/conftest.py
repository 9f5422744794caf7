"""One browser, and small runs in the situations that a report has to describe."""

import functools

import pytest
from browser import chromium
from support import FAULT, SMALL

import pilotbus
from pilotbus.grid import Simulation, load_case
from pilotbus.scenario.grid import Event, GridSettings

NAMES = [
    "</script><script>alert(1)</script>",
    "<img src=beside.png onerror=alert(2)>",
    '<a href="beside.html">link</a>',
    "<b>bold</b> &amp; %{x}",
    "{{ 7 * 7 }} <!--",
    "=SUM(A1:A9)",
    "Zürich 東京",
    "$x^2$",
    'it\'s "quoted"',
    "a very long name " * 12 + "indeed",
    "007",
]
_CHANGES = {
    "star": {},
    "paper": {"monitor.method": "paper", "monitor.pilots": 2, "monitor.theta": "auto", "monitor.batch": 1.0,
              "monitor.selector": "milp", "monitor.settle": 1.0},
    "calm": {"event": []},
    "rival": {"monitor.method": "deadband", "monitor.pilots": None},
    "stressed": {
        "topology": {
            "kind": "tiers", "substation_size": 2, "pmu": {"preset": "cellular", "capacity_kbps": 60},
            "substation": {"preset": "microwave", "upstream": "fixed"},
        },
        "monitor.force": ["5"],
        "failure": [{"kind": "pmu", "name": "5", "at": 23.0}],
    },
    "missed": {"event": [{"kind": "load_step", "bus": 7, "size_mw": 0.001, "at": 26.0}]},
}  # fmt: skip


@pytest.fixture(scope="session")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """The stored result of a situation, by its name. Tests must leave it as it is."""
    home = tmp_path_factory.mktemp("results")

    @functools.cache
    def made(situation):
        out = home / situation
        if situation in _CHANGES:
            pilotbus.run(SMALL, "local", overrides=_CHANGES[situation], out=out)
        elif situation == "interrupted":
            with pytest.raises(KeyboardInterrupt):
                pilotbus.run(SMALL, "local", out=out, on_progress=_interrupt)
        else:
            _replay(out, angles=situation != "magnitudes")
        return pilotbus.load(out)

    return made


def _interrupt(done, doing):
    if done and doing != "writing":
        raise KeyboardInterrupt


def _replay(out, *, angles):
    signals = Simulation(load_case("two_area"), GridSettings(rate=50), [Event(**FAULT)], seed=1).read(1500)
    time = [frame / 50 for frame in range(1500)]
    recording = pilotbus.Recording(
        time=time, names=NAMES, magnitude=signals.magnitude.T, angle=signals.angle.T if angles else None
    )
    keys = {"grid.snr_db": 92, "description": NAMES[0]}
    pilotbus.replay(recording, "local", train=22, pilots=3, events=None if angles else [26], overrides=keys, out=out)
