"""The sections on the tripwire and on latency."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pilotbus.report import theme
from pilotbus.report.blocks import Block, Chart, Folded, Row, Text
from pilotbus.report.charts import Spec, axes, axis, bars, rule
from pilotbus.report.run_page.view import Run, first_rows
from pilotbus.results.wording import candidate_name, capital, event_name, kind_name, number, percent, some

UNTIL_ALARM = {
    "detection": ("Detection", theme.BLUE),
    "reporting": ("Reporting", theme.PURPLE),
    "queue": ("Queues", theme.RED),
    "link": ("Links", theme.SKY),
    "wait": ("Waits", theme.ORANGE),
}
_UNTIL_LOCATED = {
    "alarm": ("Until the alarm", theme.MUTED),
    "command": ("Command", theme.VIOLET),
    "capture": ("Capture", theme.GREEN),
}
_MOST_BARS, _FLOOR = 24, 1e-3


def tripwire(run: Run) -> list[Block]:
    summary, time, level = run.summary, run.traces["time"], run.traces["tripwire"]
    if np.isnan(level).all():
        return []
    alarms = summary["alarms"]
    shown = np.where(level > 0, np.clip(level, _FLOOR, np.finfo(np.float32).max), np.nan)
    line = {"color": theme.BLUE, "width": 1.2, "shape": "hv"}
    traces = [{"type": "scatter", "mode": "lines", "x": time, "y": shown, "name": "Level", "line": line}]
    events = [(each["at"], capital(event_name(each))) for each in summary["events"]]
    raised: dict[bool, list[tuple[float, str]]] = {False: [], True: []}
    for alarm in alarms:
        raised[_verdict(run, alarm) == "false"].append((alarm["at"], f"{capital(alarm['test'])} test"))
    marks = (
        ("True event", "circle-open", theme.ORANGE, events),
        ("Alarm", "triangle-up", theme.INK, raised[False]),
        ("False alarm", "triangle-up", theme.RED, raised[True]),
    )
    traces += [_on_threshold(*mark) for mark in marks if mark[-1]]
    top = np.log10(np.nanmax(shown, initial=3))
    threshold = rule(y=1, colour=theme.RED) | {"name": "Threshold", "showlegend": True}
    y = axis(
        "Level over its threshold",
        type="log",
        dtick=1,
        range=[np.log10(np.nanmin(shown, initial=0.3)) - 0.1, top + 0.3],
    )
    chart = Chart(
        traces,
        axes(run.time_axis(), y, shapes=[*run.shading(), threshold], showlegend=True),
        caption=_caption(run),
        height=300,
    )
    return [chart, *([_alarm_table(run)] if alarms else [])]


def _on_threshold(name: str, symbol: str, colour: str, marks: Sequence[tuple[float, str]]) -> Spec:
    is_ring = symbol.endswith("open")
    return {
        "type": "scatter", "mode": "markers", "name": name, "x": [at for at, _ in marks], "y": [1] * len(marks),
        "text": [text for _, text in marks], "hovertemplate": "%{text}<extra>%{x:,.3f} s</extra>",
        "marker": {"symbol": symbol, "color": colour, "size": 18 if is_ring else 10, "line": {"width": 2 * is_ring}},
    }  # fmt: skip


def _caption(run: Run) -> str:
    text = (
        "The highest of the hub's tests in each bin, each over its own limit. A level above 1 need not raise an alarm: "
        "a step must be confirmed, nothing counts during a capture, and after it only abrupt steps count until the "
        "grid is calm."
    )
    if run.summary["method"] == "paper":
        text += " While watching, the level is the monitors' error over theta times the bound."
    if any(alarm["test"] == "sentinel" for alarm in run.summary["alarms"]):
        text += " A sentinel's alarm comes from a silent PMU's own test, whose level the hub does not see."
    return text


def _verdict(run: Run, alarm: dict[str, Any]) -> str:
    if alarm["event"] is not None:
        return event_name(run.summary["events"][alarm["event"]])
    return "not judged" if run.summary["false_alarms"] is None else "false"


def _alarm_table(run: Run) -> Block:
    rows = []
    for alarm in run.summary["alarms"]:
        if alarm.get("candidates") and alarm["confidence"] is not None:
            kind = "" if alarm["kind"] == "unknown" else f"{kind_name(alarm['kind'])}, "
            doubt = ", ambiguous" if alarm["ambiguous"] else ""
            place = f"{candidate_name(alarm['candidates'][0])} ({kind}confidence {alarm['confidence']:.2f}{doubt})"
        else:
            place = f"ranked by {alarm['method']}" if alarm["buses"] else f"not located. {alarm.get('note', '')}"
        capture = alarm.get("capture")
        whole = percent(1 - capture["missing"] / capture["samples"]) if capture and capture["samples"] else "n/a"
        rows.append(
            (f"{alarm['at']:,.3f}", alarm["test"], _verdict(run, alarm), place, some(alarm["buses"][:5], 5), whole)
        )
    return first_rows(
        ("Alarm (s)", "Test", "True cause", "The hub's answer", "Likeliest buses", "Capture received"), rows, 5
    )


def parts_of(event: dict[str, Any]) -> dict[str, float]:
    """A detected event's milliseconds by part, summed over the hops."""
    parts = dict.fromkeys([*UNTIL_ALARM, *_UNTIL_LOCATED], 0.0) | {"alarm": event["latency_ms"]}
    for step in event["breakdown"]:
        parts[step["part"]] += step["ms"]
    return parts


