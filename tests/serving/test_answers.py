"""The service answers as `neuralseq predict --to jsonl` does."""

import json
from dataclasses import replace

import pytest

import neuralseq
from neuralseq import Limits, Sentence
from neuralseq.cli.main import main
from neuralseq.serving.prediction import answer
from neuralseq.serving.schema import Answer, Query
from tests.compatibility.test_saved_models import MODELS, roughly
from tests.serving.conftest import SAVED

TEXT = "Maria flew from New York to Lisbon. Teh comapny didn't open <b>ร้าน</b> 😀 in Tokyo!"
TOKENS = [["Maria", "left", "New", "York", "."], [], ["(", "שלום", ")"]]


@pytest.mark.slow
@pytest.mark.parametrize("place", MODELS, ids=lambda place: place.name)
def test_every_kind_of_model_answers_as_the_command_does(place, file, capsys):
    model = neuralseq.load(place)
    features = {layer: [["NOUN"] * len(row) for row in TOKENS] for layer in model.features}
    records = [
        {"tokens": row, **{n: tags[i] for n, tags in features.items()}} for i, row in enumerate(TOKENS)
    ]
    cases = [(Query(tokens=TOKENS, features=features), "\n".join(map(json.dumps, records)), [])]
    if not features:
        cases += [(Query(text=TEXT), TEXT, ["--split", "sentences"]), (Query(texts=[TEXT]), TEXT, [])]
    for (_, content, flags), body in zip(cases, answer(model, Limits(), [c[0] for c in cases]), strict=True):
        main(["predict", str(place), str(file(content)), "--to", "jsonl", *flags])
        expected = list(map(json.loads, capsys.readouterr().out.splitlines()))
        assert expected
        assert json.loads(body) == {"sentences": roughly(expected)}
        Answer.model_validate_json(body)


def test_each_query_of_a_batch_gets_its_own_sentences():
    queries = [
        Query(texts=["One two.", "", "Three"]),
        Query(tokens=[]),
        Query(text="  Four. Five six."),
        Query(text=""),
        Query(texts=["Seven"], draw=True),
    ]
    answers = list(map(json.loads, answer(neuralseq.load(SAVED / "bilstm_crf"), Limits(), queries)))
    assert [[record["tokens"] for record in each["sentences"]] for each in answers] == [
        [["One", "two", "."], [], ["Three"]],
        [],
        [["Four", "."], ["Five", "six", "."]],
        [],
        [["Seven"]],
    ]
    assert [len(each.get("drawings", ())) for each in answers] == [0, 0, 0, 0, 1]


def test_one_clients_text_is_never_the_context_of_anothers():
    model = neuralseq.load(SAVED / "document_context")
    weights = model.context_weights["tag"]
    weights.update(dict.fromkeys(weights, (30.0, 30.0)))
    # The second text starts further in than the first one ends, as if both were cut from one document.
    texts = ["Maria Lopez flew to Lisbon.", " " * 40 + "They met in Lopez."]
    apart = [next(model.splitter.split(text)) for text in texts]
    alone = model.predict(apart[1:])[0].confidences
    assert model.predict(apart)[1].confidences != roughly(alone)
    for first in (Query(text=texts[0]), Query(texts=texts[:1])):
        bodies = answer(model, Limits(), [first, Query(text=texts[1])])
        assert json.loads(bodies[1])["sentences"][0]["confidences"] == roughly(alone)


def test_a_query_can_be_answered_again():
    model, query = neuralseq.load(SAVED / "bilstm_crf"), Query(tokens=[["Maria", "left"]])
    assert answer(model, Limits(), [query]) == answer(model, Limits(), [query])
    assert query == Query(tokens=[["Maria", "left"]])


def test_the_drawing_of_a_chart_parse_has_its_confidences():
    model = neuralseq.load(SAVED / "chart")
    [drawing] = json.loads(answer(model, Limits(), [Query(tokens=TOKENS[:1], draw=True)])[0])["drawings"]
    phrases = model.predict(TOKENS[:1])[0].tree.phrases
    assert phrases
    assert all(f">{node.label} {node.confidence:.2f}<" in drawing for node in phrases)


def test_a_request_chooses_among_the_models(serve):
    client = serve("bilstm_crf", "pcfg")
    assert client.call("GET", "/models") == (
        200,
        [
            {"name": "bilstm_crf", "targets": ["upos", "tag"], "features": []},
            {"name": "pcfg", "targets": ["pos", "tree"], "features": []},
        ],
    )
    status, result = client.predict(model="pcfg", tokens=TOKENS[:1], draw=True)
    [parsed] = neuralseq.load(SAVED / "pcfg").predict(TOKENS[:1])
    assert (status, result["sentences"][0]["tree"]) == (200, str(parsed.tree))
    assert result["drawings"] == [neuralseq.to_html(parsed)]
    assert client.predict(text="Hi") == (422, {"detail": "model: expected one of bilstm_crf, pcfg"})


def test_features_are_sent_beside_the_tokens(serve):
    train = neuralseq.load_sample("train")[:30]
    model = neuralseq.tagging.FeatureCRF.fit(train, ["tag"], ["upos"], iterations=3)
    client, tokens, tags = serve({"m": model}), train[0].tokens, train[0].tags["upos"]
    [expected] = model.predict([replace(Sentence(tokens), tags={"upos": tags})])
    [record] = client.predict(tokens=[tokens], features={"upos": [tags]})[1]["sentences"]
    assert (record["upos"], record["confidences"]) == (tags, roughly(expected.confidences))
    for query, cause in [
        ({"text": "Hi"}, "takes the layer 'upos' as a feature"),
        ({"tokens": [tokens], "features": {"upos": [tags[1:]]}}, "one tag for each token"),
        ({"tokens": [tokens], "features": {"upos": [tags], "pos": [tags]}}, "did you mean 'upos'"),
    ]:
        status, refusal = client.predict(**query)
        assert status == 422
        assert cause in refusal["detail"]
