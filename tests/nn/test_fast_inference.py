"""The fast paths for prediction give the same states as the plain network."""

import pytest
import torch
from torch.testing import assert_close

from neuralseq import Sentence
from neuralseq.formats.sample import load_sample
from neuralseq.nn.encoders import BiLSTM
from neuralseq.nn.fast_inference.distinct_tokens import encoder_for_inference
from neuralseq.nn.network import Network


@pytest.mark.parametrize("scale", [1.0, 30.0, 1e4])
@torch.no_grad()
def test_the_compiled_lstm_equals_torchs(scale):
    torch.manual_seed(0)
    encoder = BiLSTM(input_size=5, size=19, layers=2, dropout=0.0)
    vectors, types = scale * torch.randn(11, 5), torch.randint(11, (6, 300))
    mask = torch.arange(300) < torch.tensor([3, 300, 1, 40, 3, 17])[:, None]
    assert_close(
        encoder_for_inference(encoder, vectors)(types, mask)[mask],
        encoder(vectors[types], mask)[mask],
        atol=2e-5,
        rtol=0,
    )


WORD = {"name": "word", "size": 6, "dropout": 1.0}
AFFIX = {"name": "affix", "size": 5, "dropout": 0.1}
CHAR_CNN = {"name": "char_cnn", "character_size": 3, "size": 5, "width": 4}
CHAR_LSTM = {"name": "char_lstm", "character_size": 3, "size": 4}
BILSTM = {"name": "bilstm", "size": 8, "layers": 1, "dropout": 0.1}
CNN = {"name": "cnn", "size": 6, "layers": 2, "width": 3, "dropout": 0.1}


@pytest.mark.parametrize(
    ("embedders", "encoder"),
    [([WORD, AFFIX, CHAR_CNN], BILSTM), ([CHAR_LSTM], CNN), ([WORD, WORD | {"name": "bigram"}], BILSTM)],
    ids=["bilstm", "cnn", "context"],
)
@torch.no_grad()
def test_embedding_each_distinct_token_once_changes_nothing(embedders, encoder, monkeypatch):
    monkeypatch.setattr("neuralseq.nn.fast_inference.distinct_tokens._TYPES_AT_ONCE", 100)
    corpus = load_sample("train")
    network = Network.for_corpus(
        corpus,
        embedders=[*embedders, {"name": "feature", "layer": "upos", "size": 4}],
        encoder=encoder,
        heads=[{"name": "softmax", "layer": "tag", "scheme": "bio"}],
        embedder_dropout=0.1,
        input_dropout=0.1,
        output_dropout=0.1,
    ).eval()
    sentences = [Sentence([]), *corpus, Sentence(["", "\ud800😀"], {"upos": ["X", "new"]})]
    for group, states, mask in network.encode(sentences):
        assert_close(
            states[mask], network(network.batch([sentences[n] for n in group]))[mask], atol=1e-5, rtol=0
        )
