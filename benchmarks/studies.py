"""The wall time of the studies on Ray, its start included."""

from benchmarks.processes import measure


def main() -> None:
    print("| command | wall time | peak memory |\n| --- | --- | --- |")
    for command in ("campaign", "campaign paper", "reproduce"):
        run = measure(*command.split())
        print(f"| `pilotbus {command}` | {run.seconds:.0f} s | {run.gigabytes:.2f} GB |", flush=True)


if __name__ == "__main__":
    main()
