"""Whole runs on Ray against the time that they simulate, from the command's start to its finished report."""

from benchmarks.processes import measure
from pilotbus.runs.limits import memory_needed


def main() -> None:
    print("| scenario | PMUs | frames/s | wall time | times real time | peak memory | its estimate |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in ("demo", "case2000", "case10k"):
        run = measure("run", name)
        pmus, rate, frames, streaming = (run.summary[key] for key in ("pmus", "rate", "frames", "streaming"))
        estimate = memory_needed(pmus, rate, 120, streaming, 5) / 1e9
        print(
            f"| {name} | {pmus:,} | {rate:g} | {run.seconds:.1f} s | {frames / rate / run.seconds:.1f} "
            f"| {run.gigabytes:.2f} GB | {estimate:.2f} GB |",
            flush=True,
        )


if __name__ == "__main__":
    main()
