"""What the headers of columns say: a stream's name, its quantity and its unit."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from pilotbus.recordings.found import ANGLE, IMAGINARY, MAGNITUDE, OTHER, REAL

EXACT = {MAGNITUDE: ".magnitude_pu", ANGLE: ".angle_rad"}
VOLTAGE = "voltage"


def _words(meanings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


UNITS = _words(
    {
        "pu": "pu p.u. p.u perunit per-unit per_unit",
        "%": "% percent",
        "kV": "kv kilovolt kilovolts",
        "V": "v volt volts",
        "deg": "deg degs degree degrees ° º grad",
        "rad": "rad rads radian radians",
        OTHER: "hz mhz hz/s amp amps ampere amperes a ka mw mvar mva kw kvar",
    }
)
QUANTITIES = _words(
    {
        MAGNITUDE: "magnitude magnitudes mag magn abs rms amplitude betrag m vm vmag vpm vphm vrms um umag |v| v1m",
        ANGLE: "angle angles ang angl phase phaseangle theta phi winkel a va vang vangle vpa vpha ua uang v1a",
        REAL: "real re vre vreal vr",
        IMAGINARY: "imag imaginary vim vimag vi",
        VOLTAGE: "v u volt volts voltage voltages spannung tension v1 u1 v+ vpos",
        OTHER: "f freq frequency frequenz dfdt df/dt dfreq df fdot rocof i i1 im ia ib ic ipm ipa iphm ipha i1m i1a "
        "iang irms current currents strom p q power stat status flag flags quality speed temp temperature",
    }
)
# These are also ordinary names, or ends of names, so they count only where most columns have a quantity.
WEAK = {word for word in QUANTITIES if len(word) <= 2} | {"power", "phase", "real", "speed", "temp", "tension", "volt"}
WEAK -= {"vm"}
ROLES = _words(
    {
        "time": "time times t timestamp timestamps datetime dateandtime date seconds second secs sec s ms epoch soc "
        "utc elapsed elapsedtime unixtime epochtime simtime ts zeit zeitstempel datum uhrzeit temps tiempo tempo "
        "timevector timeaxis tout",
        "counter": "index idx frame frames sample samples row no # unnamed0 indexlevel0",
        "pmu": "pmu pmuid pmuname name station stationname bus busid busname busnumber id idcode signal signalid tag "
        "channel stream device node substation terminal site sensor",
        "quantity": "quantity type signaltype measurement variable metric parameter kind measurand field",
        "unit": "unit units",
        "value": "value values val reading data wert",
    }
)
TIME_UNITS = _words(
    {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us usec \u03bcs micros microsecond microseconds",
        "ns": "ns nanos nanosecond nanoseconds",
        "min": "min minute minutes",
        "day": "day days",
    }
)
_GAP = " _.:;,/|-"
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]$")
_LAST = re.compile(r"(?:^|(?<=[ _.:;,/|-]))(df/dt|hz/s|p\.u\.?|per[ _-]unit|\|v\||[^ _.:;,/|-]{1,12})$", re.IGNORECASE)
_FIRST = re.compile(r"([a-z]+)(?:[ _.:/|-]+(.+)|[(\[](.+)[)\]]|(\d+))", re.IGNORECASE)


@dataclass(frozen=True)
class Label:
    name: str
    quantity: str | None = None
    unit: str | None = None
    exact: bool = False


def role(cell: str) -> str | None:
    """What a column that is no stream holds: time, counter, pmu, quantity, unit or value."""
    words = _split(cell.casefold()) or [cell.strip()]
    if found := ROLES.get("".join(words)):
        return found
    qualifiers = {*TIME_UNITS, "in", "utc", "gmt", "local", "unix", "epoch"}
    bare = "".join(word for word in _split(re.sub(r"[(\[].*", "", cell[:100].casefold())) if word not in qualifiers)
    return "time" if ROLES.get(bare) == "time" or all(word in qualifiers - {"in"} for word in words) else None


def time_unit(header: list[str]) -> str | None:
    words = (word for cell in header for word in _split(cell.casefold()))
    return next((TIME_UNITS[word] for word in words if word in TIME_UNITS), None)


def label_columns(rows: list[list[str]]) -> list[Label]:
    """One label a column, from header rows of equal length."""
    if not rows[0]:
        return []
    if len(rows) == 1:
        return _label_row(rows[0])
    described = [_descriptors(row) for row in rows]
    facts = [row for row in described if row]
    naming = [row for row, descriptors in zip(rows, described, strict=True) if not descriptors and any(row)]
    verbatim = any(label.quantity for row in facts for label in row)
    named = [[Label(cell) for cell in row] if verbatim else _label_row(row) for row in naming]
    labels = []
    for parts in zip(*named, *facts, strict=True):
        quantities = [part.quantity for part in parts if part.quantity]
        unit = next((part.unit for part in parts if part.unit), None)
        labels.append(Label("", _quantity(quantities, unit), unit, any(part.exact for part in parts)))
    for row in named:  # further rows lengthen the names only while those do not tell the streams apart
        if distinct(labels):
            break
        labels = [replace(old, name=f"{old.name} {new.name}".strip()) for old, new in zip(labels, row, strict=True)]
    return labels or [Label("")] * len(rows[0])


def distinct(labels: list[Label]) -> bool:
    """Whether every voltage column has a name, and no two have the same name and quantity."""
    counts = Counter((label.name, label.quantity) for label in labels if label.quantity != OTHER)
    return all(name and count == 1 for (name, _), count in counts.items())


def parse(cell: str, weak: bool = True) -> Label:
    """A header such as "Bus 7 V angle (deg)" or "Vm_7". The quantity may still be VOLTAGE."""
    for quantity, ending in EXACT.items():
        if cell.endswith(ending):
            return Label(cell[: -len(ending)].removeprefix("'"), quantity, ending.rpartition("_")[2], exact=True)
    name, unit = _take_unit(cell)
    found: list[str] = []
    while len(found) < 3 and (match := _LAST.search(name[-14:]) or _BRACKETED.search(name[-14:])):
        word = match[1].casefold().strip("()[]")
        meaning = QUANTITIES.get(word)
        if meaning is None or (word in WEAK and not (weak or found or unit)):
            break
        # Before "magnitude" or "angle", only words for the voltage or the current belong to the label.
        current = meaning == OTHER and word[0] in "ic"
        if found and not ((meaning == VOLTAGE or current or word == "phase") and VOLTAGE not in found):
            break
        found.append(ANGLE if word == "phase" and not found else "" if word == "phase" else meaning)
        name = name[: -len(match[0])].rstrip(_GAP)
    if not found and (match := _FIRST.fullmatch(name)):
        word = match[1].casefold()
        if word in QUANTITIES and (weak or word not in WEAK) and not (match[4] and len(word) == 1):
            name, found = match[2] or match[3] or match[4], [QUANTITIES[word]]
            inner = _FIRST.fullmatch(name)
            if found[0] in (VOLTAGE, OTHER) and inner and QUANTITIES.get(inner[1].casefold()) in (MAGNITUDE, ANGLE):
                name, found = inner[2] or inner[3] or inner[4], [*found, QUANTITIES[inner[1].casefold()]]
    meanings = [meaning for meaning in found if meaning]
    return Label(name, VOLTAGE if meanings == [VOLTAGE] else _quantity(meanings, None), unit)


def _label_row(row: list[str]) -> list[Label]:
    labels = [parse(cell) for cell in row]
    explained = sum(bool(label.quantity or label.unit) for label in labels)
    nameless = [label for label in labels if not label.name and label.quantity != OTHER]
    voltages = {label.quantity for label in labels} - {None, OTHER}
    # Columns headed A, F, I and M are four streams, not four quantities of one.
    letters = all(len(cell) <= 1 for cell in row) and "V" not in row
    if explained < 0.75 * len(row) or letters or not voltages or 0 < len(nameless) < len(row) / 4:
        labels = [parse(cell, weak=False) for cell in row]
    if any(label.quantity == REAL for label in labels):
        imaginary = [re.sub(r"(?i)(?<![a-z])im(?![a-z])", "imag", cell) for cell in row]
        labels = [old if new == cell else parse(new) for old, new, cell in zip(labels, imaginary, row, strict=True)]
    return [replace(label, quantity=_quantity([label.quantity or ""], label.unit)) for label in labels]


def _descriptors(row: list[str]) -> list[Label] | None:
    """The labels of a row that holds quantities or units, and no names."""
    written = [cell for cell in row if cell]
    if written and all(cell.casefold().strip("()[] ") in {*UNITS, "-"} for cell in written):
        return [Label("", unit=UNITS.get(cell.casefold().strip("()[] "))) for cell in row]
    labels = [parse(cell) for cell in row]
    known = [bool(cell) and not label.name for cell, label in zip(row, labels, strict=True)]
    voltages = any(fits and label.quantity != OTHER for label, fits in zip(labels, known, strict=True))
    if not voltages or 2 * sum(known) < len(written):
        return None
    return [
        label if fits or not cell else Label("", OTHER) for cell, label, fits in zip(row, labels, known, strict=True)
    ]


def _take_unit(cell: str) -> tuple[str, str | None]:
    if (match := _BRACKETED.search(cell[-14:])) and (unit := UNITS.get(match[1].casefold().replace(" ", ""))):
        return cell[: -len(match[0])].rstrip(_GAP), unit
    if match := _LAST.search(cell[-14:]):
        word, rest = match[1].casefold().replace(" ", ""), cell[: -len(match[0])].rstrip(_GAP)
        before = _LAST.search(rest[-14:])
        follows_quantity = before is not None and QUANTITIES.get(before[1].casefold()) in (MAGNITUDE, VOLTAGE, OTHER)
        if word in ("v", "volt", "volts", "a") and not (follows_quantity and word != "a"):
            return cell, None
        if word == "kv" and re.search(r"\d ?kv$", cell[-8:].casefold()):  # "North 345 kV" is a name
            return cell, None
        if word in UNITS:
            return rest, UNITS[word]
    return cell, None


def _quantity(meanings: list[str], unit: str | None) -> str | None:
    if OTHER in meanings or unit == OTHER:
        return OTHER
    if stated := next((meaning for meaning in meanings if meaning and meaning != VOLTAGE), None):
        return stated
    if unit in ("deg", "rad"):
        return ANGLE
    return MAGNITUDE if unit or VOLTAGE in meanings else None


def _split(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+", cell[:100])
