"""What writers do with sentences that a program has edited, built or mixed."""

from contextlib import suppress

import pytest

from neuralseq import Sentence, Span, Tree, read
from neuralseq.errors import DataError
from neuralseq.formats.registry import WRITABLE


@pytest.mark.parametrize("layer", ["ner", "tag"])
@pytest.mark.parametrize(
    "text",
    [
        "word,ner\nAda,B-PER\nleft,O\n\n",
        "word\tner\nAda\tB-PER\nleft\tO\n\n",
        "text,ner\nAda left,B-PER O\n",
        "# global.columns = ID FORM NER\n1\tAda\tB-PER\n2\tleft\tO\n\n",
    ],
    ids=["csv", "columns", "csv_sentences", "conllup"],
)
def test_a_column_with_two_names_is_edited_under_either(file, written, text, layer):
    [sentence] = read(file(text))
    sentence.tags[layer][0] = "B-ORG"
    assert written([sentence]) == text.replace("B-PER", "B-ORG")


@pytest.mark.parametrize(
    ("format", "expected"),
    [("marked_errors", "a <ERR targ=cat> kat </ERR>\n"), ("misspellings", "kat\tcat\n"), ("text", "a cat\n")],
)
def test_edited_tokens_replace_the_raw_text(file, written, format, expected):
    [sentence] = read(file("the <ERR targ=cat> cta </ERR>\n"))
    sentence.tokens, sentence.predicted = ["a", "kat"], ("correction",)
    assert written([sentence], format) == expected


@pytest.mark.parametrize("span", [Span(0, 2, "X"), Span(-1, 1, "X"), Span(1, 0, "X")])
def test_a_span_that_does_not_fit_is_refused(written, span):
    for format in WRITABLE:
        with pytest.raises(DataError, match="in 'ner' does not fit 1 tokens"):
            written([Sentence(["a"], spans={"ner": [span]})], format)


@pytest.mark.parametrize("format", ["columns", "conllu", "csv", "jsonl"])
def test_a_sentence_may_be_shortened_with_its_tags(written, file, format):
    [sentence], [short] = read(file("a B-X\nb O\nc B-Y\n")), read(file("a B-X\nb O\n"))
    sentence.tokens, sentence.tags["tag"] = short.tokens, short.tags["tag"]
    assert written([sentence], format).split() == written([short], format).split()


@pytest.mark.parametrize("position", [0, 1, 2])
def test_an_empty_span_is_written_or_refused_clearly(written, position):
    sentence = Sentence(["a", "b"], spans={"correction": [Span(position, position, "x")]})
    assert f'"start": {position}, "end": {position}' in written([sentence], "jsonl")
    assert sentence.corrected == ["xa b", "a xb", "a bx"][position]
    for format in WRITABLE:
        with suppress(DataError):
            written([sentence], format)


@pytest.mark.parametrize("format", ["columns", "conllu", "csv", "slash"])
def test_class_ids_are_refused_as_tags(written, format):
    with pytest.raises(DataError, match="expected strings as the tags of 'tag', got 1"):
        written([Sentence(["a"], {"tag": [1]})], format)


def test_errors_that_overlap_are_refused(written):
    sentence = Sentence(list("abc"), spans={"correction": [Span(1, 3, "y"), Span(0, 2, "x")]})
    with pytest.raises(DataError, match="errors that overlap"):
        written([sentence], "marked_errors")


@pytest.mark.parametrize(
    ("wrong", "right", "warns"), [("5ive", "5", True), ("a_b", "ab", True), ("alot", "a lot", False)]
)
def test_a_misspelling_that_will_not_read_back_is_pointed_out(written, caplog, wrong, right, warns):
    sentence = Sentence([wrong], spans={"correction": [Span(0, 1, right)]})
    assert written([sentence], "misspellings") == f"{wrong}\t{right}\n"
    assert ("will not read back" in caplog.text) == warns


@pytest.mark.parametrize("second", ["B-X\tBo\nO\tran\n", "token\tner\nBo\tB-X\nran\tO\n"])
def test_files_with_other_columns_are_not_joined(file, written, second):
    sentences = read([file("word\ttag\nAda\tB-X\nleft\tO\n", "1.tsv"), file(second, "2.tsv")])
    with pytest.raises(DataError, match=r"2\.tsv, line .: the order or the headings of the columns differ"):
        written(sentences)


@pytest.mark.parametrize(("number", "count"), [(1, 1), (2, 2)])
def test_sentences_that_would_share_an_id_are_pointed_out(file, written, caplog, number, count):
    paths = [file(f"sentence,word,tag\n{n},a,B-X\n{n},b,O\n", name) for n, name in ((1, "a"), (number, "b"))]
    assert len(read(file(written(read(paths))))) == count
    assert ("will read back as one" in caplog.text) == (count == 1)


def test_a_parsed_empty_sentence_keeps_its_place_in_json(file, written):
    sentence = Sentence([], tree=Tree.fallback([], []), predicted=("tree",))
    assert read(file(written([sentence, Sentence(["a"])], "jsonl"))) == [Sentence([]), Sentence(["a"])]


def test_padded_rows_of_spans_need_no_padded_header(file):
    [sentence] = read(file('text,label\nAda left Rome now, "[[0, 3, ""PER""]]"\n', "spans.csv"))
    assert sentence.spans["tag"] == [Span(0, 1, "PER")]
