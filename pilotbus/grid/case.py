"""A grid's buses, branches, loads and machines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pilotbus.grid.machines import Machines


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One connected grid with only its equipment in service, per unit of `base_mva`. Buses are indices into `names`.

    Attributes
    ----------
    areas, kv : per bus; `kv` is 0 where the source does not give it.
    load, generation, shunt : complex, per bus. The power flow finds the generation that is not scheduled.
    voltage : complex, per bus: the power flow's first guess, whose magnitude holds where `regulated` is true.
    impedance, charging, tap : per branch. The complex tap is at the from end.
    is_line : per branch; false for a transformer.
    generator_buses : the bus of each machine. Several generators on one bus are one machine.
    warnings : what the source holds that is not simulated as written.
    """

    name: str
    base_mva: float
    frequency: float
    names: tuple[str, ...]
    areas: np.ndarray
    kv: np.ndarray
    load: np.ndarray
    generation: np.ndarray
    shunt: np.ndarray
    voltage: np.ndarray
    regulated: np.ndarray
    slack: int
    branch_from: np.ndarray
    branch_to: np.ndarray
    impedance: np.ndarray
    charging: np.ndarray
    tap: np.ndarray
    is_line: np.ndarray
    generator_buses: np.ndarray
    machines: Machines
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Cases are cached and shared, so a caller must not be able to change one in place.
        for value in (*vars(self).values(), *vars(self.machines).values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"Case({self.name}: {len(self.names)} buses, {len(self.tap)} branches, {len(self.machines)} machines)"

    @cached_property
    def index(self) -> dict[str, int]:
        """The index of each bus name."""
        return {name: bus for bus, name in enumerate(self.names)}

    @cached_property
    def branch_admittance(self) -> np.ndarray:
        """Branches by 2 by 2: the currents into a branch at its (from, to) ends, from the voltages there."""
        series = 1 / self.impedance
        own = series + 0.5j * self.charging
        terms = [[own / np.abs(self.tap) ** 2, -series / self.tap.conj()], [-series / self.tap, own]]
        return np.array(terms).transpose(2, 0, 1)

    def admittance(self) -> sparse.csc_array:
        """The bus admittance matrix of the branches and shunts, without loads and machines."""
        ends = np.stack([self.branch_from, self.branch_to], axis=1)
        rows, columns = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
        branches = sparse.coo_array((self.branch_admittance.ravel(), (rows, columns)), shape=(len(self.names),) * 2)
        return sparse.csc_array(branches + sparse.diags_array(self.shunt))

    def circuits(self, one: int, other: int) -> np.ndarray:
        """The branches that join two buses, in the order of the case."""
        forward = (self.branch_from == one) & (self.branch_to == other)
        return np.flatnonzero(forward | ((self.branch_from == other) & (self.branch_to == one)))

    def neighbours(self, bus: int) -> np.ndarray:
        """The buses one branch away."""
        return np.union1d(self.branch_to[self.branch_from == bus], self.branch_from[self.branch_to == bus])
