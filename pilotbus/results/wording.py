"""A run's summary in words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from typing import Any

UNITS = {"magnitude": "pu", "angle": "rad"}
_KINDS = {"three_phase": "three-phase fault", "line_to_ground": "line-to-ground fault", "unknown": "event"}
_MOST_ALARMS = 6


def percent(share: float | None) -> str:
    """With as many decimals as keep nearly none from reading as none, and nearly all as all."""
    if share is None:
        return "n/a"
    decimals = next((count for count in range(1, 5) if round(100 * share, count) not in (0, 100)), 1)
    return f"{100 * share:z.{decimals}f} %"


def number(value: float | None, digits: int = 3) -> str:
    """At least that many significant digits, and no exponent for a large value."""
    if value is None or value != value:
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def bit_rate(kbps: float | None) -> str:
    if kbps is None or kbps != kbps:
        return "n/a"
    scale, unit = next((each for each in ((1e6, "Gbit/s"), (1e3, "Mbit/s")) if kbps >= 0.9995 * each[0]), (1, "kbit/s"))
    return f"{number(kbps / scale)} {unit}"


def size(count: float) -> str:
    units = (1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")
    scale, unit = next((each for each in units if count >= 0.9995 * each[0]), (1, "B"))
    return f"{number(count / scale)} {unit}"


def some(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, kind.replace("_", " "))


def candidate_name(candidate: dict[str, Any]) -> str:
    element = {"pmu": "PMU", "generator": "the generator of bus", "load": "the load of bus"}
    return f"{element.get(candidate['element'], candidate['element'])} {'-'.join(candidate['buses'])}"


def event_name(event: dict[str, Any]) -> str:
    where = (
        f" on line {'-'.join(event['line'])}" if event["line"] else f" at bus {event['bus']}" if event["bus"] else ""
    )
    return f"{kind_name(event['kind'])}{where} at {number(event['at'], 8)} s"


def paragraphs(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Labels, each with a sentence or two."""
    pdcs = f" and {counted(summary['pdcs'], 'PDC')}" if summary["pdcs"] else ""
    seconds = number(summary["frames"] / summary["rate"], 4)
    yield "System", (
        f"{summary['source']}: {summary['pmus']:,} PMUs{pdcs}, "
        f"{seconds} s at {summary['rate']:g} frames/s, method {summary['method']}."
    )  # fmt: skip
    if summary["streaming"]:
        yield "Streaming", _streaming(summary)
    yield "Bandwidth", _bandwidth(summary["bandwidth"])
    for quantity, unit in UNITS.items():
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
    steady, whole = bandwidth["steady_saving"], percent(bandwidth["saving"])
    saved = f"{whole} saved" if steady is None else f"{percent(steady)} saved while watching; {whole}"
    text = f"{saved} over the whole run ({size(bandwidth['bytes'])} against {size(bandwidth['baseline_bytes'])})."
    if bandwidth["payback_s"]:
        verb = "would pay" if bandwidth["payback_extrapolated"] else "paid"
        text += f" Training {verb} for itself at {bandwidth['payback_s']:,.0f} s."
    return text


def _events(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    alarms, false = summary["alarms"], summary["false_alarms"]
    for event in summary["events"][:_MOST_ALARMS]:
        answer = (
            f"alarm after {number(event['latency_ms'], 4)} ms. {_place(alarms[event['alarm']])}"
            if event["detected"]
            else "MISSED."
        )
        yield "Event", f"{capital(event_name(event))}: {answer}"
    if rest := summary["events"][_MOST_ALARMS:]:
        yield "Events", f"{len(rest):,} more, of which {sum(event['detected'] for event in rest):,} detected."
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
        kind = "kind unknown" if alarm["kind"] == "unknown" else kind_name(alarm["kind"])
        text = (
            f"Located at {candidate_name(best)} ({kind}, confidence "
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
