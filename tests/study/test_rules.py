"""A protocol's logic, on signals that the tests make up."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rtsource import RtsourceError, Settings
from rtsource.experiment.protocol.plan import Plan
from rtsource.experiment.protocol.runner import Judgement, Runner
from rtsource.frames import Frame, Quality
from rtsource.settings.protocol import Protocol, read_protocol

STEP = 0.05
QUALITY = Quality((), 1, 1.0, 0.0, {}, 0.0, 0.0, ())
FRAME = Frame(1, 0.0, "", "", "", (8, 13), np.empty(0), (), (), {}, {}, 100.0, QUALITY, decode=("a", "b"))
TRAIN = {"name": "train", "seconds": 1000, "reward": "r"}


class Bench:
    """The signals `decoded.a` and `decoded.b` are whatever it is fed."""

    def __init__(self, participant=None, carried=(), **protocol):
        host = SimpleNamespace(begin_block=lambda *_: None, end_block=lambda *_: None)
        plan, self.log, self.now = Plan(Protocol.model_validate(protocol), dict(carried)), [], 0.0
        self.runner = Runner(plan, participant, host, self.log, self.now)
        self.runner.act("start")

    def feed(self, values, others=0.0, flags=()):
        states = []
        for value, other in np.broadcast(values, others):
            self.now += STEP
            self.runner.advance(self.now, STEP, False)
            decoded = {"a": float(value), "b": float(other)}
            states.append(self.runner.judge(replace(FRAME, decoded=decoded, quality=replace(QUALITY, flags=flags))))
        return states

    def events(self, kind):
        return [entry for entry in self.log if entry.kind == kind]


def rewarding(*rules, blocks=(TRAIN,), sham=None, **reward):
    rules = [{"signal": "decoded.a", **rule} for rule in rules]
    return Bench(rewards={"r": {"rules": rules, **reward}}, blocks=blocks, sham=sham)


def rewarded(states):
    return [state.reward for state in states]


def wandering(seconds, seed):
    """Skewed, slow and drifting, like a band's power."""
    rng, count = np.random.default_rng(seed), round(seconds / STEP)
    return np.exp(np.convolve(rng.standard_normal(count + 9), np.ones(10) / 5, "valid") + np.linspace(0, 1, count))


@pytest.mark.parametrize(("direction", "expected"), [("up", [False, False, True]), ("DOWN", [True, False, False])])
def test_a_fixed_threshold(direction, expected):
    states = rewarding({"threshold": 2, "direction": direction}).feed([1, 2, 3])
    assert rewarded(states) == expected
    assert [state.level > 0 for state in states] == expected


@pytest.mark.parametrize(("combine", "expected"), [("all", [0, 0, 0, 1]), ("any", [0, 1, 1, 1])])
def test_rules_combine(combine, expected):
    bench = rewarding({"threshold": 0.5}, {"signal": "decoded.b", "threshold": 0.5}, combine=combine)
    assert rewarded(bench.feed([0, 1, 0, 1], [0, 0, 1, 1])) == expected


def test_a_hold_starts_over_after_a_dip_a_flag_and_an_inhibition():
    bench = rewarding({"threshold": 0}, hold=0.2, inhibit=[{"signal": "decoded.b", "threshold": 5}])
    held = [False] * 4 + [True]
    assert rewarded(bench.feed([1] * 5 + [-1] + [1] * 5)) == [*held, False, *held]
    for spoil, reason in (
        ({"flags": ("late",)}, "late"),
        ({"others": 9}, "inhibited"),
        ({"others": np.nan}, "no_value"),
    ):
        (state,) = bench.feed([1], **spoil)
        assert (state.reward, state.withheld) == (False, reason)
        assert rewarded(bench.feed([1] * 5)) == held


def test_flagged_values_neither_score_nor_move_a_threshold():
    calm, disturbed = (rewarding({"threshold": "staircase"}) for _ in range(2))
    for bench in (calm, disturbed):
        bench.feed(wandering(20, 0))
    score = disturbed.runner.state.score
    assert {(state.reward, state.value, state.score) for state in disturbed.feed([1e9] * 40, flags=("artifact",))} == {
        (False, None, score)
    }
    assert disturbed.feed([1])[0].threshold == calm.feed([1])[0].threshold


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rule", "hold"), [({"threshold": "percentile"}, 0), ({"threshold": "staircase"}, 0.3)])
@pytest.mark.parametrize(("direction", "rate"), [("up", 0.3), ("down", 0.6)])
def test_an_adaptive_threshold_holds_its_rate(rule, hold, direction, rate, seed):
    states = rewarding({**rule, "direction": direction, "rate": rate}, hold=hold).feed(wandering(400, seed))
    assert np.mean(rewarded(states)) == pytest.approx(rate, abs=0.05)


