import json

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.io import read
from neuralseq.formats.summary import describe, summarise


def problems(sentences):
    return {problem["kind"]: problem["message"] for problem in summarise(sentences)["problems"]}


def test_counts_and_labels(file):
    summary = summarise(read(file("Ada N B-PER\nKing N I-PER\nleft V O\n\nAda N B-PER\n")))
    assert json.loads(json.dumps(summary)) == {
        "format": "columns",
        "sentences": 2,
        "tokens": 4,
        "types": 3,
        "lengths": {"min": 1, "median": 2, "mean": 2, "max": 3},
        "layers": {
            "column2": {"kind": "tags", "scheme": None, "sentences": 2, "labels": {"N": 3, "V": 1}},
            "tag": {"kind": "spans", "scheme": "bio", "sentences": 2, "labels": {"PER": 2}},
        },
        "problems": [],
    }
    assert "Layer tag: 2 spans in BIO" in describe(summary)
    assert describe(summary).endswith("Nothing looks wrong.")


def test_problems_are_placed_by_line(file):
    found = problems(read(file("a\tB-X\n\na\tB-X\n\na\tO\n\nb\tO\n \tI-X\n\ufeffc\tO\n")))
    lines = {kind: message.split(", line ")[1].split(":")[0] for kind, message in found.items()}
    assert lines == {
        "duplicates": "3",
        "conflicting_duplicates": "5",
        "ill_formed_spans": "8",
        "blank_tokens": "8",
        "stray_boms": "9",
    }


def test_rare_labels_long_sentences_and_missing_layers():
    found = problems(
        [Sentence(["a"] * 600, {"tag": ["NOUN"] * 599 + ["NUON"]}), Sentence(["b"]), Sentence([])]
    )
    assert found.keys() == {
        "rare_labels",
        "similar_labels",
        "long_sentences",
        "missing_layer",
        "empty_sentences",
    }
    assert "'NUON' (1)" in found["rare_labels"]


def test_dependencies_count_their_relations():
    summary = summarise([Sentence(["a", "b"], heads=[2, 0], relations=["dep", "root"])])
    assert summary["layers"]["dependencies"]["labels"] == {"dep": 1, "root": 1}


def test_no_sentences():
    assert "Sentences: 0" in describe(summarise([]))


def test_crossing_spans_are_counted_and_pointed_out():
    sentences = [Sentence(["a", "b", "c"], spans={"tag": [Span(0, 2, "X"), Span(1, 3, "X")]})]
    assert summarise(sentences)["layers"]["tag"]["labels"] == {"X": 2}
    assert problems(sentences).keys() == {"crossing_spans"}


def test_trees(file):
    summary = summarise(read(file("( (S (NP-SBJ (N a)) (VP (V b) (NP (N c)))))\n(FALLBACK (N d))\n")))
    assert summary["layers"]["tree"]["labels"] == {"NP": 2, "S": 1, "VP": 1, "FALLBACK": 1}
    assert [problem["kind"] for problem in summary["problems"]] == ["fallback_trees"]
    assert "Layer tree: 5 nodes, 4 distinct labels, in 2 trees of depth 2 to 5" in describe(summary)


def test_the_checks_before_training_are_run(file):
    text = "Ada\tB-PER\n" + "left\tO\n" * 6 + "\n"
    train, dev = read(file(text, "train.conll")), read(file(text + "Bo\tB-Per\nsat\tO\n", "dev.conll"))
    summary = summarise(train, dev)
    kinds = [problem["kind"] for problem in summary["problems"]]
    assert kinds == ["similar_labels", "unseen_labels", "repeats_of_training"]
    assert "Dev: 2 sentences, 9 tokens" in describe(summary)
    assert "test" not in summary


def test_only_the_default_target_must_have_several_labels():
    assert problems([Sentence(["a", "b"], {"note": ["x", "x"], "tag": ["N", "V"]})]) == {}
    assert problems([Sentence(["a", "b"], {"pos": ["N", "V"], "tag": ["x", "x"]})]).keys() == {"single_label"}


def test_a_layer_that_dev_lacks_is_a_problem():
    [problem] = summarise([Sentence(["a", "b"], {"tag": ["N", "V"]})], [Sentence(["c"])])["problems"]
    assert "dev lacks layers that train has: 'tag'" in problem["message"]


def test_a_warning_of_the_reader_is_a_problem_once(file):
    sentences = read(file("a\tB-X\nb\tO\n\nc\tB-X\nd\tO\n\ne\tO\nf\tI-X\n"))
    ill_formed = problems(sentences)["ill_formed_spans"]
    found = summarise(sentences, warnings=["odd", ill_formed])["problems"]
    assert [problem["message"] for problem in found] == ["odd", ill_formed]


def test_sentence_labels(file):
    layers = summarise(read(file("(1 (2 not) (3 good))\n(1 bad)\n")))["layers"]
    assert layers["tree"]["labels"] == {"1": 2, "2": 1, "3": 1}
    assert (layers["label"]["kind"], layers["label"]["labels"]) == ("sentence labels", {"1": 2})
