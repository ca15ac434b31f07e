"""Starting and stopping the service."""

import gc
import logging
import os
import re
import signal
import socket
from collections.abc import Callable, Sequence
from pathlib import PurePath
from types import FrameType

import uvicorn

from neuralseq.errors import ConfigError
from neuralseq.model import Model
from neuralseq.serving.app import make_app
from neuralseq.serving.settings import TOKEN_VARIABLE, Settings, is_loopback
from neuralseq.warmup import warm_up

logger = logging.getLogger(__name__)

_NAMED = re.compile(r"([\w.-]+)=(.+)", re.DOTALL)
_INSIDE_A_RUN = ("model", "checkpoints", "best.ckpt", "last.ckpt")
_SHUTDOWN_SECONDS = 60  # A client that never reads its answer must not keep the process alive.


class _Server(uvicorn.Server):
    """A server that says what it waits for after a signal, and that quits at once on a second Ctrl-C."""

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.should_exit and sig == signal.SIGINT:
            os._exit(128 + sig)  # An ordinary exit would wait for the thread that is predicting.
        if not self.should_exit and self.server_state.tasks:
            logger.info("Finishing the requests in progress (Ctrl-C quits at once)")
        self.should_exit = True


def serve(arguments: Sequence[str], load: Callable[[str], Model], settings: Settings) -> None:
    """Serve models until SIGTERM or Ctrl-C, and then finish the requests that are in progress.

    Args:
        arguments: The models as the command line gives them: each is a path or `NAME=PATH`.
        load: Returns the model at a path.
        settings: Where to listen, and which requests to accept.
    """
    paths = named_paths(arguments)
    with _listen(settings.host, settings.port) as listener:  # A port that is taken is reported at once.
        models = {name: load(path) for name, path in paths.items()}
        for model in models.values():
            warm_up(model)
        config = uvicorn.Config(
            make_app(models, settings),
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws="none",
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        server = _Server(config)
        gc.freeze()  # A full collection would visit every object of the libraries, and stall all requests.
        signal.signal(signal.SIGTERM, server.handle_exit)  # The signal may come before uvicorn is running.
        address, port = listener.getsockname()[:2]
        if settings.token is None and not is_loopback(address):
            logger.warning("anyone who can reach this machine can use the models; set %s", TOKEN_VARIABLE)
        address = f"[{address}]" if ":" in address else address
        logger.info("Serving %s at http://%s:%d/ (Ctrl-C stops it)", ", ".join(models), address, port)
        server.run([listener])


def named_paths(arguments: Sequence[str]) -> dict[str, str]:
    """Return the path of each model by its name, from arguments that are a path or `NAME=PATH`."""
    paths: dict[str, str] = {}
    for argument in arguments:
        # The folders of a sweep have an equals sign in their own names.
        named = None if os.path.exists(argument) else _NAMED.fullmatch(argument)  # noqa: PTH110
        name, path = named.groups() if named else (_default_name(argument), argument)
        if name in paths:
            raise ConfigError(f"{paths[name]} and {path} are both called {name!r}; give one as NAME=MODEL")
        paths[name] = path
    return paths


def _default_name(path: str) -> str:
    """Return the name of a model's run folder, file or repository. An ensemble takes its first member's."""
    if not os.path.exists(path):  # noqa: PTH110
        path = path.partition(",")[0]
    if "://" in path:
        return path.partition("@")[0].rstrip("/").rpartition("/")[2]
    place = PurePath(os.path.abspath(path))  # noqa: PTH100
    while place.name in _INSIDE_A_RUN:
        place = place.parent
    # A file's name need not be valid Unicode, but a name in JSON must be.
    return place.name.removesuffix(".ckpt").encode(errors="replace").decode() or "model"


def _listen(host: str, port: int) -> socket.socket:
    """Return a socket that listens on `host` and `port`."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # A name that cannot be encoded is a `TypeError`.
        raise ConfigError(f"cannot listen on {host}, port {port}: {error}") from None
    # Connections inherit this. Without it, a body may wait 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