def test_a_staircase_holds_its_rate_while_the_signal_keeps_rising():
    rising = 10 + np.random.default_rng(0).standard_normal(2400) + np.linspace(0, 5, 2400)
    states = rewarding({"threshold": "staircase", "rate": 0.4}).feed(rising)
    assert np.mean(rewarded(states)) == pytest.approx(0.4, abs=0.05)


def test_a_reference_block_fixes_a_z_score_and_a_percentile():
    rest, blocks = wandering(10, 1)[:199], [{"name": "rest", "seconds": 10}, TRAIN]
    for rule, expected in (
        ({"threshold": "z-score", "z": 2, "direction": "down"}, rest.mean() - 2 * rest.std()),
        ({"rate": 0.2}, np.quantile(rest, 0.8)),
    ):
        bench = rewarding({**rule, "reference": "rest"}, blocks=blocks)
        bench.feed(rest)
        assert [state.threshold for state in bench.feed(100 * wandering(5, 2))] == pytest.approx([expected] * 100)


@pytest.mark.parametrize(
    ("schedule", "every", "mean", "is_even"),
    [
        ("fixed-ratio", 3, 1.5, True),
        ("variable-ratio", 3, 1.5, False),
        ("fixed-interval", 2, 2, True),
        ("variable-interval", 2, 2.26, False),
    ],
)
def test_a_schedule_scores_as_often_as_it_says(schedule, every, mean, is_even):
    """A variable interval waits for the next success: 0.5 / (1 - exp(-0.25)) seconds on average."""
    (bench := rewarding({"threshold": 0}, period=0.5, schedule=schedule, every=every)).feed(np.ones(19_000))
    gaps = np.diff([event.timestamp for event in bench.events("reward")])
    assert gaps.mean() == pytest.approx(mean, rel=0.15)
    assert (gaps.std() < 1e-6) == is_even


def test_flicker_scores_no_faster_than_the_period():
    assert rewarding({"threshold": 0}, period=1).feed([1, -1] * 100)[-1].score == 10


def test_blocks_repeat_shuffle_by_seed_and_participant_and_do_not_drift():
    cues = [{"name": name, "seconds": 0.33, "repeat": 3} for name in ("left", "right")]

    def cued(seed, participant):
        bench = Bench(
            participant, seed=seed, blocks=[{"name": 7, "seconds": 1}, {"blocks": cues, "repeat": 4, "shuffle": True}]
        )
        assert bench.feed(np.zeros(200))[-1].state == "finished"
        assert [event.timestamp for event in bench.events("block")] == pytest.approx([0, *(1 + 0.33 * np.arange(24))])
        return [event.label for event in bench.events("block")]

    names = cued(1, "a")
    assert names[0] == "7"
    assert all(Counter(names[at : at + 6]) == {"left": 3, "right": 3} for at in range(1, 25, 6))
    assert names == cued(1, "a") != cued(2, "a")
    assert names != cued(1, "b")


def test_a_rest_comes_before_each_shuffled_cue():
    cues = [{"name": name, "seconds": 0.3, "repeat": 4} for name in ("left", "right")]
    bench = Bench(blocks=[{"blocks": cues, "shuffle": True, "before_each": {"name": "rest", "seconds": 0.2}}])
    assert bench.feed(np.zeros(200))[-1].state == "finished"
    names = [event.label for event in bench.events("block")]
    assert names[::2] == ["rest"] * 8
    assert names[1::2] != sorted(names[1::2]) == ["left"] * 4 + ["right"] * 4


def test_pause_skip_stop_and_markers():
    bench = Bench(blocks=[{"name": "wait", "until": "go"}, {"name": "a", "seconds": 1}, {"name": "b", "seconds": 9}])
    runner = bench.runner
    runner.marker("other", 0.0)
    assert bench.feed(np.zeros(100))[-1].block == "wait"
    runner.marker("go", bench.now)
    bench.feed(np.zeros(10))
    runner.act("pause")
    assert bench.feed(np.zeros(100))[-1].remaining == pytest.approx(0.5)
    with pytest.raises(RtsourceError, match="it can start or stop"):
        runner.act("skip")
    for action in ("start", "skip", "stop", "start"):
        runner.act(action)
    kinds = ["started", "block", "block", "paused", "resumed", "block", "stopped", "started", "block"]
    assert [entry.kind for entry in bench.log] == kinds


