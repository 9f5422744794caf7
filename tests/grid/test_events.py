from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from pilotbus.grid import Simulation, check_events, load_case, power_flow
from pilotbus.scenario.grid import Event, GridSettings
from shared.errors import InputError, RunError
from shared.signals import wrap

QUIET = GridSettings(ambient=0, load_noise=0)


def voltages(case, frames, settings=QUIET, **event):
    signals = Simulation(load_case(case), settings, [Event(**event)]).read(frames)
    return signals.magnitude * np.exp(1j * signals.angle)


def absorbed(case, voltage):
    """The current that leaves each bus other than through the intact branches and the original loads."""
    return -(case.admittance() @ voltage + case.load.conj() / np.abs(power_flow(case)) ** 2 * voltage)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "line_trip"}, "needs a line"),
        ({"kind": "load_step"}, "needs a bus"),
        ({"kind": "line_trip", "line": (1, 2), "clearing": "staged"}, "clearing does not apply to a line_trip"),
        ({"kind": "generator_trip", "bus": 1, "ramp": 3}, "ramp does not apply"),
        ({"kind": "three_phase", "line": (1, 1)}, "both ends"),
        ({"kind": "three_phase", "line": (1, 2), "clear_ms": 40}, "must be less than clear_ms"),
        ({"kind": "three_phase", "line": (1, 2), "clearing": "simultaneous", "near_ms": 9}, "near_ms does not apply"),
    ],
)
def test_keys_must_fit_the_kind(keys, message):
    with pytest.raises(ValidationError, match=message):
        Event(at=1, **keys)


@pytest.mark.parametrize(
    "keys", [{"kind": "three_phase", "line": (1, 2), "clearing": "simultaneous"}, {"kind": "load_step", "bus": 4}]
)
def test_dumped_event_reads_back(keys):
    event = Event(at=1, **keys)
    assert Event.model_validate(event.model_dump(mode="json")).model_dump() == event.model_dump()


def test_every_problem_is_listed_with_its_key():
    events = [
        Event(kind="three_phase", at=1, line=(28, 30)),
        Event(kind="line_trip", at=2, line=(16, 19)),
        Event(kind="generator_trip", at=3, bus=4),
        Event(kind="load_step", at=4, bus=2),
        Event(kind="line_trip", at=5, line=(9, 30), circuit=3),
        Event(kind="three_phase", at=6, line=(12, 11)),
        Event(kind="load_step", at=7, bus=4, size_mw=-600),
        Event(kind="load_step", at=8, bus=690),
        Event(kind="forced_oscillation", at=10, bus=53),
        Event(kind="generator_trip", at=9, bus=53),
    ]
    expected = [
        ("line", "bus 28 joins 26, 29"),
        ("line", "islands buses 19, 20, 56, 57"),
        ("bus", "no generator"),
        ("bus", "no load"),
        ("circuit", "Use 1 to 2"),
        ("line", "transformer"),
        ("size_mw", "only 500 MW"),
        ("bus", "no bus 690"),
        ("bus", "already off after event[9]"),
    ]
    for number, (problem, (key, words)) in enumerate(
        zip(check_events(load_case("ieee68"), events), expected, strict=True)
    ):
        assert problem.startswith(f"event[{number}].{key}:") and words in problem


def test_second_trip_that_islands_is_refused():
    case = load_case("two_area")
    first, second = (Event(kind="line_trip", at=circuit, line=(7, 8), circuit=circuit) for circuit in (1, 2))
    assert check_events(case, [second]) == []
    assert "already open" in check_events(case, [first, first])[0]
    with pytest.raises(InputError, match=r"event\[0\].line: opening 7-8 after event\[1\] islands"):
        Simulation(case, QUIET, [second, first])


def test_linear_source_takes_no_events():
    with pytest.raises(InputError, match=r"grid\.source"):
        Simulation(load_case("two_area"), GridSettings(source="linear"), [Event(kind="load_step", at=1, bus=7)])


@pytest.mark.parametrize(
    ("at", "rate", "first"),
    [(0, 100, 0), (0.07, 100, 7), (0.0701, 100, 8), (0.0699, 100, 7), (0.1, 30, 3), (1.5, 1, 2)],
)
def test_first_disturbed_frame_is_the_first_at_or_after_the_event(at, rate, first):
    settings = GridSettings(ambient=0, load_noise=0, rate=rate)
    voltage = voltages("two_area", first + 2, settings, kind="line_trip", at=at, line=(7, 8))
    moved = np.abs(voltage - power_flow(load_case("two_area"))).max(axis=1)
    assert (moved[:first] < 1e-9).all() and moved[first] > 1e-2


def test_event_between_frames_is_not_moved_to_a_frame():
    fault = {"kind": "three_phase", "at": 0.104, "line": (8, 9), "near_ms": 43, "clear_ms": 78}
    coarse = voltages("two_area", 100, **fault)
    fine = voltages("two_area", 1000, GridSettings(ambient=0, load_noise=0, rate=1000), **fault)[::10]
    moved = voltages("two_area", 100, **{**fault, "at": 0.11})
    assert np.abs(coarse - fine).max() < 5e-4 < 3e-3 < np.abs(moved - fine)[30:].max()


