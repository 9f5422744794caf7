"""No design wins, or passes, by what the plan did not look at."""

import pytest

import pilotbus
from pilotbus.studies.plan.designs import first_designs
from pilotbus.studies.plan.problem import pose

QUIET = {"duration": 16.0, "grid": {"case": "two_area", "rate": 25}, "monitor": {"train": 10.0, "pilots": 3}}
PLAN = {
    "scenario": QUIET,
    "limits": {"magnitude_rms": 1},
    "search": {"pilots": [3], "events": 0},
    "confirm": {"seeds": 1, "events": 0},
}
ONE_PDC = {"topology": {"kind": "tiers", "group_by": "graph", "regions": 1, "substation_size": 0}}


@pytest.mark.parametrize(("duration", "recall"), [({}, 0), ({"duration": 0.2}, 1)])
def test_drawn_events_meet_the_failures_that_last(duration, recall):
    scenario = QUIET | ONE_PDC | {"failure": [{"kind": "link", "name": "region-1", "at": 15, **duration}]}
    search = {"pilots": [3], "events": 2, "kinds": ["three_phase"]}
    summary = pilotbus.plan(PLAN | {"scenario": scenario, "search": search}, "local").summary
    assert summary["designs"][0]["recall"] == recall
    assert ("drawn events meet only" in " ".join(summary["warnings"])) == bool(duration)


def test_a_design_that_never_learns_a_pmu_fails():
    cut = {"network": {"cost": 0.1}, "failure": [{"kind": "pmu", "name": "9", "at": 0}]}
    summary = pilotbus.plan(PLAN | {"topologies": {"whole": {}, "cut": cut}}, "local").summary
    assert summary["design"]["topology"] == "whole"
    assert "no estimate of PMU 9" in summary["designs"][1]["failure"]


def test_candidates_with_other_pmus_are_warned_of():
    summary = pilotbus.plan(PLAN | {"topologies": {"all": {}, "few": {"pmu.buses": [5, 7, 8, 9, 11]}}}, "local").summary
    assert "11 PMUs: all 11, few 5" in " ".join(summary["warnings"])


def test_a_searched_wait_replaces_a_pdcs_own():
    own = {"topology": ONE_PDC["topology"] | {"node": [{"name": "region-1", "wait_ms": 200, "delay_ms": 7}]}}
    problem = pose(PLAN | {"scenario": QUIET | own, "search": {"pilots": [3], "pdc_wait_ms": [5]}}, {}, {})
    (design,) = first_designs(problem)
    topology = design.scenario(problem).topology
    assert (topology.regional.wait_ms, topology.node[0].model_dump()) == (5, {"name": "region-1", "delay_ms": 7})


def test_keys_that_another_candidate_uses_are_not_called_idle():
    candidates = {"star": {"topology.kind": "star", "network.cost": 0.1}, "tiers": {}}
    summary = pilotbus.plan(PLAN | {"scenario": QUIET | ONE_PDC, "topologies": candidates}, "local").summary
    assert summary["design"]["topology"] == "star"
    assert "does not use" not in " ".join(summary["warnings"])
