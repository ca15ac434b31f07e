"""Text that differs from the training data only in typography gets the same labels, and stays as typed."""

import unicodedata
from dataclasses import replace
from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.corpus.words import INVISIBLE, Normaliser, normal_form
from neuralseq.formats.sample import load_sample

FILES = Path(__file__).parent / "typed_text"
FROZEN = Path(__file__).parent / "compatibility" / "format-1"
CLASSICAL = ["most_frequent", "naive_bayes", "hmm", "tnt", "maxent", "memm", "crf"]
CLITICS = ["NNP", "POS", "NN", "VBD", "RB", "VB", "."]


def lines(name):
    return (FILES / name).read_text(encoding="utf-8").splitlines()


def decomposed(text):
    return unicodedata.normalize("NFD", text)


def hyphenated(tokens):
    """Put a soft hyphen into each token, and a direction mark after it."""
    return [f"{token[:1]}\xad{token[1:]}\u200e" for token in tokens]


@pytest.fixture
def trained(train, tmp_path):
    """Train a model on one of the files, after `change` has rewritten its text, and load it."""

    def trained(name, *overrides, change=str):
        data = tmp_path / name
        data.write_text(change((FILES / name).read_text(encoding="utf-8")), encoding="utf-8")
        train(tmp_path / "run", f"data.train={data}", *overrides)
        return neuralseq.load(tmp_path / "run")

    return trained


@pytest.mark.parametrize(
    ("typed", "normal"),
    [
        ("n’t", "n't"),
        ("„‘a’“", "\"'a'\""),
        ("\ufeffGer\xadmany\u200f", "Germany"),
        ("e\xad\u0301", "é"),
        (decomposed("rồi"), "rồi"),
    ],
)
def test_normal_form(typed, normal):
    assert normal_form(typed) == normal == normal_form(normal)


@pytest.mark.parametrize(
    "word",
    [
        "Hawaiʻi",
        "пʼять",
        "می\u200cروم",
        "ශ්\u200dරී",
        "5′",
        "«",
        "``",
        "ﬁ",
        "\u0600١",
        "\u200e",
        "\xad\xad",
        "",
    ],
)
def test_letters_joiners_and_wholly_invisible_tokens_are_kept(word):
    assert normal_form(word) == word


def test_only_format_characters_are_invisible():
    assert {unicodedata.category(character) for character in INVISIBLE} == {"Cf"}


@pytest.mark.parametrize(
    ("vocabulary", "typed", "expected"),
    [
        ("'s ’s", "'s ’s ‘s", "'s ’s 's"),
        ("’s", "'s O'Neil", "’s O’Neil"),
        ("'s 'd ’m", "'m O’Neil", "’m O'Neil"),
        ("‘ ’", "'", "’"),
        (decomposed("về"), "về rồi", decomposed("về rồi")),
        ("về", decomposed("về rồi"), "về rồi"),
        ("Ger\xadmany", "Germany", "Ger\xadmany"),
        ("“ ”", '" a " b " c', "“ a ” b “ c"),
        ("“ ”", 'a . "', "a . ”"),
        ("„ “", '" a " b', "„ a “ b"),
        ("`` ''", "“ a ” b", "`` a '' b"),
        ('"', "« a » “", '" a " "'),
        ('" « »', "« a »", "« a »"),
        ("n't", "nʼt n´t Hawaiʻi", "n't n't Hawaiʻi"),
        ("Hawaiʻi", "Hawai'i Hawai‘i", "Hawaiʻi Hawaiʻi"),
        ("a", "\u200e", "\u200e"),
    ],
)
def test_tokens_are_written_as_the_vocabulary_has_them(vocabulary, typed, expected):
    normaliser = Normaliser(set(vocabulary.split()))
    assert normaliser.tokens(typed.split()) == expected.split()
    assert [t in normaliser for t in typed.split()] == [t in vocabulary.split() for t in expected.split()]


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSICAL)
def test_straight_and_curly_apostrophes_get_the_same_tags(trained, name):
    straight, curly = trained("curly_train.conll", f"model={name}").predict(lines("curly_text.txt"))
    assert straight.tags["tag"] == curly.tags["tag"] == CLITICS
    assert curly.tokens == ["Mira", "’s", "dog", "did", "n’t", "move", "."]
    assert curly.offsets == straight.offsets


@pytest.mark.slow
@pytest.mark.parametrize("normalise", [True, False])
def test_a_model_trained_on_curly_apostrophes_serves_straight_ones(trained, normalise):
    settings = ("model=tnt", f"data.normalise={normalise}")
    model = trained("curly_train.conll", *settings, change=lambda text: text.replace("'", "’"))
    assert model.description.get("normalised", False) == normalise == ("n't" in model.vocabulary)
    assert [sentence.tags["tag"] for sentence in model.predict(lines("curly_text.txt"))] == [CLITICS] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("change", "normalise"), [(str, True), (decomposed, True), (decomposed, False)])
def test_composed_and_decomposed_accents_get_the_same_tags(trained, change, normalise):
    model = trained("nfd_train.conll", "model=hmm", f"data.normalise={normalise}", change=change)
    texts = lines("nfd_text.txt")
    for text, sentence in zip(texts, model.predict(texts), strict=True):
        assert (sentence.tokens, sentence.tags["tag"]) == (text.split(), ["NOUN", "VERB", "ADV"])
    first, second = texts
    assert first != second
    assert model.log_likelihood(first) == model.log_likelihood(second)
    assert model.log_joint(first, ["NOUN", "VERB", "ADV"]) == model.log_joint(second, ["NOUN", "VERB", "ADV"])
    assert model.chain([first]).marginals.equal(model.chain([second]).marginals)


