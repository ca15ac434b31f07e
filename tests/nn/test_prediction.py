"""Prediction's short cuts give what the plain network does."""

import pytest
import torch
from torch.testing import assert_close

from neuralseq import Sentence
from neuralseq.formats.sample import load_sample
from neuralseq.nn.encoders import BiLSTM
from neuralseq.training.building import build
from neuralseq.training.run import resolve


@pytest.mark.parametrize("scale", [1.0, 30.0, 1e4])
@torch.no_grad()
def test_the_compiled_lstm_equals_torchs(scale):
    torch.manual_seed(0)
    encoder = BiLSTM(input_size=5, size=19, layers=2, dropout=0.0)
    vectors, types = scale * torch.randn(11, 5), torch.randint(11, (6, 300))
    mask = torch.arange(300) < torch.tensor([3, 300, 1, 40, 3, 17])[:, None]
    assert_close(
        encoder.for_inference(vectors)(types, mask)[mask],
        encoder(vectors[types], mask)[mask],
        atol=2e-5,
        rtol=0,
    )


@pytest.mark.parametrize(
    "overrides", ["encoder=bilstm", "encoder=cnn embedders=[char_lstm]", "embedders=[word,bigram]"]
)
@torch.no_grad()
def test_embedding_each_distinct_token_once_changes_nothing(settings, tmp_path, overrides):
    corpus = load_sample("train")
    network = build(resolve(settings(tmp_path, *overrides.split())), corpus, ["tag"], ["upos"]).eval()
    sentences = [Sentence([]), *corpus, Sentence(["", "\ud800😀"], {"upos": ["X", "new"]})]
    for group, states, mask in network.encode(sentences):
        assert_close(
            states[mask], network(network.batch([sentences[n] for n in group]))[mask], atol=1e-5, rtol=0
        )
