"""The spaCy component and tokenizer in real pipelines, against `Model.predict`."""

import pickle
import shutil
import subprocess
import sys
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import spacy
from spacy.tokens import Doc
from spacy.tokens import Span as SpacySpan
from spacy.training import Example

import neuralseq
import neuralseq.integrations.spacy
from neuralseq import NeuralseqError, Sentence
from neuralseq.model import Model
from neuralseq.registry import lookup

MODELS = Path(__file__).parents[1] / "compatibility/format-1"
SAMPLE = neuralseq.load_sample("train")[:12]
TEXT = " Maria Santos left  New\nYork. She didn't go to Lisbon.\n\n"


def pipeline(model, **config):
    nlp = spacy.blank("xx")
    nlp.add_pipe("neuralseq", config={"model": str(MODELS / model), **config})
    return nlp


shared = cache(pipeline)


def doc_of(nlp, sentences):
    starts = [number == 0 for sentence in sentences for number in range(len(sentence))]
    return Doc(nlp.vocab, words=[token for s in sentences for token in s.tokens], sent_starts=starts)


def words(sentence):
    return [token for token in sentence if not token.is_space]


def predictions(model, doc, **options):
    """Return what the model itself predicts for the sentences of a Doc."""
    tokens = ([token.text for token in words(sentence)] for sentence in doc.sents)
    return neuralseq.load(MODELS / model, **options).predict(Sentence(own, document="d") for own in tokens)


def spans_of(sentences, layer="tag"):
    return [
        (" ".join(s.tokens[span.start : span.end]), span.label) for s in sentences for span in s.spans[layer]
    ]


def texts(spans):
    return [(" ".join(token.text for token in words(span)), span.label_) for span in spans]


def saved_tagger(folder, features=(), **tags):
    """Save a model that knows the one `tags` layer of "Ada left New York", and has any `features`."""
    [layer] = tags.keys() - features
    neuralseq.write([Sentence(["Ada", "left", "New", "York"], tags)] * 5, folder / f"{layer}.jsonl")
    model = lookup(Model, "maxent").fit(
        neuralseq.read(folder / f"{layer}.jsonl"), [layer], list(features), templates=["word"]
    )
    neuralseq.save(model, folder / layer)
    return folder / layer


def test_a_whole_treebank_model_fills_the_tokens():
    doc = shared("ud_pipeline")(TEXT)
    expected = predictions("ud_pipeline", doc)
    assert doc.text == TEXT
    for sentence, own in zip(doc.sents, expected, strict=True):
        tokens = words(sentence)
        for attribute, layer in (("pos_", "upos"), ("tag_", "xpos"), ("lemma_", "lemma")):
            assert [getattr(token, attribute) for token in tokens] == own.tags[layer]
        assert [set(token.morph) or {"_"} for token in tokens] == [
            set(f.split("|")) for f in own.tags["feats"]
        ]
        assert [0 if t.head == t else tokens.index(t.head) + 1 for t in tokens] == own.heads
        assert [token.dep_ for token in tokens] == ["ROOT" if r == "root" else r for r in own.relations]
    spaces = [token for token in doc if token.is_space]
    assert [(token.head.text, token.dep_, token.pos_) for token in spaces] == [
        (head, "dep", "SPACE") for head in ("Maria", "left", "New", ".")
    ]
    assert all(doc.has_annotation(name, require_complete=True) for name in ("DEP", "TAG", "LEMMA", "MORPH"))


@pytest.mark.parametrize("model", ["gazetteer", "nested", "document_context", "rules"])
def test_entities_and_their_scores_equal_the_predictions(model):
    nlp = shared(model)
    doc = nlp(doc_of(nlp, SAMPLE))
    expected = predictions(model, doc)
    assert texts(doc.spans["tag"]) == spans_of(expected) != []
    confidences = [span.confidence for sentence in expected for span in sentence.spans["tag"]]
    assert doc.spans["tag"].attrs["scores"].tolist() == pytest.approx(confidences, abs=1e-5)
    assert texts(doc.ents) == texts(spacy.util.filter_spans(doc.spans["tag"]))
    assert doc.has_annotation("ENT_IOB", require_complete=True)
    assert {span.label_ for span in doc.ents} <= set(nlp.pipe_labels["neuralseq"])


