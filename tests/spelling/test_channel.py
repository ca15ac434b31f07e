"""The channel against enumeration and against its own samples; the language model against its sums."""

import itertools
from collections import Counter

import numpy as np
import pytest

from neuralseq.formats.sample import load_sample
from neuralseq.spelling import edits
from neuralseq.spelling.alphabet import Alphabet
from neuralseq.spelling.channel import Channel, _arguments
from neuralseq.spelling.counting import count_words
from neuralseq.spelling.keyboards import neighbours
from neuralseq.spelling.language import LanguageModel, NewWords
from neuralseq.spelling.learning import learn_channel


def strings(letters, longest):
    return ["".join(word) for n in range(longest + 1) for word in itertools.product(letters, repeat=n)]


@pytest.fixture(scope="module")
def language():
    return LanguageModel.from_counts(*count_words(load_sample("train")))


def test_what_may_be_typed_for_a_word_sums_to_one_and_is_what_is_drawn():
    channel, generator = Channel.from_keyboards(Alphabet("abs"), ["qwerty"]), np.random.default_rng(0)
    typed = strings("abs?", 6)  # The last stands for all other characters.
    chances = dict(zip(typed, np.exp(channel.log_probs(typed, ["sab"] * len(typed))), strict=True))
    assert sum(chances.values()) == pytest.approx(1, abs=1e-3)
    drawn = Counter(channel.misspell("sab", generator) for _ in range(10_000))
    for word in ("sab", "ab", "sba", "saab", "aab"):
        assert drawn[word] / 10_000 == pytest.approx(chances[word], rel=0.3)


def test_expected_counts_are_the_gradient_of_the_log_probability():
    alphabet, generator = Alphabet("ab"), np.random.default_rng(0)
    table = generator.random((4, 4, 11), np.float32)
    arguments = _arguments(
        alphabet.spell(["baab", "", "bx"]), np.arange(3), alphabet.spell(["abb", "a", "xb"]), np.arange(3)
    )
    counts = edits.expected_counts(table, *arguments, np.array([1.0, 2.0, 3.0]))
    before = np.log(edits.probabilities(table, *arguments)) @ [1, 2, 3]
    for place in np.ndindex(table.shape):
        changed = table.copy()
        changed[place] *= 1.001
        after = np.log(edits.probabilities(changed, *arguments)) @ [1, 2, 3]
        assert (after - before) / 1e-3 == pytest.approx(counts[place], abs=5e-3)


@pytest.mark.parametrize(
    ("keyboard", "word", "near", "far"), [("qwerty", "cat", "cst", "cpt"), ("kedmanee", "กาง", "ดาง", "ยาง")]
)
def test_without_errors_neighbouring_keys_are_likeliest(keyboard, word, near, far):
    channel = Channel.from_keyboards(Alphabet.of([word, near, far]), [keyboard])
    assert np.subtract(*channel.log_probs([near, far], [word] * 2)) > 2
    assert all((b, a) in neighbours(keyboard) for a, b in neighbours(keyboard))


@pytest.mark.parametrize("with_answers", [True, False])
def test_learns_an_edit_and_the_letter_before_it(language, with_answers):
    errors = {(w.replace("te", "tu"), w * with_answers): 1 for w in language.words if "te" in w}
    channel = learn_channel(language, errors, keyboards=["qwerty"], iterations=3)
    learned, elsewhere, other = channel.log_probs(["atum", "alum", "atim"], ["atem", "alem", "atem"])
    assert learned > elsewhere + 0.4
    assert learned > other + 3
    assert channel.table.sum(2) == pytest.approx(1, abs=1e-4)


def test_the_next_word_sums_to_one():
    counts = {"a": 5, "b": 3, "c": 2}
    language = LanguageModel.from_counts(counts, {("a", "b"): 4e6, ("a", "c"): 1e6, ("b", "a"): 2e6})
    for first in range(4):
        log_probs = language.log_probs[:3] + language.association(np.full(3, first), np.arange(3))
        assert np.exp(log_probs).sum() == pytest.approx(1)
    assert (
        language.association(np.array([0]), np.array([1]))
        > 0
        > language.association(np.array([0]), np.array([0]))
    )


def test_new_words_sum_to_one_and_look_like_the_old():
    model = NewWords(Alphabet("ab"), ["ab", "abb", "b", "ab"] * 5)
    assert np.exp(model.log_probs(strings("ab?", 8))).sum() == pytest.approx(1, abs=0.01)
    assert np.subtract(*model.log_probs(["abbb", "bbba"])) > 0
