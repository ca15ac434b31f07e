import json
import socket
import threading
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
import uvicorn

import neuralseq
from neuralseq.serving.app import make_app
from neuralseq.serving.settings import TOKEN_VARIABLE, Settings

SAVED = Path(__file__).parents[1] / "compatibility/format-1"


class Client:
    """A client of the service on a port of loopback."""

    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def connect(self):
        return closing(HTTPConnection("127.0.0.1", self.port, timeout=60))

    def call(self, method, route, body=None, **headers):
        """Return the status and the JSON of the answer, and keep its headers."""
        with self.connect() as connection:
            connection.request(method, route, json.dumps(body) if isinstance(body, dict) else body, headers)
            response = connection.getresponse()
            self.headers = response.headers
            return response.status, json.loads(response.read())

    def predict(self, **query):
        return self.call("POST", "/predict", query)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def serve(monkeypatch):
    """Start the service in a thread. Models are a dict, or the names of frozen models."""
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)

    def start(*models, host="127.0.0.1", token=None, max_body=1_000_000, max_queue=128, **limits):
        [loaded] = models if isinstance(models[0], dict) else [{n: neuralseq.load(SAVED / n) for n in models}]
        app = make_app(loaded, Settings.of(host, 0, token, max_body, max_queue, limits))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", lifespan="off"))
        listener = socket.create_server(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        stack.callback(thread.join, 60)
        stack.callback(setattr, server, "should_exit", True)
        wait_until(lambda: server.started)
        return Client(port)

    with ExitStack() as stack:
        yield start
