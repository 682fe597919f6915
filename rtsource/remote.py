"""The client's requests to a running service, each over REST."""

import json
import urllib.error
import urllib.request
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
from pydantic import BaseModel, TypeAdapter

from rtsource.arrays import Floats
from rtsource.errors import NotFound, NotReady, RtsourceError, reading, writing
from rtsource.frames import Analysis, BaselineState, Component, DecoderState, Evoked, ProtocolEvent, ProtocolState
from rtsource.output.wire import AnalysisResult, Components, EvokedAverage, Recording, Status

_PATIENCE = 120.0  # Seconds. A new participant may need a new lead field.


class Rest:
    """`url` is None for a client that reads a broker."""

    def __init__(self, url: str | None, token: str | None) -> None:
        self.url = url
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def __call__(self, method: str, path: str, body: Any = None, timeout: float = _PATIENCE) -> bytes:
        """It raises ConnectionError if the service is not reached."""
        if self.url is None:
            raise RtsourceError("MQTT only carries results; steer with a client for the service's http:// address.")
        kind = "application/octet-stream" if isinstance(body, bytes) else "application/json"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {**self.headers, "Content-Type": kind}
        request = urllib.request.Request(f"{self.url}/v1/{path}", data, headers, method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=timeout) as answer:
                return answer.read()
        except urllib.error.HTTPError as refusal:
            with refusal:
                is_ours = refusal.headers.get_content_type() == "application/json"
                detail = json.load(refusal).get("detail") if is_ours else None
            sentence = detail or f"{self.url} answers {refusal.code}; check the address and the token."
            raise {404: NotFound, 503: NotReady}.get(refusal.code, RtsourceError)(sentence) from None
        except OSError as error:
            cause = getattr(error, "reason", error)
            raise ConnectionError(f"{self.url} does not answer ({cause}); start it, or check the address.") from None


class Steering:
    """A request that the service refuses raises RtsourceError with its sentence, and changes nothing."""

    def __init__(self, rest: Rest) -> None:
        self._rest = rest

    def status(self) -> Status:
        return Status.model_validate_json(self._rest("GET", "status"))

    def update(self, /, **changes: Any) -> None:
        """The settings that `PATCH /v1/settings` takes."""
        self._rest("PATCH", "settings", changes)

    def watch_region(self, name: str, region: Mapping[str, Any] | None) -> None:
        """None forgets it."""
        self._rest("DELETE" if region is None else "PUT", f"regions/{quote(name, safe='')}", region and dict(region))

    def watch_pair(self, name: str, regions: tuple[str, str] | None) -> None:
        """None forgets it."""
        self._rest("DELETE" if regions is None else "PUT", f"pairs/{quote(name, safe='')}", regions)

    def new_participant(self, name: str | None = None) -> None:
        self._rest("POST", "participant", {"name": name})

    def record_baseline(self, seconds: float | None = None) -> BaselineState:
        return TypeAdapter(BaselineState).validate_json(self._rest("POST", "baseline", {"seconds": seconds}))

    def start_recording(self, name: str | None = None, *, samples: bool = True) -> Recording:
        return Recording.model_validate_json(self._rest("POST", "recording", {"name": name, "samples": samples}))

    def stop_recording(self) -> Recording:
        return Recording.model_validate_json(self._rest("DELETE", "recording"))

    def mark(self, label: str, timestamp: float | None = None, duration: float = 0.0) -> ProtocolEvent:
        """At the service's present time, unless told."""
        marker = {"label": label, "timestamp": timestamp, "duration": duration}
        return TypeAdapter(ProtocolEvent).validate_json(self._rest("POST", "markers", marker))

    def protocol(self) -> ProtocolState:
        return _protocol(self._rest("GET", "protocol"))

    def load_protocol(self, protocol: str | Path | Mapping[str, Any]) -> ProtocolState:
        """A TOML file, or the same keys as a dict."""
        body = dict(protocol) if isinstance(protocol, Mapping) else _content(Path(protocol), "protocol")
        return _protocol(self._rest("PUT", "protocol", body))

    def start_protocol(self) -> ProtocolState:
        """From its first block, or from where it was paused."""
        return _protocol(self._rest("POST", "protocol/start"))

    def pause_protocol(self) -> ProtocolState:
        return _protocol(self._rest("POST", "protocol/pause"))

    def skip_block(self) -> ProtocolState:
        return _protocol(self._rest("POST", "protocol/skip"))

    def stop_protocol(self) -> ProtocolState:
        return _protocol(self._rest("POST", "protocol/stop"))

    def decoder(self) -> DecoderState:
        return TypeAdapter(DecoderState).validate_json(self._rest("GET", "decoder"))

    def decoder_map(self, label: str, band: int | None = None) -> Floats:
        path = f"decoder/maps/{quote(label, safe='')}{'' if band is None else f'?band={int(band)}'}"
        return np.array(json.loads(self._rest("GET", path))["values"], float)

    def save_decoder(self, path: str | Path) -> None:
        """It must not exist yet."""
        content = self._rest("GET", "decoder/file")
        with writing(Path(path)), Path(path).open("xb") as file:
            file.write(content)

    def load_decoder(self, path: str | Path | None) -> None:
        """None makes the decoder forget its trials."""
        if path is None:
            self._rest("DELETE", "decoder")
        else:
            self._rest("PUT", "decoder/file", _content(Path(path), "decoder"))

    def evoked(self, label: str) -> Evoked:
        answer = self._rest("GET", f"evoked/averages/{quote(label, safe='')}")
        return Evoked(**_with_arrays(EvokedAverage.model_validate_json(answer)))

    def evoked_map(self, label: str, latency: float, method: str = "dspm", width: float = 0.0) -> Analysis:
        query = urlencode({"latency": latency, "method": method, "width": width})
        answer = self._rest("GET", f"evoked/maps/{quote(label, safe='')}?{query}")
        return Analysis(**_with_arrays(AnalysisResult.model_validate_json(answer)))

    def components(self, label: str, count: int | None = None) -> list[Component]:
        path = f"evoked/components/{quote(label, safe='')}{'' if count is None else f'?count={int(count)}'}"
        found = Components.model_validate_json(self._rest("GET", path)).components
        return [Component(**_with_arrays(own)) for own in found]


def _with_arrays(message: BaseModel) -> dict[str, Any]:
    """Its lists are all of numbers, with None for NaN."""
    return {key: np.array(value, float) if isinstance(value, list) else value for key, value in message}


def _protocol(answer: bytes) -> ProtocolState:
    return TypeAdapter(ProtocolState).validate_json(answer)


def _content(path: Path, kind: str) -> bytes:
    with reading(path, kind):
        return path.read_bytes()
