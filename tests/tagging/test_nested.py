"""Spans inside spans, from the file to the scores."""

import json
import random

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.cli.main import main
from neuralseq.corpus.schemes import BIO, unstack
from neuralseq.evaluation.scorer import score

COLUMNS = "word,tag,tag,tag"


def example(generator):
    """Three levels, and a team that is named by nothing but its town."""
    town = generator.choice(["Leeds", "Porto", "Hanoi", "Quito"])
    return generator.choice(
        [
            (f"the head of Bank of {town} spoke", [Span(1, 6, "ROLE"), Span(3, 6, "ORG"), Span(5, 6, "LOC")]),
            (f"{town} won the match", [Span(0, 1, "ORG"), Span(0, 1, "LOC")]),
            (f"we went to {town}", [Span(3, 4, "LOC")]),
            ("nothing happened", []),
        ]
    )


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    path, generator, lines = tmp_path_factory.mktemp("nested") / "train.tsv", random.Random(0), []
    for text, spans in (example(generator) for _ in range(120)):
        tokens = text.split()
        levels = [*unstack(BIO.write(spans, len(tokens))), *[["O"] * len(tokens)] * 2][:3]
        lines += [*map("\t".join, zip(tokens, *levels, strict=True)), ""]
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(scope="module", params=["bilstm_crf", "bilstm"])
def folder(request, train, layered, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    quick = "trainer.max_epochs=8 schedule.batch_tokens=60 optimizer.learning_rate=0.02 encoder.size=16"
    data = [f"data.train={layered}", f"data.columns=[{COLUMNS}]"]
    train(folder, f"model={request.param}", "embedders=[word]", *data, *quick.split())
    return folder


@pytest.mark.slow
def test_every_depth_is_learned_and_scored(folder):
    figures = json.loads((folder / "metrics.json").read_text())["dev"]["layers"]["tag"]
    assert figures["f1"] == figures["outer"]["f1"] == figures["inner"]["f1"] == 100
    assert figures["gold"] == figures["outer"]["gold"] + figures["inner"]["gold"]
    [sentence, empty] = neuralseq.load(folder).predict(["the head of Bank of Hanoi spoke", ""])
    assert sentence.tags["tag"][5] == "I-ROLE|I-ORG|B-LOC"
    assert [sentence.text_of(span) for span in sentence.spans["tag"]][1:] == ["Bank of Hanoi", "Hanoi"]
    confidences = [span.confidence for span in sentence.spans["tag"]]
    assert confidences == sorted(confidences, reverse=True)
    assert empty.spans == {"tag": []}


@pytest.mark.slow
def test_a_layered_file_comes_back_with_one_more_column_and_is_scored(folder, layered, tmp_path, capsys):
    main(["predict", str(folder), str(layered), "-o", str(tmp_path / "out.tsv")])
    lines = zip(
        layered.read_text().splitlines(), (tmp_path / "out.tsv").read_text().splitlines(), strict=False
    )
    assert all(after.rpartition("\t")[0] == before for before, after in lines)
    main(["score", str(layered), str(tmp_path / "out.tsv"), "--columns", COLUMNS, "--json"])
    assert json.loads(capsys.readouterr().out)["layers"]["tag"]["inner"]["f1"] == 100


@pytest.mark.slow
def test_fixed_tags_hold_at_every_depth(folder):
    sentence = Sentence(["we", "went", "to", "Leeds"], fixed={"tag": ["?", "O", "O", "B-LOC|B-ROLE"]})
    assert neuralseq.load(folder).predict([sentence])[0].tags["tag"][3] == "B-LOC|B-ROLE"


def test_outer_and_inner_spans_are_counted_apart():
    gold = Sentence(list("abcd"), spans={"tag": [Span(0, 3, "A"), Span(0, 1, "B"), Span(2, 3, "B")]})
    guess = Sentence(list("abcd"), spans={"tag": [Span(0, 1, "B"), Span(1, 4, "A"), Span(2, 3, "B")]})
    figures = score([gold], [guess])["layers"]["tag"]
    counts = [
        [row[key] for key in ("correct", "predicted", "gold")]
        for row in (figures, figures["outer"], figures["inner"])
    ]
    assert counts == [[2, 3, 3], [0, 2, 1], [1, 1, 2]]


@pytest.mark.slow
def test_what_cannot_be_learned_is_said(train, layered, tmp_path, caplog):
    with pytest.raises(NeuralseqError, match="hmm cannot learn nested spans"):
        train(tmp_path / "a", "model=hmm", f"data.train={layered}", f"data.columns=[{COLUMNS}]")
    train(tmp_path / "b", "model=hmm", f"data.train={layered}")
    assert "give them one name: --columns word,tag,tag,tag" in caplog.text
    record = {"tokens": list("abc"), "spans": [[0, 2, "A"], [1, 3, "A"]]}
    (tmp_path / "cross.jsonl").write_text(f"{json.dumps(record)}\n" * 3)
    with pytest.raises(NeuralseqError, match=r"line \d: .* may nest, but not cross"):
        train(tmp_path / "c", f"data.train={tmp_path}/cross.jsonl")
    (tmp_path / "pos.tsv").write_text("Ada\tNOUN\tB-PER\n")
    with pytest.raises(NeuralseqError, match="'NOUN' is no span tag"):
        neuralseq.read(tmp_path / "pos.tsv", columns=["word", "tag", "tag"])


def test_layered_columns_that_cross_can_still_be_scored_and_drawn(tmp_path):
    (tmp_path / "gold.tsv").write_text("a\tB-X\tO\nb\tI-X\tB-Y\nc\tO\tI-Y\n")
    gold = neuralseq.read(tmp_path / "gold.tsv", columns=["word", "tag", "tag"])
    figures = score(gold, gold)["layers"]["tag"]
    assert (figures["correct"], figures["accuracy"]) == (2, 100)
    assert "Y" in str(gold[0])


@pytest.mark.slow
def test_spans_are_looked_into_in_batches_of_any_size(folder, monkeypatch):
    generator = random.Random(1)
    texts = [example(generator)[0].split() for _ in range(20)]
    together = neuralseq.load(folder).predict(texts)
    monkeypatch.setattr("neuralseq.tagging.nested._BATCH_TOKENS", 1)
    assert any("|" in tag for sentence in together for tag in sentence.tags["tag"])
    assert neuralseq.load(folder).predict(texts) == together
