"""Training on 2,000 streams by 7,200 frames with 50 pilots, side by side with PySensors.

Both get the same array of simulated voltage magnitudes, frames by streams, and are scored on the frames that follow.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from pilotbus.grid import Simulation, load_case
from pilotbus.scenario.grid import GridSettings
from shared.lowrank import fit_rows, leading_svd, select

CASE, RATE, SNR_DB, SEED = "case_ACTIVSg2000", 60, 92, 9000
FRAMES, HELD_OUT, PILOTS, REPEATS = 7200, 1800, 50, 5

Predictor = Callable[[np.ndarray], np.ndarray]


def ours(frames: np.ndarray, selector: str) -> Predictor:
    pilots = select(selector, leading_svd(frames.T, PILOTS).vectors, PILOTS).indices
    weights = fit_rows(frames.T, pilots)
    return lambda later: later[:, pilots] @ weights.T


def pysensors(frames: np.ndarray) -> Predictor:
    from pysensors import SSPOR
    from pysensors.basis import SVD

    model = SSPOR(basis=SVD(n_basis_modes=PILOTS, random_state=0), n_sensors=PILOTS)
    model.fit(frames, quiet=True, seed=0)
    # Its default, a regularized estimate with a guessed noise level, is far less accurate on this data.
    return lambda later: model.predict(later[:, model.get_selected_sensors()], method="unregularized")


def main() -> None:
    clean = Simulation(load_case(CASE), GridSettings(case=CASE, rate=RATE), seed=SEED).read(FRAMES + HELD_OUT).magnitude
    measured = clean + 10 ** (-SNR_DB / 20) * np.random.default_rng(SEED).standard_normal(clean.shape)
    trainers = {
        "PySensors (SVD basis, QR)": pysensors,
        "pilotbus, DEIM": partial(ours, selector="deim"),
        "pilotbus, QDEIM": partial(ours, selector="qdeim"),
    }
    errors, wall, cpu = {}, {name: [] for name in trainers}, {name: [] for name in trainers}
    for name, train in trainers.items():
        errors[name] = np.sqrt(np.mean((train(measured[:FRAMES])(measured[FRAMES:]) - clean[FRAMES:]) ** 2))
    for _ in range(REPEATS):
        for name, train in trainers.items():
            started = time.perf_counter(), time.process_time()
            train(measured[:FRAMES])
            wall[name].append(time.perf_counter() - started[0])
            cpu[name].append(time.process_time() - started[1])

    print(f"{clean.shape[1]:,} streams by {FRAMES:,} frames at {SNR_DB} dB, K = {PILOTS}; medians of {REPEATS} fits.\n")
    print("| trainer | wall time, s | CPU time, s | times as fast as PySensors | held-out RMS error, pu |")
    print("| --- | --- | --- | --- | --- |")
    peer = statistics.median(next(iter(wall.values())))
    for name in trainers:
        seconds, used = statistics.median(wall[name]), statistics.median(cpu[name])
        print(f"| {name} | {seconds:.3f} | {used:.3f} | {peer / seconds:.1f} | {errors[name]:.3e} |")


if __name__ == "__main__":
    main()
