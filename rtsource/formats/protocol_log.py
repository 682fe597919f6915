"""What a protocol did, as the JSON in a recording's stream `rtsource-protocol`. See `docs/files.md`."""

import json
from dataclasses import asdict

from rtsource.experiment.protocol.rewards import Outcome
from rtsource.experiment.protocol.runner import Judgement
from rtsource.frames import ProtocolEvent

VERSION = 1

Entry = ProtocolEvent | Judgement


def entry_json(entry: Entry) -> str:
    fields = {name: value._asdict() if isinstance(value, Outcome) else value for name, value in asdict(entry).items()}
    return json.dumps(fields, separators=(",", ":"))


def read_entry(text: str) -> Entry:
    fields = json.loads(text)
    if fields["kind"] != "judgement":
        return ProtocolEvent(**fields)
    return Judgement(**fields | {name: fields[name] and Outcome(**fields[name]) for name in ("true", "shown")})
