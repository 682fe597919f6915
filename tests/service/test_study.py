"""A protocol and a decoder in a running service: steered by the client and from the pages, and heard on each output."""

import asyncio
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile

import numpy as np
import pytest
import tomli_w
from playwright.sync_api import expect

from harness.browser import CHROMIUM, browser_page
from harness.clients import mqtt_messages, open_inlet, payloads, websocket_messages
from harness.processes import free_port, unique, wait_for
from rtsource import RtsourceError, Settings
from rtsource.client import AsyncClient, Client
from rtsource.offline.image import image_recording

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
expect.set_options(timeout=60_000)

STREAM, STATION = unique("study"), unique("booth")
MARKUP = "<img src=x onerror=alert(1)>/&amp;"
HANDS = ["left hand", "right hand"]
ALWAYS = {"period": 0.3, "rules": [{"signal": "hand.envelope", "threshold": 1e-12}]}


@pytest.fixture(scope="module")
def simulator(module_processes):
    return module_processes.simulate(STREAM, "--system", "eeg64", "--scenario", "motor-imagery")


@pytest.fixture(scope="module")
def service(module_processes, simulator):
    config = module_processes.settings(f'decode = {HANDS}\nregions.hand.preset = "left-hand-motor"')
    options = ("--grid", 14, "--rate", 10, "--config", config, "--station", STATION, "--lsl-out")
    service = module_processes.serve(STREAM, *options)
    service.wait_for_state("running")
    return service


@pytest.fixture
def client(service):
    return Client(service.url, timeout=60)


def test_every_cue_and_reward_is_on_each_output_and_in_the_replay(service, client, module_processes):
    rule = {"signal": "hand.envelope", "threshold": "staircase", "rate": 0.7, "reference": "rest"}
    blocks = [{"name": "rest", "seconds": 3}, {"name": MARKUP, "until": "enough", "reward": "r", "instruction": "Up"}]
    client.start_recording("run")
    assert client.load_protocol({"rewards": {"r": {"period": 0.3, "rules": [rule]}}, "blocks": blocks}).state == "ready"
    inlet = open_inlet(f"rtsource-{STATION}-events")
    with (
        websocket_messages(service.websocket_url("events"), json.loads) as by_websocket,
        mqtt_messages(service.mqtt_port) as by_mqtt,
    ):
        wait_for(lambda: by_websocket and payloads(by_mqtt, "/events"))  # The simulator's markers.
        client.start_protocol()
        wait_for(lambda: client.protocol().score >= 5)
        client.mark("enough")
        wait_for(lambda: any(event["kind"] == "finished" for event in by_websocket))
        wait_for(lambda: any(b"finished" in payload for payload in payloads(by_mqtt, "/events")))
    client.stop_recording()

    def own(events):
        return [event for event in events if event["kind"] != "marker" or event["label"] == "enough"]

    events, (by_lsl, times) = own(by_websocket), inlet.pull_chunk(1.0)
    rewards = [event["timestamp"] for event in events if event["kind"] == "reward"]
    assert [text for text, _ in by_lsl] == ["started", "rest", MARKUP, *["reward"] * len(rewards), "enough", "finished"]
    assert events == own(map(json.loads, payloads(by_mqtt, "/events"))) == [json.loads(text) for _, text in by_lsl]
    assert times == pytest.approx([event["timestamp"] for event in events], abs=1e-6)
    assert events[2]["timestamp"] - events[1]["timestamp"] == pytest.approx(3, abs=0.05)

    image_recording(module_processes.folder / "run.xdf", out := module_processes.folder / "run.npz", Settings(), print)
    with np.load(out) as replay:
        again = replay["event_times"][replay["event_kinds"] == "reward"] - replay["event_times"][0]
    np.testing.assert_allclose(again, np.subtract(rewards, events[0]["timestamp"]), atol=1e-6)


