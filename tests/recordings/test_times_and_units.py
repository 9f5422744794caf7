import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from recordings.made import ANGLE, DEGREES, MAGNITUDE, NAMES, TIME, WRAPPED, assert_made, noted, rows, save, without

from pilotbus.recordings import read_recording
from shared.errors import InputError
from shared.signals import wrap

START = datetime(2024, 3, 25, 23, 59, 59, tzinfo=UTC)
EPOCH = START.timestamp() + TIME


def dates(spelling, start=START):
    return [f'"{start + timedelta(seconds=seconds):{spelling}}"' for seconds in TIME]


@pytest.mark.parametrize(
    "time",
    [
        EPOCH,
        (1e3 * EPOCH).round().astype(int),
        (1e6 * EPOCH).round().astype(int),
        (1e9 * EPOCH).astype(int),
        (1e7 * EPOCH + 621_355_968e9).astype(int),
        EPOCH / 86400 + 25569,
        EPOCH / 86400 + 719529,
        dates("%Y-%m-%dT%H:%M:%S.%fZ"),
        dates("%Y/%m/%d %H:%M:%S,%f"),
        dates("%d.%m.%Y %H:%M:%S.%f"),
        dates("%m/%d/%y %I:%M:%S.%f %p"),
        dates("%d-%b-%Y %H:%M:%S.%f"),
        dates("%Y-%m-%d %H:%M:%S.%f+02:00", START + timedelta(hours=2)),
        dates("%Y-%m-%d %H:%M:%S"),
    ],
)
def test_dates_count_from_the_first_frame(tmp_path, time):
    recording = read_recording(save(tmp_path, rows(time)))
    assert_made(recording)
    assert abs((recording.start - START).total_seconds()) < 1e-3


@pytest.mark.parametrize(
    ("time", "header", "options"),
    [
        (TIME.round(2), "time", {}),
        (TIME.round(1), "time", {"rate": 30}),
        ((1e3 * TIME).round(), "Time (ms)", {}),
        ((1e3 * TIME).round(), "time", {"time_unit": "ms"}),
        ((1e3 * TIME).round(), "time", {"rate": 30}),
        (np.arange(90), "time", {"rate": 30}),
        (np.arange(90) + 1, "frame", {"rate": 30}),
        (np.zeros(90), "time", {"rate": 30, "time_column": "none"}),
        (dates("%H:%M:%S.%f"), "time", {}),
        (dates("%M:%S.%f"), "time", {}),
        (np.char.replace(dates("%d/%m/%Y|%H:%M:%S.%f"), "|", '","'), "Date,Time", {}),
        ([f"{1_700_000_000 + n // 30},{n % 30 * 559_240}" for n in range(90)], "SOC,FRACSEC", {}),
        ([f"12:00:0{n // 30},{round(n % 30 / 0.03)}" for n in range(90)], "Time,ms", {}),
        (TIME + np.random.default_rng(1).uniform(-0.003, 0.003, 90), "time", {}),
        (np.where(np.isin(np.arange(90), [0, 40, 41]), "", TIME.astype(str)), "time", {}),
    ],
)
def test_other_clocks(tmp_path, time, header, options):
    assert_made(read_recording(save(tmp_path, rows(time, first=header)), **options))


@pytest.mark.parametrize("rate", [0.2, 12.5, 29.97, 59.94, 1000])
def test_seconds_stay_on_the_clock_of_the_file(tmp_path, rate):
    time = 100 + np.arange(90) / rate
    recording = read_recording(save(tmp_path, rows(time, first="time_s")))
    assert recording.rate == pytest.approx(rate, rel=1e-9)
    np.testing.assert_allclose(recording.time, time, atol=1e-9)


def test_switching_instants_keep_the_state_after(tmp_path):
    table = rows()
    table.insert(31, [table[31][0], "0.5", "0.5", "0.5"])
    table[35:35] = [["1.0833", "0.6", "0.6", "0.6"], ["1.0833", "0.7", "0.7", "0.7"]]
    recording = read_recording(save(tmp_path, table))
    assert_made(recording)
    assert noted(recording, "Repeated timestamps") and noted(recording, "between two frames")


def test_rows_in_reverse_twice_and_with_a_gap(tmp_path):
    head, *body = rows()
    recording = read_recording(save(tmp_path, [head, *np.repeat(body[:20] + body[70:], 2, axis=0).tolist()[::-1]]))
    assert_made(recording, without(MAGNITUDE, slice(None), slice(20, 70)))
    assert noted(recording, "50 frames")


