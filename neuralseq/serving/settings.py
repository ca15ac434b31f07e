"""The settings of the service, as the command line gives them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address

from neuralseq.corpus.limits import Limits
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.options import at_least

TOKEN_VARIABLE = "NEURALSEQ_TOKEN"
# A parser's memory grows with the square of a sentence's length, so the limit is lower than that for files.
_LIMITS = {"sentence": 1000, "token": Limits().token}
_BEARER_TOKEN = re.compile(r"[!-~]+")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Where the service listens, and which requests it accepts.

    Attributes:
        host: The address or host name to listen on.
        port: The port to listen on, or 0 for any free port.
        token: The bearer token that requests must send, or None.
        max_body: The size of the largest request, in bytes.
        max_queue: The most requests that may be in progress.
        limits: The longest sentence and the longest token.
    """

    host: str
    port: int
    token: str | None = field(repr=False)
    max_body: int
    max_queue: int
    limits: Limits

    @staticmethod
    def of(
        host: str, port: int, token: str | None, max_body: int, max_queue: int, limits: Mapping[str, int]
    ) -> "Settings":
        """Check the flags of `neuralseq serve`, and return them as settings."""
        if not host:  # The system would take an empty address, as from an unset variable, for all addresses.
            raise ConfigError("the host is empty; give 0.0.0.0 to listen on every address")
        if not 0 <= port <= 65535:
            raise ConfigError(f"expected a port from 0 to 65535, got {port}")
        token = os.environ.get(TOKEN_VARIABLE) if token is None else token
        if token is not None and not _BEARER_TOKEN.fullmatch(token):
            raise ConfigError(
                f"the token in --token or {TOKEN_VARIABLE} must be ASCII, not empty, and without spaces"
            )
        for name in limits.keys() - _LIMITS.keys():
            raise ConfigError(f"a service has no limit {name!r}; {did_you_mean(name, _LIMITS)}")
        return Settings(
            host=host,
            port=port,
            token=token,
            max_body=at_least(1, "a --max-body", max_body),
            max_queue=at_least(1, "a --max-queue", max_queue),
            limits=Limits.of({**_LIMITS, **limits}),
        )


def is_loopback(host: str) -> bool:
    """Return whether the address or name `host` can only mean this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().rpartition(".")[2] == "localhost"
