"""A sweep's summary in words and rows, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import Any

from pilotbus.results.wording import percent, some

Summary = dict[str, Any]
_MOST_FAILURES = 10


def scope(summary: Summary) -> str:
    points, seeds = len(summary["points"]), len(summary["seeds"])
    over = f" over {' and '.join(axis['name'] for axis in summary['axes'])}" if summary["axes"] else ""
    return (
        f"{points:,} point{'s' * (points > 1)}{over}, with {seeds:,} seed{'s' * (seeds > 1)} each, "
        f"on {some(summary['sources'], 6)}."
    )


def span(summary: Summary, column: str, form: str, scale: float = 1) -> str | None:
    """The least and the greatest of the points' means."""
    values = [scale * point[column] for point in summary["points"] if point[column] is not None]
    return " to ".join(dict.fromkeys(format(pick(values), form) for pick in (min, max))) if values else None


def answer(summary: Summary) -> str:
    points = summary["points"]
    saved = [point for point in points if None not in (point["steady_saving"], point["magnitude_rms"])]
    sentences = []
    if saved:
        best = max(saved, key=lambda point: point["steady_saving"])
        alike = all(abs(point["steady_saving"] - best["steady_saving"]) < 1e-3 for point in saved)
        best = max(saved, key=lambda point: point["magnitude_rms"]) if alike else best
        where = ", ".join(f"{axis['name']} = {best[axis['name']]}" for axis in summary["axes"])
        lead = (
            f"The most saved while watching is {percent(best['steady_saving'])}, at {where}, with a magnitude error of"
        )
        if alike:
            lead = f"{percent(best['steady_saving'])} is saved while watching, with a magnitude error of"
            lead += " up to" * (len(saved) > 1)
        sentences.append(
            f"{lead} {best['magnitude_rms']:.2g} pu RMS against {best['magnitude_mean_only_rms']:.2g} for holding the "
            "training mean."
        )
    if events := sum(point["events"] for point in points):
        latency = span(summary, "latency_ms", ".0f")
        after = f", after {latency} ms on average" if latency else ""
        sentences.append(f"{sum(point['detected'] for point in points):,} of {events:,} events were detected{after}.")
    return " ".join(sentences) or "No run got as far as watching."


def figure_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """A header, and a row a point. The axes come first."""
    axes, points = [axis["name"] for axis in summary["axes"]], summary["points"]
    header = [*axes, "runs", "steady saving %", "magnitude RMS", "mean only", "angle RMS", "mean only"]
    has_events = any(point["events"] for point in points)
    header += ["latency ms", "detected", "exact"] * has_events + ["false alarms"]
    rows = []
    for point in points:
        row = [*(str(point[axis]) for axis in axes), str(point["runs"]), _with_interval(point, "steady_saving", 100)]
        for quantity in ("magnitude", "angle"):
            row += [_error(point, f"{quantity}_rms"), _number(point[f"{quantity}_mean_only_rms"], ".1e")]
        if has_events:
            row += [
                _with_interval(point, "latency_ms"),
                *(f"{point[n]}/{point['events']}" for n in ("detected", "exact")),
            ]
        rows.append([*row, _number(point["false_alarms"] and point["false_alarms"] * point["runs"], ".0f")])
    return header, rows


def failure_lines(summary: Summary) -> Iterator[str]:
    failures = summary["failures"]
    for failure in failures[:_MOST_FAILURES]:
        seeds = [str(seed) for seed in failure["seeds"]]
        yield f"At {failure['name']}, seed{'s' * (len(seeds) > 1)} {some(seeds, 5)}: {failure['reason']}"
    if len(failures) > _MOST_FAILURES:
        yield f"{len(failures) - _MOST_FAILURES} more are in the column `failure` of runs.csv."


def _number(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def _half_width(point: dict[str, Any], column: str) -> float:
    """The larger side, since an interval may be cut at the figure's natural limit."""
    if point[f"{column}_low"] is None:
        return 0.0
    return max(point[f"{column}_high"] - point[column], point[column] - point[f"{column}_low"])


def _with_interval(point: dict[str, Any], column: str, scale: float = 1) -> str:
    half = scale * _half_width(point, column)
    return _number(point[column] and scale * point[column], ".1f") + (f" ±{half:.1f}" if half >= 0.05 else "")


def _error(point: dict[str, Any], column: str) -> str:
    half = _half_width(point, column)
    return _number(point[column], ".1e") + (f" ±{100 * half / point[column]:.0f}%" if half else "")
