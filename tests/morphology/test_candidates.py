"""Edit scripts, casing, and the candidate lemmas of a word."""

import random

import pytest

from neuralseq import Sentence
from neuralseq.morphology.lemmas import LemmaHead
from neuralseq.morphology.scripts import CASINGS, EditScript, Folding, marks_absent_from_lemmas, recase


def finder_for(pairs):
    sentence = Sentence([word for word, _ in pairs], {"lemma": [lemma for _, lemma in pairs]})
    return LemmaHead(input_size=1, **LemmaHead.survey([sentence], layer="lemma")).finder


@pytest.mark.parametrize(
    ("word", "lemma", "other", "expected"),
    [
        ("cities", "city", "ponies", "pony"),
        ("bäume", "baum", "träume", "traum"),
        ("gemacht", "machen", "gesagt", "sagen"),
        ("menulis", "tulis", "menari", "tari"),
        ("книгами", "книга", "картами", "карта"),
        ("食べた", "食べる", "見た", "見る"),
        ("ad hocs", "ad hoc", "post docs", "post doc"),
        ("cities", "city", "cats", None),
        ("cities", "city", "ies", None),
    ],
)
def test_a_script_carries_over_to_the_words_that_it_fits(word, lemma, other, expected):
    assert EditScript.between(word, lemma).apply(other) == expected


def test_a_script_turns_its_own_word_into_its_lemma():
    rng = random.Random(0)
    for _ in range(500):
        word, lemma = ("".join(rng.choices("abc é", k=rng.randint(1, 7))) for _ in range(2))
        script = EditScript.between(word, lemma)
        assert script.apply(word) == lemma if script else set(word).isdisjoint(lemma)


def test_only_the_marks_that_lemmas_lack_are_folded_away():
    pairs = [("rōsā", "rosa"), ("viā", "via"), ("rēs", "res"), ("été", "été"), ("nés", "né"), ("dés", "dé")]
    fold = Folding(marks_absent_from_lemmas(pairs))
    assert [fold(word) for word in ("Rōmānī", "Étés", "한국", "\u0304")] == [
        "romani",
        "étés",
        "한국",
        "\u0304",
    ]


@pytest.mark.parametrize(
    ("word", "lemma"),
    [
        ("Cats", "cat"),
        ("PARIS", "Paris"),
        ("usa", "USA"),
        ("McDonalds", "McDonald"),
        ("İzmir'de", "İzmir"),
        ("ΛΟΓΟΣ", "λογος"),
        ("Hà Nội", "Hà Nội"),
    ],
)
def test_some_casing_restores_the_lemma(word, lemma):
    assert lemma in [recase(Folding("")(lemma), word, casing) for casing in CASINGS]


def test_candidates_come_from_analogy_relatives_and_the_word_itself():
    finder = finder_for([("amabat", "amo"), ("poterat", "possum"), ("rosae", "rosa"), ("est", "sum")])
    assert finder.find("portabat").lemmas == ["porto", "portabat"]
    assert finder.find("poterit").lemmas == ["possum", "poterit"]
    assert "sum" in finder.find("est").lemmas


def test_a_word_that_is_left_out_has_the_candidates_of_a_new_word():
    others = [("amabat", "amo"), ("amas", "amo"), ("cantabat", "canto"), ("portas", "porto")]
    for pair in [("portabat", "porto"), ("erat", "sum")]:
        assert finder_for([*others, pair]).find(pair[0], {}).lemmas == finder_for(others).find(pair[0]).lemmas


def test_no_candidate_is_empty_or_ends_in_a_space():
    finder = finder_for([("cats", "cat"), ("undo", "do")])
    for word in ("s", "un", "a s", "un a"):
        assert all(lemma and lemma == lemma.strip() for lemma in finder.find(word).lemmas)


def test_thousands_of_scripts_give_few_candidates():
    finder = finder_for([(f"stem{n}", f"stem{n}{chr(0x4E00 + n)}") for n in range(2000)])
    assert len(finder.scripts) == 2000
    assert 1 < len(finder.find("stem77x").lemmas) <= 12
