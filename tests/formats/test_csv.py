import csv

import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.io import read

EXPORT = 'Sentence #,Word,POS,NER\nSentence: 1,NA,N,B-X\n,",",P,O\nSentence: 2,null,N,O\n'


@pytest.mark.parametrize(
    "text",
    [
        EXPORT,
        'sentence_id;token;label\n1;NA;B-X\n1;,;O\n;;\n2;null;O\n',
        'sentence\tword\ttag\n1\tNA\tB-X\n1\t,\tO\n2\tnull\tO\n',
        'My corpus, March\n\nid;word;tag;;\n1;NA;B-X;;\n1;,;O;;\n2;null;O\n',
        'sep=;\nword;tag\nNA;B-X\n,;O\n;\nnull;O\n',
        'token_id, word, tag\n1, NA, B-X\n2, ",", O\n1, null, O\n',
        'doc_id;sent_id;word;tag\na;1;NA;B-X\na;1;,;O\nb;1;null;O\n',
        ',sentence,word,tag\n0,1,NA,B-X\n1,1,",",O\n2,2,null,O\n',
        'word;tag;notes\nNA;B-X;unsure\n,;O;\n\nnull;O;\n',
        'Word;Tag;Remarks\nNA;B-X;seen\n,;O;seen\n\nnull;O;seen\n',
        '"NA"\t"B-X"\n","\t"O"\n\n"null"\t"O"\n',
        'Satz;Wort;Tag\n1;NA;B-X\n;,;O\n2;null;O\n',
        '1,NA,B-X\n1,",",O\n2,null,O\n',
        'NA,B-X\n",",O\n\nnull,O\n',
    ],
)  # fmt: skip
def test_exports_give_the_same_sentences(file, text):
    sentences = read(file(text, "data.csv"))
    assert [(s.tokens, s.tags["tag"]) for s in sentences] == [(["NA", ","], ["B-X", "O"]), (["null"], ["O"])]


def test_layers_take_the_headers_names_or_the_callers(file):
    assert read(file(EXPORT))[1].tags == {"POS": ["N"], "NER": ["O"], "tag": ["O"]}
    assert read(file(EXPORT), columns=["_", "word", "pos", "_"])[1].tags == {"pos": ["N"]}


def test_the_second_name_of_a_layer_is_not_a_second_column(file, written):
    assert written(read(file(EXPORT))[1:], "columns") == "null\tN\tO\n\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [(",a,N", "'NER' is empty"), (",a,b,N,O", "expected 4 cells"), (',"a\nb",N,O', "line break")],
)
def test_faulty_rows_are_refused_by_line(file, row, message):
    with pytest.raises(DataError, match=f"line 5: .*{message}"):
        read(file(f"{EXPORT}{row}\n"))


def test_whole_sentences_in_cells_are_refused(file):
    with pytest.raises(DataError, match="one token a row"):
        read(file("text,label\nAda left the city,news\n", "data.csv"))


def test_a_prediction_is_a_new_last_column(file, written, predict):
    sentences = read(file("Title\n" + EXPORT))
    text = written([predict(s, tag=["B-Y"] * len(s)) for s in sentences])
    assert text == (
        "Title\nSentence #,Word,POS,NER,predicted_NER\n"
        'Sentence: 1,NA,N,B-X,B-Y\n,",",P,O,B-Y\nSentence: 2,null,N,O,B-Y\n'
    )
    assert read(file(text))[1].tags == {"POS": ["N"], "gold_NER": ["O"], "NER": ["B-Y"], "tag": ["B-Y"]}


def test_formulas_stay_text_and_read_back(file, written):
    tokens = ["=SUM(A1)", "+1", "-", "@ada", "'=x", "'s", " ", 'a;"b"']
    sentence = Sentence(tokens, {"tag": ["-LRB-"] * len(tokens)})
    text = written([sentence], "csv")
    assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(text.splitlines()) for cell in row)
    assert read(file(text)) == [sentence]


def test_trees_read_back(file, written):
    sentence = Sentence(["a", "b"], {"tag": ["X", "Y"]}, heads=[2, 0], relations=["dep", "root"])
    assert read(file(written([sentence], "csv"))) == [sentence]


def test_an_empty_token_is_kept_and_reported(file, caplog):
    assert read(file(EXPORT.replace("null", "")))[1].tokens == [""]
    assert "line 4: a token is empty" in caplog.text
