"""Whatever happens, and in whatever order, an unflagged value of a steady source stays near the truth."""

import random

import pytest

from harness.runs import TRUE_POWER, Rig

STEPS = 25
FAULTS = ["nan@0.3+0.01", "nan@0+1", "flat@0.2+1", "railed@0+2", "noisy@0+2", "blink@0.4", "muscle@0.3", "jump@0.5+0.4"]


def happenings(rig, rng):
    """By name. A function that returns frames has fed some samples too."""

    def step_clock():
        rig.now += rng.choice([0.6, 20, -5])

    run = rig.run
    anywhere = {
        "faults": lambda: rig.feed(2, *rng.sample(FAULTS, rng.choice([1, 2]))),
        "more faults": lambda: rig.feed(2, *rng.sample(FAULTS, 3)),
        "clock": step_clock,
        "reconnection": lambda: rig.connect(sfreq=rng.choice([200, 250]), without=rng.choice([0, 2])),
        "band": lambda: run.update(band=rng.choice([(8, 13), (7, 14), (8.5, 12)])),
        "bands": lambda: run.update(bands=rng.choice([{}, {"beta": (15, 25)}, {"beta": (13, 30)}, {"slow": (1, 4)}])),
        "method": lambda: run.update(method=rng.choice(["pseudo-z", "nai", "lcmv"]), prune=rng.choice(["auto", "off"])),
        "rate": lambda: run.update(rate=rng.choice([2, 4, 10])),
        "baseline": lambda: run.record_baseline(4),
        "marker": lambda: run.mark(rig.now + rng.choice([0, -4, -1e3, 1e9]), rng.choice(["baseline", "go"])),
        "participant": rig.new_participant,
    }
    return anywhere | ({"head": lambda: rig.move_head(rng.choice([-8, 0, 8]))} if rig.system == "axial160" else {})


@pytest.mark.parametrize("seed", range(6))
def test_an_unflagged_value_stays_near_the_truth(seed):
    rng = random.Random(seed)
    rig = Rig(["axial160", "eeg64"][seed % 2], seed=seed // 2, baseline_seconds=5)
    choices, history, judged, last_seq = happenings(rig, rng), [], 0, 0
    for _ in range(STEPS):
        history.append(rng.choice(list(choices)))
        for frame in [*(choices[history[-1]]() or ()), *rig.feed(rng.choice([0.2, 1, 3, 6]))]:
            assert frame.previous_seq == last_seq < frame.seq, history
            last_seq, hand = frame.seq, frame.regions["hand"]
            if not frame.quality.flags:
                judged += 1
                for level in (hand, hand.smoothed):
                    assert 0.4 < level.power / TRUE_POWER < 2.5, history
                    assert abs(level.db or 0) < 3, history
    assert judged > 20
