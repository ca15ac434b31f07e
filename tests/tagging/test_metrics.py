import random

import pytest
from seqeval import scheme as peer_schemes
from seqeval.metrics import classification_report

from neuralseq import NeuralseqError, Sentence
from neuralseq.corpus.schemes import SCHEMES, read_spans
from neuralseq.corpus.span_layers import add_spans
from neuralseq.evaluation.scorer import score
from neuralseq.evaluation.terminal import describe


def corpus(*rows):
    sentences = [Sentence([f"w{i}" for i in range(len(row))], {"tag": list(row)}) for row in rows]
    add_spans(sentences)
    return sentences


@pytest.mark.parametrize(("name", "peer"), [("bio", peer_schemes.IOB2), ("bioes", peer_schemes.IOBES)])
@pytest.mark.parametrize("seed", range(5))
def test_span_scores_equal_seqeval(name, peer, seed):
    generator, scheme = random.Random(seed), SCHEMES[name]
    tags = scheme.tags(["PER", "creative-work"])

    def damage(row, rate):
        return [generator.choice(tags) if generator.random() < rate else tag for tag in row]

    clean = [
        scheme.write(read_spans(generator.choices(tags, k=n)), n) for n in range(1, 13) for _ in range(9)
    ]
    gold, predicted = [damage(row, 0.03) for row in clean], [damage(row, 0.2) for row in clean]
    ours = score(corpus(*gold), corpus(*predicted))["layers"]["tag"]
    for figures, options in ((ours, {}), (ours["strict"], {"mode": "strict", "scheme": peer})):
        report = classification_report(gold, predicted, output_dict=True, **options)
        for label, row in {**figures["labels"], "micro avg": figures}.items():
            expected = [100 * report[label][key] for key in ("precision", "recall", "f1-score")]
            assert [row["precision"], row["recall"], row["f1"]] == pytest.approx(expected)
            assert row["gold"] == report[label]["support"]


def test_a_difference_of_scheme_is_no_error():
    gold, predicted = corpus(["I-PER", "I-PER", "B-PER", "O"]), corpus(["B-PER", "E-PER", "S-PER", "O"])
    figures = score(gold, predicted)["layers"]["tag"]
    assert (figures["f1"], figures["strict"]["f1"], figures["accuracy"]) == (100, 100, 100)


def test_a_label_never_predicted_counts_in_recall():
    figures = score(corpus(["B-PER", "B-NEW"]), corpus(["B-PER", "O"]))["layers"]["tag"]
    assert (figures["precision"], figures["recall"], figures["labels"]["NEW"]["gold"]) == (100, 50, 1)


def test_a_stray_predicted_tag_is_an_error_of_the_system():
    figures = score(corpus(["B-PER", "B-PER", "O"]), corpus(["B-PER", "UNK", "B-LOC"]))["layers"]["tag"]
    assert (figures["correct"], figures["predicted"], figures["gold"]) == (1, 2, 2)


def test_accuracy_of_known_and_unknown_words_and_sentences():
    figures = score(corpus("NVA", "NV"), corpus("NVN", "NV"), vocabulary={"w0"})["layers"]["tag"]
    assert figures == {
        "accuracy": 80,
        "known_accuracy": 100,
        "unknown_accuracy": pytest.approx(200 / 3),
        "sentence_accuracy": 50,
        "tokens": 5,
        "unknown_tokens": 3,
        "sentences": 2,
    }


def test_sides_that_do_not_line_up_are_refused():
    with pytest.raises(NeuralseqError, match="token 3 is missing, but 'w2'"):
        score(corpus("NVN"), corpus("NV"))
    with pytest.raises(NeuralseqError, match="1 predicted sentences, but 2 gold"):
        score(corpus("NV", "N"), corpus("NV"))


def test_a_share_of_nothing_is_left_out():
    def shares(gold, vocabulary):
        figures = score(corpus(gold), corpus("NV"), vocabulary=vocabulary)["layers"]["tag"]
        return {key for key in figures if key.endswith("accuracy")}

    assert shares("NV", {"w0", "w1"}) == {"accuracy", "sentence_accuracy", "known_accuracy"}
    assert shares("NV", set()) == {"accuracy", "sentence_accuracy", "unknown_accuracy"}
    assert shares("??", {"w0"}) == set()


def test_a_sentence_with_no_known_tag_is_neither_right_nor_wrong():
    figures = score(corpus("NV", "NN", "??"), corpus("NV", "NV", "NV"))["layers"]["tag"]
    assert (figures["sentence_accuracy"], figures["sentences"]) == (50, 2)


def tagged(text):
    return [Sentence(["w"] * len(tags), {"tag": tags}) for tags in map(str.split, text.split(","))]


@pytest.mark.parametrize(
    ("gold", "predicted", "strict", "is_noted"),
    [
        ("B-X I-X O B-Y, B-X O B-Y", "I-X I-X O I-Y, I-X O B-Y", 40, True),
        ("B-X I-X O B-Y, B-X O B-Y", "I-X I-X O I-Y, I-X O I-Y", 0, True),
        ("B-X I-X O B-Y, B-X O B-Y", "B-X I-X O B-Y, B-X O I-Y", 600 / 7, False),
        ("B-X E-X O S-Y", "I-X I-X O I-Y", 0, True),
        ("I-X I-X B-X I-Y", "B-X I-X B-X B-Y", 100, False),
        ("I-X I-X B-X I-Y", "I-X I-X B-X I-Y", 100, False),
    ],
)
def test_opening_with_i_is_ill_formed_unless_the_gold_scheme_does_so(
    gold, predicted, strict, is_noted, caplog
):
    figures = score(tagged(gold), tagged(predicted))["layers"]["tag"]
    assert (figures["f1"], figures["strict"]["f1"]) == (100, pytest.approx(strict))
    assert ("could be IOB1" in caplog.text) == is_noted


def test_control_characters_in_labels_are_spelt_out():
    sentences = tagged("B-\x1b[31mX O")
    text = describe(score(sentences, sentences))
    assert "\x1b" not in text
    assert r"\x1b[31mX" in text
