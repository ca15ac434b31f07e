"""Mistakes and edge cases in a user's own parts. The ordinary cases are run from docs/extending.md."""

import sys
from importlib import import_module

import pytest
from torch import nn

import neuralseq
from neuralseq import NeuralseqError, plugins, registry
from neuralseq.nn import Encoder
from neuralseq.nn.encoders import CNN


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    for module in registry._BUILT_IN:  # Built-in parts must be registered before the table is copied.
        import_module(f"neuralseq.{module}")
    monkeypatch.setattr(registry, "_CLASSES", {name: [*found] for name, found in registry._CLASSES.items()})
    monkeypatch.setattr(plugins, "imported", [])
    yield
    plugins._entry_points.cache_clear()


class Tied(Encoder):
    def __init__(self, *, input_size, **_):
        super().__init__()
        self.output_size = input_size
        self.first = self.second = nn.Linear(input_size, input_size)

    def forward(self, vectors, mask):
        return self.second(self.first(vectors).tanh())


@pytest.mark.slow
def test_tied_weights_are_saved(train, tmp_path):
    neuralseq.register("tied")(Tied)
    train(tmp_path, "encoder=none", "encoder.name=tied", "embedders=[word]")
    saved, trained = (neuralseq.load(tmp_path / path) for path in ("model", "checkpoints/best.ckpt"))
    assert saved.encoder.first.weight.equal(trained.encoder.second.weight)


@pytest.mark.slow
def test_what_could_not_be_saved_is_refused_before_training(train, tmp_path):
    @neuralseq.register("unsaveable")
    class Unsaveable(Tied):
        @classmethod
        def survey(cls, corpus, **options):
            return {"letters": {"a", "b"}}

    with pytest.raises(NeuralseqError, match=r"survey of unsaveable must give JSON data.*set"):
        train(tmp_path, "encoder=none", "encoder.name=unsaveable")
    assert not (tmp_path / "checkpoints").exists()


def test_a_users_name_comes_before_a_built_in_one_that_is_registered_later():
    neuralseq.register("both")(Tied)
    neuralseq.register("both")(CNN)
    assert registry.lookup(Encoder, "both") is Tied


def test_register_needs_a_name():
    with pytest.raises(TypeError, match="expected a name"):
        neuralseq.register(Tied)


@pytest.mark.slow
def test_a_plugin_file_may_keep_examples_of_its_own_class(train, tmp_path):
    (tmp_path / "json.py").write_text(
        "import collections, neuralseq\n"
        "from neuralseq.tagging.heads import SoftmaxHead\n"
        "Example = collections.namedtuple('Example', 'outer inner')\n"
        "@neuralseq.register('boxed')\n"
        "class Boxed(SoftmaxHead):\n"
        "    def example(self, sentence):\n"
        "        return Example(*super().example(sentence))\n"
    )
    overrides = f"plugins=[{tmp_path / 'json.py'}]", "head.name=boxed", "encoder=none", "target=upos"
    assert train(tmp_path / "run", *overrides, "embedders=[word]")["dev"]["score"] > 20
    assert hasattr(sys.modules["json"], "dumps")


def test_a_broken_package_spoils_only_its_own_names(tmp_path, monkeypatch):
    (metadata := tmp_path / "broken-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[neuralseq]\nlost = no_such_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins._entry_points.cache_clear()
    assert registry.lookup(Encoder, "cnn") is CNN
    with pytest.raises(NeuralseqError, match="cannot import no_such_module, which provides 'lost'"):
        registry.lookup(Encoder, "lost")


@pytest.mark.slow
def test_a_head_with_no_layer_is_not_passed_over(train, tmp_path):
    with pytest.raises(NeuralseqError, match="the classifier has no layer"):
        train(tmp_path, "model=tree_classifier", "~classifier.layer")
