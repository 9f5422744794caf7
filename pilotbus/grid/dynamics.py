"""The differential equations of machines and their controls.

The machine is the usual sixth-order model, without saturation and with equal subtransient reactances, so that the
network's equations are linear. The exciter has the form of SEXS, the stabilizer of STAB1 and the governor of TGOV1.
"""

from dataclasses import fields

import numpy as np

from pilotbus.grid.case import Case
from pilotbus.grid.machines import Machines
from pilotbus.grid.powerflow import generated, power_flow

STATES = 13
ANGLE, SPEED, EQ1, ED1, EQ2, ED2, REGULATOR, FIELD, WASHOUT, LEAD1, LEAD2, VALVE, TURBINE = range(STATES)


def rest(case: Case) -> np.ndarray:
    """The states, by machine, at which nothing moves in the solved power flow."""
    m = case.machines
    voltage = power_flow(case)[case.generator_buses]
    current = (generated(case) / m.rating / voltage).conj()
    x = np.zeros((STATES, len(m)))
    x[ANGLE] = np.angle(voltage + (m.ra + 1j * m.xq) * current)
    to_rotor = np.exp(-1j * x[ANGLE])
    emf = (voltage + (m.ra + 1j * m.x2) * current) * to_rotor
    iq, id_ = (current * to_rotor).real, -(current * to_rotor).imag
    x[EQ2], x[ED2] = emf.real, -emf.imag
    x[EQ1] = x[EQ2] + (m.xd1 - m.x2) * id_
    x[ED1] = x[ED2] - (m.xq1 - m.x2) * iq
    x[FIELD] = x[EQ1] + (m.xd - m.xd1) * id_
    x[VALVE] = x[TURBINE] = x[EQ2] * iq + x[ED2] * id_
    return x


class Dynamics:
    """The equations for `runs` runs side by side. States are STATES by machines by runs."""

    def __init__(self, case: Case, at_rest: np.ndarray, runs: int) -> None:
        def spread(values: np.ndarray) -> np.ndarray:
            # NumPy is several times as fast on equal shapes as when it broadcasts along a short axis.
            return np.repeat(values[:, None], runs, axis=1)

        m = self.m = Machines(**{field.name: spread(getattr(case.machines, field.name)) for field in fields(Machines)})
        self.norton = m.norton
        self._stator = 1 / (m.ra + 1j * m.x2)
        self._drops = m.xd - m.xd1, m.xq - m.xq1, m.xd1 - m.x2, m.xq1 - m.x2
        self._leads = (
            m.exciter_lead / m.exciter_lag,
            m.pss_lead1 / m.pss_lag1,
            m.pss_lead2 / m.pss_lag2,
            m.turbine_lead / m.turbine_lag,
        )
        times = {
            ANGLE: np.full_like(m.rating, 1 / (2 * np.pi * case.frequency)),
            SPEED: 2 * m.inertia,
            EQ1: m.td1,
            ED1: m.tq1,
            EQ2: m.td2,
            ED2: m.tq2,
            REGULATOR: m.exciter_lag,
            FIELD: m.exciter_time,
            WASHOUT: m.washout,
            LEAD1: m.pss_lag1,
            LEAD2: m.pss_lag2,
            VALVE: m.valve_time,
            TURBINE: m.turbine_lag,
        }
        self._per_second = 1 / np.array([times[state] for state in range(STATES)])
        self._voltage = spread(np.abs(power_flow(case)[case.generator_buses]))
        self._field, self._power = spread(at_rest[FIELD]), spread(at_rest[VALVE])
        # Limits are widened where the power flow starts a machine on or beyond them.
        self._field_range = np.minimum(m.field_min, self._field - 0.5), np.maximum(m.field_max, self._field + 0.5)
        self._valve_range = np.minimum(0, self._power - 0.05), np.maximum(m.valve_max, self._power + 0.05)

    @staticmethod
    def emf(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voltage behind the subtransient reactance in the network's frame, and the rotor's direction."""
        rotor = np.exp(1j * x[ANGLE])
        return (x[EQ2] - 1j * x[ED2]) * rotor, rotor

    def slope(
        self, x: np.ndarray, emf: np.ndarray, rotor: np.ndarray, terminal: np.ndarray, inputs: np.ndarray
    ) -> np.ndarray:
        """The states' rates of change. `inputs[0]` adds to mechanical power, and `inputs[1]` to voltage references."""
        m = self.m
        _, speed, eq1, ed1, eq2, ed2, regulator, field, washout, lead1, lead2, valve, turbine = x
        drop_d1, drop_q1, drop_d2, drop_q2 = self._drops
        exciter_lead, pss_lead1, pss_lead2, turbine_lead = self._leads
        current = (emf - terminal) * self._stator * rotor.conj()
        iq, id_ = current.real, -current.imag
        dx = np.empty_like(x)

        dx[VALVE] = self._power - m.governor_gain * speed - valve
        dx[TURBINE] = steam = valve - turbine
        power = turbine + turbine_lead * steam + inputs[0]

        dx[ANGLE] = speed
        dx[SPEED] = power / (1 + speed) - eq2 * iq - ed2 * id_ - m.damping * speed
        dx[EQ1] = field - eq1 - drop_d1 * id_
        dx[ED1] = drop_q1 * iq - ed1
        dx[EQ2] = eq1 - eq2 - drop_d2 * id_
        dx[ED2] = ed1 - ed2 + drop_q2 * iq

        dx[WASHOUT] = washed = speed - washout
        dx[LEAD1] = first = m.pss_gain * washed - lead1
        dx[LEAD2] = second = lead1 + pss_lead1 * first - lead2
        stabilizer = np.minimum(np.maximum(lead2 + pss_lead2 * second, m.pss_min), m.pss_max)

        dx[REGULATOR] = error = self._voltage - np.abs(terminal) + stabilizer + inputs[1] - regulator
        dx[FIELD] = self._field + m.exciter_gain * (regulator + exciter_lead * error) - field
        dx *= self._per_second
        return dx

    def limit(self, x: np.ndarray) -> None:
        """Hold field voltages and valves within their limits, in place and so without wind-up."""
        for row, (low, high) in ((x[FIELD], self._field_range), (x[VALVE], self._valve_range)):
            np.minimum(np.maximum(row, low), high, out=row)

    def near_limit(self, x: np.ndarray) -> np.ndarray:
        """Machines by runs: whether ambient variation could push a field voltage or a valve against its limit."""
        field = np.minimum(x[FIELD] - self._field_range[0], self._field_range[1] - x[FIELD])
        valve = np.minimum(x[VALVE] - self._valve_range[0], self._valve_range[1] - x[VALVE])
        return (field < 0.2) | (valve < 0.01)
