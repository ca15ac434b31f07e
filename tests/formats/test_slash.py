import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.io import read


def test_the_last_slash_divides_and_blank_lines_are_skipped(file):
    assert read(file("\n\t1/2/CD //SYM\n\nAda/NNP\n")) == [
        Sentence(["1/2", "/"], {"tag": ["CD", "SYM"]}),
        Sentence(["Ada"], {"tag": ["NNP"]}),
    ]


def test_a_word_without_a_tag_is_refused_by_line(file):
    with pytest.raises(DataError, match="line 2: expected word/TAG, found 'left'"):
        read(file("Bob/NNP ran/VBD\nAda/NNP left\n"))


def test_the_predicted_layer_is_the_one_written(file, written, predict):
    [sentence] = read(file("Ada/NNP left/VBD\n"))
    assert written([predict(sentence, ner=["B-PER", "O"])]) == "Ada/B-PER left/O\n"


@pytest.mark.parametrize(
    ("tags", "message"), [({"tag": ["S/NP"]}, "'S/NP' cannot be written"), ({}, "needs tags")]
)
def test_unwritable_tags(written, tags, message):
    with pytest.raises(DataError, match=message):
        written([Sentence(["a"], tags)], "slash")
