"""Typography does not change where tokens end, and a corpus of characters is split into characters."""

import random
import unicodedata

import pytest

from neuralseq import Splitter
from neuralseq.tokenizer.visible import HIDDEN

CHINESE = set("王明去了上海北京住在成都。")
TEXT = "Prof. Lee didn't pay $3.50 (see www.a.org/b). \"Why?\" she said , twice .\n\nIt's well-known!"


def tokens(splitter, text):
    return next(splitter.tokenise([text])).tokens


@pytest.mark.parametrize("known", "'’")
@pytest.mark.parametrize("typed", "'’‘´′＇")
def test_every_apostrophe_splits_a_clitic(known, typed):
    splitter = Splitter({"do", f"n{known}t", f"l{known}"})
    assert tokens(splitter, f"don{typed}t l{typed}eau") == ["do", f"n{typed}t", f"l{typed}", "eau"]


def test_an_opening_quote_is_no_apostrophe():
    assert tokens(Splitter(), "‘to be’") == ["‘", "to", "be", "’"]


def test_a_decomposed_initial_ends_no_sentence():
    assert len(Splitter().sentences(unicodedata.normalize("NFD", "Par É. Zola"))) == 1


def test_invisible_characters_move_no_boundary():
    splitter, generator = Splitter({"Prof.", "n't", "'s", "did", "-"}), random.Random(0)
    expected, shown = [s.tokens for s in splitter.split(TEXT)], dict.fromkeys(map(ord, HIDDEN))
    for _ in range(100):
        text = "".join(c + "".join(generator.choices(HIDDEN, k=generator.choice([0, 0, 1, 2]))) for c in TEXT)
        sentences = list(splitter.split(text))
        assert [[token.translate(shown) for token in s.tokens] for s in sentences] == expected
        edges = [edge for s in sentences for offsets in s.offsets for edge in offsets]
        assert edges == sorted(edges)
        assert all(s.tokens == [text[start:end] for start, end in s.offsets] for s in sentences)


def test_an_invisible_character_joins_the_token_that_it_touches():
    assert tokens(Splitter(), "\u200ea\xadb\u200f, \u200e c") == ["\u200ea\xadb\u200f", ",", "c"]
    assert tokens(Splitter(), "\u200e") == []


@pytest.mark.parametrize(
    ("vocabulary", "text", "expected"),
    [
        (CHINESE, "王明 去Oslo12。", "王|明|去|O|s|l|o|1|2|。"),
        (CHINESE | {"iPhone", "a", "1", "2"}, "王明去Oslo12", "王|明|去|Oslo|1|2"),
        (CHINESE | {"2008", "a", "b"}, "王去ab12", "王|去|a|b|12"),
        (CHINESE | {" "}, " 王明  去 ", "王|明| |去"),
        (CHINESE, "王\u200e👍🏽e\u0301", "王\u200e|👍🏽|e\u0301"),
        (set("서울부산에갔다민수는"), "\u1109\u1165\u110b\u116e\u11af", "\u1109\u1165|\u110b\u116e\u11af"),
        (set("กขคงจฉชซญดน\u0e49"), "น\u0e49ก", "น|\u0e49|ก"),
        (set("abcdefghijkl"), "bad egg", "b|a|d|e|g|g"),
        (CHINESE | {"上海", "北京"}, "王明去了", "王明去了"),
        (CHINESE | {f"word{letter}" for letter in "abcdefghijklmnop"}, "some words", "some|words"),
        (set("abc"), "cab", "cab"),
    ],
)
def test_a_vocabulary_of_characters_splits_text_into_characters(vocabulary, text, expected):
    assert tokens(Splitter(vocabulary), text) == expected.split("|")
