import random
from dataclasses import replace

import pytest
from sklearn.metrics import confusion_matrix, f1_score

from neuralseq import Sentence, Span, Tree, read
from neuralseq.config import ScoringConfig
from neuralseq.errors import DataError
from neuralseq.evaluation.outcomes import OutcomeKind, match_spans
from neuralseq.evaluation.report import analysis
from neuralseq.evaluation.report.page import write_report
from neuralseq.evaluation.scorer import score, scorer_for
from neuralseq.formats.sample import load_sample

GOLD = load_sample("dev")
LAYERS = ["tag", "upos", "dependencies", "tree", "label"]


def match(guesses, truths):
    return [(outcome.kind, outcome.guess, outcome.truth) for outcome in match_spans(guesses, truths)]


def outcomes(gold, predicted, layer, **options):
    scorer = scorer_for(gold, predicted, [layer], None, ScoringConfig(**options))
    return analysis.corpus_outcomes(scorer.metrics[layer][0], predicted, gold)


def spoilt(sentence, chance):
    def some(values, choices):
        return [chance.choice(choices) if chance.random() < 0.2 else value for value in values]

    size, nodes = len(sentence), sentence.tree.nodes
    labels = some([node.label for node in nodes], ["NP", "VP", "PRT"])
    return replace(
        sentence,
        tags={
            "upos": some(sentence.tags["upos"], ["NOUN", "VERB"]),
            "tag": some(sentence.tags["tag"], ["O", "B-PER", "I-LOC"]),
        },
        spans={},
        heads=some(sentence.heads, range(size)),
        relations=some(sentence.relations, ["obj", "nmod:poss"]),
        tree=Tree(
            sentence.tree.tokens, tuple(replace(n, label=x) for n, x in zip(nodes, labels, strict=True))
        ),
        label=some([sentence.label], ["neutral"])[0],
        confidences={"upos": [chance.random() for _ in range(size)], "label": [chance.random()]},
    )


@pytest.fixture(scope="module")
def predicted():
    chance = random.Random(0)
    return [spoilt(sentence, chance) for sentence in GOLD]


def test_each_kind_of_error():
    truths = [Span(0, 1, "A"), Span(2, 3, "A"), Span(4, 6, "A"), Span(7, 9, "A"), Span(10, 11, "A")]
    guesses = [Span(0, 1, "A"), Span(2, 3, "B"), Span(4, 5, "A"), Span(8, 10, "B"), Span(11, 12, "A")]
    assert set(match(guesses, truths)) == {
        *zip(
            [OutcomeKind.CORRECT, OutcomeKind.TYPE, OutcomeKind.BOUNDARY, OutcomeKind.BOTH],
            guesses,
            truths,
            strict=False,
        ),
        (OutcomeKind.MISSED, None, truths[4]),
        (OutcomeKind.SPURIOUS, guesses[4], None),
    }


def test_a_split_span_is_paired_once_and_nested_ones_by_their_place():
    whole, short, long = Span(0, 3, "A"), Span(0, 1, "A"), Span(1, 3, "A")
    assert match([short, long], [whole]) == [
        (OutcomeKind.BOUNDARY, long, whole),
        (OutcomeKind.SPURIOUS, short, None),
    ]
    inner = Span(1, 3, "B")
    assert match([long], [whole, inner]) == [
        (OutcomeKind.TYPE, long, inner),
        (OutcomeKind.MISSED, None, whole),
    ]


@pytest.mark.parametrize("options", [{}, {"punctuation": False, "subtypes": True}])
def test_outcomes_add_up_to_the_scores(predicted, options):
    figures = score(GOLD, predicted, target=LAYERS, **options)["layers"]
    for layer, headline in zip(LAYERS, ["f1", "accuracy", "las", "f1", "accuracy"], strict=True):
        rows = analysis.label_scores(outcomes(GOLD, predicted, layer, **options))
        correct, guessed, true = (
            sum(row[k] for row in rows.values()) for k in ("correct", "predicted", "gold")
        )
        assert 100 > figures[layer][headline] == pytest.approx(200 * correct / (guessed + true))
        assert rows == figures[layer].get("labels", rows)