@pytest.mark.parametrize(
    ("time", "options", "message"),
    [
        ((1e3 * TIME).round(), {}, "--time-unit"),
        (TIME, {"rate": 60}, "show 30 frames/s"),
        (np.cumsum(np.random.default_rng(2).uniform(0.01, 0.1, 90)), {}, "not evenly spaced.*--rate"),
        (np.where(np.arange(90) == 5, 0, EPOCH), {}, "Time jumps from 0.000"),
        (np.tile(TIME[:45], 2), {}, "several runs"),
        (np.repeat(TIME[:30], 3), {}, "belong to different PMUs"),
        (np.repeat(np.arange(45) / 5, 2), {}, "belong to different PMUs"),
        (dates("%d/%m/%Y %H:%M:%S.%f", START.replace(day=5)), {}, "--date-order"),
        (TIME, {"time_column": "when"}, "no column is headed 'when'"),
    ],
)
def test_doubtful_times_are_refused(tmp_path, time, options, message):
    with pytest.raises(InputError, match=message):
        read_recording(save(tmp_path, rows(time)), **options)


def test_date_order_settles_a_night(tmp_path):
    path = save(tmp_path, rows(dates("%d/%m/%Y %H:%M:%S.%f", START.replace(day=5))))
    assert read_recording(path, date_order="dmy").start == START.replace(day=5)


@pytest.mark.parametrize("base", [345, 345e3, 345 / math.sqrt(3), 400, [[500], [230], [13.8]], [[1], [138e3], [345]]])
def test_volts_become_per_unit(tmp_path, base):
    recording = read_recording(save(tmp_path, rows(values=MAGNITUDE * base)))
    assert_made(recording)
    assert noted(recording, "--base-kv")


def test_per_unit_is_left_alone_and_an_odd_level_needs_its_base(tmp_path):
    assert_made(read_recording(save(tmp_path, rows())), tolerance=0)
    path = save(tmp_path, rows(values=52 * MAGNITUDE))
    with pytest.raises(InputError, match="--base-kv"):
        read_recording(path)
    assert_made(read_recording(path, base_kv=52))
    with pytest.raises(InputError, match="'b'"):
        read_recording(save(tmp_path, rows(values=[MAGNITUDE[0], DEGREES[0]], names=["a", "b"])))


@pytest.mark.parametrize("values", [WRAPPED, DEGREES, DEGREES % 360, ANGLE, wrap(ANGLE)])
def test_angles_become_unwrapped_radians(tmp_path, values):
    recording = read_recording(save(tmp_path, rows()), angles=save(tmp_path, rows(values=values), "b.csv"))
    np.testing.assert_allclose(wrap(recording.angle - ANGLE), 0, atol=1e-9)
    np.testing.assert_allclose(np.diff(recording.angle), np.diff(ANGLE), atol=1e-9)


def test_angles_of_doubtful_unit_are_refused(tmp_path):
    values = 20 + DEGREES / 100
    path = save(tmp_path, rows(values=values), "angles.csv")
    with pytest.raises(InputError, match="--angle-unit"):
        read_recording(path)
    assert_made(read_recording(path, angle_unit="degrees"), None, np.radians(values))
    with pytest.raises(InputError, match="--quantity angle"):
        read_recording(save(tmp_path, rows(values=DEGREES)))


def test_a_long_gap_keeps_its_turns(tmp_path):
    angle = without(ANGLE + 8 * TIME, 0, slice(20, 70))
    assert_made(read_recording(save(tmp_path, rows(values=wrap(angle))), quantity="angle"), None, angle)


def test_zeros_in_angles_alone(tmp_path):
    values = DEGREES * [[1], [1], [0]]
    values[0, 30:33] = 0
    recording = read_recording(save(tmp_path, rows(values=values)), quantity="angle")
    assert_made(recording, None, without(np.radians(values), 0, slice(30, 33)))


def test_dead_frozen_and_duplicate_streams(tmp_path):
    frozen = MAGNITUDE[1].copy()
    frozen[20:65] = frozen[20]
    extra = [MAGNITUDE[0], frozen, np.ones(90), np.zeros(90), np.full(90, np.nan)]
    values = np.vstack([MAGNITUDE, *extra])
    path = save(tmp_path, rows(values=values, names=[*NAMES, "North", "stuck", "flat", "zero", "blank"]))
    recording = read_recording(path)
    assert_made(recording, values[:6], names=[*NAMES, "North #2", "stuck", "flat"])
    for words in ("North = North #2", "kept: stuck (1.", "kept: flat", "without any sample: zero, blank"):
        assert noted(recording, words)
    assert read_recording(path, zeros="keep").names[-1] == "zero"
