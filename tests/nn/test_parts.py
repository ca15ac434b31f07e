"""The built-in embedders, encoders and dropout."""

import random

import pytest
import torch
from torch.testing import assert_close

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.batching import group_by_length
from neuralseq.corpus.words import fold, shape
from neuralseq.nn.batch import Text
from neuralseq.nn.dropout import Dropout
from neuralseq.nn.embedders.characters import CharCNN
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.nn.embedders.words import WordEmbedder
from neuralseq.nn.encoders import CNN, GRU, BiLSTM


def embed(embedder, *tokens):
    return embedder(**embedder.encode(Text.of([Sentence(list(tokens))])))[0]


@pytest.mark.parametrize("kind", [BiLSTM, GRU])
def test_recurrent_encoders_equal_torch_on_packed_sequences(kind):
    torch.manual_seed(0)
    ours = kind(input_size=5, size=4, layers=2, dropout=0.0).eval()
    peer = kind.cell(5, 4, num_layers=2, bidirectional=True, batch_first=True)
    peer.load_state_dict(
        {
            f"{name[:-1]}{depth}{suffix}": weight
            for suffix, layers in (("", ours.rightward), ("_reverse", ours.leftward))
            for depth, layer in enumerate(layers)
            for name, weight in layer.state_dict().items()
        }
    )
    vectors, lengths = torch.randn(3, 6, 5), torch.tensor([4, 6, 1])
    mask = torch.arange(6) < lengths[:, None]
    packed = torch.nn.utils.rnn.pack_padded_sequence(vectors, lengths, batch_first=True, enforce_sorted=False)
    expected, _ = torch.nn.utils.rnn.pad_packed_sequence(peer(packed)[0], batch_first=True)
    assert_close(ours(vectors, mask)[mask], expected[mask])


def test_char_cnn_equals_a_convolution_over_each_word():
    torch.manual_seed(0)
    cnn = CharCNN(characters=list("abc"), character_size=3, size=5, width=4)
    weight = cnn.filters.weight.view(5, 4, 3).mT
    character_ids = {"abcab": [1, 3, 4, 5, 3, 4, 2], "z": [1, 0, 2, 2], "": [1, 2, 2, 2], "cb": [1, 5, 4, 2]}
    for vector, ids in zip(embed(cnn, *character_ids), character_ids.values(), strict=True):
        responses = torch.conv1d(cnn.embedding(torch.tensor(ids)).T, weight, cnn.filters.bias)
        assert_close(vector, responses.amax(1).tanh())


@pytest.mark.parametrize("option", ["size", "width"])
def test_a_convolution_needs_filters_that_read_something(option):
    sizes = {"size": 4, "width": 3, option: 0}
    with pytest.raises(NeuralseqError, match=f"char_cnn {option} of at least 1"):
        CharCNN(characters=[], character_size=3, **sizes)
    with pytest.raises(NeuralseqError, match=f"cnn {option} of at least 1"):
        CNN(input_size=3, layers=1, dropout=0, **sizes)


def test_word_dropout_hides_rare_words_more_and_only_in_training():
    torch.manual_seed(0)
    embedder = WordEmbedder(counts={"the": 99, "yak": 1}, size=2, dropout=1.0)

    def hidden(word):
        return (embed(embedder, *[word] * 5000) == embedder.embedding.weight[0]).all(1).float().mean().item()

    assert (hidden("The"), hidden("yak")) == pytest.approx((0.01, 0.5), abs=0.02)
    embedder.eval()
    assert (hidden("yak"), hidden("gnu")) == (0, 1)


def test_dropout_keeps_the_mean():
    torch.manual_seed(0)
    dropped = Dropout(0.3)(torch.ones(301, 333))
    assert (dropped == 0).float().mean().item() == pytest.approx(0.3, abs=0.01)
    assert dropped.mean().item() == pytest.approx(1, abs=0.01)


def test_batches_hold_every_sentence_once_within_the_budget():
    lengths = [*random.Random(0).choices(range(1, 40), k=500), 300]
    groups = list(group_by_length(range(len(lengths)), lengths, 100))
    assert sorted(index for group in groups for index in group) == list(range(len(lengths)))
    assert groups.pop() == [500]
    assert all(len(group) * max(lengths[index] for index in group) <= 100 for group in groups)


def test_views_of_a_word():
    assert [shape(word) for word in ("McCoy-2000", "Ünïcode", "น้ำ๑๒", "e\u0301")] == [
        "XxXx-0",
        "Xx",
        "o0",
        "x",
    ]
    assert fold("Cafe\u0301-๑9") == "caf\u00e9-00"


@pytest.mark.slow
def test_vectors_cover_unseen_words_and_travel_with_the_model(train, tmp_path):
    vectors = tmp_path / "vectors.txt"
    vectors.write_text("the 1 -1\nyak -1 1\nhà_nội 1 1\n00 -1 -1\n", encoding="utf-8")
    overrides = "encoder=none", "embedders=[word]", "vector_embedder.scale=1"
    train(tmp_path / "run", f"vectors={vectors}", *overrides)
    vectors.unlink()
    for path in ("model", "checkpoints/last.ckpt"):
        embedder = neuralseq.load(tmp_path / "run" / path).embedders[-1]
        assert embed(embedder, "Yak", "Hà Nội", "42", "gnu").tolist() == [[-1, 1], [1, 1], [-1, -1], [0, 0]]


def test_vectors_for_another_language_are_refused(tmp_path):
    (tmp_path / "vectors.txt").write_text("the 1 2\n. 3 4\n")
    with pytest.raises(NeuralseqError, match=r"0\.0% of the training words"):
        VectorEmbedder.survey([Sentence(["ฉัน", "กิน", "."])], path=tmp_path / "vectors.txt")
