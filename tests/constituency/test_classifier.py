import json
import random

import pytest
import torch
from torch.testing import assert_close

import neuralseq
from neuralseq import Sentence
from neuralseq.cli.main import main
from neuralseq.constituency.recursive.classifier import TreeClassifier
from neuralseq.errors import ConfigError
from neuralseq.formats.brackets import parse_tree


def negations(generator, depth):
    """Return a tree whose class flips under each `not`, and its class."""
    if depth == 0:
        word = generator.choice(["bad", "good"])
        return f"({int(word == 'good')} {word})", int(word == "good")
    inner, label = negations(generator, depth - 1)
    if generator.random() < 0.5:
        return f"({1 - label} (2 not) {inner})", 1 - label
    return f"({label} {inner} (2 film))", label


@pytest.mark.parametrize("composition", ["plain", "tensor", "tree_lstm"])
@pytest.mark.slow
def test_learns_negation_at_every_node_and_classifies_plain_text(train, tmp_path, capsys, composition):
    generator, treebank = random.Random(0), tmp_path / "train.txt"
    treebank.write_text("".join(negations(generator, generator.randint(1, 3))[0] + "\n" for _ in range(300)))
    settings = (
        "model=tree_classifier classifier.size=24 schedule.batch_tokens=40 optimizer.learning_rate=0.02"
    )
    metrics = train(
        tmp_path / "run",
        *settings.split(),
        f"classifier.composition={composition}",
        f"data.train={treebank}",
        "trainer.max_epochs=4",
    )
    assert metrics["dev"]["layers"]["label"]["node_accuracy"] == metrics["dev"]["score"] == 100

    model = neuralseq.load(tmp_path / "run")
    assert [sentence.label for sentence in model.predict(["not bad", "not good"])] == ["1", "0"]
    (tmp_path / "input.txt").write_text("(0 (0 not) (0 (0 bad) (0 film)))\n")
    main(["predict", str(tmp_path / "run"), str(tmp_path / "input.txt")])
    assert capsys.readouterr().out == "(1 (2 not) (0 (0 bad) (2 film)))\n"


@pytest.mark.slow
def test_latent_trees_have_no_node_accuracy(train, tmp_path):
    """The same words have two shapes, so no tree that is made from the words alone can follow both."""
    (tmp_path / "trees.txt").write_text("(1 (1 (2 a) (1 fine)) (2 film))\n(0 (2 a) (1 (1 fine) (2 film)))\n")
    data = (f"data.{split}={tmp_path}/trees.txt" for split in ("train", "dev"))
    metrics = train(tmp_path / "run", "model=tree_classifier", "classifier.latent=true", *data)
    assert metrics["dev"]["layers"]["label"] == {"accuracy": 50, "sentences": 2}


def test_a_head_that_lacks_its_settings_is_named(train, tmp_path):
    (tmp_path / "trees.txt").write_text("(1 (2 a) (1 gem))\n(0 (2 a) (0 bore))\n" * 3)
    with pytest.raises(ConfigError, match=r"cannot build .*tree_classifier.* missing"):
        train(tmp_path / "run", "+heads.label.name=tree_classifier", f"data.train={tmp_path}/trees.txt")


def test_pooling_needs_latent_trees():
    options = {"layer": "label", "labels": ["a"], "composition": "plain", "size": 4, "dropout": 0}
    with pytest.raises(ConfigError, match="pooling is for latent trees"):
        TreeClassifier(input_size=3, latent=False, pooling=True, **options)


@pytest.mark.parametrize("pooling", [False, True])
@torch.no_grad()
def test_without_noise_the_latent_trees_of_training_are_those_of_prediction(pooling):
    torch.manual_seed(0)
    head = TreeClassifier(
        input_size=3,
        layer="label",
        labels=["a", "b"],
        composition="tree_lstm",
        size=4,
        dropout=0,
        latent=True,
        pooling=pooling,
    )
    head.query.weight *= 1e5  # Drowns the Gumbel noise.
    states, lengths = torch.randn(4, 7, 3), torch.tensor([7, 1, 4, 2])
    mask = torch.arange(7) < lengths[:, None]
    sentences = [Sentence(["w"] * length) for length in lengths.tolist()]
    head.annotate(states, mask, sentences)
    expected = head.classifier(head._sample_sentence_vectors(head.query, states, mask)).softmax(1).amax(1)
    assert_close(torch.tensor([sentence.confidences["label"][0] for sentence in sentences]), expected)
    assert all(parse_tree(str(sentence.tree)) == sentence.tree for sentence in sentences)
    assert [len(sentence.tree.nodes) for sentence in sentences] == [13, 1, 7, 3]


@pytest.mark.slow
def test_any_name_is_a_class_and_a_syntactic_tree_is_kept(train, tmp_path, capsys):
    rows = [{"tokens": ["fine", "film"], "label": "very good (5)"}, {"tokens": ["dull"], "label": "bad"}] * 20
    (tmp_path / "train.jsonl").write_text("\n".join(map(json.dumps, rows)))
    train(
        tmp_path / "run",
        "model=tree_classifier",
        f"data.train={tmp_path}/train.jsonl",
        "schedule.batch_tokens=4",
    )
    (tmp_path / "input.jsonl").write_text('{"text": "fine film"}\n{"tree": "(NP (JJ fine) (NN film))"}\n')
    main(["predict", str(tmp_path / "run"), str(tmp_path / "input.jsonl")])
    plain, parsed = map(json.loads, capsys.readouterr().out.splitlines())
    assert plain["label"] == parsed["label"] == "very good (5)"
    assert (parse_tree(plain["tree"]).label, parsed["tree"]) == ("very_good__5_", "(NP (JJ fine) (NN film))")
