"""A run's figures as one row, and a point's as their means with 95 % intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from pilotbus.studies.trials.scores import wilson
from shared.signals import QUANTITIES

Row = dict[str, Any]

_BANDWIDTH = ("steady_saving", "saving", "steady_kbps", "baseline_kbps", "bytes", "baseline_bytes", "cost")
_ERRORS = ("rms", "mean_only_rms", "latest_mean_rms", "max")
_SHARES = ("lost_share", "late_share")
AVERAGED = (
    *_BANDWIDTH[:2],
    *(f"{quantity}_{error}" for quantity in QUANTITIES for error in _ERRORS),
    "latency_ms", "located_ms", "false_alarms", "pmus", "streaming", *_BANDWIDTH[2:], *_SHARES,
)  # fmt: skip
COUNTED = ("events", "detected", "exact")
POOLED = {"recall": ("detected", "events"), "exact_share": ("exact", "events")}
RESERVED_COLUMNS = {"point", "seed", "runs", "failed", "failure", "event_shift_ms", *AVERAGED, *COUNTED, *POOLED}


def figure_of(column: str) -> str:
    """The figure that a column holds, or whose interval it bounds."""
    return column.removesuffix("_low").removesuffix("_high")


def run_figures(summary: dict[str, Any]) -> Row:
    events, delivery = summary["events"], summary["delivery"]
    detected = [event for event in events if event["detected"]]
    row = {name: summary["bandwidth"][name] for name in _BANDWIDTH}
    row |= {f"{name}_{error}": summary["reconstruction"][name][error] for name in QUANTITIES for error in _ERRORS}
    row |= {name: _mean([event[name] for event in detected]) for name in ("latency_ms", "located_ms")}
    row |= {name: summary[name] for name in ("false_alarms", "pmus", "streaming")}
    row |= {f"{fate}_share": delivery[fate] / max(delivery["sent"], 1) for fate in ("lost", "late")}
    return {name: row[name] for name in AVERAGED} | {
        "events": len(events),
        "detected": len(detected),
        "exact": sum(bool(event.get("exact")) for event in detected),
    }


def point_figures(runs: Sequence[Row]) -> Row:
    """Student's interval for a mean over seeds, and Wilson's for a share of all the runs' events."""
    row: Row = {}
    for name in AVERAGED:
        mean, low, high = interval([run[name] for run in runs])
        if low is not None and high is not None:
            low = low if name.endswith("saving") else max(low, 0.0)
            high = min(high, 1.0) if name.endswith(("saving", "share")) else high
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    row |= {name: sum(run[name] for run in runs) for name in COUNTED}
    for name, (hits, count) in POOLED.items():
        low, high = wilson(row[hits], row[count]) or (None, None)
        row |= {name: row[hits] / row[count] if row[count] else None, f"{name}_low": low, f"{name}_high": high}
    return row


def interval(values: Sequence[float | None]) -> tuple[float | None, float | None, float | None]:
    """The mean of the known values, and the ends of its 95 % interval. One value has no interval."""
    known, mean = [value for value in values if value is not None], _mean(values)
    if mean is None or len(known) < 2:
        return mean, None, None
    half = float(stdtrit(len(known) - 1, 0.975) * np.std(known, ddof=1) / math.sqrt(len(known)))
    return mean, mean - half, mean + half


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None