@pytest.mark.slow
def test_invisible_characters_change_no_entity(train, tmp_path):
    train(tmp_path, "model=crf", "model.iterations=20")
    clean, *others = neuralseq.load(tmp_path).predict(lines("invisible_text.txt"))
    assert clean.spans["tag"]
    for sentence in others:
        assert (sentence.tags, sentence.confidences) == (clean.tags, clean.confidences)
        assert "".join(sentence.tokens) == sentence.text.replace(" ", "")
        assert [sentence.text[start:end] for start, end in sentence.offsets] == sentence.tokens


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zh_chars.conll", "zh_doccano.jsonl"])
def test_a_model_trained_on_characters_gets_characters(trained, name):
    [sentence] = trained(name, "model=crf").predict("王明去了上海。")
    entities = [(sentence.text_of(span), span.label) for span in sentence.spans["tag"]]
    assert entities == [("王明", "PER"), ("上海", "LOC")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tnt", "bilstm_crf", "ensemble", "nested", "biaffine", "chart", "pcfg", "error_detector"]
)
def test_models_saved_earlier_read_normalised_tokens_and_return_typed_ones(name):
    model, tokens = neuralseq.load(FROZEN / name), ["Maria", "left", "the", "city", "."]
    given = Sentence(hyphenated(tokens), {"upos": ["PROPN", "VERB", "DET", "NOUN", "PUNCT"]})
    clean, typed = model.predict([Sentence(tokens, given.tags), given])
    assert typed.tokens == given.tokens == hyphenated(tokens)
    assert (typed.tags, typed.heads) == (clean.tags, clean.heads)
    for layer, confidences in clean.confidences.items():
        assert typed.confidences[layer] == pytest.approx(confidences, abs=1e-5)
    if clean.tree:
        assert list(typed.tree.tokens) == typed.tokens
        assert [(n.start, n.end, n.label) for n in typed.tree.nodes] == [
            (n.start, n.end, n.label) for n in clean.tree.nodes
        ]


@pytest.mark.slow
def test_the_parses_of_a_grammar_keep_the_typed_tokens():
    model, tokens = neuralseq.load(FROZEN / "pcfg"), ["Maria", "left", "the", "city", "."]
    [(_, expected)], [(tree, score)] = model.parses([tokens, hyphenated(tokens)], 1)
    assert (list(tree.tokens), score) == (hyphenated(tokens), expected)
    assert model.log_likelihood(hyphenated(tokens)) == model.log_likelihood(tokens)


@pytest.mark.slow
def test_workers_normalise_too(trained):
    model = trained("curly_train.conll", "model=most_frequent")
    _, curly = neuralseq.predict_in_parallel(model, lines("curly_text.txt"), workers=1)
    assert (curly.tokens[1], curly.tags["tag"]) == ("’s", CLITICS)


@pytest.mark.slow
def test_a_corrector_reads_through_invisible_characters_and_keeps_the_typography():
    model = neuralseq.load(FROZEN / "noisy_channel")
    template = "“{} com\xadpany’s ‘new’ of\xadfice\u200e opened.”"
    [sentence] = model.predict([template.format("\u200eTeh")])
    assert sentence.corrected == template.format("\u200eThe")


@pytest.mark.slow
def test_a_gazetteer_is_normalised_too(trained, file):
    names = file("Mira ’s\n", "names.txt")
    model = trained("curly_train.conll", "model=crf", f"+model.lists.names={names}")
    assert ["names", "I"] in map(list, model.description["extractor"]["feature_names"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tnt", "bilstm_crf"])
def test_calibration_and_the_count_of_unknown_words_ignore_typography(name):
    results = []
    for change in (list, hyphenated):
        model = neuralseq.load(FROZEN / name)
        gold = [replace(sentence, tokens=change(sentence.tokens)) for sentence in load_sample("dev")[:20]]
        model.calibrate(gold)
        results.append((model.description, neuralseq.evaluate(model, gold)))
    assert results[0] == results[1]


@pytest.mark.slow
def test_each_member_of_an_ensemble_reads_its_own_forms(trained, train, tmp_path):
    train(tmp_path / "straight", "model=hmm", f"data.train={FILES / 'curly_train.conll'}")
    trained("curly_train.conll", "model=hmm", "data.normalise=false", change=lambda s: s.replace("'", "’"))
    [alone] = neuralseq.load([tmp_path / "straight"] * 2).predict(lines("curly_text.txt")[:1])
    for sentence in neuralseq.load([tmp_path / "straight", tmp_path / "run"]).predict(
        lines("curly_text.txt")
    ):
        assert sentence.confidences["tag"] == pytest.approx(alone.confidences["tag"])


@pytest.mark.slow
def test_a_segmenter_reads_through_invisible_characters():
    text = "Marialeft thecity."
    clean, typed = neuralseq.load(FROZEN / "segmenter").predict([text, text.replace("a", "a\xad")])
    assert typed.tokens == [token.replace("a", "a\xad") for token in clean.tokens]