def test_brackets_are_those_of_evalb(corpora):
    found = outcomes(read(corpora / "evalb_case/gold.tree"), read(corpora / "evalb_case/pred.tree"), "tree")
    rows = analysis.label_scores(found).values()
    assert [sum(row[key] for row in rows) for key in ("correct", "gold", "predicted")] == [5357, 7087, 6923]


def test_tags_against_scikit_learn(predicted):
    found = outcomes(GOLD, predicted, "upos")
    truths, guesses = ([tag for s in side for tag in s.tags["upos"]] for side in (GOLD, predicted))
    whole, rows = analysis.confusion(found), analysis.label_scores(found)
    assert whole.counts == confusion_matrix(truths, guesses, labels=whole.labels).tolist()
    expected = 100 * f1_score(truths, guesses, labels=list(rows), average=None)
    assert [row["f1"] for row in rows.values()] == pytest.approx(expected)
    bounded = analysis.confusion(found, most_labels=2)
    assert (set(bounded.labels), bounded.pooled) == ({"NOUN", "VERB"}, len(rows) - 2)
    assert sum(map(sum, bounded.counts)) == len(truths)


def test_mistakes_are_ranked_and_partial_tags_not_judged():
    gold = [Sentence(list("abbcd"), tags={"t": ["X", "X", "X", "?", "X"]})]
    guess = [Sentence(list("abbcd"), tags={"t": list("YYYYX")}, confidences={"t": [0.6, 0.9, 0.5, 1, 1]})]
    found = outcomes(gold, guess, "t")
    assert [outcome.guess.start for outcome in analysis.confident_mistakes(found, 2)] == [1, 0]
    assert [[o.guess.start for o in group] for group in analysis.frequent_mistakes(found, gold, 5)] == [
        [1, 2],
        [0],
    ]
    assert analysis.confidences_and_results(found) == ([0.6, 0.9, 0.5, 1], [False, False, False, True])


def test_the_confidence_of_an_arc_is_judged_by_its_head():
    gold = Sentence(list("abc"), heads=[0, 1, 1], relations=["root", "x", "x"])
    guess = replace(
        gold, heads=[0, 1, 2], relations=["root", "y", "x"], confidences={"dependencies": [1, 1, 1]}
    )
    found = outcomes([gold], [guess], "dependencies")
    assert analysis.errors_by_kind(found) == {OutcomeKind.RELATION: 1, OutcomeKind.HEAD: 1}
    assert analysis.confidences_and_results(found)[1] == [True, True, False]


def test_the_page_has_every_layer(predicted, tmp_path):
    write_report(tmp_path / "r.html", GOLD, [Sentence([]), *predicted], target=LAYERS)
    sections = (tmp_path / "r.html").read_text(encoding="utf-8").split("<h2>")[1:]
    for layer, section in zip(LAYERS, sections, strict=True):
        assert section.startswith(layer)
        assert "Most frequent mistakes" in section
        assert ("<svg" in section) == ("Most confident" in section) == (layer in ("upos", "label"))
    with pytest.raises(DataError, match="cannot be written"):
        write_report(tmp_path, GOLD, predicted)


@pytest.mark.parametrize("spans", [[], [Span(0, 1, "<script>")]])
def test_text_stays_text(tmp_path, spans):
    gold = [Sentence(["<script>"], spans={"<script>": spans}, heads=[0], relations=["<script>"])]
    guess = [replace(gold[0], spans={"<script>": [Span(0, 1, "<script>!", 0.9)] * len(spans)}, heads=[1])]
    write_report(tmp_path / "r.html", gold, guess, title="<script>")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