@pytest.mark.parametrize(
    "model", ["ud_pipeline", "gazetteer", "sentence_classifier", "chart", "noisy_channel"]
)
def test_a_doc_may_have_no_words(model):
    docs = list(shared(model).pipe(["", " \n", "a"]))
    assert [doc.text for doc in docs] == ["", " \n", "a"]
    assert [len(list(doc.sents)) for doc in docs] == [0, 1, 1]


def test_boundaries_are_kept_where_they_are_set_and_found_elsewhere():
    nlp, tokens = shared("biaffine"), ["We", "left", ".", "They", "came", ".", "It", "rained", "hard"]
    starts = [True, None, None, False, None, None, None, None, True]
    doc = nlp(Doc(nlp.vocab, words=tokens, sent_starts=starts))
    assert [sentence.text for sentence in doc.sents] == ["We left . They came .", "It rained", "hard"]


def test_docs_are_batched_and_each_is_one_document(monkeypatch):
    batches, annotated = [], Model.annotated

    def recorded(model, sentences):
        batches.append([sentence.document for sentence in sentences])
        return annotated(model, sentences)

    monkeypatch.setattr(Model, "annotated", recorded)
    list(shared("document_context").pipe(["Ada left. She came.", "Ada sat.", "No."], batch_size=2))
    assert batches == [["0", "0", "1"], ["0"]]


def test_a_classifier_gives_cats():
    nlp, text = shared("sentence_classifier"), "It is good . It is long ."
    doc = nlp(text)
    [whole] = neuralseq.load(MODELS / "sentence_classifier").predict([text.split()])
    assert set(doc.cats) == set(nlp.pipe_labels["neuralseq"])
    assert doc.cats[whole.label] == pytest.approx(whole.confidences["label"][0]) == max(doc.cats.values())
    doc = nlp(doc_of(nlp, SAMPLE))
    assert [span.label_ for span in doc.spans["label"]] == [
        sentence.label for sentence in predictions("sentence_classifier", doc)
    ]
    assert sum(doc.cats.values()) == pytest.approx(1)


def test_phrases_corrections_and_errors_are_not_entities_or_tags():
    doc = shared("chart")(TEXT)
    phrases = [
        p.label for s in predictions("chart", doc) for p in s.tree.phrases if p.label not in ("", "ROOT")
    ]
    assert [span.label_ for span in doc.spans["tree"]] == phrases
    assert (doc.ents, doc.has_annotation("TAG")) == ((), True)
    doc = shared("noisy_channel")("Maria opened teh door")
    assert texts(doc.spans["correction"]) == spans_of(predictions("noisy_channel", doc), "correction") != []
    assert not doc.ents
    doc = shared("error_detector")("Maria opened teh door")
    assert [token._.tag for token in doc] == predictions("error_detector", doc)[0].tags["tag"]
    assert not doc.has_annotation("TAG")


def test_components_feed_one_another(tmp_path):
    chunks, pos = ["B-NP", "B-VP", "B-NP", "I-NP"], ["NNP", "VBD", "NNP", "NNP"]
    ner = saved_tagger(
        tmp_path, ["pos", "chunk"], pos=pos, chunk=chunks, ner=["B-PER", "O", "B-LOC", "I-LOC"]
    )
    nlp = pipeline(ner)
    with pytest.raises(NeuralseqError, match="takes the layer 'pos' as a feature, but the Doc has no tag"):
        nlp("Ada left")
    nlp.add_pipe("neuralseq", "tagger", first=True, config={"model": str(saved_tagger(tmp_path, pos=pos))})
    chunker = {"model": str(saved_tagger(tmp_path, tag=chunks)), "layers": {"tag": "spans.chunk"}}
    nlp.add_pipe("neuralseq", "chunker", first=True, config=chunker)
    doc = nlp("Ada left New York")
    assert texts(doc.ents) == [("Ada", "PER"), ("New York", "LOC")]
    assert texts(doc.spans["chunk"]) == [("Ada", "NP"), ("left", "VP"), ("New York", "NP")]
    assert not pipeline(tmp_path / "tag")("Ada left New York").ents


