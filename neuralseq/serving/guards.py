"""The checks that a request passes before a model sees it: who sends it, and whether there is room for it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from secrets import compare_digest
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from neuralseq.serving.settings import Settings, is_loopback

_UPLOAD_SECONDS = 30  # A client that stalls must not keep its place in the queue, nor delay a shutdown.
_WAITING_BODIES = 8  # The requests that wait for a model may be as large as so many of the largest.


class Guards:
    """The checks of one service. Each raises an `HTTPException` whose `detail` names the cause."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._is_local = is_loopback(settings.host)
        self._in_progress = 0

    def authorise(self, request: Request) -> None:
        """Refuse a request that lacks the bearer token, if there is one.

        Without a token, a service on loopback answers only to local names and local pages. Otherwise any
        web site could use it through the user's browser, directly or by DNS rebinding.
        """
        if (token := self._settings.token) is not None:
            scheme, _, given = request.headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not compare_digest(given.strip().encode(), token.encode()):
                cause = "wrong token" if given else "no token; send the header Authorization: Bearer TOKEN"
                raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        elif self._is_local:
            for name, value in request.headers.raw:
                if name in (b"host", b"origin") and not _names_this_machine(value):
                    cause = f"the header {name.decode().title()} is not local; to allow it, set a --token"
                    raise HTTPException(403, cause)

    @contextmanager
    def place_in_queue(self) -> Iterator[None]:
        """Count a request as in progress within a `with` block, or refuse it if too many are."""
        if self._in_progress >= self._settings.max_queue:
            raise _busy(f"{self._in_progress} requests are in progress (--max-queue)")
        self._in_progress += 1
        try:
            yield
        finally:
            self._in_progress -= 1

    def check_backlog(self, waiting_size: int) -> None:
        """Refuse a request if those that wait for its model have too many bytes, `waiting_size` in all."""
        if waiting_size >= _WAITING_BODIES * self._settings.max_body:
            raise _busy("too much text is waiting for this model")

    async def read_body(self, request: Request) -> bytes:
        """Return the body of a request. Reading stops as soon as the body is known to be too large."""
        self._check_size(int(request.headers.get("content-length", 0)))
        body = bytearray()
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                async for piece in request.stream():
                    body += piece
                    self._check_size(len(body))
        except TimeoutError:
            cause = f"the body did not arrive within {_UPLOAD_SECONDS} seconds"
            raise HTTPException(408, cause, {"Connection": "close"}) from None
        return bytes(body)

    def _check_size(self, size: int) -> None:
        """Refuse a body of `size` bytes if that is too many."""
        if size > (most := self._settings.max_body):
            raise HTTPException(413, f"the body is over the limit of {most:,} bytes (--max-body)")


def _busy(cause: str) -> HTTPException:
    """Return the error that tells a client to try again later."""
    return HTTPException(503, f"the service is busy: {cause}", {"Retry-After": "1"})


@lru_cache(maxsize=16)
def _names_this_machine(header: bytes) -> bool:
    """Return whether the value of a header, as `host:port` or as a URL, has a loopback name or address."""
    try:
        return is_loopback(urlsplit("//" + header.decode().split("://", 1)[-1]).hostname or "")
    except ValueError:
        return False
