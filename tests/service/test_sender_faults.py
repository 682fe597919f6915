import json

import numpy as np
import pytest

from harness.clients import websocket_messages
from harness.faults import run_through_faults
from harness.processes import unique, wait_for
from simulators.systems import system_named


@pytest.fixture(scope="module")
def run(module_processes):
    return run_through_faults(module_processes)


@pytest.mark.parametrize(
    ("index", "words", "sfreq", "channels"),
    [
        (0, "samples are missing", 500, 64),
        (1, "stepped back by 5.00 s", 500, 64),
        (2, "sends no samples", 500, 64),
        (3, "was lost", 250, 64),
        (4, "was lost", 250, 54),
    ],
    ids=["gap", "backward", "silent", "other rate", "other channels"],
)
def test_the_state_changes_the_map_is_withdrawn_and_imaging_resumes(run, index, words, sfreq, channels):
    outage = run[0][index]
    assert words in outage.detail
    assert outage.latest_map_code == 503
    assert (outage.resumed["stream"]["sfreq"], outage.resumed["stream"]["channels"]) == (sfreq, channels)


def test_no_map_passes_for_fresh_with_a_wrong_time(run):
    arrivals, summaries = zip(*run[1], strict=True)
    assert np.all(np.diff([summary["seq"] for summary in summaries]) > 0)
    ages = np.subtract(arrivals, [summary["timestamp"] for summary in summaries])
    late = np.array(["late" in summary["quality"]["flags"] for summary in summaries])
    assert np.all((np.abs(ages) < 1.5) | late)


def test_maps_go_on_while_a_new_head_position_is_computed(processes):
    processes.simulate(name := unique("moving"), "--system", "axial160")
    service = processes.serve(name, "--grid", 8)
    service.wait_for_maps()
    transform = system_named("axial160")["dev_head_t"]["trans"]
    transform[0, 3] += 0.0071

    def put(matrix):
        return service.request("PUT", "/v1/head-position", json={"device_to_head": matrix.tolist()})

    with websocket_messages(service.websocket_url("summary"), json.loads) as summaries:
        assert put(transform).status_code == 204
        moving = [summary for summary in summaries if "head_moved" in summary["quality"]["flags"]]
        wait_for(lambda: "head_moved" not in summaries[-1]["quality"]["flags"])
    assert len(moving) > 3
    transform[2, 3] += 0.2
    assert "check their unit and device_to_head" in put(transform).json()["detail"]