def test_earlier_entities_stay_and_the_model_decodes_around_them(tmp_path):
    nlp = pipeline(saved_tagger(tmp_path, tag=["B-PER", "O", "B-LOC", "I-LOC"]))
    ruler = nlp.add_pipe("entity_ruler", first=True)
    ruler.add_patterns([{"label": "LOC", "pattern": "New", "id": "n"}, {"label": "ACT", "pattern": "left"}])
    doc = nlp("Ada left New York")
    assert (
        texts(doc.ents)[:3]
        == texts(doc.spans["tag"])[:3]
        == [("Ada", "PER"), ("left", "ACT"), ("New", "LOC")]
    )
    assert doc.ents[2].id_ == "n"
    doc = nlp.make_doc("Ada left New York")
    doc.set_ents([], blocked=[doc[:1]])
    assert texts(nlp.get_pipe("neuralseq")(doc).ents) == [("New York", "LOC")]

    doc = Doc(nlp.vocab, words=["Ada", "left", "New", "York"], sent_starts=[True, False, False, True])
    doc.ents = [SpacySpan(doc, 2, 4, "PER")]
    assert texts(nlp.get_pipe("neuralseq")(doc).spans["tag"]) == [("Ada", "PER"), ("New York", "PER")]


def test_a_second_recogniser_adds_to_the_first(tmp_path):
    nlp = pipeline(saved_tagger(tmp_path, tag=["B-PER", "O", "O", "O"]))
    first = nlp("Ada left New York").spans["tag"].attrs["scores"].tolist()
    second = saved_tagger(tmp_path / "second", tag=["B-ORG", "O", "B-LOC", "I-LOC"])
    nlp.add_pipe("neuralseq", "second", config={"model": str(second)})
    doc = nlp("Ada left New York")
    assert texts(doc.ents) == texts(doc.spans["tag"]) == [("Ada", "PER"), ("New York", "LOC")]
    assert doc.spans["tag"].attrs["scores"].tolist()[:1] == first


def test_only_universal_tags_go_to_pos(tmp_path, caplog):
    doc = pipeline(saved_tagger(tmp_path, upos=["PROPN", "Verb", "PROPN", "PROPN"]))("Ada left")
    assert [token.pos_ for token in doc] == ["PROPN", ""]
    assert "cannot be Verb" in caplog.text


@pytest.mark.parametrize(
    ("model", "config", "cause"),
    [
        ("gone", {}, "no such run folder"),
        ("segmenter", {}, "make it the tokenizer"),
        ("gazetteer", {"options": {"projective": True}}, "no decoding option"),
        ("gazetteer", {"layers": {"tag": "ent"}}, "did you mean 'ents'"),
        ("gazetteer", {"layers": {"tags": "ents"}}, "did you mean 'tag'"),
        ("gazetteer", {"layers": {"tag": "pos"}}, "cannot hold the spans"),
        ("ud_pipeline", {"layers": {"upos": "tag", "xpos": "tag"}}, "attribute of its own"),
    ],
)
def test_a_wrong_config_names_the_cause(model, config, cause):
    with pytest.raises(NeuralseqError, match=cause):
        pipeline(model, **config)("Ada left")


def test_the_error_handler_gets_the_failed_batch():
    nlp, failed = pipeline("gone"), []
    nlp.set_error_handler(lambda name, component, docs, error: failed.append((name, len(docs))))
    assert list(nlp.pipe(["a", "b", "c"], batch_size=2)) == []
    assert failed == [("neuralseq", 2), ("neuralseq", 1)]


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("gazetteer", ["ents_f"]),
        ("ud_pipeline", ["tag_acc", "pos_acc", "lemma_acc", "morph_acc", "dep_las", "sents_f"]),
        ("chart", ["spans_tree_f"]),
        ("sentence_classifier", ["cats_micro_f"]),
    ],
)
def test_a_pipeline_scores_its_own_output_as_perfect(model, keys):
    nlp = shared(model)
    scores = nlp.evaluate([Example(doc_of(nlp, SAMPLE), nlp(doc_of(nlp, SAMPLE)))])
    assert [scores[key] for key in keys] == pytest.approx([1] * len(keys))


