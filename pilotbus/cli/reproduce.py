"""The `reproduce` command."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

import pilotbus
from pilotbus.cli.options import Address, AsJson, EngineName, Out, Overwrite, ScenarioName, Seed, Settings, folder_for
from pilotbus.cli.output import labelled, progress_bar, show, titled_tables


def reproduce(
    scenario: ScenarioName = "paper",
    quick: Annotated[bool, typer.Option("--quick", help="A few lines and short windows, as a check.")] = False,
    settings: Settings = None,
    seed: Seed = None,
    engine: EngineName = "ray",
    address: Address = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run the paper's experiments, beside its published figures."""
    with progress_bar() as on_progress:
        result = pilotbus.reproduce(
            scenario, engine, quick=quick, overrides=settings, seed=seed, address=address,
            out=folder_for(out, "reproduce"), overwrite=overwrite, on_progress=on_progress,
        )  # fmt: skip
    show(result, as_json, _describe)


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    from pilotbus.studies.reproduce import wording

    yield from (labelled(label, text) for label, text in wording.headline(summary))
    tables = [wording.rank_table(summary), wording.pilot_table(summary), wording.fault_table(summary)]
    yield from titled_tables([*tables, *wording.detection_tables(summary), wording.localization_table(summary)])
    yield labelled("Credit", summary["credit"])
