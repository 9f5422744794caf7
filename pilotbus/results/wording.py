"""A run's summary in words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from typing import Any

_UNITS = {"magnitude": "pu", "angle": "rad"}
_MOST_ALARMS = 6


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{100 * share:.1f} %"


def size(count: float) -> str:
    unit = next((unit for unit in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if count >= unit[0]), (1, "B"))
    return f"{count / unit[0]:.3g} {unit[1]}"


def some(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def event_name(event: dict[str, Any]) -> str:
    kind = event["kind"].replace("_", " ").replace("three phase", "three-phase fault").replace("unknown", "event")
    kind = kind.replace("line to ground", "line-to-ground fault")
    where = (
        f" on line {'-'.join(event['line'])}" if event["line"] else f" at bus {event['bus']}" if event["bus"] else ""
    )
    return f"{kind}{where} at {event['at']:g} s"


def paragraphs(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Labels, each with a sentence or two."""
    pdcs = f" and {summary['pdcs']:,} PDCs" if summary["pdcs"] else ""
    yield "System", (
        f"{summary['source']}: {summary['pmus']:,} PMUs{pdcs}, "
        f"{summary['frames'] / summary['rate']:.4g} s at {summary['rate']:g} frames/s, method {summary['method']}."
    )  # fmt: skip
    if summary["streaming"]:
        yield "Streaming", _streaming(summary)
    yield "Bandwidth", _bandwidth(summary["bandwidth"])
    for quantity, unit in _UNITS.items():
        if (error := summary["reconstruction"][quantity])["rms"] is not None:
            yield "Error", (
                f"{quantity.capitalize()} {error['rms']:.2g} {unit} RMS while watching, at worst {error['max']:.2g}. "
                f"Holding the training mean gives {error['mean_only_rms']:.2g}{_latest_mean(error)}."
            )  # fmt: skip
    yield from _events(summary)
    yield from _upkeep(summary)


def _latest_mean(error: dict[str, Any]) -> str:
    latest = f"{error['latest_mean_rms']:.2g}"
    return "" if latest == f"{error['mean_only_rms']:.2g}" else f", and the latest mean {latest}"


def _streaming(summary: dict[str, Any]) -> str:
    chosen = [name for model in summary["models"].values() for name in (*model["pilots"], *model["monitors"])]
    names = f": {some(list(dict.fromkeys(chosen)), 14)}" if chosen else ""
    return f"{summary['streaming']:,} of {summary['pmus']:,} PMUs{names}."


def _bandwidth(bandwidth: dict[str, Any]) -> str:
    text = (
        f"{percent(bandwidth['steady_saving'])} saved while watching; {percent(bandwidth['saving'])} over the whole "
        f"run ({size(bandwidth['bytes'])} against {size(bandwidth['baseline_bytes'])})."
    )
    if bandwidth["payback_s"]:
        verb = "would pay" if bandwidth["payback_extrapolated"] else "paid"
        text += f" Training {verb} for itself at {bandwidth['payback_s']:.0f} s."
    return text


def _events(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    alarms, false = summary["alarms"], summary["false_alarms"]
    for event in summary["events"][:_MOST_ALARMS]:
        name = event_name(event)
        answer = (
            f"alarm after {event['latency_ms']:.4g} ms. {_place(alarms[event['alarm']])}"
            if event["detected"]
            else "MISSED."
        )
        yield "Event", f"{name[0].upper()}{name[1:]}: {answer}"
    for alarm in [alarm for alarm in alarms if alarm["event"] is None][:_MOST_ALARMS]:
        yield (
            "Alarm",
            f"At {alarm['at']:.2f} s, by the {alarm['test']} test{', false' if false else ''}. {_place(alarm)}",
        )
    verdict = "No events were given to judge them by" if false is None else f"{false or 'none'} false"
    yield "Alarms", "None." if not alarms else f"{len(alarms)}{'.' if false is None else ','} {verdict}."


def _place(alarm: dict[str, Any]) -> str:
    if not alarm["buses"]:
        return f"Not located. {alarm.get('note', '')}".strip()
    text = f"Likeliest buses: {', '.join(alarm['buses'][:5])} ({alarm['method']})."
    if alarm.get("candidates") and alarm["confidence"] is not None:
        best, doubt = alarm["candidates"][0], ", ambiguous" if alarm["ambiguous"] else ""
        text = (
            f"Located at {best['element']} {'-'.join(best['buses'])} ({alarm['kind'].replace('_', ' ')}, confidence "
            f"{alarm['confidence']:.2f}{doubt}). Likeliest buses: {', '.join(alarm['buses'][:5])}; "
            f"by DEIM: {', '.join(alarm['rankings']['deim'][:5])}."
        )
    if missing := alarm["capture"]["missing"]:
        silent = f", all those of {some(alarm['missing'], 5)} among them" if alarm["missing"] else ""
        text += f" The capture lacked {missing:,} of {alarm['capture']['samples']:,} samples{silent}."
    return text


def _upkeep(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    delivery, execution = summary["delivery"], summary["execution"]
    if delivery["lost"] or delivery["late"]:
        yield (
            "Delivery",
            f"Of {delivery['sent']:,} frames sent, {delivery['lost']:,} were lost and {delivery['late']:,} late.",
        )
    for change in summary["replacements"][:_MOST_ALARMS]:
        yield (
            "Pilots",
            f"At {change['at']:.2f} s, {some(change['promoted'], 5)} took over from {some(change['dropped'], 5)}.",
        )
    if execution.get("restarts"):
        yield "Restarts", f"{execution['restarts']} of edge actors, which lost {delivery['lost_in_restarts']:,} frames."
    if (pace := execution.get("realtime")) and pace["latency_ms"]["p50"] is not None:
        latency, lag = pace["latency_ms"], pace["lag_ms"]
        behind = f"FELL BEHIND the wall clock, by up to {lag['max']:.0f} ms" if pace["fell_behind"] else "Kept up"
        yield (
            "Real time",
            f"Stamp to hub: p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f} ms, measured. {behind}.",
        )
