"""The ranking of likely label errors, on worked examples."""

import csv
import math

import pytest

from neuralseq import Sentence, Span, read
from neuralseq.config import ScoringConfig
from neuralseq.corpus.sentence import Source
from neuralseq.evaluation.report.page import write_cross_validation
from neuralseq.evaluation.report.suspects import find_suspects, write_suspects
from neuralseq.evaluation.scorer import assess

OPTIONS = ScoringConfig(punctuation=True, subtypes=False)


def assessed(gold, predicted, layer="tag"):
    return assess(gold, predicted, [layer], None, OPTIONS, False)


def rows_of(assessment, folder, *columns):
    write_suspects(folder / "errors.csv", find_suspects(assessment))
    with (folder / "errors.csv").open(encoding="utf-8-sig", newline="") as file:
        return [tuple(row[column] for column in columns) for row in csv.DictReader(file)]


def with_spans(gold, *spans, confidences=()):
    return Sentence(gold.tokens, spans={"tag": list(spans)}, confidences={"tag": list(confidences)})


def test_each_kind_of_span_error_is_listed_at_its_line(file, tmp_path):
    text = "in O\nOslo B-PER\n\nto O\nRome O\n\nsaw O\nred B-LOC\nants I-LOC\n\nmet B-PER\nAda I-PER\n"
    gold = read(path := file(text))
    predicted = [
        with_spans(gold[0], Span(1, 2, "LOC", 0.6)),
        with_spans(gold[1], Span(1, 2, "LOC", 0.9)),
        with_spans(gold[2], confidences=[0.1, 0.8, 0.99]),
        with_spans(gold[3], Span(1, 2, "PER", 0.7)),
    ]
    columns = ("file", "line", "change", "words", "given", "suggested_words", "suggested", "confidence")
    assert rows_of(assessed(gold, predicted), tmp_path, *columns) == [
        (str(path), "5", "add", "Rome", "", "Rome", "LOC", "0.9000"),
        (str(path), "8", "remove", "red ants", "LOC", "red ants", "", "0.8000"),
        (str(path), "11", "boundary", "met Ada", "PER", "Ada", "PER", "0.7000"),
        (str(path), "2", "type", "Oslo", "PER", "Oslo", "LOC", "0.6000"),
    ]


def test_a_label_that_stands_alone_outranks_a_surer_mistake_that_the_model_repeats(file):
    gold = read(file("Ajax B-ORG\n\n" * 3 + "Oslo B-LOC\n\n" * 2 + "OSLO B-PER\n"))
    predicted = [with_spans(s, Span(0, 1, "LOC", 0.99 if "Ajax" in s.tokens else 0.6)) for s in gold]
    first, *rest = find_suspects(assessed(gold, predicted))
    assert (first.line, first.given_elsewhere, first.suggested_elsewhere) == (11, 0, 2)
    assert first.score == pytest.approx(math.log(0.6 / 0.4) + math.log(2.05 / 0.05))
    assert [(suspect.given_elsewhere, suspect.suggested_elsewhere) for suspect in rest] == [(2, 0)] * 3


def test_a_span_that_is_predicted_in_pieces_is_one_suspect(file):
    gold = read(file("Bank B-ORG\nof I-ORG\nSpain I-ORG\nand O\nRome O\n"))
    pieces = Span(0, 1, "ORG", 0.5), Span(2, 3, "LOC", 0.9), Span(4, 5, "LOC", 0.4)
    suspects = find_suspects(assessed(gold, [with_spans(gold[0], *pieces)]))
    assert [(suspect.line, suspect.change) for suspect in suspects] == [(1, "boundary"), (5, "add")]


def test_an_arc_names_its_heads_and_a_relation_gets_no_confidence_from_its_head(file, tmp_path):
    words = [("Ada", 2, "obj"), ("left", 0, "root"), ("early", 1, "advmod")]
    lines = (f"{n}\t{w}\t_\tX\t_\t_\t{h}\t{r}\t_\t_\n" for n, (w, h, r) in enumerate(words, 1))
    [gold] = read(file("# sent_id = 1\n" + "".join(lines), "data.conllu"))
    guess = Sentence(gold.tokens, heads=[2, 0, 2], relations=["nsubj", "root", "advmod"])
    guess.confidences["dependencies"] = [1.0, 1.0, 0.8]
    columns = ("line", "change", "given", "suggested", "confidence")
    assert rows_of(assessed([gold], [guess], "dependencies"), tmp_path, *columns) == [
        ("4", "head", "advmod of Ada (1)", "advmod of left (2)", "0.8000"),
        ("2", "relation", "obj of left (2)", "nsubj of left (2)", ""),
    ]


def test_unknown_tags_and_sentences_from_no_file_are_not_suspected():
    gold = [Sentence(["a", "b"], {"tag": ["?", "X"]}, source=source) for source in (Source("f", 7), None)]
    [suspect] = find_suspects(assessed(gold, [Sentence(["a", "b"], {"tag": ["Y", "Y"]})] * 2))
    assert (suspect.line, suspect.span.start, suspect.confidence) == (7, 1, None)


def test_text_stays_text_in_the_list_and_in_the_report(tmp_path):
    tokens = ["=SUM(A1)", '<script>,"\r']
    gold = Sentence(tokens, {"tag": ["@a", "<b>"]}, source=Source("+<i>.txt", 1))
    assessment = assessed([gold], [Sentence(tokens, {"tag": ["<b>", "@a"]})])
    first, second = rows_of(assessment, tmp_path, "file", "words", "given")
    assert first == ("'+<i>.txt", "'=SUM(A1)", "'@a")
    assert second[1].startswith('<script>,"')
    write_cross_validation(tmp_path / "report.html", ["<em>"], assessment, find_suspects(assessment))
    page = (tmp_path / "report.html").read_text()
    assert "The first 2 of 2" in page
    assert not any(tag in page for tag in ("<script>", "<i>", "<em>"))
