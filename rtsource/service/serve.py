"""The service's life cycle: start everything, wait for a signal or a failure, end everything."""

import asyncio
import logging
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

import uvicorn
from threadpoolctl import threadpool_limits

from rtsource.output.hub import Hub
from rtsource.output.mqtt import BrokerAddress, Publisher, topic_root
from rtsource.output.web.access import RequireToken
from rtsource.output.web.app import create_app
from rtsource.service.background import in_background
from rtsource.service.board import Board
from rtsource.service.controls import Controls
from rtsource.service.network import Network, embedded_broker, listen
from rtsource.service.planning import check_settings
from rtsource.service.sinks import Outputs, Sinks
from rtsource.service.station import Station
from rtsource.settings import Settings

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 0.6


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles them, since more than the web server has to end."""
        yield


def serve(
    stream: str,
    settings: Settings,
    network: Network,
    outputs: Outputs,
    progress: Callable[[float], None],
    on_listening: Callable[[str], object] = lambda url: None,
) -> None:
    """Run until SIGINT or SIGTERM. Call it from the main thread."""
    check_settings(settings)
    root = topic_root(network.station)
    # The engine gives up the GIL in every array operation; by default it could wait 5 ms to get it back.
    sys.setswitchinterval(1e-4)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # An analysis must not take the engine's core.
        listener = stack.enter_context(listen(network.host, network.port, "--port"))
        broker = network.broker or stack.enter_context(embedded_broker(network))
        sinks = stack.enter_context(closing(Sinks(outputs, network.station, settings)))
        host = f"[{network.own_address}]" if ":" in network.host else network.own_address
        url = f"http://{host}:{listener.getsockname()[1]}/"
        log.info("Viewer and API: %s", url)
        log.info("MQTT: %s, topics %s/#", broker, root)
        on_listening(url)
        # aiomqtt needs the selector loop, which is not the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_run(stream, settings, network, sinks, progress, listener, broker))


async def _run(
    stream: str,
    settings: Settings,
    network: Network,
    sinks: Sinks,
    progress: Callable[[float], None],
    listener: socket.socket,
    broker: BrokerAddress,
) -> None:
    hub = Hub(settings.analyses)
    board = Board(network.station, stream, hub)
    controls = Controls(settings, board, sinks.settings)
    station = Station(controls, board, hub, sinks, progress)
    server = _web_server(hub, controls, network)
    web = asyncio.create_task(server.serve([listener]))
    mqtt = asyncio.create_task(Publisher(broker, network.station, hub, controls.status).run())
    imaging = in_background(station.run)
    beside = [in_background(work) for work in (station.follow_markers, station.run_analyses)]
    ended, _ = await asyncio.wait([_signalled(), web, mqtt, imaging, *beside], return_when=asyncio.FIRST_COMPLETED)

    station.stop()
    server.should_exit = True
    mqtt.cancel()
    await asyncio.wait([web, mqtt, imaging], timeout=_GOODBYE_SECONDS)
    for task in ended:
        task.result()


def _web_server(hub: Hub, controls: Controls, network: Network) -> uvicorn.Server:
    app = create_app(hub, controls)
    if network.token:
        app.add_middleware(RequireToken, token=network.token)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="websockets-sansio",
        ws_per_message_deflate=False,  # Floats hardly compress, and each client would pay for trying.
        ws_max_size=4096,
    )
    return _Server(config)


def _signalled() -> asyncio.Future[None]:
    loop, signalled = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(signalled.set))

    async def wait() -> None:
        await signalled.wait()

    return asyncio.create_task(wait())
