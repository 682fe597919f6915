"""Late packets, lost samples and clocks."""

import numpy as np
import pytest

from harness.eeg import RATE, bare, eeg, eeg_stream, error_of, image_file
from harness.xdf import xdf_bytes
from rtsource import Imager, Settings
from rtsource.input.clock import MarkerClock, SenderClock
from rtsource.preprocessing.continuity import Continuity, Tally

SFREQ = 250


def arrivals(true, rng, longest_stall, speed):
    """Of a link that stalls every second or so, and then sends at `speed` times the samples' pace."""
    stalls = np.where(rng.random(len(true)) < 1 / SFREQ, rng.uniform(0.1, longest_stall, len(true)), 0) * (true > 3)
    times = true.copy()
    for index in range(1, len(times)):
        is_behind = times[index - 1] > true[index] - 1 / SFREQ
        times[index] = max(true[index] + stalls[index] * (not is_behind), times[index - 1] + 1 / (speed * SFREQ))
    return times


def backdated(times, size):
    """LSL stamps a chunk's last sample as it is pushed, and counts back for the others."""
    ends = np.minimum((np.arange(len(times)) // size + 1) * size, len(times)) - 1
    return times[ends] - (ends - np.arange(len(times))) / SFREQ


def followed(stamps, sizes=(10**9,)):
    """The times, the samples at which breaks were found, and the tally."""
    continuity, stretches, start = Continuity(SFREQ, Settings().max_gap, tally := Tally()), [], 0
    for size in np.resize(sizes, len(stamps)):
        if start < len(stamps):
            part = np.arange(start, start := min(start + size, len(stamps)))
            stretches += continuity.take(part[None], stamps[part], is_last=start == len(stamps))
    np.testing.assert_array_equal(np.hstack([stretch.samples[0] for stretch in stretches]), np.arange(len(stamps)))
    breaks = [int(stretch.samples[0, 0]) for stretch in stretches if stretch.interruption]
    return np.hstack([stretch.times for stretch in stretches]), breaks, tally


@pytest.mark.parametrize("seed", range(12))
def test_late_packets_are_no_break_however_they_are_stamped_and_a_real_gap_is_found_among_them(seed):
    rng = np.random.default_rng(seed)
    true = np.arange(40 * SFREQ) / (SFREQ * rng.uniform(0.998, 1.002))
    stamps = arrivals(true, rng, rng.choice([0.4, 1.0, 3.0]), rng.choice([2, 1000]))
    stamps = 5000 + backdated(stamps, rng.choice([1, 12, 125]))
    times, breaks, _ = followed(stamps)
    assert breaks == []
    assert np.all(np.diff(times) > 0)
    assert np.quantile(np.abs(times - 5000 - true), 0.75) < 0.03
    np.testing.assert_allclose(followed(stamps, rng.integers(1, 60, 50))[0], times, atol=1e-9, rtol=0)

    on_time = np.flatnonzero(stamps - 5000 - true < 0.01)
    lost_at = on_time[len(on_time) // 2] + 1
    _, breaks, tally = followed(stamps + 1.5 * (np.arange(len(true)) >= lost_at), [25])
    assert (breaks, tally.missing) == ([lost_at], pytest.approx(1.5, abs=0.1))


def test_a_steady_streams_timestamps_are_kept_exactly_and_a_few_lost_packets_are_bridged():
    stamps = np.delete(np.arange(2500) / SFREQ, np.r_[500:512, 1000:1075, 2000:2125])
    times, breaks, tally = followed(stamps, [7])
    np.testing.assert_array_equal(times, stamps)
    assert breaks == [2000 - 87]
    assert (tally.losses, tally.bridged, tally.missing) == (2, pytest.approx(87 / SFREQ), pytest.approx(0.5))


def test_maps_go_on_over_a_few_lost_packets():
    samples, times = eeg()[0], np.arange(2400) / RATE
    kept, imager = times % 3 < 2.7, Imager(bare(), Settings(grid=14))
    frames = imager.push(samples[:, kept], times[kept])
    assert np.diff([frame.timestamp for frame in frames]).max() < 0.36
    assert not any("artifact" in frame.quality.flags for frame in frames)


def test_a_late_packet_withdraws_no_map_and_a_gap_does_at_once():
    samples, times, imager = eeg()[0], np.arange(2400) / RATE, Imager(bare(), Settings(grid=14))
    stamps = np.where(times < 8, times, np.maximum(times, 8.8)) + 2 * (times >= 4)
    pauses = {}
    for start in range(0, 2400, 10):
        imager.push(samples[:, start : start + 10], stamps[start : start + 10])
        pauses[times[start]] = imager.pause
    assert all(pause is None for time, pause in pauses.items() if not 4 <= time < 5)
    assert "2.00 s of samples are missing" in pauses[4.15]


def test_a_recording_that_was_stamped_on_arrival_gives_the_same_maps_as_an_even_one(tmp_path):
    even = 1000 + np.arange(2400) / RATE
    late = even + np.clip(0.7 - (even - 1001) % 1.3, 0, None) * (even > 1001)
    results = []
    for stamps in (even, late):
        (tmp_path / "a.xdf").write_bytes(xdf_bytes(eeg_stream(stamps)))
        results.append(image_file(tmp_path / "a.xdf"))
    (expected, _), (stored, account) = results
    np.testing.assert_array_equal(stored["maps"], expected["maps"])
    np.testing.assert_allclose(stored["times"][:-8], expected["times"][:-8], atol=0.011)
    assert error_of(stored, eeg()[1]) < 15
    assert "111 made of 111 due" in account
    assert "Breaks: none; samples that came up to 0.70 s late" in account


def test_a_clock_that_stepped_while_the_service_was_behind_ends_at_the_least_delay():
    clock = SenderClock(10, 0.25)
    clock.observe(np.array([500.0]), now=500.0)
    clock.observe(np.array([485.1]), now=500.9)  # The inlet has not caught up yet.
    clock.observe(np.arange(485.2, 485.95, 0.1), now=500.91)
    assert clock.shift == pytest.approx(15, abs=0.02)


def test_each_marker_stream_has_a_clock_of_its_own():
    lsl, senders, third = MarkerClock(), MarkerClock(), MarkerClock()
    assert [lsl.time_of(stamp, 500, -1.8e9) for stamp in (492, 530, 1e9, 500)] == [492, 530, 1e9, 500]
    assert senders.time_of(1.8e9 + 497, 500, -1.8e9) == 497
    assert [third.time_of(stamp, now, 0.0) for stamp, now in ((7, 500), (9, 502.4))] == [500, 502]
    assert (lsl.notes, senders.notes, "arrival" in third.notes[0]) == ([], [], True)