def test_staged_clearing_frees_the_near_bus_first():
    near, far = 3, 13
    fault = {"kind": "three_phase", "at": 0.1, "line": (4, 14)}
    staged = np.abs(voltages("ieee68", 25, **fault))
    assert staged[10:15, near].max() < 0.02 and staged[15:20, near].min() > 0.7
    assert staged[10:20, far].max() < 0.5 < 0.9 < staged[20:, far].min()
    together = np.abs(voltages("ieee68", 25, clearing="simultaneous", **fault))
    assert together[10:20, near].max() < 0.02 < 0.9 < together[20:, near].min()


def test_fault_position_is_measured_from_the_first_bus():
    fault = {"kind": "three_phase", "at": 0, "clearing": "simultaneous"}
    one = voltages("ieee68", 20, line=(4, 14), position=0.2, **fault)
    assert np.abs(one - voltages("ieee68", 20, line=(14, 4), position=0.8, **fault)).max() < 1e-8
    assert abs(one[0, 3]) < abs(one[0, 13]) / 2


@pytest.mark.parametrize(("ratio", "left"), [(1, 2 / 3), (3, 4 / 5)])
def test_line_to_ground_leaves_the_textbook_share_of_voltage(ratio, left):
    voltage = voltages("ieee68", 2, kind="line_to_ground", at=0.01, line=(4, 14), zero_sequence=ratio, reactance=1e-7)
    assert voltage[1, 3] / voltage[0, 3] == pytest.approx(left, abs=1e-4)


def test_tripped_line_carries_no_current():
    case = load_case("ieee68")
    voltage = voltages("ieee68", 50, kind="line_trip", at=0.1, line=(14, 4))[-1]
    missing = case.branch_admittance[case.circuits(3, 13)[0]] @ voltage[[3, 13]]
    assert absorbed(case, voltage)[[3, 13]] == pytest.approx(-missing, abs=1e-9)


def test_tripped_generator_gives_no_current_and_frequency_falls():
    voltage = voltages("ieee68", 1200, kind="generator_trip", at=0.1, bus=56)
    assert abs(absorbed(load_case("ieee68"), voltage[100])[55]) < 1e-9
    assert np.angle(voltage[-1] / voltage[-2]).max() * 100 / (2 * np.pi) < -0.02


def test_load_ramps_to_its_size_and_frequency_settles_on_the_droop():
    case = load_case("ieee68")
    voltage = voltages("ieee68", 6000, kind="load_step", at=1, bus=37, size_mw=200, size_mvar=0, ramp=4)
    for frame, added in ((100, 0), (200, 0.5), (400, 1.5), (600, 2)):
        admittance = absorbed(case, voltage[frame])[36] / voltage[frame, 36]
        assert admittance * abs(power_flow(case)[36]) ** 2 == pytest.approx(added, abs=1e-6)
    speed = np.angle(voltage[-1, 0] / voltage[-2, 0]) * 100 / (2 * np.pi * 60)
    extra = (voltage[-1] * -absorbed(case, voltage[-1]).conj()).real - (
        voltage[0] * -absorbed(case, voltage[0]).conj()
    ).real
    m = case.machines
    stiffness = (m.rating * (m.governor_gain + m.damping)).sum() + case.generation.real.sum()
    assert speed == pytest.approx(-extra[case.generator_buses].sum() / stiffness, rel=0.02)


def test_forced_oscillation_has_its_frequency_and_stops():
    voltage = voltages("two_area", 4000, kind="forced_oscillation", at=0, bus=1, frequency=1.3, duration=20)
    swing = wrap(np.angle(voltage[:, 0] / voltage[:, 2]))
    assert np.abs(np.fft.rfft(np.diff(swing[999:2000]))).argmax() == 13
    assert np.ptp(swing[3500:]) < 0.01 * np.ptp(swing[1000:2000])


def test_slow_clearing_loses_synchronism_only_when_that_frame_is_read():
    fault = Event(kind="three_phase", at=1, line=(29, 28), clearing="simultaneous", clear_ms=400)
    simulation = Simulation(load_case("ieee68"), GridSettings(), [fault], 1)
    simulation.read(120)
    for _ in range(2):
        with pytest.raises(RunError, match=r"loses synchronism at 1\.\d+ s, after the three_phase .* bus 61"):
            simulation.read(100)


def test_grid_that_is_unstable_at_rest_is_refused():
    case = load_case("two_area")
    unstable = replace(case, machines=replace(case.machines, pss_gain=-case.machines.pss_gain))
    with pytest.raises(InputError, match="unstable without any event: a mode of"):
        Simulation(unstable, GridSettings())
    assert len(Simulation(unstable, GridSettings(source="transient")).read(10)) == 10