def stacked(
    labels: Sequence[str], parts: Sequence[Mapping[str, float]], names: Mapping[str, tuple[str, str]], title: str
) -> Chart:
    """A bar of milliseconds for each label."""
    rows, hover = list(range(len(labels))), "%{x:,.4~r} ms"
    traces = [
        bars([each[key] for each in parts], rows, name, colour, orientation="h", hovertemplate=hover, width=0.6)
        for key, (name, colour) in names.items()
        if any(each[key] for each in parts)
    ]
    y = axis(tickvals=rows, ticktext=labels, range=[len(labels) - 0.5, -0.5], showgrid=False)
    x = axis("Milliseconds from the event's start", rangemode="tozero", exponentformat="none")
    return Chart(traces, axes(x, y, barmode="stack", showlegend=True), title, height=120 + 30 * len(labels))


def latency(run: Run) -> list[Block]:
    events = run.summary["events"]
    if not events:
        unknown = run.summary["false_alarms"] is None and run.summary["alarms"]
        return [Text("Latency needs the times of the true events. Give them with --event.")] if unknown else []
    blocks: list[Block] = []
    if detected := [event for event in events if event["detected"]]:
        slowest = sorted(
            sorted(detected, key=lambda each: -each["latency_ms"])[:_MOST_BARS], key=lambda each: each["at"]
        )
        charts = []
        for chosen, names, title in (
            (slowest, UNTIL_ALARM, "Until the alarm"),
            ([event for event in slowest if event["located_ms"] is not None], _UNTIL_LOCATED, "Until located"),
        ):
            if chosen:
                labels = [f"At {number(event['at'], 8)} s" for event in chosen]
                charts.append(stacked(labels, list(map(parts_of, chosen)), names, title))
        blocks.append(Row(charts))
    caption = (
        "In milliseconds. Detection lasts from the event's start to the stamp of the frame that tripped the alarm. "
        "Reporting, queues, links and waits follow the last message that the hub needed for that frame. The command "
        "lasts until the last PMU hears of the capture, and the capture until its window is full or given up."
    )
    if len(detected) > _MOST_BARS:
        caption += f" The charts show the {_MOST_BARS} slowest."
    header = ("Event", *(name for name, _ in UNTIL_ALARM.values()), "To alarm", "Command", "Capture", "To location")
    blocks.append(first_rows(header, [_latency_row(event) for event in events], 1, caption))
    hops = [
        (capital(event_name(event)), step["part"], step["node"], number(step["ms"], 4))
        for event in detected
        for step in event["breakdown"]
        if step["node"] is not None and step["ms"]
    ]
    if hops:
        blocks.append(Folded("Hop by hop", [first_rows(("Event", "Part", "Node", "Milliseconds"), hops, 3)]))
    return blocks


def _latency_row(event: dict[str, Any]) -> list[str]:
    name = capital(event_name(event))
    if not event["detected"]:
        return [name, *[""] * len(UNTIL_ALARM), "missed", "", "", ""]
    parts = parts_of(event)
    after = [None] * 3 if event["located_ms"] is None else [parts["command"], parts["capture"], event["located_ms"]]
    return [name, *(number(value, 4) for value in (*(parts[key] for key in (*UNTIL_ALARM, "alarm")), *after))]
