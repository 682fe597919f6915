"""A moving head and evoked averages in a running service: over LSL and REST, on the page, and in a replay."""

import threading

import numpy as np
import pylsl
import pytest
from playwright.sync_api import expect

from harness.browser import CHROMIUM, browser_page
from harness.processes import unique, wait_for
from rtsource import Settings
from rtsource.client import Client
from rtsource.offline.image import image_recording
from simulators.synthetic import LEFT

expect.set_options(timeout=60_000)

STREAM, POSITIONS, MARKUP = unique("helmet"), unique("camera"), "<img src=x onerror=alert(1)>/&amp;"
SCENARIO = f"""
sources = [{{ name = "s", position = {list(LEFT)}, moment_nam = 80, response = {{ latency = 0.1 }} }}]
phases = [{{ label = "{MARKUP}", duration = 0.5 }}]
head.coils = [293, 307, 314, 328]
head.moves = [{{ time = 0.1, shift_mm = [0, 0, -15] }}, {{ time = 999, shift_mm = [0, 0, -15] }}]
"""


@pytest.fixture(scope="module")
def simulator(module_processes):
    return module_processes.simulate(STREAM, "--system", "axial160", "--scenario", module_processes.settings(SCENARIO))


@pytest.fixture(scope="module")
def service(module_processes, simulator):
    config = module_processes.settings(f'head_tracking = true\nevoked = ["{MARKUP}"]\nevoked_window = [-0.15, 0.3]')
    service = module_processes.serve(STREAM, "--grid", 11, "--rate", 5, "--config", config)
    service.wait_for_maps()
    wait_for(lambda: service.get("/v1/evoked").json()[MARKUP]["trials"] >= 21)
    return service


def test_the_head_is_found_from_the_streams_own_description(service):
    head = service.get("/v1/summary").json()["head"]
    assert (head["displacement"], head["goodness"]) == pytest.approx((0.015, 1), abs=0.002)


def test_the_average_is_imaged_where_the_source_is_in_the_head(service):
    result = Client(service.url).evoked_map(MARKUP, 0.1, "dipole")
    assert np.linalg.norm(np.subtract(result.sources[0].position, LEFT)) < 0.005
    assert result.sources[0].strength == pytest.approx(80e-9, rel=0.4)
    assert Client(service.url).evoked(MARKUP).samples.shape == (160, 451)
    assert Client(service.url).components(MARKUP, 1)[0].goodness > 0.9


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_the_operator_sees_the_head_and_steps_through_the_average(service):
    with browser_page() as page:
        page.goto(f"{service.url}/?plain")
        expect(page.locator("#head")).to_contain_text("mm off")
        page.select_option("#shown", label=f"Evoked: {MARKUP}")
        expect(page.locator("#unit")).to_contain_text("dspm (ratio), at")
        box = page.locator("#traces").bounding_box()
        page.mouse.click(box["x"] + 2, box["y"] + 20)
        expect(page.locator("#unit")).to_contain_text("at -150 ms")
        page.select_option("#shown", label=f"Components: {MARKUP}")
        expect(page.locator("#unit")).to_contain_text("MUCA")
        expect(page.locator("#evoked")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0


def test_positions_come_from_a_stream_and_replay_alike(processes, simulator):
    config = processes.settings(f'head_tracking = true\nhead_positions = "{POSITIONS}"')
    service = processes.serve(STREAM, "--grid", 20, "--rate", 5, "--config", config)
    service.wait_for_maps()
    client, stopping = Client(service.url, timeout=60), threading.Event()
    wait_for(lambda: any("check head_positions" in note for note in client.status().notes))
    assert "head_lost" in next(client.summaries()).quality.flags
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(POSITIONS, "Position", 7, 0, "float32", POSITIONS))

    def send():
        while not stopping.wait(0.1):
            outlet.push_sample([0, 0, 0, 0, 0, 0.055, 0.99])

    threading.Thread(target=send).start()
    try:
        wait_for(lambda: next(client.summaries()).head.goodness)
        client.start_recording("run")
        live = [summary for summary, _ in zip(client.summaries(), range(10), strict=False)][-1]
        client.stop_recording()
    finally:
        stopping.set()
    assert (live.head.device_to_head[2][3], live.head.goodness) == pytest.approx((0.055, 0.99))
    image_recording(processes.folder / "run.xdf", out := processes.folder / "run.npz", Settings(), print)
    with np.load(out) as replay:
        column = list(replay["region_labels"]).index("head.displacement")
        assert replay["region_values"][:, column] == pytest.approx(live.head.displacement)
        assert np.float32(live.peaks[0].value) in np.nanmax(replay["maps"], axis=1)
