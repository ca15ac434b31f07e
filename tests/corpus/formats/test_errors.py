"""Lists of misspellings, and text with its errors marked."""

import pytest

from neuralseq import NeuralseqError, read


@pytest.mark.parametrize(
    "text",
    [
        "$receive\nrecieve\nreceve\n$a_lot\nalot\n",
        "receive: recieve receve\na_lot: alot\n",
        "receive: recieve, receve*1\na lot: alot\n",
        "recieve->receive, relieve\nreceve->receive\nalot->a lot\n",
        "wrong\tright\nrecieve\treceive\nreceve\treceive\t1\n\nalot\ta lot\n",
        'recieve,receive\nreceve,receive\n"alot","a lot"\n',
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
        "I have\ta tab in me\nand I do not\n",
    ],
)
def test_what_only_resembles_a_list_is_none(file, text):
    assert "correction" not in read(file(text))[0].layers


def test_a_line_that_is_no_pair_is_refused(file):
    with pytest.raises(NeuralseqError, match="line 2: expected a misspelling and the word"):
        read(file("teh\tthe\nthis is just a sentence\n"), format="misspellings")


def test_marked_errors(file, written):
    text = "My <ERR targ=sister> siter </ERR> goes <ERR targ=outside> out side </ERR>, Sir.\nNo error.\n"
    first, second = sentences = read(file(text))
    assert (first.text, first.corrected) == ("My siter goes out side, Sir.", "My sister goes outside, Sir.")
    assert [(span.start, span.end) for span in first.spans["correction"]] == [(1, 2), (3, 5)]
    assert second.spans == {"correction": []}
    assert written(sentences, "marked_errors") == text
    assert read(file("a <ERR targ=b> c\n</ERR> d <ERR targ=e> f </ERR>\n"))[0].corrected == "a b d e"
    with pytest.raises(NeuralseqError, match="line 2: expected each error as"):
        read(file(text.replace("No", "<ERR targ=x> No")))
