"""Benchmarks of `neuralseq serve` on loopback: many clients against one, and a server that is overloaded.

The clients are plain sockets in one thread, because an HTTP library would be slower than the server.
"""

import json
import logging
import re
import selectors
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import quantiles
from typing import Any, NamedTuple

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.formats.json.writing import to_record

from .bench import Bench
from .prediction import workloads
from .results import Comparison

logger = logging.getLogger("neuralseq.experiments")

_CLIENTS = 32
_CROWD, _CROWD_SENTENCES, _CROWD_REQUESTS = 512, 200, 100_000
_HEAD = re.compile(rb"HTTP/1.1 (\d+) .*?content-length: (\d+).*?\r\n\r\n", re.DOTALL)
_NOTE = (
    "A client of `neuralseq serve` sends one sentence of the test file, and waits for the answer before it "
    "sends the next. The clients run on the same machine. Each answer is compared with that of `predict`."
)


class Reply(NamedTuple):
    """The `status` and `body` of an HTTP response, and the `seconds` that the client waited for it."""

    status: int
    body: bytes
    seconds: float


def many_clients(bench: Bench) -> Iterator[Comparison]:
    """Time 32 clients against one, for each kind of model."""
    for workload in workloads(bench):
        requests = [_request([item]) for item in workload.inputs]
        expected = list(map(to_record, neuralseq.load(workload.model).predict(workload.inputs)))
        with _server(workload.model) as (_, port):
            for clients in (1, _CLIENTS):
                _compare(_exchange(port, requests, clients), expected)
            turns = (partial(bench.seconds, partial(_exchange, port, requests, n)) for n in (_CLIENTS, 1))
            many, one = bench.take_turns(*turns, rounds=5)
        work = f"{workload.name}, served to {_CLIENTS} clients"
        yield Comparison(work, "One client", many, one, sum(workload.lengths), note=_NOTE)


def overload(bench: Bench) -> Iterator[Comparison]:
    """Time one client after the server was overloaded, against before. This needs Linux, to read memory."""
    tagging = next(workloads(bench))
    rows, singles = tagging.inputs, [_request([row]) for row in tagging.inputs]
    large = [
        _request(rows[start : start + _CROWD_SENTENCES]) for start in range(0, len(rows), _CROWD_SENTENCES)
    ]
    with _server(tagging.model) as (process, port):
        alone = partial(bench.seconds, partial(_exchange, port, singles, 1))
        alone()
        [before] = bench.take_turns(alone, rounds=3)
        memory, refusals, served = [_megabytes(process)], [], 0
        for _ in range(4):
            replies = _exchange(port, list(islice(cycle(large), _CROWD_REQUESTS // 4)), _CROWD)
            if statuses := {reply.status for reply in replies} - {200, 503}:
                raise NeuralseqError(f"the overloaded server answered with the statuses {statuses}")
            refusals += [reply.seconds for reply in replies if reply.status == 503]
            served += sum(reply.status == 200 for reply in replies)
            memory.append(_megabytes(process))
        [after] = bench.take_turns(alone, rounds=3)
    percentiles = quantiles(refusals, n=100)
    note = (
        f"In the overload, {_CROWD} clients sent {_CROWD_REQUESTS:,} requests of {_CROWD_SENTENCES} "
        f"sentences without a pause, and {served:,} were served. Half of the refusals took under "
        f"{1000 * percentiles[49]:.0f} ms, and 99% under {1000 * percentiles[98]:.0f} ms. The server had "
        f"{memory[0]} MB of memory before, and {', '.join(map(str, memory[1:]))} MB after each quarter."
    )
    work = f"{tagging.name}, served to one client after an overload"
    yield Comparison(work, "Before the overload", after, before, sum(tagging.lengths), note=note)


@contextmanager
def _server(model: Path) -> Iterator[tuple[int, int]]:
    """Run `neuralseq serve` within a `with` block, and yield its process ID and its port."""
    command = [sys.executable, "-m", "neuralseq", "serve", str(model), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline() if process.stderr else ""
            if not (port := re.search(r":(\d+)/", line)):
                raise NeuralseqError(f"the server did not start: {line.strip()}")
            yield process.pid, int(port[1])
        finally:
            process.terminate()


def _request(inputs: Sequence[Any]) -> bytes:
    """Return the HTTP request that asks for `inputs`, which are of one of the kinds that `predict` takes."""
    if isinstance(inputs[0], Sentence):
        features = {layer: [sentence.tags[layer] for sentence in inputs] for layer in inputs[0].tags}
        query = {"tokens": [sentence.tokens for sentence in inputs], "features": features}
    else:
        query = {"texts" if isinstance(inputs[0], str) else "tokens": inputs}
    body = json.dumps(query).encode()
    return b"POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)


def _exchange(port: int, requests: Sequence[bytes], clients: int) -> list[Reply]:
    """Send the `requests` from so many `clients`, each one at a time, and return the replies in order."""
    replies: dict[int, Reply] = {}
    waiting = enumerate(requests)
    sent: dict[socket.socket, tuple[int, float, bytearray]] = {}

    def send_next(connection: socket.socket) -> None:
        for number, request in islice(waiting, 1):
            sent[connection] = number, time.perf_counter(), bytearray()
            connection.sendall(request)

    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for _ in range(clients):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            selector.register(connection, selectors.EVENT_READ, connection)
            send_next(connection)
        while sent:
            if not (events := selector.select(60)):
                raise NeuralseqError("the server has not answered for a minute")
            for key, _ in events:
                if (connection := key.data) not in sent:  # The server has closed an idle connection.
                    selector.unregister(connection)
                    continue
                number, started, received = sent[connection]
                if not (data := connection.recv(1 << 16)):
                    raise NeuralseqError("the server closed a connection without an answer")
                received += data
                if (head := _HEAD.match(received)) and len(received) == head.end() + int(head[2]):
                    body = bytes(received[head.end() :])
                    replies[number] = Reply(int(head[1]), body, time.perf_counter() - started)
                    del sent[connection]
                    send_next(connection)
    return [replies[number] for number in range(len(requests))]


def _compare(replies: Sequence[Reply], expected: Sequence[dict[str, Any]]) -> None:
    """Check that the `replies` have the labels of the `expected` records, and log how confidences differ."""
    worst = 0.0
    for reply, record in zip(replies, expected, strict=True):
        (got, got_numbers), (wanted, numbers) = map(_parse, (reply.body, json.dumps({"sentences": [record]})))
        if got != wanted:
            raise NeuralseqError(f"the server answered {got}, but predict gives {wanted}")
        worst = max(worst, *(abs(a - b) for a, b in zip(got_numbers, numbers, strict=True)))
    logger.info("All %d answers have the labels of predict; confidences differ by %.0e", len(replies), worst)


def _parse(text: str | bytes) -> tuple[Any, list[float]]:
    """Return a JSON value with None in place of its decimal numbers, and those numbers."""
    numbers: list[float] = []
    return json.loads(text, parse_float=lambda number: numbers.append(float(number))), numbers


def _megabytes(process: int) -> int:
    """Return the resident memory of a process."""
    return int(Path(f"/proc/{process}/status").read_text().partition("VmRSS:")[2].split()[0]) // 1024
