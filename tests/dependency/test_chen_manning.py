"""The compiled search and the losses, against the torch scorer on every sequence of actions."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from neuralseq import Sentence
from neuralseq.corpus.dependencies import tree_error
from neuralseq.dependency.transition.arc_standard import ROOT, ROOT_ARC, replay
from neuralseq.dependency.transition.parser import ChenManning

SIZES = {"input_size": 4, "token_size": 4, "relation_size": 3, "size": 9, "positions": 18, "dropout": 0.0}


def parser(seed, *, beam=1, global_training=False, activation="cube", relations=("a",), scale=1.0):
    torch.manual_seed(seed)
    head = ChenManning(
        layer="dependencies",
        inner_relations=list(relations),
        root_relations=["root"],
        swap=True,
        beam=beam,
        global_training=global_training,
        activation=activation,
        **SIZES,
    )
    for weight in head.parameters():
        weight.data = scale * torch.randn(weight.shape)
    return head


def next_scores(head, states, actions):
    """Return the score of each legal action after `actions`."""
    scores = {}
    for action in range(len(head.action_table)):
        try:
            features = replay(len(states), head.action_table[[*actions, action]])[0]
        except ValueError:
            continue
        scores[action] = head.scorer(head.scorer.products(states), torch.from_numpy(features[-1:]))[0, action]
    return scores


def plain_beams(head, states, width, normalise):
    """Yield the beam after each step, as (total, actions), best first."""
    beam = [(torch.zeros(()), ())]
    while not all(actions and head.action_table[actions[-1], 0] == ROOT_ARC for _, actions in beam):
        candidates = []
        for total, actions in beam:
            scores = next_scores(head, states, actions)
            base = total - torch.stack(list(scores.values())).logsumexp(0) if normalise and scores else total
            candidates += [(base + s, (*actions, a)) for a, s in scores.items()] or [(total, actions)]
        beam = sorted(candidates, key=lambda candidate: -candidate[0].item())[:width]
        yield beam


def parse(head, states):
    sentence = Sentence(["w"] * len(states))
    with torch.no_grad():
        head.annotate(states[None], torch.ones(1, len(states), dtype=torch.bool), [sentence])
    return sentence


@pytest.mark.parametrize("activation", ["cube", "relu", "tanh"])
@pytest.mark.parametrize("global_training", [False, True])
@pytest.mark.parametrize(("beam", "length"), [(1, 9), (3, 6), (100, 3)])
def test_the_kernel_equals_a_plain_beam_search(activation, global_training, beam, length):
    head = parser(beam, beam=beam, global_training=global_training, activation=activation)
    states = torch.randn(length, 4)
    states[-1] = states[0]
    *_, last = plain_beams(head, states, beam, normalise=not global_training)
    assert parse(head, states).heads == replay(length, head.action_table[list(last[0][1])])[2].tolist()


def test_the_scorer_equals_one_layer_over_the_joined_features():
    head, states = parser(0), torch.randn(5, 4)
    sentence = Sentence(["w"] * 5, heads=[2, 0, 4, 2, 2], relations=["a", "root", "a", "a", "a"])
    scorer, features = head.scorer, torch.from_numpy(head.example(sentence).features).long()
    tokens = torch.cat([torch.zeros(ROOT, 4), scorer.root, states])[features[:, :18]]
    relations = torch.cat([torch.zeros(1, 3), scorer.relations])[features[:, 18:]]
    weights = [
        layer.weight.view(-1, 9, layer.in_features).transpose(0, 1).flatten(1)
        for layer in (scorer.from_tokens, scorer.from_relations)
    ]
    hidden = torch.cat([tokens.flatten(1), relations.flatten(1)], 1) @ torch.cat(weights, 1).T / math.sqrt(30)
    expected = scorer.output((hidden + scorer.hidden_bias) ** 3)
    assert_close(scorer(scorer.products(states), features), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("beam", [2, 4, 100])
@pytest.mark.parametrize("seed", range(3))
def test_the_global_loss_updates_where_the_gold_falls_off_the_beam(beam, seed):
    head = parser(seed, beam=beam, global_training=True, scale=0.7)
    trees = [[3, 0, 2], [0], [2, 0, 2]]
    sentences = [
        Sentence(["w"] * len(t), heads=t, relations=["a" if h else "root" for h in t]) for t in trees
    ]
    states, mask = torch.randn(3, 3, 4), torch.arange(3) < torch.tensor([[3], [1], [3]])
    examples, expected = [head.example(sentence) for sentence in sentences], 0
    for example, vectors in zip(examples, states[mask].split([3, 1, 3]), strict=True):
        for steps, rivals in enumerate(plain_beams(head, vectors, beam, normalise=False), 1):
            gold = tuple(example.actions[:steps].tolist())
            if gold not in [actions for _, actions in rivals]:
                break
        total = sum(next_scores(head, vectors, gold[:step])[action] for step, action in enumerate(gold))
        expected += (
            torch.stack([total, *(t for t, actions in rivals if actions != gold)]).logsumexp(0) - total
        )
    actual = head.global_loss(head.scorer.products(states[mask]), mask, head.collate(examples))
    assert_close(actual, expected, rtol=1e-4, atol=1e-4)
    weight = head.scorer.from_tokens.weight
    assert_close(*(torch.autograd.grad(loss, weight) for loss in (actual, expected)), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("beam", [1, 4])
@pytest.mark.parametrize("scale", [0.0, 1.0, 1e15, math.nan])
def test_any_scores_decode_to_a_tree_with_root_only_at_the_root(beam, scale):
    for seed, length in enumerate([1, 2, 3, 10, 40, 41, 42, 300]):
        sentence = parse(parser(seed, beam=beam, relations="ab", scale=scale), torch.randn(length, 4))
        assert tree_error(sentence.heads) is None
        assert np.array_equal(np.equal(sentence.heads, 0), np.equal(sentence.relations, "root"))
