"""Simulating trials in groups, and playing each through the edge and hub of one or more trained systems."""

import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from edge.instruments import measure
from hub.journal import Located
from pilotbus.engines.local import LocalEngine
from pilotbus.grid import simulate_each
from pilotbus.runs.driving import chunk_frames
from pilotbus.runs.setup import Setup
from pilotbus.runs.tally import Observer, Tally
from pilotbus.studies.conduct import Study
from pilotbus.studies.trials.drawing import Design, Trial
from pilotbus.studies.trials.placing import Placed, place_event
from shared.clock import SECOND
from shared.errors import InputError, RunError
from shared.signals import Signals

# Groups depend on the trials alone, never on the workers: the size of a group changes how its sums are rounded.
_GROUP_SAMPLES = 8_000_000
_GROUP_TRIALS = 24
_TRIAL_SAMPLES = 50_000_000
_CROSSINGS = 2
_PROMPT_S = 0.1


@dataclass(frozen=True)
class Response:
    """What one hub made of a trial.

    `alarms` hold the time of each one's tripping frame, in seconds from the event. The other fields describe the
    first alarm inside the event's window, and are empty if there is none.
    """

    alarms: list[float]
    test: str | None = None
    latency_ms: float | None = None
    within_one_frame: bool = False
    located_ms: float | None = None
    placed: Placed | None = None


@dataclass(frozen=True)
class Played:
    """A trial with each system's response, or with the reason that it failed. `placed` is at the true event time."""

    trial: Trial
    responses: dict[str, Response] = field(default_factory=dict)
    placed: Placed | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Bench:
    """Trained systems on one grid, by name. With `at_true_time`, the first one's methods also locate every event."""

    setups: dict[str, Setup] = field(compare=False)
    at_true_time: bool = True
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    @property
    def first(self) -> Setup:
        return next(iter(self.setups.values()))


def frames_of(setup: Setup, trial: Trial) -> int:
    """Long enough for an alarm at the window's end to reach the hub, and for its command and capture to cross."""
    crossing = int(setup.topology.waits.after_stamp[-1]) / SECOND
    after = trial.window + setup.centre.policy.after + _CROSSINGS * crossing
    return math.ceil((trial.event.at + after) * setup.clock.rate) + 1


def draw_playable(design: Design, setup: Setup) -> list[Trial]:
    """The design's trials on the setup's grid. Each is simulated whole, so one that is too long is refused."""
    assert setup.case is not None
    trials, rate = design.draw(setup.case, setup.scenario.seed), setup.clock.rate
    frames, most = max(frames_of(setup, trial) for trial in trials), _TRIAL_SAMPLES // len(setup.case.names)
    if frames > most:
        raise InputError(
            f"An event's run would last {frames / rate:,.0f} s, and on this grid at this rate at most "
            f"{most / rate:,.0f} s are held in memory. Shorten lead or the event, or lower grid.rate."
        )
    return trials


def play_all(study: Study, bench: Bench, trials: Sequence[Trial], played: dict[int, Played]) -> None:
    """Fill in `played`, by the trials' indices, as groups finish."""
    assert bench.first.case is not None
    groups = list(grouped([frames_of(bench.first, trial) * len(bench.first.case.names) for trial in trials]))
    for done in study.map(_play_group, bench, [[trials[index] for index in group] for group in groups]):
        group = groups[done.index]
        played.update(zip(group, done.value or [Played(trials[i], failure=done.error) for i in group], strict=True))


def grouped(samples: Sequence[int], most: int = _GROUP_SAMPLES) -> Iterator[range]:
    """Runs of consecutive trials, of these sizes, that fit in memory together."""
    start = total = 0
    for index, size in enumerate(samples):
        if index > start and (total + size > most or index - start == _GROUP_TRIALS):
            yield range(start, index)
            start, total = index, 0
        total += size
    if samples:
        yield range(start, len(samples))


def first_disturbed(trial: Trial, rate: float) -> int:
    return math.ceil(round(trial.event.at * rate, 6))


