"""A grown network has the new words and labels, and predicts as the old one did."""

from pathlib import Path

import numpy as np
import pytest
import torch

import neuralseq
from neuralseq import Sentence, Span, Tree
from neuralseq.corpus.schemes import BIO
from neuralseq.errors import NeuralseqError
from neuralseq.formats.sample import load_sample
from neuralseq.nn.growth import grow
from neuralseq.nn.network import Network
from neuralseq.registry import register
from neuralseq.tagging.heads import SoftmaxHead
from neuralseq.tagging.metrics import SpanScores

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
TOKENS = ["Žofia", "žuje", "the", "žuvačku"]
ENTITY = (Span(0, 1, "AAA"),)


def novel(network, spans=ENTITY):
    """A non-projective sentence with new words, and a new label in each of the network's layers."""
    sentence = Sentence(TOKENS, heads=[3, 0, 2, 2], relations=["aaa", "top", "det", "obj"])
    for head in network.description["heads"]:
        if head.get("scheme"):
            sentence.spans[head["layer"]], sentence.tags[head["layer"]] = list(spans), BIO.write(spans, 4)
        elif "tags" in head:
            sentence.tags[head["layer"]] = ["AAA"] * 4
    sentence.tags |= {layer: ["AAA"] * 4 for layer in network.features}
    return sentence


def network_of(corpus, *heads, embedder="word"):
    rates = dict.fromkeys(("embedder_dropout", "input_dropout", "output_dropout"), 0.0)
    embedders = [{"name": embedder, "size": 4, "dropout": 0.0}]
    return Network.for_corpus(corpus, embedders=embedders, encoder={"name": "none"}, heads=heads, **rates)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bilstm_crf", "bilstm", "cnn", "gru", "nested", "biaffine", "chen_manning"])
def test_a_saved_model_grows_and_predicts_as_before(name):
    old = neuralseq.load(MODELS / name)
    new = grow(old, [sentence := novel(old)])
    inputs = [sentence, *load_sample("dev")[:10]]
    assert new.predict(inputs) == old.predict(inputs)
    assert "žuje" in new.vocabulary
    assert new.loss(new.batch([sentence], [[head.example(sentence) for head in new.heads]])).isfinite()
    assert Network.restore(new.description, new.weights()).predict(inputs) == old.predict(inputs)


@pytest.mark.parametrize("embedder", ["word", "bigram"])
def test_old_rows_keep_their_weights_also_in_a_head_that_sees_the_grown_one(embedder):
    torch.manual_seed(0)
    corpus = [Sentence(["b", "c"], {"x": ["B", "C"], "y": ["B", "C"]})]
    heads = {"name": "crf", "layer": "x"}, {"name": "softmax", "layer": "y", "sees": "x"}
    old = network_of(corpus, *heads, embedder=embedder)
    torch.nn.init.normal_(old.heads[0].crf.transitions)
    new = grow(old, [Sentence(["a", "a", "c"], {"x": ["A", "A", "C"], "y": ["B", "B", "B"]})])
    assert new.heads[0].tags == ["B", "C", "A"]
    for name, weight in old.weights().items():
        assert torch.equal(new.weights()[name][tuple(map(slice, weight.shape))], weight), name
    assert torch.equal(new.embedders[0].embedding.weight[-1], old.embedders[0].embedding.weight[0])
    assert new.predict([["a", "b", "c"]]) == old.predict([["a", "b", "c"]])


def test_what_cannot_grow_says_so():
    flat = neuralseq.load(MODELS / "bilstm_crf")
    with pytest.raises(NeuralseqError, match="cannot grow into one of nested spans"):
        grow(flat, [novel(flat, [Span(0, 2, "A"), Span(0, 1, "B")])])
    with pytest.raises(NeuralseqError, match="has plain tags, but the model learned spans"):
        grow(flat, [Sentence(["a"], {flat.targets[0]: ["NOUN"]})])
    tree = Tree.of(["a"], [Span(0, 1, "NEW"), Span(0, 1, "NN")])
    with pytest.raises(NeuralseqError, match=r"a label of layer 'tree' is new .* head chart cannot grow"):
        grow(neuralseq.load(MODELS / "chart"), [Sentence(["a"], {"pos": ["NN"]}, tree=tree)])


def test_a_plugins_weights_are_never_silently_reset():
    @register("softmax_with_prior")
    class WithPrior(SoftmaxHead):
        def __init__(self, **arguments):
            super().__init__(**arguments)
            self.prior = torch.nn.Parameter(torch.zeros(len(self.tags)))

    old = network_of([Sentence(["a"], {"x": ["A"]})], {"name": "softmax_with_prior", "layer": "x"})
    with pytest.raises(NeuralseqError, match=r"heads\.0\.prior cannot grow"):
        grow(old, [Sentence(["a"], {"x": ["B"]})])


def test_a_label_that_only_the_old_model_knows_counts_as_an_error():
    gold = Sentence(["Ada", "Rome"], {"tag": ["B-PER", "O"]})
    metric = SpanScores("tag", ["PER"])
    counts = np.zeros(metric.counts.shape, int)
    metric.count(Sentence(gold.tokens, {"tag": ["B-PER", "B-LOC"]}), gold, counts)
    scores = metric.scores(counts)
    assert (scores["precision"], scores["recall"], list(scores["labels"])) == (50, 100, ["PER"])
