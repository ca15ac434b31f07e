import random
from itertools import count, pairwise

import pytest

from neuralseq.errors import DataError
from neuralseq.tokenizer.splitter import Splitter

FILLER = {f"w{number}" for number in range(2000)}


def words(text, vocabulary=()):
    return " ".join(next(Splitter(vocabulary).tokenise([text])).tokens)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"Hi," (she said)...', '" Hi , " ( she said ) ...'),
        ("$1,000.50 is 3.14% at 10:30, -2 or .5", "$ 1,000.50 is 3.14 % at 10:30 , -2 or .5"),
        ("See (https://a.org/b_(c)?d=1), a.b@c.org.", "See ( https://a.org/b_(c)?d=1 ) , a.b@c.org ."),
        ("@ada: #nlp! :-) <3", "@ada : #nlp ! :-) <3"),
        ("Mr. J. Lee, Ph.D., left the U.S.", "Mr. J. Lee , Ph.D. , left the U.S."),
        ("Don't re-use AT&T's C++.", "Don't re-use AT&T's C++ ."),
        ("hi👩🏽‍💻🇹🇭🇳🇴❤️", "hi 👩🏽‍💻 🇹🇭 🇳🇴 ❤️"),
        ("«\xa0cafe\u0301\xa0» 10\xa0000\u202f!", "« cafe\u0301 » 10\xa0000 !"),
        ("मैं दिल्ली गया।", "मैं दिल्ली गया ।"),
        ("أين أنت، يا عليّ؟", "أين أنت ، يا عليّ ؟"),
        ("¿Qué? Ո՞վ է։", "¿ Qué ? Ո՞վ է ։"),
        ("他说：“好。”", "他说 ： “ 好 。 ”"),
        ("", ""),
    ],
)
def test_words_without_a_vocabulary(text, expected):
    assert words(text) == expected
    assert words(expected) == expected


@pytest.mark.parametrize(
    ("vocabulary", "text", "expected"),
    [
        ({"n't", "'s", "'t", "do", "don"}, "Don’t, DON'T, it's O'Neil", "Do n’t , DO N'T , it 's O'Neil"),
        ({"l'", "aujourd'hui"}, "L'eau aujourd'hui", "L' eau aujourd'hui"),
        ({"'s", "It's", *FILLER}, "It's", "It 's"),
        ({"'s", "it's", "he's"}, "it's", "it's"),
        ({"-", "e-mail", "e-book", "e-zine", *FILLER}, "well-known e-shop 1-2", "well - known e-shop 1-2"),
        ({"-", "long-term"}, "well-known", "well-known"),
        ({"Prof.", "Yahoo!"}, "(Prof. Lee) Yahoo!", "( Prof. Lee ) Yahoo!"),
    ],
)
def test_the_vocabulary_guides(vocabulary, text, expected):
    assert words(text, vocabulary) == expected


def test_tokenised_text_is_split_at_blanks_only():
    assert words("a/b (c) 5% .") == "a/b (c) 5% ."
    assert words("First, this. Then , that. Last, more.") == "First , this . Then , that . Last , more ."


@pytest.mark.parametrize(
    "text",
    [
        'He left. |"Why?" she asked. |"Go." |Then (at last!) he did.',
        "Dr. J. Lee of the U.S. Navy ran 3.5 km. |It was approx. five... or so",
        "A title\r\n \r\n|One\r\nsentence",
        "1. Buy milk. |2. Go home! :) |Fine",
        "„Geh.“ |Er ging. |« Va ! » |Il va.",
        "वह गया। |أين؟ |Նա է։ |ሄደ። |他说：“好。”|“走！”|好",
        "ดร. สมชาย เกิด พ.ศ. 2500 ที่ลาว",
        "Prof. Ott kam am 3. Mai. |Er war 33. |Dann ging er.",
    ],
)
def test_sentences(text):
    splitter = Splitter({"Prof.", "13.", "19.", "20.", "dann"})
    found = [sentence.text for sentence in splitter.split(text.replace("|", ""))]
    assert found == [sentence.strip() for sentence in text.split("|")]


def test_every_character_but_blanks_is_in_one_token():
    generator, splitter = random.Random(0), Splitter({"n't", "'s", "l'", "-", *FILLER})
    pieces = [*"aB3 .,'-@#:/()\"\n。ก\u0301\u200d😀_&;", "n't", "l'", "www.", " "]
    for _ in range(1000):
        text = "".join(generator.choices(pieces, k=generator.randrange(25)))
        sentences = list(splitter.split(text))
        offsets = [pair for sentence in sentences for pair in sentence.offsets]
        assert [text[a:b] for a, b in offsets] == [token for s in sentences for token in s.tokens]
        assert "".join(text[a:b] for a, b in offsets) == "".join(text.split())
        assert all(a < b <= c for (a, b), (c, _) in pairwise(offsets))


def test_a_subclass_is_given_batches_lazily():
    sizes = []

    class Characters(Splitter):
        def words(self, texts):
            sizes.append(len(texts))
            return [[(n, n + 1) for n in range(len(text))] for text in texts]

    assert next(Characters().tokenise(map(str, count(10)))).tokens == ["1", "0"]
    assert sizes == [256]


@pytest.mark.parametrize("method", [Splitter().words, Splitter().tokenise])
def test_one_string_is_not_taken_for_many_texts(method):
    with pytest.raises(DataError, match="put it in a list"):
        method("Ada left")


@pytest.mark.parametrize("separator", "\x1c\x1d\x1e\x1f")
def test_an_ascii_separator_is_whitespace(separator):
    [sentence] = Splitter().tokenise([f"one{separator}two {separator} three"])
    assert sentence.tokens == ["one", "two", "three"]


@pytest.mark.parametrize("text", [float("nan"), b"a b", ["a", "b"]])
def test_a_text_that_is_no_string_is_refused(text):
    splitter = Splitter()
    for method, argument in (("split", text), ("sentences", text), ("words", [text]), ("tokenise", [text])):
        with pytest.raises(DataError, match="expected a text as one string"):
            list(getattr(splitter, method)(argument))


def test_a_missing_text_keeps_its_row():
    assert [sentence.tokens for sentence in Splitter().tokenise(["a b", None])] == [["a", "b"], []]
