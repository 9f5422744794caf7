"""True and reconstructed signals, and the errors."""

from typing import Any

import numpy as np

from pilotbus.report import theme
from pilotbus.report.blocks import Block, Chart, Choice, Table
from pilotbus.report.charts import Spec, axis
from pilotbus.report.run_page.view import Run
from pilotbus.results.wording import UNITS, percent

_GAP = 0.08
_ERRORS = {
    "rms": "RMS while watching",
    "max": "Largest while watching",
    "recovering_rms": "RMS after an alarm",
    "mean_only_rms": "RMS of holding the training mean",
    "latest_mean_rms": "RMS of holding the latest mean",
}


def blocks(run: Run) -> list[Block]:
    traces = run.traces
    present = np.flatnonzero(~np.isnan(traces["true"]).all(axis=(0, 1, 3))).tolist()
    if not present:
        return []
    names: list[str] = traces["pmus"].tolist()
    role = dict(zip(run.streams["pmu"], run.streams["role"], strict=True))
    remarks, layout = _remarks(run, names), _layout(run, present)
    caption = _caption(run, len(names), 1 in present)
    charts = [
        (
            f"{names[pmu]} ({', '.join([role[names[pmu]], *remarks.get(pmu, [])])})",
            Chart(_lines(run, pmu, present), layout, caption=caption, height=480),
        )
        for pmu in dict.fromkeys([*remarks, *range(len(names))])
    ]
    return [Choice("PMU", charts), *_errors(run)]


def _remarks(run: Run, names: list[str]) -> dict[int, list[str]]:
    """The PMUs to list first, and why."""
    errors = run.streams.set_index("pmu").loc[names, [f"{name}_rms" for name in UNITS]]
    score = (errors / errors.max()).sum(axis=1).to_numpy()
    remarks = {int(score.argmax()): ["the worst reconstructed in this list"]} if score.any() else {}
    at_events = {bus for event in run.summary["events"] for bus in event["line"] or [event["bus"]]}
    for pmu, name in enumerate(names):
        if name in at_events:
            remarks.setdefault(pmu, []).append("at an event")
    return remarks


def _lines(run: Run, pmu: int, present: list[int]) -> list[Spec]:
    traces, lines = run.traces, list[Spec]()

    def add(values: np.ndarray, name: str, colour: str, width: float, subplot: int) -> None:
        lines.append({
            "type": "scatter", "mode": "lines", "x": traces["time"], "y": values, "name": name, "legendgroup": name,
            "showlegend": all(line["name"] != name for line in lines), "line": {"color": colour, "width": width},
            "xaxis": _numbered("x", subplot), "yaxis": _numbered("y", subplot),
        })  # fmt: skip

    truth = "Recorded" if run.recorded else "True"
    for column, quantity in enumerate(present):
        for key, name, colour, width in (
            ("true", truth, theme.INK, 1.8),
            ("reconstructed", "Reconstructed", theme.ORANGE, 1.1),
        ):
            for side in range(2):
                add(traces[key][:, side, quantity, pmu], name, colour, width, 2 * column)
        error = traces["error"][:, quantity, pmu]
        add(np.where(error > 0, error, np.nan), "Error", theme.RED, 1, 2 * column + 1)
    return lines


def _numbered(name: str, subplot: int) -> str:
    return f"{name}{subplot + 1}" if subplot else name


def _layout(run: Run, present: list[int]) -> Spec:
    layout: dict[str, Any] = {"shapes": []}
    width = (1 + _GAP) / len(present)
    for column, quantity in enumerate(present):
        name, unit = list(UNITS.items())[quantity]
        upper, lower, domain = 2 * column, 2 * column + 1, [column * width, min(1, (column + 1) * width - _GAP)]
        layout |= {
            _numbered("xaxis", upper): run.time_axis(
                "", domain=domain, anchor=_numbered("y", upper), showticklabels=False, matches="x" if column else None
            ),
            _numbered("xaxis", lower): run.time_axis(domain=domain, anchor=_numbered("y", lower), matches="x"),
            # A revision of their own would keep one PMU's range for the next.
            _numbered("yaxis", upper): axis(
                f"{name.capitalize()} ({unit})", domain=[0.38, 1], anchor=_numbered("x", upper), uirevision=False
            ),
            _numbered("yaxis", lower): axis(
                f"Error ({unit})", domain=[0, 0.32], anchor=_numbered("x", lower), type="log", dtick=1
            ),
        }
        layout["shapes"] += run.shading(_numbered("x", upper))
    return layout


def _caption(run: Run, listed: int, angles: bool) -> str:
    parts = []
    if (frames := round(np.diff(run.traces["time"]).max(initial=0) * run.summary["rate"])) > 1:
        closer = ", fewer around an event" if run.summary["events"] else ""
        parts.append(
            f"Each signal is drawn as its least and its greatest value in bins of {frames:,} frames{closer}, and the "
            "error as its greatest, so no spike is lost."
        )
    parts.append("The reconstruction is the hub's live output: a capture does not correct it afterwards.")
    if angles:
        parts.append(f"Angles are against that of PMU {run.traces['reference']}.")
    if listed < run.summary["pmus"]:
        parts.append(f"The list holds {listed} of the {run.summary['pmus']:,} PMUs; streams.csv has the errors of all.")
    return " ".join(parts)


def _errors(run: Run) -> list[Block]:
    rows = []
    for name, unit in UNITS.items():
        if (error := run.summary["reconstruction"][name])["rms"] is not None:
            sizes = ["n/a" if error[key] is None else f"{error[key]:.2g}" for key in _ERRORS]
            rows.append(
                [f"{name.capitalize()}\N{NO-BREAK SPACE}({unit})", *sizes, percent(error["within_two_error_bars"])]
            )
    against = "the recording" if run.recorded else "the signal without noise"
    caption = (
        f"Over all PMUs, against {against}. Holding a mean needs no pilots at all, so a reconstruction is worth what "
        "it gains on that. The hub's own error bars are right if about 95 % of the errors lie within two of them."
    )
    return [Table(["Error", *_ERRORS.values(), "Within two error bars"], rows, caption)] if rows else []
