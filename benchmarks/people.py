"""Real people, streamed causally through the public API with the template head and the defaults.

Arguments pick parts: fists, artifacts, eyes, added, rest. Intervals are 95%, over people.
"""

import sys
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import stats

from benchmarks.people_rivals import CLASSIFIERS, InverseRivals, trained_aucs
from benchmarks.report import mean_and_interval, table
from benchmarks.streams import in_parallel
from harness import people
from harness.people import ARTIFACTS, EXECUTED, EYES_CLOSED, EYES_OPEN, IMAGINED, Session, people_with

BETA, ALPHA = (15, 25), (8, 13)
TASKS = {
    "executed, 15-25 Hz": (EXECUTED, BETA),
    "executed, 8-13 Hz": (EXECUTED, ALPHA),
    "imagined, 8-13 Hz": (IMAGINED, ALPHA),
}
SOURCES_A_PERSON, ADDED_UNTIL = 6, 45


def one_person(runs, band, person):
    session = Session(person, runs, band)
    rivals = InverseRivals(session)
    levels = {"rtsource": session.hand_levels(), "Laplacian": session.laplacian_levels()}
    levels |= {name: rivals.hand_levels(name) for name in rivals.kernels}
    places = {"rtsource": session.strongest_decrease()} | {
        name: rivals.strongest_decrease(name) for name in rivals.kernels
    }
    changes = sum(one != other for one, other in pairwise(session.bad_channels))
    return {
        "aucs": {name: people.untrained_aucs(level, session.labels) for name, level in levels.items()}
        | {name: trained_aucs(session, name) for name in CLASSIFIERS},
        "mm": {name: people.mm_from_a_hand_area(place) for name, place in places.items()},
        "flagged": session.flagged.mean(),
        "changes": changes / (len(session.times) / people.FRAMES_A_SECOND / 60),
    }


def count_and_interval(hits):
    low, high = stats.binomtest(int(np.sum(hits)), len(hits)).proportion_ci(method="wilson")
    return f"{np.sum(hits)} of {len(hits)} ({low:.0%} to {high:.0%})"


def fists():
    results = {
        task: in_parallel(partial(one_person, runs, band), people_with(runs[0])) for task, (runs, band) in TASKS.items()
    }
    someone = next(iter(results.values()))[0]
    table(
        ["within 30 mm of a hand area", *someone["mm"]],
        [
            [task, *(count_and_interval([one["mm"][name] < 30 for one in group]) for name in someone["mm"])]
            for task, group in results.items()
        ],
    )
    for index, question in enumerate(("left or right", "moving or at rest")):
        aucs = {
            name: [np.array([one["aucs"][name][index] for one in group]) for group in results.values()]
            for name in someone["aucs"]
        }
        rows = [[name, *(mean_and_interval(group, ".2f") for group in groups)] for name, groups in aucs.items()]
        gains = [ours - theirs for ours, theirs in zip(aucs["rtsource"], aucs["Laplacian"], strict=True)]
        table(
            [question, *results],
            [*rows, ["rtsource less Laplacian", *(mean_and_interval(gain, "+.3f") for gain in gains)]],
        )
    table(
        ["", "frames flagged", "in the worst person", "changes of the bad channels a minute"],
        [
            [
                task,
                mean_and_interval([one["flagged"] for one in group], ".1%"),
                f"{max(one['flagged'] for one in group):.0%}",
                f"{np.mean([one['changes'] for one in group]):.2f}",
            ]
            for task, group in results.items()
        ],
    )


def artifacts():
    rows = []
    for band in (BETA, ALPHA):
        moved = in_parallel(partial(people.moved_by_artifacts, band=band, seed=1), people_with(EXECUTED[0]))
        by_kind = [[flagged for one in moved for name, flagged in one if name == kind] for kind in ARTIFACTS]
        every = [flagged for one in moved for _, flagged in one]
        rows.append(
            [
                f"{band[0]}-{band[1]} Hz",
                *(f"{sum(flags)} of {len(flags)}" for flags in by_kind),
                f"{np.mean(every):.1%}",
            ]
        )
    table(["moved frames that are flagged", *ARTIFACTS, "all"], rows)


def eyes():
    shares = in_parallel(people.behind_with_closed_eyes, people_with(EYES_CLOSED))
    table(["eyes closed", "maps"], [["top peak behind y = -50 mm", mean_and_interval(shares, ".0%")]])


def found_and_significant(case):
    index, person = case
    outcomes = []
    for source in range(index * SOURCES_A_PERSON, (index + 1) * SOURCES_A_PERSON):
        peaks = [frame.peaks[0] for frame in people.rest_against_baseline(person, BETA, source, ADDED_UNTIL)]
        near = np.linalg.norm([peak.position for peak in peaks] - people.cortical_sources()[0][source], axis=1) < 0.015
        outcomes.append((near.mean(), np.mean(near & [peak.p < 0.05 for peak in peaks])))
    return np.mean(outcomes, axis=0)


def added():
    people.cortical_sources()
    shares = np.transpose(in_parallel(found_and_significant, enumerate(people_with(EYES_OPEN))))
    table(
        ["50 nAm at 20 Hz", "within 15 mm", "and p < 0.05"],
        [["maps", *(mean_and_interval(row, ".0%") for row in shares)]],
    )


def false_alarms(band, person):
    frames = people.rest_against_baseline(person, band)
    return np.mean([frame.peaks[0].p < 0.05 for frame in frames if not frame.quality.flags])


def rest():
    rows = []
    for band in (BETA, ALPHA):
        shares = in_parallel(partial(false_alarms, band), people_with(EYES_OPEN))
        rows.append(
            [f"{band[0]}-{band[1]} Hz", mean_and_interval(shares, ".0%"), ", ".join(f"{one:.0%}" for one in shares)]
        )
    table(["rest against its own baseline", "unflagged maps with p < 0.05", "by person"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fists, artifacts, eyes, added, rest)}
    for name in sys.argv[1:] or parts:
        parts[name]()
