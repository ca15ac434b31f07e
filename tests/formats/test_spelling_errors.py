"""Lists of misspellings, and text with its errors marked."""

import pytest

from neuralseq import NeuralseqError, read
from neuralseq.formats.io import Reader


@pytest.mark.parametrize(
    "text",
    [
        "$receive\nrecieve\nreceve\n$a_lot\nalot\n",
        "receive: recieve receve\na_lot: alot\n",
        "receive: recieve, receve*1\na lot: alot\n",
        "recieve->receive, relieve\nreceve->receive\nalot->a lot\n",
        "wrong\tright\nrecieve\treceive\nreceve\treceive\t1\n\nalot\ta lot\n",
        'recieve,receive\nreceve,receive\n"alot","a lot"\n',
        "$receive\nrecieve 1\nreceve 1\n$a_lot\nalot 1\n",
        "count,right,note,wrong\n1.0,receive,x,recieve\n1,receive,,receve\n,a lot,x,alot\n",
        "My list;;\ncorrect;typo;count\nreceive;recieve;1\n;;\nreceive;receve;1\na lot;alot;1\n",
    ],
)
def test_every_layout_of_a_list_gives_the_same_pairs(file, written, text):
    sentences = read(file(text))
    assert written(sentences, "misspellings") == "recieve\treceive\nreceve\treceive\nalot\ta lot\n"


@pytest.mark.parametrize(
    "text",
    [
        "Ada: hello there\nBob: how are you\n",
        "dogs\tdog\nthe\tthe\nbark\tbark\n",
        "dogs\tdog\nbarked\tbark\nrunning\trun\n",
        "word\tlemma\nsang\tsing\nmen\tman\nran\trun\nsat\tsit\ngot\tget\n",
        "vnd\tund\nseyn\tsein\n\nthun\ttun\njhr\tihr\n",
        "word\terror\nteh\ti\ncat\tc\n",
        "to TO\nin IN\n",
        "no\tO\n",
        "good food\n",
        "big pig\nfat cat\n",
        "Anna: Hanna\n",
        "$100\n1000\n",
        "I have\ta tab in me\nand I do not\n",
    ],
)
def test_what_only_resembles_a_list_is_none(file, text):
    assert "correction" not in read(file(text))[0].layers


def test_two_bare_columns_are_announced_and_yield_to_names(file, caplog):
    path = file("vnd\tund\nseyn\tsein\n")
    assert read(path)[0].corrected == "und"
    assert "read as misspellings, but it could be columns" in caplog.text
    assert read(path, columns=["word", "norm"])[0].tags == {"norm": ["und", "sein"]}


def test_a_count_is_never_taken_for_letters(file):
    assert [s.tokens for s in read(file("teh,the,2\n"), format="misspellings")] == [["teh"]] * 2
    with pytest.raises(NeuralseqError, match="line 1: the count 12345"):
        read(file("teh,the,12345\n"), format="misspellings")
    with pytest.raises(NeuralseqError, match="line 2: the count 'n/a' is not a whole number"):
        read(file("wrong,right,count\nteh,the,n/a\nadn,and,2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "I\tlke\tit\n",
        "teh\nrecieve\n\nwrod\nadn\n",
        "teh\tthe\nwrod\tword\n",
        "I am OK\nyou are OK\n",
        "yes/no and/or\n",
        "(I (realy do) lke it)\n",
        "\tI lke it.\n    It is gud.\n",
    ],
)
def test_where_text_is_expected_prose_comes_back_as_typed(file, written, text):
    sentences = Reader(expects_text=True).read(file(text))
    assert [sentence.text for sentence in sentences] == text.splitlines()
    assert written(sentences) == text


def test_where_text_is_expected_marks_and_extensions_still_decide(file):
    assert Reader(expects_text=True).read(file("<ERR targ=the> teh </ERR>\n"))[0].corrected == "the"
    assert Reader(expects_text=True).read(file("teh\ti\n", "a.tsv"))[0].tags == {"tag": ["i"]}


def test_marks_may_be_spelt_as_in_xml(file):
    sentences = read(file('an <ERROR>\n<err targ="the"> teh </err>\n'))
    assert [sentence.corrected for sentence in sentences] == ["an <ERROR>", "the"]


def test_a_line_that_is_no_pair_is_refused(file):
    with pytest.raises(NeuralseqError, match="line 2: expected a misspelling and its correction"):
        read(file("teh\tthe\nthis is just a sentence\n"), format="misspellings")


def test_marked_errors(file, written):
    text = "My <ERR targ=sister> siter </ERR> goes <ERR targ=outside> out side </ERR>, Sir.\nNo error.\n"
    first, second = sentences = read(file(text))
    assert (first.text, first.corrected) == ("My siter goes out side, Sir.", "My sister goes outside, Sir.")
    assert [(span.start, span.end) for span in first.spans["correction"]] == [(1, 2), (3, 5)]
    assert second.spans == {"correction": []}
    assert written(sentences, "marked_errors") == text
    assert written(sentences, "misspellings") == "siter\tsister\nout side\toutside\n"
    assert read(file("a <ERR targ=b> c\n</ERR> d <ERR targ=e> f </ERR>\n"))[0].corrected == "a b d e"
    with pytest.raises(NeuralseqError, match="line 2: expected each error as"):
        read(file(text.replace("No", "<ERR targ=x> No")))
