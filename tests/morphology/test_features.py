"""Bundles of features, and the head that predicts them."""

import math
from itertools import product

import numpy as np
import pytest
import torch

from neuralseq import Sentence
from neuralseq.errors import DataError
from neuralseq.morphology.bundles import format_bundle, sorted_bundle
from neuralseq.morphology.features import FeaturesHead
from neuralseq.nn.calibration import calibrated, fit_calibration

BUNDLES = ["Case=Nom|Number=Sing"] * 2 + ["Case=Acc|Number=Plur"] * 2 + ["_", "_", "Case=Gen"]


def sentence_of(bundles):
    return Sentence(["word"] * len(bundles), {"feats": list(bundles)})


def head_for(bundles, size=4):
    torch.manual_seed(0)
    return FeaturesHead(input_size=size, **FeaturesHead.survey([sentence_of(bundles)], layer="feats"))


def predict(head, states):
    sentence = Sentence(["word"] * len(states))
    with torch.no_grad():
        head.annotate(states[None], torch.ones(1, len(states), dtype=torch.bool), [sentence])
    return sentence


def loss_of(head, states, bundles):
    gold = head.collate([head.example(sentence_of(bundles))])
    return head.loss(states[None], torch.ones(1, len(states), dtype=torch.bool), gold)


def enumerated(head, state):
    """Return `p` and `q` of every combination of values, by the formula in the head's docstring."""
    scores = dict(zip(head.values, head.value_scores(state).tolist(), strict=True))
    bonuses = dict(zip(head.common, head.bundle_scores(state).exp().tolist(), strict=True))
    q = {}
    for pairs in product(*([pair for pair in scores if pair[0] == name] for name in ("Case", "Number"))):
        q[format_bundle({name: value for name, value in pairs if value})] = math.exp(
            sum(map(scores.get, pairs))
        )
    p = {bundle: weight * (1 + bonuses.get(bundle, 0)) for bundle, weight in q.items()}
    return ({bundle: weight / sum(side.values()) for bundle, weight in side.items()} for side in (p, q))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("_", "_"),
        ("NumType=Card|Number=Sing", "Number=Sing|NumType=Card"),
        ("Number[psor]=Plur|Number=Sing", "Number=Sing|Number[psor]=Plur"),
        ("PronType=Rel,Int|Case=Nom", "Case=Nom|PronType=Int,Rel"),
    ],
)
def test_bundles_are_sorted_as_universal_dependencies_requires(given, expected):
    assert sorted_bundle(given) == expected


@pytest.mark.parametrize("bundle", ["Nom", "Case=", "=Nom", "Case=Nom|", "", "Case=Nom|Case=Acc"])
def test_a_malformed_bundle_is_refused_with_its_place(bundle):
    with pytest.raises(DataError, match="sentence 'word word': layer 'feats'"):
        head_for(["_", bundle])


def test_the_prediction_and_its_confidence_agree_with_enumeration():
    head = head_for(BUNDLES)
    states = 4 * torch.randn(60, 4)
    predicted = predict(head, states)
    for state, bundle, confidence in zip(
        states, predicted.tags["feats"], predicted.confidences["feats"], strict=True
    ):
        p, _ = enumerated(head, state)
        assert bundle == max(p, key=p.get)
        assert confidence == pytest.approx(p[bundle], abs=1e-4)
    assert set(predicted.tags["feats"]) - set(BUNDLES), "some predicted bundles are not in the training data"


def test_the_loss_agrees_with_enumeration_and_skips_unknown_bundles():
    head, bundles = head_for(BUNDLES), ["Number=Sing|Case=Nom", "Case=Gen", "_", "?"]
    states = torch.randn(4, 4)
    likelihoods = [
        side[sorted_bundle(bundle)]
        for state, bundle in zip(states[:3], bundles[:3], strict=True)
        for side in enumerated(head, state)
    ]
    assert loss_of(head, states, bundles).item() == pytest.approx(-np.log(likelihoods).mean() * 3, rel=1e-4)
    assert loss_of(head, states, ["?", "{Case=Nom,Case=Acc}"] * 2).item() == 0


def test_other_heads_see_a_distribution_for_each_feature():
    head = head_for(BUNDLES)
    probabilities = head.probabilities(torch.randn(2, 3, 4), torch.ones(2, 3, dtype=torch.bool))
    assert probabilities.shape == (2, 3, head.probability_size) == (2, 3, 4 + 3)
    assert all(torch.allclose(part.sum(2), torch.ones(2, 3)) for part in probabilities.split([4, 3], 2))


@pytest.mark.parametrize("bundle", ["_", "Foreign=Yes"])
def test_data_with_one_bundle_gives_that_bundle(bundle):
    assert predict(head_for([bundle]), torch.randn(2, 4)).tags["feats"] == [bundle] * 2


def test_data_without_any_known_bundle_is_refused():
    with pytest.raises(DataError, match="nothing to learn"):
        head_for(["?", "{Case=Nom,Case=Acc}"])


def test_fine_tuning_warns_of_new_bundles(caplog):
    head = head_for(BUNDLES)
    head.grown([sentence_of(["Number=Sing|Case=Nom", "Case=Gen", "?"])], {})
    assert not caplog.text
    head.grown([sentence_of(["_", "Case=Dat", "Case=Dat", "Mood=Ind"])], {})
    assert "leaves out 3 tokens of layer 'feats'" in caplog.text
    assert "such as 'Case=Dat'" in caplog.text


@pytest.mark.slow
def test_calibration_brings_confidences_to_the_accuracy():
    calibration = fit_calibration([0.99] * 500 + [0.8] * 500, [True] * 400 + [False] * 350 + [True] * 250)
    assert calibrated([0.99, 0.8], calibration) == pytest.approx([0.8, 0.5], abs=0.03)
    assert fit_calibration([], []) == [1, 0]