@pytest.mark.parametrize("transport", ["http", "mqtt"])
def test_the_client_hears_events_in_order(service, client, transport):
    url = service.url if transport == "http" else f"mqtt://127.0.0.1:{service.mqtt_port}"
    events = Client(url, station=STATION, timeout=60).events()
    assert next(events).kind == "marker"
    with ThreadPoolExecutor(1) as pool:
        heard = pool.submit(lambda: [event.label for event in takewhile(lambda own: own.label != "end", events)])
        for label in (*range(30), "end"):
            client.mark(str(label))
    assert [label for label in heard.result() if label.isdigit()] == list(map(str, range(30)))


def test_the_async_client_steers_and_a_refusal_has_its_sentence(service):
    async def steer():
        client = AsyncClient(service.url, timeout=60)
        await client.load_protocol({"rewards": {"r": ALWAYS}, "blocks": [{"name": "a", "seconds": 99, "reward": "r"}]})
        states = [(await act()).state for act in (client.start_protocol, client.pause_protocol, client.stop_protocol)]
        with pytest.raises(RtsourceError, match="finished, so it cannot pause"):
            await client.pause_protocol()
        with pytest.raises(RtsourceError, match="plain file name"):
            await client.load_protocol({"blocks": [{"name": "a", "seconds": 9}], "thresholds_from": "../run.xdf"})
        return states

    assert asyncio.run(steer()) == ["running", "paused", "finished"]
    with pytest.raises(RtsourceError, match="MQTT only carries results"):
        Client(f"mqtt://127.0.0.1:{service.mqtt_port}").start_protocol()


def test_the_client_says_when_no_service_answers():
    with pytest.raises(ConnectionError, match=r"does not answer.*start it"):
        Client(f"http://127.0.0.1:{free_port()}").status()


def test_the_envelope_goes_out_over_lsl(service):
    inlet = open_inlet(f"rtsource-{STATION}-envelopes")
    assert inlet.info().get_channel_labels() == ["hand.envelope", "hand.phase"]
    samples = np.array([inlet.pull_sample(30)[0] for _ in range(500)])
    turns = np.median(np.diff(np.unwrap(samples[:, 1]))) / (2 * np.pi) * inlet.info().nominal_srate()
    assert turns == pytest.approx(10.5, abs=1)
    assert 3e-9 < np.median(samples[:, 0]) < 1e-7


def test_the_decoder_is_read_saved_forgotten_and_loaded(client, tmp_path):
    wait_for(lambda: client.decoder().tested)
    client.update(decode_learning=False)
    assert sum(next(client.summaries()).decoded.values()) == pytest.approx(1)
    assert client.decoder_map(HANDS[0]).shape == (len(next(client.maps()).positions),)
    client.save_decoder(tmp_path / "decoder.npz")
    trials = client.decoder().trials
    client.load_decoder(None)
    assert client.decoder().trials == dict.fromkeys(HANDS, 0)
    client.load_decoder(tmp_path / "decoder.npz")
    assert client.decoder().trials == trials


@pytest.fixture(scope="module")
def pages(service):
    """The operator's and the participant's."""
    with browser_page() as operator:
        both, trouble = (operator, operator.context.new_page()), []
        for page, path in zip(both, ("/", "/feedback"), strict=True):
            page.on("pageerror", lambda error: trouble.append(error))
            page.on("dialog", lambda dialog: trouble.append(dialog))
            page.on(
                "request", lambda request: request.url.startswith((service.url, "data:")) or trouble.append(request)
            )
            page.goto(service.url + path)
        expect(operator.locator("#state")).to_have_text("running")
        yield both
    assert trouble == []


