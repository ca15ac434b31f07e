"""The encoder-decoder against enumeration, and `seq2seq_speller` as a user trains and fine-tunes it."""

import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.corpus.span import Span
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Encoded
from neuralseq.spelling.encoder_decoder import EncoderDecoder, PrefixTree, code_rows
from neuralseq.spelling.speller import SpellerHead

QUICK = (
    "model=seq2seq_speller encoder.size=16 heads.correction.size=32 trainer.max_epochs=4 "
    "schedule.batch_tokens=100 optimizer.learning_rate=0.02"
)


@pytest.fixture
def network():
    torch.manual_seed(0)
    return EncoderDecoder([" ", "a", "b"], context_size=3, character_size=4, size=6).requires_grad_(False)


@pytest.mark.parametrize("words", [["a", "ab", "bé"], ["a", "b é"]])
def test_a_wide_beam_finds_every_word_with_the_probability_of_teacher_forcing(network, words):
    typed, context = ["abb", "é"], torch.randn(2, 3)
    allowed = [*words, *(f"{first} {second}" for first in words for second in words)]
    for n, found in enumerate(network.search(typed, context, PrefixTree(words), beam=50)):
        rows = code_rows([typed[n]] * len(allowed)), context[n].expand(len(allowed), -1), code_rows(allowed)
        expected = dict(zip(allowed, network(*rows).exp().tolist(), strict=True))
        assert dict(found) == pytest.approx(expected, rel=1e-4)
        assert found[0][0] == max(expected, key=expected.get)


def test_a_character_without_a_vector_is_copied(network):
    copied, other = network(code_rows(["é", "é"]), torch.zeros(2, 3), code_rows(["é", "ü"]))
    assert copied > other + 0.5


def test_trains_in_mixed_precision(network):
    arguments = code_rows(["ab", "b"]), torch.randn(2, 3), code_rows(["ba", "abb"])
    with torch.autocast("cpu"):
        mixed = network(*arguments)
    torch.testing.assert_close(mixed, network(*arguments), rtol=0.02, atol=0)


@pytest.mark.parametrize(("wrong", "threshold"), [([], 0.9), ([2], 0.9), ([0], 0.7), ([0, 1, 2], 0.25)])
def test_calibration_chooses_the_threshold_with_the_fewest_wrong_words(monkeypatch, wrong, threshold):
    gold = Sentence(["b", "b", "b"], spans={"correction": [Span(n, n + 1, "a") for n in wrong]})
    options = SpellerHead.survey([gold], character_size=2, size=2, beam=1, threshold=0.3)
    head = SpellerHead(input_size=2, layer="correction", **options)

    def annotate(states, mask, sentences):
        changes = enumerate([0.8, 0.6, 0.4])
        sentences[0].spans["correction"] = [Span(n, n + 1, "a", suggestions=(("a", p),)) for n, p in changes]

    monkeypatch.setattr(head, "annotate", annotate)
    assert head.calibrate([Encoded(None, None, [gold])]) == {"threshold": pytest.approx(threshold)}


def test_a_correction_keeps_the_apostrophe_of_the_text():
    sizes = {"character_size": 2, "size": 2, "beam": 1, "threshold": 0}
    model = Network.for_corpus(
        [Sentence(["can't"], spans={"correction": []})],
        embedders=[{"name": "word", "size": 2, "dropout": 0.0}],
        encoder={"name": "none"},
        heads=[{"name": "speller", "layer": "correction", **sizes}],
        embedder_dropout=0.0,
        input_dropout=0.0,
        output_dropout=0.0,
    )
    assert set(model.eval().predict(["cna’t"])[0].corrected.split()) == {"can’t"}


@pytest.mark.slow
def test_is_trained_on_synthetic_errors_and_fine_tuned_on_real_ones(train, tmp_path):
    quick = QUICK.split()
    (tmp_path / "text.txt").write_text(
        "the garden has flowers\nwe like the kitchen\nwe like the garden\n" * 10
    )
    (tmp_path / "real.txt").write_text(
        "we like the <ERR targ=façade> fassad </ERR>\nthe façade has flowers\n" * 80
    )
    first = f"data.train={tmp_path}/text.txt", "data.format=text", "channel.error_rate=0.3"
    train(tmp_path / "first", *quick, *first)
    train(tmp_path / "second", *quick, f"init={tmp_path}/first", f"data.train={tmp_path}/real.txt")

    def corrected(run, text, **options):
        return neuralseq.load(tmp_path / run, **options).predict([text])[0].corrected

    assert corrected("first", "We like the  gardne, Mr. Kitchn!") == "We like the  garden, Mr. Kitchn!"
    assert corrected("first", "we like the gardne", threshold=1) == "we like the gardne"
    [sentence] = neuralseq.load(tmp_path / "first").predict("We like Prof. Kitchn.")
    assert sentence.corrected == "We like Prof. Kitchn."
    assert corrected("second", "we like the fassad") == "we like the façade"
    with pytest.raises(NeuralseqError, match="beam of speller to be a whole number from 1 to 100"):
        neuralseq.load(tmp_path / "first", beam=0)
