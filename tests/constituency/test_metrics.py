import pytest

from neuralseq.constituency.metrics import BracketScores
from neuralseq.corpus.sentence import Sentence
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.io import read


def score(*pairs):
    metric = BracketScores()
    for pair in pairs:
        predicted, gold = (Sentence(list(tree.tokens), tree=tree) for tree in map(parse_tree, pair))
        metric.update([predicted], [gold])
    return metric.compute()


def counts(scores):
    return scores["correct"], scores["predicted"], scores["gold"]


@pytest.mark.parametrize(
    ("predicted", "gold", "expected"),
    [
        pytest.param("(S (NP (N a) (N b)) (V c))", "(S (NP (N a)) (VP (N b) (V c)))", (1, 2, 3), id="spans"),
        pytest.param("(S (NP (N a)) (V b))", "(S (PP (X a)) (Y b))", (1, 2, 2), id="labels but not tags"),
        pytest.param("(S (NP (N a)) (V b))", "(S=2 (NP-SBJ-1 (N a)) (V b))", (2, 2, 2), id="function tags"),
        pytest.param("(VP (V a) (PRT (R b)))", "(VP (V a) (ADVP (R b)))", (2, 2, 2), id="particles"),
        pytest.param("(NP (NP (NP (N a))))", "(NP (NP (N a)))", (2, 3, 2), id="duplicates"),
        pytest.param("(ROOT (S (N a)))", "( (S (N a)))", (1, 1, 1), id="wrappers"),
        pytest.param("(S (VP (V a) (. .)))", "(TOP (S (VP (V a)) (X (. .))))", (2, 2, 2), id="punctuation"),
        pytest.param("(S (VP (V a) (N -)))", "(S (VP (V a)) (: -))", (2, 2, 2), id="gold punctuation"),
        pytest.param("(S (VP (V a) (: -)))", "(S (VP (V a)) (N -))", (1, 2, 2), id="predicted punctuation"),
        pytest.param("(S (V a))", "(S (NP (-NONE- *)) (V a))", (1, 1, 1), id="traces"),
    ],
)
def test_brackets_are_counted_as_evalb_does(predicted, gold, expected):
    assert counts(score((predicted, gold))) == expected


def test_a_fallback_predicts_nothing():
    gold = "(S (NP (N a)) (V b))"
    scores = score(("(FALLBACK (N a) (V b))", gold), (gold, gold))
    assert counts(scores) == (2, 2, 4)
    assert (scores["precision"], scores["recall"], scores["exact_match"]) == (100, 50, 50)
    assert (scores["sentences"], scores["fallbacks"]) == (2, 1)


def test_length_includes_punctuation_but_not_traces():
    short, long = (f"(S {'(N a) ' * words}(-NONE- *) (. .))" for words in (39, 40))
    scores = score((short, short), (long.replace("S", "X"), long))
    assert (scores["f1"], scores["sentences"]) == (50, 2)
    assert (scores["up_to_40"]["f1"], scores["up_to_40"]["sentences"]) == (100, 1)


def test_the_counts_of_evalb(corpora):
    metric = BracketScores()
    metric.update(read(corpora / "evalb_case/pred.tree"), read(corpora / "evalb_case/gold.tree"))
    scores = metric.compute()
    assert counts(scores) == (5_357, 6_923, 7_087)
    assert (round(scores["f1"], 2), round(scores["exact_match"], 2)) == (76.47, 22.66)
