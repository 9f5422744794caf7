import runpy
from pathlib import Path

import numpy as np
import pytest

from pilotbus.grid import load_case, safe_lines

pytest.importorskip("tops")
BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "transient.py"))


@pytest.mark.filterwarnings("ignore:::tops")
@pytest.mark.parametrize(("name", "ends"), [("ieee68", ("28", "29")), ("two_area", ("8", "9"))])
def test_swing_after_a_staged_fault_agrees_with_tops(name, ends):
    case = BENCHMARK["comparable"](load_case(name))
    line = next(line for line in safe_lines(case) if line.line == ends)
    theirs = BENCHMARK["tops_fault"](case, line, 0.1, 150, steps=10)[0]
    ours = BENCHMARK["pilotbus_fault"](case, line, 0.1, 150)[0]
    swing = np.abs(theirs[20:] - theirs[0]).max()
    assert np.abs(ours[0] - theirs[0]).max() < 1e-8
    assert swing > 0.3
    assert np.abs(ours - theirs).max() < 0.005 * swing