def measured(setup: Setup, truth: Signals, frames: range) -> Signals:
    """What all PMUs read in those frames, with the very noise that they have in a run."""
    seen = truth[frames.start : frames.stop][:, setup.columns]
    return measure(setup.site, np.arange(len(setup.names)), frames.start, seen)


@lru_cache(maxsize=1)
def _resident(bench: Bench) -> Bench:
    """A worker gets a new copy with each task. Keeping the first keeps all that is cached for its grid."""
    return bench


def _play_group(bench: Bench, trials: list[Trial]) -> list[Played]:
    bench = _resident(bench)
    setup = bench.first
    assert setup.case is not None
    simulated = simulate_each(
        setup.case,
        setup.scenario.grid,
        [trial.event for trial in trials],
        [trial.seed for trial in trials],
        [frames_of(setup, trial) for trial in trials],
    )
    return [
        Played(trial, failure=truth) if isinstance(truth, str) else _play(bench, trial, truth)
        for trial, truth in zip(trials, simulated, strict=True)
    ]


def _play(bench: Bench, trial: Trial, truth: Signals) -> Played:
    setups = {name: each.for_events([trial.event], trial.seed, len(truth)) for name, each in bench.setups.items()}
    try:
        responses = {name: _respond(setup, trial, truth) for name, setup in setups.items()}
        placed = _place_at_true_time(next(iter(setups.values())), trial, truth) if bench.at_true_time else None
    except (InputError, RunError) as error:
        return Played(trial, failure=str(error))
    return Played(trial, responses, placed)


def _place_at_true_time(setup: Setup, trial: Trial, truth: Signals) -> Placed:
    policy, clock = setup.centre.policy, setup.clock
    onset = first_disturbed(trial, clock.rate)
    frames = range(max(0, onset - clock.count(policy.before) - 1), onset + clock.count(policy.after) + 1)
    return place_event(policy, measured(setup, truth, frames), onset - frames.start, trial.place)


class _Captures(Observer):
    def __init__(self) -> None:
        self.by_serial: dict[int, Located] = {}

    def capture(self, located: Located) -> None:
        self.by_serial[located.serial] = located


def _run(setup: Setup, truth: Signals, onset: int, observer: Observer) -> Tally:
    """As `run_locally`, but a third faster: chunks end where the hub is likely to act, so that less is run twice.

    Results do not depend on where chunks end, so the hub learns nothing from it.
    """
    clock, prompt = setup.clock, onset + setup.clock.count(_PROMPT_S)
    ends = {
        *range(0, clock.frames, chunk_frames(setup)),
        onset,
        prompt,
        prompt + clock.count(setup.centre.policy.after),
    }
    tally, engine = Tally(setup, [observer]), LocalEngine(setup.site, setup.centre, [np.arange(len(setup.names))])
    for first, end in pairwise([*sorted(end for end in ends if end < clock.frames), clock.frames]):
        chunk = truth[first:end][:, setup.columns]
        engine.submit(first, chunk)
        tally.add_truth(first, chunk)
        tally.add(engine.collect(), end)
    return tally


def _respond(setup: Setup, trial: Trial, truth: Signals) -> Response:
    captures, rate, at = _Captures(), setup.clock.rate, trial.event.at
    alarms = _run(setup, truth, first_disturbed(trial, rate), captures).summary()["alarms"]
    times = [round(alarm["frame_at"] - at, 9) for alarm in alarms]
    number = next((number for number, time in enumerate(times) if 0 <= time <= trial.window), None)
    if number is None:
        return Response(times)
    alarm, located = alarms[number], captures.by_serial.get(number + 1)
    placed = located_ms = None
    if located:
        onset, located_ms = located.onset - located.first, 1000 * (located.at / SECOND - at)
        placed = place_event(setup.centre.policy, located.signals, onset, trial.place, located.location)
    prompt = round(alarm["frame_at"] * rate) == first_disturbed(trial, rate)
    return Response(times, alarm["test"], 1000 * (alarm["at"] - at), prompt, located_ms, placed)
