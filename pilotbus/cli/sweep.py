"""The `sweep` command."""

import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

import pilotbus
from pilotbus.cli.options import Address, AsJson, EngineName, Out, Overwrite, Settings, folder_for
from pilotbus.cli.output import labelled, progress_bar, show, titled_tables

_MOST_ROWS = 40


def sweep(
    study: Annotated[
        str, typer.Argument(metavar="[SWEEP]", help="A sweep's file or bundled name, or a scenario to vary.")
    ] = "demo",
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A scenario key and its values; KEY+KEY=A:X,B:Y for two. Repeatable."),
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="How many seeds for each point.")] = None,
    off_grid: Annotated[
        bool | None, typer.Option("--off-grid/--on-grid", help="Move events by a part of a frame, for a fair latency.")
    ] = None,
    settings: Settings = None,
    seed: Annotated[int | None, typer.Option(help="The first seed, in place of the scenario's.")] = None,
    engine: EngineName = "ray",
    address: Address = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run a grid of scenario keys and seeds. The same --out resumes it."""
    folder, announced = folder_for(out, study), out is not None
    with progress_bar() as update:

        def on_progress(done: float, doing: str) -> None:
            nonlocal announced
            if not announced:  # a killed process could not say so later
                print(f"If this is interrupted, repeat it with --out {folder}", file=sys.stderr)
            announced = True
            update(done, doing)

        result = pilotbus.sweep(
            study, engine, vary=vary, seeds=seeds, off_grid=off_grid, overrides=settings, seed=seed, address=address,
            out=folder, overwrite=overwrite, on_progress=on_progress,
        )  # fmt: skip
    show(result, as_json, _describe)


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    from pilotbus.studies.sweep import wording

    yield labelled("Sweep", wording.scope(summary))
    yield from titled_tables(
        (title, header, rows[:_MOST_ROWS]) for title, header, rows in wording.figure_tables(summary)
    )
    yield labelled("Answer", wording.answer(summary))
    shown = f"These are the first {_MOST_ROWS} points. " if len(summary["points"]) > _MOST_ROWS else ""
    yield labelled("Tables", f"{shown}± is a 95 % interval over seeds. All figures are in points.csv and runs.csv.")
    yield from (labelled("Failed", line) for line in wording.failure_lines(summary))
