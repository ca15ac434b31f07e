"""Bad requests, limits, batching and overload, against the service in a thread."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic import ValidationError

import neuralseq
from neuralseq.serving import batcher, guards
from neuralseq.serving.batcher import Batcher
from neuralseq.serving.schema import Query
from tests.serving.conftest import SAVED, wait_until


class Gate:
    """Holds a model inside its prediction until `open` is set, and records its batches and the queue."""

    def __init__(self, monkeypatch):
        self.model, self.open, self.batches, self.submitted = (
            neuralseq.load(SAVED / "most_frequent"),
            threading.Event(),
            [],
            [],
        )
        annotate, submit = self.model.annotate, Batcher.submit

        def held(sentences):
            self.batches.append([sentence.tokens for sentence in sentences])
            assert self.open.wait(60)
            if ["crash"] in self.batches[-1]:
                raise RuntimeError("a secret of the server")
            annotate(sentences)

        monkeypatch.setattr(self.model, "annotate", held)
        monkeypatch.setattr(Batcher, "submit", lambda *args: self.submitted.append(args) or submit(*args))

    def queue_up(self, pool, client, rows):
        """Send a request for each row of tokens, all but the first while the model is held."""
        futures = []
        for row in rows:
            futures.append(pool.submit(status_and_body, client, row))
            wait_until(lambda: self.batches and len(self.submitted) == len(futures))
        return futures


def status_and_body(client, tokens):
    with client.connect() as connection:
        connection.request("POST", "/predict", json.dumps({"tokens": [tokens]}))
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture
def gate(monkeypatch):
    return Gate(monkeypatch)


@pytest.fixture
def pool(gate):
    with ThreadPoolExecutor(16) as pool:
        yield pool
        gate.open.set()


def test_a_bad_request_is_told_its_cause(serve):
    client = serve("most_frequent", sentence=3)
    for body, status, cause in [
        (b"", 422, "Invalid JSON"),
        (b'{"text": "Hi"', 422, "Invalid JSON: EOF while parsing an object at line 1 column 13"),
        (b'{"text": "\xff"}', 422, "Invalid JSON"),
        (b'{"text": "\\ud800"}', 422, "Invalid JSON"),
        (b'{"texts": ' + b"[" * 50_000, 422, "Invalid JSON"),
        (b'["Hi"]', 422, "should be an object"),
        ({}, 422, "exactly one of text, texts and tokens"),
        ({"text": "a", "texts": ["b"]}, 422, "exactly one of"),
        ({"txt": "Hi"}, 422, "txt: unknown key; known: text,"),
        ({"texts": "Hi"}, 422, "texts: Input should be a valid array"),
        ({"tokens": ["Hi", "there"]}, 422, "tokens[0]: Input should be a valid array"),
        ({"tokens": [["Hi", 5]]}, 422, "tokens[0][1]: Input should be a valid string"),
        ({"tokens": [["Hi", ""]]}, 422, "tokens[0][1]: String should have at least 1 character"),
        ({"texts": ["a", "a b c d"]}, 422, "sentence 2 has 4 tokens, and the limit is 3"),
        ({"text": "a" * 20_001}, 422, "a token of 20,001 characters"),
        ({"tokens": [[]] * 20_001, "draw": True}, 422, "too much to draw"),
        ({"text": "Hi", "model": "most_frequen"}, 404, "did you mean 'most_frequent'"),
        ({"text": "Hi", "model": str(SAVED / "bilstm_crf")[-200:]}, 404, "unknown model"),
    ]:
        got, refusal = client.call("POST", "/predict", body)
        assert (got, list(refusal)) == (status, ["detail"])
        assert cause in refusal["detail"]
    assert client.call("GET", "/predict")[0] == 405
    assert client.predict(texts=["a b c"])[0] == 200


@pytest.mark.parametrize(
    ("header", "start"),
    [(("Content-Length", 10**12), b""), (("Transfer-Encoding", "chunked"), b"65\r\n" + b" " * 101 + b"\r\n")],
)
def test_a_large_body_is_refused_before_it_has_arrived(serve, header, start):
    client = serve("most_frequent", max_body=100)
    with client.connect() as connection:
        connection.putrequest("POST", "/predict")
        connection.putheader(*header)
        connection.endheaders(start)
        response = connection.getresponse()
        assert (response.status, b"100 bytes" in response.read()) == (413, True)
    assert client.call("POST", "/predict", b'{"text": "Hi"}'.ljust(100))[0] == 200


def test_a_stalled_or_broken_upload_gives_up_its_place(serve, monkeypatch, caplog):
    monkeypatch.setattr(guards, "_UPLOAD_SECONDS", 0.2)
    client = serve("most_frequent", max_queue=1)
    for waits in (True, False):
        with client.connect() as connection:
            connection.request("POST", "/predict", b"{", {"Content-Length": "50"})
            assert not waits or connection.getresponse().status == 408
        wait_until(lambda: client.predict(text="Hi")[0] == 200)
    assert "Exception" not in caplog.text


def test_the_token_guards_all_that_uses_a_model(serve):
    client = serve("most_frequent", token="s3cret")
    for route in (("POST", "/predict", {"text": "Hi"}), ("GET", "/models")):
        for value in ("", "Bearer", "Bearer s3cre", "Bearer s3crét", "Basic s3cret", "s3cret"):
            assert client.call(*route, Authorization=value)[0] == 401
            assert client.headers["WWW-Authenticate"] == "Bearer"
        assert client.call(*route, Authorization="bearer s3cret", Host="models.example")[0] == 200
    assert client.call("GET", "/health") == (200, {"status": "ok"})
    schema = client.call("GET", "/openapi.json")[1]
    assert schema["paths"]["/predict"]["post"]["security"] == [{"HTTPBearer": []}]
    assert "most_frequent" not in json.dumps(schema)


def test_on_loopback_only_local_names_are_served(serve):
    local, public = serve("most_frequent"), serve("most_frequent", host="0.0.0.0")
    for name in ("localhost", "LOCALHOST:80", "127.0.0.2:8000", "[::1]:8000", "app.localhost"):
        assert local.call("GET", "/models", Host=name)[0] == 200
    for name in ("site.example", "localhost.example:8000", "127.0.0.1.example", "[", ""):
        assert local.call("POST", "/predict", {"text": "Hi"}, Host=name)[0] == 403
        assert public.call("GET", "/models", Host=name)[0] == 200
    for origin, status in ((local.url, 200), ("https://site.example", 403), ("null", 403)):
        assert local.call("POST", "/predict", {"text": "Hi"}, Origin=origin)[0] == status


def test_requests_that_wait_become_one_batch(serve, gate, pool):
    rows = [[f"word{number}"] for number in range(9)]
    futures = gate.queue_up(pool, serve({"m": gate.model}), rows)
    gate.open.set()
    assert [json.loads(future.result()[1])["sentences"][0]["tokens"] for future in futures] == rows
    assert gate.batches == [rows[:1], rows[1:]]


def test_a_request_whose_client_has_gone_is_not_predicted(serve, gate, pool, monkeypatch, caplog):
    monkeypatch.setattr(batcher, "_PATIENCE", -1)
    client = serve({"m": gate.model})
    [first] = gate.queue_up(pool, client, [["first"]])
    with client.connect() as connection:
        connection.request("POST", "/predict", b'{"tokens": [["gone"]]}')
        wait_until(lambda: len(gate.submitted) == 2)
    assert client.call("GET", "/health")[0] == 200  # By now, the service has seen the connection close.
    gate.open.set()
    assert (first.result()[0], client.predict(tokens=[["last"]])[0]) == (200, 200)
    assert (gate.batches, "Exception" in caplog.text) == ([[["first"]], [["last"]]], False)


def test_checking_a_list_stops_at_its_first_fault():
    with pytest.raises(ValidationError) as caught:
        Query.model_validate_json(json.dumps({"tokens": [[1] * 100] * 100}))
    assert caught.value.error_count() == 1


def test_only_the_bad_requests_of_a_batch_fail(serve, gate, pool, caplog):
    rows = [["first"], ["a"], ["too", "long"], ["b"], ["crash"], ["c"]]
    client = serve({"m": gate.model}, sentence=1)
    futures = gate.queue_up(pool, client, rows)
    gate.open.set()
    statuses, bodies = zip(*(future.result() for future in futures), strict=True)
    assert statuses == (200, 200, 422, 200, 500, 200)
    assert json.loads(bodies[5])["sentences"][0]["tokens"] == ["c"]
    assert b"secret" not in bodies[4]
    assert "a secret of the server" in caplog.text
    assert client.predict(text="Hi")[0] == 200


@pytest.mark.parametrize(
    ("limit", "accepted", "cause"),
    [({"max_queue": 3}, 3, "3 requests are in progress"), ({"max_body": 100}, 9, "too much text")],
)
def test_a_full_queue_refuses_at_once_and_recovers(serve, gate, pool, limit, accepted, cause):
    client = serve({"m": gate.model}, **limit)
    futures = gate.queue_up(pool, client, [["a" * 82]] * accepted)  # Each body has 100 bytes.
    status, refusal = client.predict(text="Hi")
    assert (status, client.headers["Retry-After"]) == (503, "1")
    assert cause in refusal["detail"]
    assert client.call("GET", "/health")[0] == 200
    gate.open.set()
    assert {future.result()[0] for future in futures} == {200}
    assert client.predict(text="Hi")[0] == 200


@pytest.mark.slow
def test_generated_requests_are_answered_as_the_schema_says(serve):
    import schemathesis
    from hypothesis import HealthCheck, given, settings, strategies
    from schemathesis.specs.openapi import checks

    operation = schemathesis.openapi.from_url(f"{serve('bilstm_crf').url}/openapi.json")["/predict"]["POST"]
    modes = (operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)
    statuses = set()

    @settings(
        max_examples=40,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(strategies.one_of(*modes))
    def send(case):
        chosen = [checks.status_code_conformance, checks.response_schema_conformance]
        statuses.add(case.call_and_validate(checks=chosen).status_code)

    send()
    assert {200, 422} <= statuses <= {200, 404, 422}
