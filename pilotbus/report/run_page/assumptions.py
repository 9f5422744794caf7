"""What the figures rest on, from the resolved scenario."""

from collections.abc import Iterator
from typing import Any

import tomli_w

from pilotbus.report.blocks import Block, Code, Facts, Folded, Notes
from pilotbus.report.run_page.view import Run
from pilotbus.results.wording import bit_rate, counted, number, percent, some

_MOST_LISTED = 200
_METHODS = {
    "calibrated": "The hub estimates all PMUs from the pilots, and tests each pilot against limits set in training.",
    "paper": "The hub interpolates each quantity from its pilots, and tests its estimates of the monitors.",
    "all": "Every PMU streams every frame.",
    "decimate": "Every PMU streams at a lower rate, and the hub holds the last value.",
    "deadband": "A PMU sends a frame when its value leaves a band, and the hub holds the last value.",
}
_FAILURES = {
    "pmu": "PMU {} stops",
    "pdc": "PDC {} stops",
    "link": "the link of {} is cut",
    "spike": "PMU {} has a bad sample",
}
_ALWAYS = (
    (
        "Bytes",
        "IEEE C37.118.2 frames with floating-point phasors, plus UDP or TCP and IPv4 headers, in both directions. "
        "Ethernet, VPN and encryption overheads are left out, of the baseline too.",
    ),
    (
        "Not modelled",
        "The time that the hub and the PDCs take to compute, the filtering inside a PMU, and other traffic on the "
        "links. All three add to latency in the field.",
    ),
)


def blocks(run: Run) -> list[Block]:
    scenario = run.scenario
    facts = [
        *_source(run),
        (f"Method: {run.summary['method']}", _method(run.summary, scenario["monitor"])),
        ("PMUs", _pmus(run)),
        ("Links", _links(run)),
        ("Topology", _topology(run)),
        ("Capture", _capture(scenario["capture"])),
        *_failures(scenario.get("failure", [])),
        *_ALWAYS,
    ]
    shown: list[Block] = [Facts(facts)]
    if notes := run.summary.get("reading"):
        shown.append(Folded("How the recording was read", [Notes(notes)]))
    return [*shown, Folded("The scenario, with every default", [Code(tomli_w.dumps(_shortened(scenario)))])]


def _source(run: Run) -> Iterator[tuple[str, str]]:
    grid, source = run.scenario.get("grid", {}), run.summary["source"]
    if run.recorded:
        noise = f" Noise was added at {grid['snr_db']:g} dB." if "snr_db" in grid else ""
        yield "Data", f"The recording {source}, with times counted from its first frame.{noise}"
        return
    loads = f"Loads vary by {percent(grid['load_noise'])} over about {grid['load_noise_time']:g} s"
    yield "Grid", (
        f"A simulation of {source}. {loads if grid['load_noise'] else 'Loads are constant'}, machines have ambient "
        f"noise of {grid['ambient']:g} pu, and measurements a signal-to-noise ratio of {grid['snr_db']:g} dB. "
        "A real grid may be noisier and need more pilots: replay a recording of it to know."
    )  # fmt: skip


def _method(summary: dict[str, Any], monitor: dict[str, Any]) -> str:
    method = summary["method"]
    start = "A saved model spares the training" if "model" in monitor else f"Training lasts {monitor['train']:g} s"
    text = f"{_METHODS[method]} {start}."
    if method == "paper":
        text += f" Theta is {monitor['theta']}."
    else:
        text += f" The limits aim at a false-alarm rate of {monitor['false_alarms_per_day']:g} a day."
    if method == "calibrated" and monitor["sentinels"]:
        text += " Silent PMUs test their own signals and send an alarm message, which a standard PMU does not do."
    return text


def _pmus(run: Run) -> str:
    pmu, buses = run.scenario["pmu"], run.traces.get("buses")
    where = "" if buses is None else f" on {len(buses):,} buses"
    return (
        f"{run.summary['pmus']:,}{where}, each with {counted(pmu['phasors'], 'phasor')} a frame and a buffer of "
        f"{pmu['buffer']:g} s. They send that buffer when the hub asks, for which standard PMUs have no command."
    )


def _links(run: Run) -> str:
    link, topology = run.scenario["network"], run.scenario["topology"]
    bursts = f" in bursts of {link['burst_ms']:g} ms" if link["loss"] and link["burst_ms"] else ""
    traits = [
        f"{link['delay_ms']:g} ms of delay",
        f"{link['jitter_ms']:g} ms of jitter" if link["jitter_ms"] else "no jitter",
        f"{percent(link['loss'])} loss{bursts}" if link["loss"] else "no loss",
        bit_rate(link["capacity_kbps"]) if link["capacity_kbps"] else "no limit on capacity",
    ]
    text = f"{link['protocol'].upper()} with {', '.join(traits[:-1])} and {traits[-1]}."
    for table, nodes in (("pmu", "PMUs"), ("substation", "substation PDCs"), ("regional", "regional PDCs")):
        if changes := topology.get(table):
            text += f" For {nodes}: {', '.join(f'{key} = {value}' for key, value in changes.items())}."
    if topology.get("node") or topology.get("file"):
        delays = run.links["delay_ms"]
        text += f" Single nodes may differ; delays lie from {number(delays.min())} to {number(delays.max())} ms."
    return text


def _topology(run: Run) -> str:
    hub, pdcs = run.scenario["topology"]["hub"], run.summary["pdcs"]
    shape = "A star: each PMU has its own link to the hub."
    if pdcs:
        shape = f"{counted(pdcs, 'PDC')} in {counted(int(run.links['tier'].max()), 'tier')}."
    since = "timestamp" if hub["wait"] == "absolute" else "first arrival"
    wait = (
        f"{hub['wait_ms']:g} ms from a frame's {since}"
        if "wait_ms" in hub
        else "what the links and waits below it need"
    )
    return f"{shape} The hub waits at most {wait}."


def _capture(capture: dict[str, Any]) -> str:
    return (
        f"From {capture['before']:g} s before an event to {capture['after']:g} s after it. The hub locates with what "
        f"it has {capture['timeout']:g} s after that at the latest. Where it locates from a model of the grid, that "
        f"model's impedances are {f'up to {percent(error)} off' if (error := capture['impedance_error']) else 'exact'}."
    )


def _failures(failures: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    told = [
        f"at {failure['at']:g} s {_FAILURES[failure['kind']].format(failure['name'])}"
        + (f" for {failure['duration']:g} s" if "duration" in failure else "")
        for failure in failures
    ]
    if told:
        yield "Failures", f"Scheduled: {some(told, 10)}."


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list) and len(value) > _MOST_LISTED:
        return f"{len(value):,} entries: see scenario.toml"
    return value
