"""Who may do what, for the web server and the embedded broker alike."""

import secrets
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Policy:
    token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()

    def role(self, credential: bytes) -> Literal["operator", "reader"] | None:
        if not self.token or secrets.compare_digest(credential, self.token.encode()):
            return "operator"
        return "reader" if self.read_token and secrets.compare_digest(credential, self.read_token.encode()) else None
