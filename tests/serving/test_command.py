"""`neuralseq serve` itself: its arguments, and a real process that is told to stop."""

import json
import os
import re
import socket
import subprocess
import sys

import pytest

from neuralseq import NeuralseqError
from neuralseq.cli.main import main
from neuralseq.serving.server import named_paths
from tests.serving.conftest import SAVED, Client, wait_until


def test_a_model_is_named_after_its_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model=crf,seed=1").mkdir()
    paths = {
        "ner": "runs/ner/",
        "parser": "runs/parser/model",
        "big": "runs/big/checkpoints/best.ckpt",
        "epoch3": "saved/epoch3.ckpt",
        "first": "runs/first,runs/second",
        "thai": "hf://user/thai@refs/pr/1",
        "model=crf,seed=1": "model=crf,seed=1",
        tmp_path.name: ".",
    }
    assert named_paths([*paths.values(), "mine=runs/a=b"]) == paths | {"mine": "runs/a=b"}
    with pytest.raises(NeuralseqError, match="a/ner and b/ner are both called 'ner'; give one as NAME=MODEL"):
        named_paths(["a/ner", "b/ner"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--port", "70000"], "a port from 0 to 65535"),
        (["--port", "TAKEN"], "cannot listen on 127.0.0.1, port"),
        (["--host", ""], "the host is empty"),
        (["--token", ""], "not empty"),
        (["--token", "two words"], "without spaces"),
        (["--max-queue", "0"], "--max-queue of at least 1"),
        (["--limit", "depth=3"], "no limit 'depth'"),
        (["--port", "0"], "no such run folder"),
    ],
)
def test_a_bad_start_is_one_line(flags, cause, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit, match="1"):
        main(["serve", "missing", *(flag.replace("TAKEN", str(taken.getsockname()[1])) for flag in flags)])
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def refuses_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM to catch")
def test_sigterm_finishes_the_request_in_flight():
    command = [
        sys.executable,
        "-m",
        "neuralseq",
        "serve",
        f"ner={SAVED / 'bilstm_crf'}",
        "--port",
        "0",
        "--k-best",
        "2",
    ]
    environment = os.environ | {"NEURALSEQ_TOKEN": "s3cret"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            started = re.match(r"Serving ner at http://127\.0\.0\.1:(\d+)/", process.stderr.readline())
            client, body = Client(int(started[1])), b'{"text": "Maria left."}'
            with client.connect() as connection:
                headers = {"Authorization": "Bearer s3cret", "Content-Length": str(len(body))}
                connection.request("POST", "/predict", body[:5], headers)
                assert client.predict(text="Hi")[0] == 401  # By now, the first request is in progress.
                process.terminate()
                wait_until(lambda: refuses_connections(client.port))
                connection.send(body[5:])
                [record] = json.loads(connection.getresponse().read())["sentences"]
            assert (record["tokens"], len(record["k_best"]["tag"])) == (["Maria", "left", "."], 2)
            assert process.wait(60) == 0
            assert process.stderr.read() == "Finishing the requests in progress (Ctrl-C quits at once)\n"
        finally:
            process.kill()