def test_markers_may_give_the_order():
    bench = Bench(order="markers", blocks=[{"name": 1, "seconds": 1, "instruction": "Left"}, {"name": "rest"}])
    seen = []
    for label in ("nothing", "rest", "1.0", "nothing", "rest"):
        bench.runner.marker(label, bench.now)
        seen.append(bench.feed(np.zeros(15))[-1].block)
    assert seen == [None, "rest", "1", None, "rest"]


def test_a_sham_shows_an_earlier_block_whatever_the_participant_does_and_only_the_log_says_so():
    blocks, rest = [{"name": "rest", "seconds": 20}, TRAIN], wandering(20, 0)[:399]
    benches = [rewarding({}, blocks=blocks, sham={"block": "rest", "share": share}) for share in (1, 1, 0)]
    first, second, true = (
        bench.feed(np.append(rest, wandering(60, seed)))[400:] for seed, bench in enumerate(benches, start=1)
    )
    assert first == second
    assert {state.value for state in first} <= set(rest)
    assert np.mean(rewarded(first)) == pytest.approx(0.5, abs=0.1)
    varying = dict.fromkeys(("value", "threshold", "level", "reward", "score"))
    assert [replace(state, **varying) for state in first] == [replace(state, **varying) for state in true]
    judgements = [[entry for entry in bench.log if isinstance(entry, Judgement)] for bench in benches]
    assert [{entry.is_sham for entry in own} for own in judgements] == [{True}, {True}, {False}]
    assert [entry.true.value for entry in judgements[0]] == wandering(60, 1).tolist()
    assert benches[0].feed([1], flags=("artifact",))[0].withheld == "artifact"


def test_sham_is_allocated_by_seed_in_its_share():
    def shams(by, participant):
        blocks = [{"name": "rest", "seconds": 5}, {**TRAIN, "repeat": 8}]
        protocol = Protocol(
            rewards={"r": {"rules": [{"signal": "x"}]}}, blocks=blocks, sham={"block": "rest", "by": by, "share": 0.25}
        )
        return tuple(planned.is_sham for planned in Plan(protocol).sequence(participant)[1:])

    people = [f"sub-{number}" for number in range(400)]
    whole = Counter(shams("participant", name) for name in people)
    assert set(whole) == {(True,) * 8, (False,) * 8}
    assert whole[(True,) * 8] == pytest.approx(100, abs=30)
    assert {sum(shams("block", name)) for name in people} == {2}
    assert len({shams("block", name) for name in people}) == 28


RULE = '[rewards.r]\nrules = [{ signal = "x", %s }]\n'
BLOCK = '[[blocks]]\nname = "a"\nseconds = 5\nreward = "r"\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "blocks is missing"),
        ('version = 2\n[[blocks]]\nname = "a"\nseconds = 1', "later rtsource"),
        ('[[blocks]]\nname = "a"', "never ends"),
        ('[[blocks]]\nname = "a"\nsecnds = 1', "entry 1: 'secnds' is not known; write 'seconds'"),
        ('[[blocks]]\nname = "a"\nseconds = 1\nseed = 3', "above the first"),
        ('[[blocks]]\nrepeat = 9999\nblocks = [{ name = "a", seconds = 1, repeat = 2 }]', "repeat less"),
        (BLOCK, "unknown reward"),
        (RULE % 'threshold = "median"' + BLOCK, "one of percentile"),
        (RULE % "rate = 40" + BLOCK, "less than 1"),
        (RULE % "threshold = 3, rate = 0.2" + BLOCK, "rate counts only if"),
        (RULE % 'threshold = "carried"' + BLOCK, "thresholds_from"),
        (RULE % 'reference = "later"' + BLOCK + '[[blocks]]\nname = "later"\nseconds = 5', "before its own"),
        (RULE % "rate = 0.5" + BLOCK + "[sham]\nshare = 1", "either run or block"),
    ],
)
def test_a_bad_protocol_is_refused_with_its_cause(tmp_path, text, complaint):
    (path := tmp_path / "protocol.toml").write_text(text)
    with pytest.raises(RtsourceError, match=complaint):
        read_protocol(path)


def test_a_signal_must_exist_and_have_values_where_they_are_needed():
    settings = Settings(regions={"hand": {"preset": "left-hand-motor"}})
    blocks = [{"name": "rest", "seconds": 10, "baseline": True}, TRAIN]
    for rule, complaint in (
        ({"signal": "hand.envelop"}, "such as 'hand.envelope'"),
        ({"signal": "hand.z", "reference": "rest"}, "until the baseline"),
    ):
        with pytest.raises(RtsourceError, match=complaint):
            Plan(Protocol(rewards={"r": {"rules": [rule]}}, blocks=blocks)).require_fits(settings, has_baseline=False)
