"""The `spacy` format, against files that spaCy itself writes and reads."""

import gzip
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace

import pytest
import spacy
import srsly
from spacy.tokens import Doc, DocBin
from spacy.tokens import Span as SpacySpan
from spacy.training.converters import conll_ner_to_docs, conllu_to_docs

import neuralseq
from neuralseq import Limits, NeuralseqError, Sentence, Span, read, stream, write
from neuralseq.cli.main import main

CONLLU = """\
1\tAda\tAda\tPROPN\tNNP\tNumber=Sing\t2\tnsubj\t_\t_
2\tleft\tleave\tVERB\tVBD\tTense=Past\t0\troot\t_\tSpaceAfter=No
3\t?\t?\tPUNCT\t.\t_\t2\tpunct\t_\t_

1\tTwo\ttwo\tNUM\tCD\tNumber=Plur|NumType=Card\t2\tnsubj\t_\t_
2\tcame\tcome\tVERB\tVBD\t_\t0\troot\t_\t_

"""
ENTITIES = "Ada B-PER\nleft O\nNew B-LOC\nYork I-LOC\n\nBob B-PER\ncame O\n"


@pytest.fixture(scope="module")
def nlp():
    return spacy.blank("en")


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves Docs as spaCy does, and returns the file."""

    def save(*docs, name="in.spacy"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        DocBin(docs=docs, store_user_data=True).to_disk(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def docs_of(tmp_path, nlp):
    """Return a function that writes sentences to out.spacy, and returns the Docs that spaCy reads there."""

    def docs(sentences):
        write(sentences, tmp_path / "out.spacy")
        return list(DocBin().from_disk(tmp_path / "out.spacy").get_docs(nlp.vocab))

    return docs


def entities(doc):
    return [(entity.text, entity.label_) for entity in doc.ents]


def test_a_converted_treebank_reads_as_its_source_and_is_written_as_spacy_converts_it(
    file, saved, docs_of, caplog
):
    converted = list(conllu_to_docs(CONLLU, n_sents=10, no_print=True))
    gold = read(file(CONLLU, "a.conllu"))
    assert read(saved(*converted)) == gold
    [doc] = docs_of(replace(sentence, document="d") for sentence in gold)
    columns = ["ORTH", "TAG", "POS", "LEMMA", "MORPH", "HEAD", "DEP", "SENT_START"]
    assert (doc.to_array(columns) == converted[0].to_array(columns)).all()
    assert doc.text == "Ada left? Two came"
    assert not caplog.text


def test_converted_entities_read_as_their_source(file, saved, docs_of):
    sentences = read(saved(*conll_ner_to_docs(ENTITIES, n_sents=10, no_print=True)))
    gold = read(file(ENTITIES))
    assert [(s.tokens, s.tags["tag"], s.spans) for s in sentences] == [
        (s.tokens, s.tags["tag"], s.spans) for s in gold
    ]
    docs = docs_of(stream(file(ENTITIES)))
    assert list(map(entities, docs)) == [[("Ada", "PER"), ("New York", "LOC")], [("Bob", "PER")]]
    assert docs[0].has_unknown_spaces


def test_a_doc_is_a_document_with_raw_text_and_without_whitespace_tokens(nlp, saved):
    doc = nlp("  Ada saw St. Kitts. New\nYork is far.\n\nSo is Yahoo! Japan ")
    doc.ents = [doc.char_span(21, 29, "LOC"), doc.char_span(45, 57, "ORG")]
    sentences = read(saved(doc, nlp(" "), nlp("Bye")))
    assert [s.text for s in sentences] == [
        *("Ada saw St. Kitts.", "New\nYork is far.", "So is Yahoo! Japan", " ", "Bye")
    ]
    assert sentences[1].tags["tag"] == ["B-LOC", "I-LOC", "O", "O", "O"]
    assert [(span.start_char, span.end_char) for span in sentences[1].spans["tag"]] == [(21, 29)]
    assert [s.document[-5:] for s in sentences] == ["Doc 1"] * 3 + ["Doc 2", "Doc 3"]
    assert sentences[1].place.endswith("in.spacy, Doc 1, sentence 2")
    assert pickle.loads(pickle.dumps(sentences[1])).source == sentences[1].source


def test_missing_annotation_is_unknown_and_stays_missing(nlp, saved, docs_of, tmp_path):
    partial = Doc(nlp.vocab, words=list("abcd"), ents=["B-X", "O", None, None], tags=["N", "", "V", "V"])
    partial.set_ents([], blocked=[partial[3:]], default="unmodified")
    partial.spans["sc"] = []
    sentences = read(saved(partial, nlp("e")))
    assert [s.tags for s in sentences] == [
        {"tag": ["B-X", "O", "?", "O"], "xpos": ["N", "?", "V", "V"], "sc": ["O"] * 4},
        {"tag": ["?"], "xpos": ["?"], "sc": ["?"]},
    ]
    first, second = docs_of(replace(sentence, source=None) for sentence in sentences)
    assert [(t.ent_iob_, t.tag_) for t in first] == [("B", "N"), ("O", ""), ("", "V"), ("O", "V")]
    assert not second.has_annotation("ENT_IOB")
    assert not second.spans
    assert read(tmp_path / "out.spacy") == sentences


def test_span_groups_and_extensions_are_layers(nlp, saved):
    doc = nlp("Bank of York shut")
    doc.ents = [SpacySpan(doc, 0, 1, "A")]
    doc.spans["sc"] = [SpacySpan(doc, 2, 3, "LOC"), SpacySpan(doc, 0, 3, "ORG")]
    doc.spans["tag"] = [SpacySpan(doc, 0, 2, "X"), SpacySpan(doc, 1, 3, "Y")]
    doc.user_data["._.", "stress", 5, None] = "weak"
    [sentence] = read(saved(doc))
    assert sentence.tags == {
        "tag": ["B-A", "O", "O", "O"],
        "sc": ["B-ORG", "I-ORG", "I-ORG|B-LOC", "O"],
        "stress": ["?", "weak", "?", "?"],
    }
    assert sentence.spans["spans.tag"] == [Span(0, 2, "X"), Span(1, 3, "Y")]


def test_every_layer_reads_back_under_its_name(docs_of, tmp_path, caplog):
    tags = {"pos": ["N", "P", "N"], "ner": ["B-ORG", "I-ORG", "I-ORG|B-LOC"], "chunk": ["B-NP", "O", "B-NP"]}
    sentence = Sentence(["Bank", "of", "York"], tags | {"feats": ["sg", "_", "sg"]}, label="a", document="d")
    doc, other = docs_of([sentence, replace(sentence, label="b")])
    assert entities(doc) == [("Bank of York", "ORG")]
    assert {key: len(group) for key, group in doc.spans.items()} == {"ner": 2, "chunk": 2, "label": 1}
    assert [token.tag_ for token in doc] == tags["pos"]
    assert (doc.cats, other.cats) == ({"a": 1, "b": 0}, {"a": 0, "b": 1})
    back = read(tmp_path / "out.spacy")
    expected = sentence.tags | {"tag": tags["ner"]}
    assert [(s.tags, s.label, s.document) for s in back] == [(expected, label, "d") for label in "ab"]
    assert docs_of(back)[0].to_json() == doc.to_json()
    assert not caplog.text


def test_raw_text_keeps_its_spacing(docs_of):
    text = " Ada\tleft,  he said.你好"
    sentences = [replace(s, document="d") for s in neuralseq.Splitter().tokenise([text, "Bye."])]
    [doc] = docs_of(sentences)
    assert [span.text for span in doc.sents] == [text, "Bye."]


def test_a_word_that_depends_on_whitespace_gets_the_next_head(nlp, saved):
    doc = Doc(nlp.vocab, words=["a", "\n", "b"], heads=[1, 2, 2], deps=["det", "dep", "ROOT"])
    [sentence] = read(saved(doc))
    assert (sentence.heads, sentence.relations) == ([2, 0], ["det", "root"])


@pytest.mark.parametrize(
    ("cats", "label"),
    [
        ({"a": 0, "b": 1}, "b"),
        ({"a": 0.4, "b": 0.3, "c": 0.3}, "a"),
        ({"a": 1, "b": 1}, None),
        ({"a": 0}, None),
    ],
)
def test_cats_are_the_label_of_the_whole_text(nlp, saved, caplog, cats, label):
    doc = nlp("It is long. It is good.")
    doc.cats = cats
    assert [sentence.label for sentence in read(saved(doc))] == [label]
    assert ("no class or several" in caplog.text) == (label is None)


def test_what_is_not_read_is_reported(nlp, saved, caplog):
    doc = Doc(nlp.vocab, words=["a", "b", "\n", "c"], sent_starts=[True, True, False, True])
    doc.ents = [SpacySpan(doc, 0, 2, "X", kb_id="Q1"), SpacySpan(doc, 2, 3, "X")]
    doc.user_data["id"], doc.cats = 7, {"a": 1}
    parsed = Doc(nlp.vocab, words=["a", "b"], heads=[0, None], deps=["ROOT", None])
    assert [s.tokens for s in read(saved(doc, parsed))] == [["a", "b"], ["c"], ["a", "b"]]
    for cause in (
        "kb_id",
        "user data",
        "without words",
        "are joined",
        "each gets the class",
        "only some words",
    ):
        assert cause in caplog.text


@pytest.mark.parametrize(
    ("sentence", "cause"),
    [
        (Sentence(["a"], {"upos": ["Noun"]}), "does not allow in pos"),
        (Sentence(["a"], {"tag": ["{O,B-X}"]}), "set of possible tags"),
        (Sentence(["a", "b"], {"chunk": ["B-NP", "?"]}), "cannot mark them"),
        (Sentence(["a", " "]), "token of whitespace"),
        (Sentence(["a", "b"], heads=[0, 0]), "several roots"),
        (Sentence(["a"], heads=[0], relations=["Pred"]), "written as ROOT"),
        (Sentence(["a"], tree=neuralseq.Tree.of(["a"], [Span(0, 1, "S")])), "'tree' is left out"),
        (Sentence(["de", "le"], multiword_tokens=(Span(0, 2, "du"),)), "multiword token"),
        (Sentence(["a"], text="a b", offsets=[(0, 1)]), "in no token"),
    ],
)
def test_what_is_not_written_is_reported(docs_of, caplog, sentence, cause):
    [doc] = docs_of([sentence])
    assert [token.text for token in doc] == sentence.tokens
    assert cause in caplog.text


@pytest.fixture
def rich(nlp):
    """A Doc with much that a sentence does not hold."""
    doc = nlp("Ada  left.\nBob came.")
    doc.ents = [SpacySpan(doc, 0, 1, "PER", kb_id="Q7259"), SpacySpan(doc, 5, 6, "PER", kb_id="Q1")]
    doc[5].is_sent_start = True
    doc.spans["sc"] = [SpacySpan(doc, 0, 3, "CLAUSE", span_id="first")]
    doc.user_data["id"], doc.cats, doc[2].norm_, doc[2].tag_ = 7, {"a": 1, "b": 1}, "go", "VBD"
    return doc


def test_a_docbin_is_written_back_unchanged(nlp, rich, saved, docs_of):
    given = [rich, nlp(""), rich]
    docs = docs_of(read(saved(*given)))
    assert [(doc.to_json(), doc.user_data) for doc in docs] == [
        (doc.to_json(), doc.user_data) for doc in given
    ]


def test_a_prediction_replaces_its_layer_and_keeps_the_rest(rich, saved, docs_of, predict, tmp_path):
    first, second = read(saved(rich))
    [doc] = docs_of([predict(first, tag=["B-PER", "O", "O"]), predict(second, tag=["O", "B-X", "O"])])
    assert [(entity.text, entity.kb_id_) for entity in doc.ents] == [("Ada", "Q7259"), ("came", "")]
    assert (doc.text, doc.cats, doc.user_data["id"], doc[2].norm_) == (rich.text, rich.cats, 7, "go")
    assert (doc.spans["sc"][0].id_, doc[5].ent_kb_id_) == ("first", "")

    # A layer that loses its attribute moves, and one of another kind leaves the entities alone.
    [doc] = docs_of([predict(sentence, ner=["O", "B-X", "O"]) for sentence in (first, second)])
    assert entities(doc) == [("left", "X"), ("came", "X")]
    assert read(tmp_path / "out.spacy")[0].spans["tag"] == first.spans["tag"]
    [doc] = docs_of([predict(sentence, tag=["N", "V", "P"]) for sentence in (first, second)])
    assert (entities(doc), doc[2].tag_) == (entities(rich), "V")
    back = read(tmp_path / "out.spacy")[0]
    assert (back.tags["tag"], back.tags["xpos"]) == (["N", "V", "P"], first.tags["xpos"])


def test_a_part_of_a_doc_is_written_as_a_new_doc(rich, saved, docs_of, caplog):
    [doc] = docs_of(read(saved(rich))[1:])
    assert (doc.text, entities(doc)) == ("Bob came.", [("Bob", "PER")])
    assert "only its layers are kept" in caplog.text


def test_it_is_recognised_by_content_and_never_written_where_text_is_expected(nlp, saved, file, capsys):
    sentences = read(file(gzip.compress(saved(nlp("Ada left")).read_bytes())))
    write(sentences, "-")
    assert capsys.readouterr().out.startswith('{"tokens": ["Ada", "left"]')
    with pytest.raises(NeuralseqError, match="is binary; name a file"):
        write(sentences, "-", format="spacy")


def test_damage_gives_one_line(rich, saved, file):
    whole = saved(rich).read_bytes()
    message = srsly.msgpack_loads(zlib.decompress(whole))
    group = srsly.msgpack_dumps(
        {"name": "", "attrs": {}, "spans": [struct.pack(">QQQllll", 0, 0, 0, 0, 9**9, 0, 0)]}
    )
    changes = [
        {"strings": []},
        {"attrs": [65, 66]},
        {"span_groups": [srsly.msgpack_dumps({group: ["sc"]})]},
    ]
    wrong = [zlib.compress(srsly.msgpack_dumps(message | change)) for change in changes]
    for data in [whole[:-9], whole[:50] + b"?" + whole[51:], zlib.compress(b"text"), *wrong]:
        with pytest.raises(NeuralseqError, match=r"\A.*a\.spacy is cut short or damaged.*\Z"):
            read(file(data, "a.spacy"))
    with pytest.raises(NeuralseqError, match="cannot be joined"):
        read(file(whole + whole, "a.spacy"))


def test_limits_apply(nlp, saved, file):
    bomb = file(zlib.compress(bytes(20_000_000)), "bomb.spacy")
    tracemalloc.start()
    with pytest.raises(NeuralseqError, match="unpacks to far more than its size"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000
    with pytest.raises(NeuralseqError, match="Doc 1: over the limit of 2 tokens"):
        read(saved(nlp("a b c")), limits=Limits(sentence=2))


@pytest.mark.slow
def test_the_commands_work_on_a_folder(train, tmp_path, capsys):
    sentences = [Sentence(s.tokens, {"tag": s.tags["tag"]}) for s in neuralseq.load_sample("train")[:30]]
    write(sentences[:15], tmp_path / "data/1.spacy")
    write(sentences[15:], tmp_path / "data/2.spacy")
    data, run, output = (str(tmp_path / name) for name in ("data", "run", "out.spacy"))
    train(run, "model=crf", f"data.train={data}")
    main(["predict", run, data, "-o", output])
    expected = neuralseq.load(run).predict(sentences)
    assert [s.spans for s in read(output)] == [s.spans for s in expected]
    main(["inspect", data])
    assert "Format: spacy\nSentences: 30" in capsys.readouterr().out


@pytest.mark.slow
def test_spacy_is_imported_only_for_its_files_and_named_if_it_is_missing(nlp, saved):
    script = (
        "import sys; sys.modules['spacy'] = None; from neuralseq.cli.main import main; main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "inspect", saved(nlp("a"))]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "pip install '.[spacy]'" in line