@pytest.mark.parametrize("model", ["ud_pipeline", "segmenter", "tokenizer", "gazetteer"])
def test_the_tokenizer_finds_the_models_words_and_keeps_the_text(model):
    tokenizer = {"@tokenizers": "neuralseq.Tokenizer.v1", "model": str(MODELS / model)}
    nlp = spacy.blank("xx", config={"nlp": {"tokenizer": tokenizer}})
    doc = nlp(TEXT)
    expected = neuralseq.load(MODELS / model).predict(TEXT)
    assert [[token.idx for token in words(sentence)] for sentence in doc.sents] == [
        sorted({start for start, _ in sentence.offsets}) for sentence in expected
    ]
    assert [nlp(text).text for text in (TEXT, "", " ")] == [TEXT, "", " "]


@pytest.fixture
def detached(tmp_path):
    """A pipeline with options and the model's tokenizer, whose model and rules are gone."""
    model = str(shutil.copytree(MODELS / "gazetteer", tmp_path / "given/model"))
    (tmp_path / "given/rules.tsv").write_text("Lisbon\tPER\n")
    tokenizer = {"@tokenizers": "neuralseq.Tokenizer.v1", "model": model}
    nlp = spacy.blank("xx", config={"nlp": {"tokenizer": tokenizer}})
    options = {"threshold": 0.99, "rules": str(tmp_path / "given/rules.tsv")}
    nlp.add_pipe("neuralseq", config={"model": model, "options": options})
    shutil.rmtree(tmp_path / "given")
    assert texts(nlp(TEXT).ents) == [("Lisbon", "PER")] != texts(shared("gazetteer")(TEXT).ents)
    return nlp


def test_every_kind_of_copy_predicts_the_same(detached, tmp_path):
    detached.to_disk(tmp_path / "saved")
    detached.to_disk(tmp_path / "saved")
    from_bytes = spacy.util.load_model_from_config(detached.config).from_bytes(detached.to_bytes())
    for copy in (spacy.load(tmp_path / "saved"), from_bytes, pickle.loads(pickle.dumps(detached))):
        assert copy(TEXT).to_json() == detached(TEXT).to_json()
        assert copy.pipe_labels == detached.pipe_labels
    lenient = spacy.load(tmp_path / "saved", config={"components.neuralseq.options.threshold": 0.0})
    assert len(lenient(TEXT).ents) > 1
    with pytest.raises(NeuralseqError, match="damaged"):
        detached.get_pipe("neuralseq").from_bytes(b"text")


@pytest.mark.slow
def test_two_processes_give_the_same_docs():
    nlp, lines = shared("ud_pipeline"), [" ".join(sentence.tokens) for sentence in SAMPLE]
    alone = [doc.to_json() for doc in nlp.pipe(lines, batch_size=3)]
    assert [doc.to_json() for doc in nlp.pipe(lines, batch_size=3, n_process=2)] == alone


@pytest.mark.slow
def test_a_new_process_needs_no_import_and_pays_nothing_for_other_pipelines(detached, tmp_path):
    detached.to_disk(tmp_path / "saved")
    script = (
        "import sys, spacy; spacy.blank('xx'); assert 'neuralseq.model' not in sys.modules;"
        "print(*spacy.load(sys.argv[1])(sys.argv[2]).ents)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "saved", TEXT], text=True)
    assert output == "Lisbon\n"


def test_spacy_finds_both_factories_through_entry_points():
    for group, name in (("spacy_factories", "neuralseq"), ("spacy_tokenizers", "neuralseq.Tokenizer.v1")):
        assert entry_points(group=group)[name].load().__module__ == "neuralseq.integrations.spacy"


def test_entities_can_be_merged_if_they_are_kept_out_of_the_span_groups(tmp_path):
    nlp = pipeline("bilstm_crf", layers={"tag": "ents"})
    nlp.add_pipe("entity_ruler", first=True).add_patterns([{"label": "LOC", "pattern": "New York"}])
    neuralseq.write(
        [neuralseq.Sentence(["to", "New", "York"], {"tag": ["O", "B-LOC", "I-LOC"]})], tmp_path / "a.spacy"
    )
    [converted] = spacy.tokens.DocBin().from_disk(tmp_path / "a.spacy").get_docs(nlp.vocab)
    for doc in (nlp("Maria flew from New York"), converted):
        merged = spacy.pipeline.merge_entities(doc).copy()
        assert (merged[-1].text, dict(merged.spans)) == ("New York", {})
