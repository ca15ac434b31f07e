import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.io import read
from neuralseq.formats.offsets import with_offsets

ROWS = [("1-2", "del"), ("1", "de"), ("2", "el"), ("3-4", "dame"), ("3", "da"), ("4", "me"), ("5", "!")]
BLOCK = "".join(
    "\t".join([number, form, *"_______", "SpaceAfter=No" if form == "dame" else "_"]) + "\n"
    for number, form in ROWS
)


@pytest.mark.parametrize(
    ("comment", "text"),
    [("", "del dame!"), ("# text = del  dame!\n", "del  dame!"), ("# text = something else\n", "del dame!")],
)
def test_conllu_gives_the_text(file, written, comment, text):
    sentence = with_offsets(read(file(comment + BLOCK))[0])
    assert sentence.text == text
    assert [text[start:end] for start, end in sentence.offsets] == ["del", "del", "da", "me", "!"]
    assert read(file(written([sentence], "jsonl")))[0].offsets == sentence.offsets


def test_tokens_changed_since_reading_are_joined(file):
    [sentence] = read(file(BLOCK))
    sentence.tokens[0] = "a"
    assert with_offsets(sentence).text == "a el da me !"


def test_other_tokens_are_joined_in_a_copy():
    sentence = Sentence(["ไป", "ลาว"], spans={"tag": [Span(1, 2, "LOC")]})
    copy = with_offsets(sentence, separator="")
    assert (copy.text, copy.offsets, copy.spans["tag"][0].start_char) == ("ไปลาว", [(0, 2), (2, 5)], 2)
    assert sentence.offsets is None
    assert with_offsets(copy) is copy
