import numpy as np
import pytest

from hub.locate import estimate_onset
from shared.signals import Signals, wrap

FAULT = {"kind": "three_phase", "line": ("28", "29")}
TRIP = {"kind": "line_trip", "line": ("16", "17")}


@pytest.mark.parametrize("event", [FAULT, TRIP])
@pytest.mark.parametrize("latest", [100, 103, 140])
def test_onset_is_the_first_step_however_late_the_alarm(capture, event, latest):
    assert estimate_onset(capture(event, snr_db=60), 100, latest) == 100


@pytest.mark.parametrize("snr_db", [92, 45])
def test_ambient_data_leaves_the_alarms_frame(capture, snr_db):
    assert estimate_onset(capture(snr_db=snr_db), 100, 150) == 150


def test_a_step_under_the_noise_of_one_frame_is_found_from_several():
    rng = np.random.default_rng(0)
    magnitude, angle = 1e-3 * rng.standard_normal((2, 200, 60))
    magnitude[100:, :12] += 3e-3
    assert estimate_onset(Signals(1 + magnitude, angle), 100, 140) == 100


def test_a_spike_a_dropout_and_drifting_angles_are_no_onset(capture):
    signals = capture(TRIP)
    signals.magnitude[70, 5] += 0.5
    angle = wrap(signals.angle + 0.2 * np.arange(200)[:, None])
    signals.magnitude[40:80, 9] = angle[40:80, 9] = signals.magnitude[60:64] = angle[60:64] = np.nan
    assert estimate_onset(Signals(signals.magnitude.astype(np.float32), angle.astype(np.float32)), 100, 110) == 100


def test_onset_in_a_lost_frame_is_the_next_frame_seen(capture):
    signals = capture(TRIP)
    signals.magnitude[99:101] = signals.angle[99:101] = np.nan
    assert estimate_onset(signals, 100, 120) == 101


def growing_swing(hertz, seed):
    rng, time = np.random.default_rng(seed), np.arange(200)[:, None] / 100
    swing = 1e-3 * np.maximum(time - 0.8, 0) ** 2 * np.sin(2 * np.pi * hertz * time + 6 * rng.random(40))
    noise = 2e-5 * rng.standard_normal((2, 200, 40))
    return Signals(1 + swing + noise[0], swing + noise[1])


@pytest.mark.parametrize("hertz", [0.3, 1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_growing_swing_has_no_step(hertz, seed):
    assert estimate_onset(growing_swing(hertz, seed), 100, 190) == 190


def test_a_step_during_a_growing_swing_is_found():
    signals = growing_swing(1, 0)
    signals.magnitude[160:, :10] += 1e-3
    assert estimate_onset(signals, 100, 190) == 160


def test_a_step_smeared_by_the_pmus_filters_begins_where_they_first_move(capture):
    signals = capture(FAULT, snr_db=60)
    signals.magnitude[2:] = 0.25 * signals.magnitude[2:] + 0.5 * signals.magnitude[1:-1] + 0.25 * signals.magnitude[:-2]
    assert estimate_onset(Signals(signals.magnitude, np.full((200, 68), np.nan)), 100, 140) == 100
