"""The service's life cycle: start everything, wait for a signal or a failure, end everything."""

import asyncio
import logging
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial

import uvicorn
from threadpoolctl import threadpool_limits

from rtsource.formats.protocol_log import Entry
from rtsource.output.hub import Hub
from rtsource.output.mqtt import BrokerAddress, Publisher, topic_root
from rtsource.output.web.app import create_app
from rtsource.run.compiler import compile_kernels
from rtsource.run.planning import check_settings
from rtsource.run.run import Run
from rtsource.service.background import in_background
from rtsource.service.controls import Controls
from rtsource.service.embedded_broker import EmbeddedBroker
from rtsource.service.events import Announcer
from rtsource.service.network import Network, authority, listen
from rtsource.service.outputs import Outlet, Outputs
from rtsource.service.recordings import Recordings
from rtsource.service.station import Station
from rtsource.service.status import StatusBoard
from rtsource.settings import Settings

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 0.6


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles them, since more than the web server has to end."""
        yield


@dataclass(frozen=True)
class _Opened:
    """What has to be had before the event loop starts, and given back after it."""

    listener: socket.socket
    broker: BrokerAddress
    embedded: EmbeddedBroker | None
    outlets: list[Outlet]
    recordings: Recordings


def serve(
    stream: str,
    settings: Settings,
    network: Network,
    outputs: Outputs,
    progress: Callable[[float], None],
    on_listening: Callable[[str], object] = lambda url: None,
    listeners: Sequence[Callable[[Entry], None]] = (),
) -> None:
    """Run until SIGINT or SIGTERM. Call it from the main thread."""
    check_settings(settings)
    # The engine gives up the GIL in every array operation; by default it could wait 5 ms to get it back.
    sys.setswitchinterval(1e-4)
    # The broker and the search for the stream leave time for this.
    threading.Thread(target=compile_kernels, name="rtsource", daemon=True).start()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # An analysis must not take the engine's core.
        listener = stack.enter_context(listen(network.host, network.port, "--port"))
        broker, embedded = network.broker, None
        if broker is None:
            embedded = stack.enter_context(closing(EmbeddedBroker(network)))
            broker = embedded.address
        run, outlets = Run(settings), outputs.outlets(network.station)
        run.listeners += listeners
        opened = _Opened(listener, broker, embedded, outlets, stack.enter_context(closing(Recordings(run, outputs))))

        url = f"http{'s' if network.tls_cert else ''}://{authority(network.own_address, listener.getsockname()[1])}/"
        log.info("Viewer and API: %s", url)
        if settings.protocol:
            log.info("The participant's screen: %sfeedback", url)
        log.info("MQTT: %s, topics %s/#", embedded.url if embedded else broker, topic_root(network.station))
        on_listening(url)
        # aiomqtt needs the selector loop, which is not the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_serve(stream, run, network, progress, opened))


async def _serve(stream: str, run: Run, network: Network, progress: Callable[[float], None], opened: _Opened) -> None:
    hub = Hub(run.settings.analyses)
    board = StatusBoard(network.station, stream, hub)
    announcer = Announcer(run, hub, opened.outlets, opened.recordings)
    controls = Controls(run, board, opened.recordings, announcer)
    station = Station(run, board, hub, opened.outlets, opened.recordings, announcer, progress)
    server = _web_server(hub, controls, network)

    web = asyncio.create_task(server.serve([opened.listener]))
    publisher = Publisher(opened.broker, network.station, hub, controls.status, is_outside=opened.embedded is None)
    loops = [publisher.run(), board.watch_the_engine(), _signalled()]
    loops += [opened.embedded.keep_alive()] if opened.embedded else []
    tasks = [asyncio.create_task(loop) for loop in loops]
    analyses = partial(station.run_analyses, controls.analyse)
    threads = [in_background(work) for work in (station.run, station.follow_markers, station.follow_head, analyses)]
    ended, _ = await asyncio.wait([web, *tasks, *threads], return_when=asyncio.FIRST_COMPLETED)

    station.stop()
    server.should_exit = True
    for task in tasks:
        task.cancel()
    await asyncio.wait([web, *tasks, *threads], timeout=_GOODBYE_SECONDS)
    for outcome in ended:
        outcome.result()


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A request that a stuck client keeps open is cancelled at the exit, which uvicorn reports as a crash."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _web_server(hub: Hub, controls: Controls, network: Network) -> uvicorn.Server:
    logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
    config = uvicorn.Config(
        create_app(hub, controls, network.policy),
        log_config=None,
        access_log=False,
        lifespan="off",
        proxy_headers=False,
        ssl_certfile=network.tls_cert,
        ssl_keyfile=network.tls_key,
        ws="websockets-sansio",
        ws_per_message_deflate=False,  # Floats hardly compress, and each client would pay for trying.
        ws_max_size=4096,
        ws_ping_timeout=None,  # A slow client's answer waits behind the frames that it has not read.
    )
    return _Server(config)


async def _signalled() -> None:
    loop, signalled = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(signalled.set))
    await signalled.wait()