@needs_chromium
def test_both_screens_go_through_a_protocol_and_names_stay_text(pages, simulator, tmp_path):
    operator, participant = pages
    blocks = [{"name": MARKUP, "seconds": 999, "instruction": MARKUP}]
    blocks += [{"name": kind, "seconds": 999, "reward": "r", "display": kind} for kind in ("bar", "circle", "cursor")]
    (path := tmp_path / "protocol.toml").write_text(
        tomli_w.dumps({"name": MARKUP, "sound": True, "rewards": {"r": ALWAYS}, "blocks": blocks})
    )
    operator.set_input_files("#protocol-file", path)
    expect(participant.locator("#instruction")).to_have_text("Get ready.")
    operator.click("#protocol-start")
    expect(operator.locator("#protocol")).to_contain_text(f"{MARKUP}, running: {MARKUP} (1 of 4)")
    expect(participant.locator("#instruction")).to_have_text(MARKUP)
    expect(participant.locator("#cross")).to_be_visible()
    participant.click("main")  # Which lets it sound.
    for display in ("bar", "circle", "cursor"):
        operator.click("#protocol-skip")
        expect(participant.locator(f".rewarded #{display}")).to_be_visible()
        expect(participant.locator(".display:visible")).to_have_count(1)
    assert int(participant.text_content("#score")) > 0
    expect(operator.locator("#protocol-score")).to_contain_text("against 1.00e-12")

    simulator.popen.send_signal(signal.SIGSTOP)
    try:
        expect(participant.locator("#frozen")).to_be_visible()
        expect(participant.locator("body.rewarded")).to_have_count(0)
    finally:
        simulator.popen.send_signal(signal.SIGCONT)
    expect(participant.locator("#frozen")).to_be_hidden()

    operator.click("#protocol-pause")
    expect(participant.locator("#instruction")).to_have_text("Pause")
    operator.click("#protocol-stop")
    expect(participant.locator("#instruction")).to_contain_text("Finished")
    assert [page.locator("img").count() for page in pages] == [0, 0]


@needs_chromium
def test_the_operators_controls_steer_the_run(pages, service, module_processes):
    page = pages[0]
    page.fill("#recording-name", "from the page")
    page.click("#recording-switch")
    expect(page.locator("#recording-switch")).to_have_text("Stop recording")
    page.select_option("#add-named", label="precentral-rh")
    page.select_option("#pair-first", "hand")
    page.select_option("#pair-second", "precentral-rh")
    page.click("#add-pair button")
    expect(page.locator("#regions")).to_contain_text("hand / precentral-rh")
    expect(page.locator("#peaks")).to_contain_text("central-")
    page.select_option("#shown", label="Condition: right hand")
    page.select_option("#versus", label="against rest")
    expect(page.locator("#unit")).to_contain_text("contrast (dB)")
    page.select_option("#shown", label="Decoder: right hand")
    expect(page.locator("#unit")).to_have_text("decoder (dB)")
    page.select_option("#shown", "")
    page.select_option("#method", "array-gain")
    page.fill("#band-low", "9.5")
    page.click("#set-band button")
    expect(page.locator("#unit")).to_contain_text("9.5\N{EN DASH}13 Hz")
    page.click("#recording-switch")
    expect(page.locator("#recording-switch")).to_have_text("Record")
    assert (module_processes.folder / "from the page.xdf").stat().st_size
    assert service.status()["method"] == "array-gain"


BOXES = "selector => [...document.querySelectorAll(selector)].map(item => item.getBoundingClientRect().toJSON())"
COLOURS = "canvas => new Set(new Uint32Array(canvas.getContext('2d').getImageData(0, 0, 999, 999).data.buffer)).size"


@needs_chromium
@pytest.mark.parametrize(("width", "height"), [(1366, 768), (1920, 1080), (820, 1180)])
def test_the_operators_page_fills_its_window_and_no_more(pages, width, height):
    page = pages[0]
    page.set_viewport_size({"width": width, "height": height})
    parts = page.evaluate(BOXES, "header, main > *")
    assert sum(box["width"] * box["height"] for box in parts) > 0.85 * width * height
    for box in parts + page.evaluate(BOXES, "canvas:not(#colour-bar)"):
        assert 0 <= box["left"] < box["right"] - 60 <= width - 60
        assert 0 <= box["top"] < box["bottom"] - 25 <= height - 25
    for plot in ("traces", "raw", "spectrum", "layout"):
        wait_for(lambda plot=plot: page.eval_on_selector(f"#{plot}", COLOURS) > 10)


@needs_chromium
def test_the_api_page_needs_no_network(pages, service):
    pages[1].goto(f"{service.url}/docs")
    expect(pages[1].locator("[data-path='/v1/protocol/{action}']")).to_be_visible()
