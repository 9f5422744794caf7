"""`pilotbus --help` beside a Python that does nothing."""

import statistics
import subprocess
import sys
import time

from benchmarks.processes import COMMAND

ROUNDS = 15


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    commands = {"python -c pass": [sys.executable, "-c", "pass"], "pilotbus --help": [*COMMAND, "--help"]}
    rounds = [[seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    print("| command | median time | times bare Python |\n| --- | --- | --- |")
    for name, median in zip(commands, medians, strict=True):
        print(f"| `{name}` | {median:.3f} s | {median / medians[0]:.1f} |")


if __name__ == "__main__":
    main()
