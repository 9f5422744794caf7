"""Gathering every PMU's frames around an alarm, and locating the event from them."""

import numpy as np

from hub.dispatcher import MOST_REPEATS, Dispatcher
from hub.journal import Alarm, Located
from hub.locate import Location, NetworkModel, estimate_onset, locate
from hub.policy import Policy
from hub.receiver import Intake, blank_zeros
from shared.clock import NEVER, Clock, nanoseconds
from shared.errors import InputError
from shared.signals import QUANTITIES, Signals
from shared.tape import Tape
from shared.wire.messages import EVERY_FRAME, Frames

LOOK_BACK_S = 0.5
"""How long before its alarm an event may have begun, and still have its whole window captured."""


class Capture:
    """One alarm's window. PMUs that stream all of it are not asked again: their frames are on the hub's tape."""

    def __init__(self, alarm: Alarm, policy: Policy, clock: Clock, dispatcher: Dispatcher) -> None:
        self.alarm, self._policy, self._clock = alarm, policy, clock
        self.first = max(0, alarm.frame - clock.count(policy.before + LOOK_BACK_S))
        self.last = min(clock.frames, alarm.frame + max(1, clock.count(policy.after)))
        self.asked = (dispatcher.stride != EVERY_FRAME) | (dispatcher.first > self.first)
        shape = (self.last - self.first, len(self.asked))
        self._values = np.full((2, *shape), np.nan, np.float32)
        self._have = np.zeros(shape, bool)
        self._latest = alarm.at
        self._deadline = max(alarm.at, int(clock.stamp(self.last))) + nanoseconds(policy.capture_timeout)
        self._repeats_left = MOST_REPEATS + 1
        self._repeat_at = alarm.at
        self.ask(dispatcher, alarm.at)

    @property
    def ask_at(self) -> int:
        """When to ask again those PMUs from which nothing has come."""
        return self._repeat_at if self._repeats_left and len(self._unheard()) else NEVER

    @property
    def timer(self) -> int:
        return min(self.ask_at, self._deadline)

    def ask(self, dispatcher: Dispatcher, now: int) -> None:
        dispatcher.order_capture(self._unheard(), self.alarm.serial, self.first, self.last, now)
        self._repeats_left -= 1
        self._repeat_at = now + dispatcher.timeout

    def take(self, rows: Frames) -> np.ndarray:
        """Keep the rows that belong to the window, and return a mask of them."""
        inside = (rows.frame >= self.first) & (rows.frame < self.last)
        rows = rows[inside]
        cells = rows.frame - self.first, rows.pmu
        self._latest = int(rows.time[~self._have[cells]].max(initial=self._latest))
        self._values[0][cells], self._values[1][cells], self._have[cells] = rows.magnitude, rows.angle, True
        return inside

    def ends_at(self, intake: Intake) -> int:
        """When the window became whole, or else its deadline."""
        if self._have[:, self.asked].all():
            return min(max(self._latest, intake.time_of(self.last - 1)), self._deadline)
        return self._deadline

    def finish(self, tape: Tape, network: NetworkModel | None, now: int) -> tuple[Located, NetworkModel | None]:
        """The event's location, and the grid as it is afterwards."""
        policy, rate, names = self._policy, self._clock.rate, self._policy.training.names
        streamed = tape.read(self.first, self.last)
        values = np.where(self._have | self.asked, self._values, [streamed.magnitude, streamed.angle])
        signals = blank_zeros(Signals(*values))
        received = int((~np.isnan(values).all(axis=0)).sum())
        onset = estimate_onset(signals, rate, self.alarm.frame - self.first)
        held = [name for name in (policy.locate_on, *QUANTITIES) if not np.isnan(getattr(signals, name)).all()]
        quantity = held[0] if held else policy.locate_on
        location = locate(
            signals, names, rate, onset, method=policy.locate, quantity=quantity, network=network,
            before=policy.before, after=policy.after,
        )  # fmt: skip
        later = network and network.after(location)
        if localizer := policy.training.plugins.localizer:
            buses = [str(name) for name in localizer(signals, names, rate, onset)]
            if unknown := set(buses) - set(names):
                raise InputError(f"The localizer plug-in returned {sorted(unknown)}. It must return names of PMUs.")
            lines = [(buses[0], buses[1])] if network and network.joins(buses[:2]) else []
            location = Location("plugin", buses, lines, location.rankings | {"plugin": buses}, missing=location.missing)
        return Located(self.alarm.serial, now, self.first, self.first + onset, signals, received, location), later

    def _unheard(self) -> np.ndarray:
        return np.flatnonzero(self.asked & ~self._have.any(axis=0))
