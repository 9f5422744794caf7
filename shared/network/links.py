"""Links in one direction: queues, delay, jitter, loss, outages and TCP's answer to them."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from shared import draws
from shared.clock import NEVER, SECOND
from shared.network.meter import Meter
from shared.network.queueing import DROPPED, Packets, running_max, schedule
from shared.network.topology import Outages, Topology
from shared.table import Inbox
from shared.wire import sizes
from shared.wire.messages import Commands, Hops, Purpose, Spans, Traces, Traffic

Rows = TypeVar("Rows", bound=Traffic)

_TCP_ATTEMPTS = 8
_TRACEABLE = 5 * SECOND


@dataclass(frozen=True)
class Medium:
    """All that decides what a link does to a packet, and how its bytes are binned."""

    topology: Topology
    outages: Outages
    seed: int
    load_bin: int


@dataclass(frozen=True)
class _Crossing:
    """Rows that were delivered, kept for a while so that an alarm's latency can be traced."""

    pmu: np.ndarray
    frame: np.ndarray
    kind: np.ndarray
    handed: np.ndarray
    started: np.ndarray
    arrived: np.ndarray
    expires: int


class Links(Generic[Rows]):
    """The links of some nodes of one tier, carrying either frames up or commands down."""

    def __init__(self, kind: type[Rows], medium: Medium, nodes: np.ndarray) -> None:
        topology = medium.topology
        self._medium, self._nodes, self._down = medium, nodes, kind is Commands
        self._specs = topology.links[nodes]
        position = np.full(len(topology.names) + 1, -1)
        position[nodes] = np.arange(len(nodes))
        self.of_pmu = position[topology.paths[topology.tier[nodes[0]]]]
        self.of_pmu.flags.writeable = False
        self.meter = Meter(nodes, self._down, medium.load_bin)
        self._inbox = Inbox(kind)
        self._waiting = self._nothing = kind.of(0)
        self._free = np.zeros(len(nodes), np.int64)
        self._last_in_order = np.zeros(2 * len(nodes), np.int64)
        self._crossings: list[_Crossing] = []

    @property
    def busy(self) -> bool:
        return bool(len(self._inbox) or len(self._waiting))

    def carry(self, rows: Rows, until: int, steady: Spans) -> tuple[Rows, Rows]:
        """Hand each row to its link at its `time`.

        Returns the rows whose fate is settled by `until`: the delivered, with their time of arrival, and the lost.
        """
        new = self._inbox.pass_due(rows, until)
        rows = new.join([self._waiting, new])
        if not len(rows):
            return rows, rows
        link = self.of_pmu[rows.pmu]
        size = self._sizes_on_wire(rows, link)
        fresh = slice(len(self._waiting), None)
        if len(new):
            self.meter.book(new, link[fresh], size[fresh], steady)

        if rows.lead.all():
            started, arrived, attempts = self._send(rows, link, size, until)
        else:
            leads, packet = np.flatnonzero(rows.lead), np.cumsum(rows.lead) - 1
            fates = self._send(rows[leads], link[leads], np.add.reduceat(size, leads), until)
            started, arrived, attempts = (column[packet] for column in fates)

        waiting = started > until
        lost = ~waiting & (arrived == NEVER)
        self._waiting = rows[waiting] if waiting.any() else self._nothing
        offered = [link[fresh], new.time, size[fresh]]
        if (again := attempts > 1).any():
            resent = link[again], started[again], (size * (attempts - 1))[again]
            self.meter.book(rows[again], resent[0], resent[2], steady)
            offered = [np.concatenate(pair) for pair in zip(offered, resent, strict=True)]
        if len(offered[0]):
            self.meter.offer(*offered)
        if lost.any() or again.any():
            self.meter.lose(link, size * (attempts - 1 + lost))

        delivered = ~waiting & ~lost
        if not delivered.all():
            started, arrived = started[delivered], arrived[delivered]
        sent = rows[delivered]
        self._remember(sent, started, arrived, until)
        return replace(sent, time=arrived), rows[lost] if lost.any() else self._nothing

    def hops(self, traces: Traces) -> Hops:
        """How the wanted messages crossed these links, if they lately did."""
        found = []
        for serial, pmu, frame, kind in zip(traces.serial, traces.pmu, traces.frame, traces.kind, strict=True):
            for crossing in self._crossings:
                row = np.flatnonzero((crossing.pmu == pmu) & (crossing.frame == frame) & (crossing.kind == kind))
                times = {name: getattr(crossing, name)[row] for name in ("handed", "started", "arrived")}
                found.append(Hops.of(len(row), serial=serial, node=self._nodes[self.of_pmu[pmu]], **times))
        return Hops.join(found)

    def _remember(self, rows: Rows, started: np.ndarray, arrived: np.ndarray, until: int) -> None:
        self._crossings = [crossing for crossing in self._crossings if crossing.expires > until]
        if len(rows) and not self._down:
            expires = max(int(arrived.max()), until) + _TRACEABLE
            self._crossings.append(_Crossing(rows.pmu, rows.frame, rows.kind, rows.time, started, arrived, expires))

    def _sizes_on_wire(self, rows: Rows, link: np.ndarray) -> np.ndarray:
        if rows.lead.all():
            return rows.size + sizes.transport(rows.size, self._specs.tcp[link])
        leads = np.flatnonzero(rows.lead)
        size = rows.size.astype(np.int64)
        size[leads] += sizes.transport(np.add.reduceat(size, leads), self._specs.tcp[link[leads]])
        return size

    def _send(self, packets: Rows, link: np.ndarray, size: np.ndarray, until: int) -> tuple[np.ndarray, ...]:
        """Each packet's start, its arrival (`NEVER` if lost or still waiting), and how often it was sent."""
        specs = self._specs
        attempts = np.ones(len(link), np.int64)
        queues = specs.capacity.any()
        if not (queues or specs.jitter.any() or specs.loss.any() or len(self._medium.outages)):
            return packets.time, packets.time + specs.delay[link], attempts

        # A key that tells the packets of a link apart, so that ties and draws do not depend on the order of rows.
        key = (packets.frame.astype(np.int64) << 28) + (packets.pmu.astype(np.int64) << 8) + packets.kind * 16
        key += packets.purpose
        bulk = packets.purpose == Purpose.CAPTURE
        started = ended = packets.time
        if queues:
            started, ended = self._queue(link, packets.time, size, bulk, key, until)

        arrived = np.full(len(link), NEVER)
        sent = np.flatnonzero((started != DROPPED) & (started <= until))
        arrived[sent], attempts[sent] = self._propagate(link[sent], ended[sent], key[sent])
        ordered = np.flatnonzero(specs.tcp[link] & (arrived != NEVER))
        if len(ordered):
            connection = 2 * link[ordered] + bulk[ordered]
            order = np.lexsort((key[ordered], started[ordered], connection))
            ordered, connection = ordered[order], connection[order]
            arrived[ordered] = running_max(np.maximum(arrived[ordered], self._last_in_order[connection]), connection)
            np.maximum.at(self._last_in_order, connection, arrived[ordered])
        return started, arrived, attempts

    def _queue(
        self, link: np.ndarray, handed: np.ndarray, size: np.ndarray, bulk: np.ndarray, key: np.ndarray, until: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """When the sending of each packet starts and ends."""
        specs = self._specs
        service = np.ceil(size * specs.pace[link]).astype(np.int64)
        started = handed.copy()
        rows = np.flatnonzero(service)
        if len(rows):
            rows = rows[np.lexsort((key[rows], handed[rows], link[rows]))]
            packets = Packets(link[rows], handed[rows], service[rows], size[rows], bulk[rows])
            # A TCP sender keeps what the queue cannot take.
            started[rows] = schedule(packets, self._free, np.where(specs.tcp, NEVER, specs.queue), until)
            begun = rows[(started[rows] != DROPPED) & (started[rows] <= until)]
            np.maximum.at(self._free, link[begun], started[begun] + service[begun])
            self.meter.queue(link[begun], started[begun] - handed[begun])
        return started, started + service

    def _propagate(self, link: np.ndarray, left: np.ndarray, key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        specs = self._specs
        attempts = np.ones(len(link), np.int64)
        lost = self._is_lost(link, left, key, 0)
        for attempt in range(1, _TCP_ATTEMPTS):
            again = np.flatnonzero(lost & specs.tcp[link])
            if not len(again):
                break
            left[again] += specs.retransmit[link[again]] << (attempt - 1)
            attempts[again] += 1
            lost[again] = self._is_lost(link[again], left[again], key[again], attempt)
        arrived = left + specs.delay[link]
        if specs.jitter.any():
            chance = draws.uniform(self._medium.seed, draws.Use.JITTER, self._identity(link), key)
            arrived += (-np.log(chance) * specs.jitter[link]).astype(np.int64)
        return np.where(lost, NEVER, arrived), attempts

    def _is_lost(self, link: np.ndarray, left: np.ndarray, key: np.ndarray, attempt: int) -> np.ndarray:
        specs, seed = self._specs, self._medium.seed
        lost = self._medium.outages.cover(self._nodes[link], left)
        if specs.loss.any():
            chance = draws.uniform(seed, draws.Use.LOSS, attempt, self._identity(link), key)
            bursty = np.flatnonzero(specs.burst[link])
            node, length = self._nodes[link[bursty]], specs.burst[link[bursty]]
            phase = (draws.uniform(seed, draws.Use.BURST, node) * length).astype(np.int64)
            chance[bursty] = draws.uniform(seed, draws.Use.BURST, node, (left[bursty] + phase) // length)
            lost |= chance < specs.loss[link]
        return lost

    def _identity(self, link: np.ndarray) -> np.ndarray:
        return 2 * self._nodes[link] + self._down
