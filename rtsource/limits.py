"""What rtsource refuses before allocating anything. `docs/operations.md` lists these."""

from rtsource.errors import RtsourceError

CHANNELS = 2048
IMAGED_CHANNELS = 1024
SAMPLE_RATE = 50_000
MAP_RATES = (0.01, 500)
POINTS = 250_000
LEAD_FIELD_ENTRIES = 130_000_000  # Points times channels.
WINDOW_SECONDS = 600
WINDOW_VALUES = 100_000_000  # Channels times samples after decimation, for the long window or a baseline.
SHORT_WINDOW_SAMPLES = 4000
REGIONS = 64
BANDS = 8
BLOCKS = 10_000
CLIENTS = 256  # Websockets, and again on the embedded broker.
BACKLOG_BYTES = 16_000_000  # For each client that asks for every frame.
REQUEST_BYTES = 1_000_000
BASELINE_BYTES = 200_000_000  # And a decoder's.
MQTT_PACKET_BYTES = 16_000_000


def require_within(count: float, limit: float, what: str, remedy: str) -> None:
    if not count <= limit:
        raise RtsourceError(f"{count:,.0f} {what} is over the limit of {limit:,.0f}; {remedy}.")
