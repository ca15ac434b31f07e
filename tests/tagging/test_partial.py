"""Tags that are unknown or one of a set, in training and as constraints."""

import itertools
import random
from dataclasses import replace

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.cli.main import main
from neuralseq.corpus.notation import any_of
from neuralseq.corpus.partial import candidates
from neuralseq.corpus.schemes import IOB1, Scheme, read_spans
from neuralseq.evaluation.scorer import evaluate, score
from neuralseq.formats.sample import load_sample
from neuralseq.tagging.tagset import TagSet


def well_formed(scheme, length):
    for tags in itertools.product(scheme.tags(["A", "B"]), repeat=length):
        if scheme.write(read_spans(tags), length) == list(tags):
            yield tags


@pytest.mark.parametrize("name", ["bio", "bioes", "bilou", "iob1"])
def test_the_allowed_paths_are_the_ways_to_fill_in_the_tags(name):
    given, own, generator = Scheme.named(name), Scheme.named("bioes"), random.Random(0)
    tagset, complete = TagSet("tag", own.tags(["A", "B"]), "bioes"), list(well_formed(given, 4))
    paths = {tags: tagset.encode_spans(read_spans(tags), 4) for tags in complete}
    for truth in generator.choices(complete, k=100):
        shown = [tag if generator.random() < 0.5 else "?" for tag in truth]
        allowed = tagset.allowed_tags(Sentence(list("wxyz")), shown, given)
        found = {tags for tags, path in paths.items() if allowed[range(4), path].all()}
        expected = {tags for tags in complete if all(a in ("?", b) for a, b in zip(shown, tags, strict=True))}
        # In IOB1 a tag depends on the span before it, which a choice for each token cannot always say.
        assert found >= expected if given is IOB1 else found == expected


def test_sets_of_tags_and_tags_that_cannot_be():
    tagset, sentence = TagSet("upos", ["ADJ", "NOUN", "VERB"], None), Sentence(["a", "b", "c"])
    allowed = tagset.allowed_tags(sentence, ["{NOUN, VERB}", "?", "ADJ"], IOB1)
    assert allowed.tolist() == [[0, 1, 1], [1, 1, 1], [1, 0, 0]]
    with pytest.raises(NeuralseqError, match="did you mean 'NOUN'"):
        tagset.allowed_tags(sentence, ["NUON", "?", "?"], IOB1)
    bioes = Scheme.named("bioes")
    with pytest.raises(NeuralseqError, match="no well-formed spans agree"):
        TagSet("tag", bioes.tags("AB"), "bioes").allowed_tags(sentence, ["B-A", "?", "E-B"], bioes)


def test_a_tag_set_may_give_the_question_mark_its_own_tag():
    def tags(*pairs):
        tokens, labels = map(list, zip(*pairs, strict=True))
        return TagSet.survey([Sentence(tokens, {"pos": labels})], "pos", "bio")["tags"]

    assert tags(("why", "WH"), ("?", "?")) == ["?", "WH"]
    assert tags(("why", "WH"), ("not", "?"), ("?", "?")) == ["WH"]


@pytest.fixture(scope="module")
def half_hidden(tmp_path_factory):
    path, generator = tmp_path_factory.mktemp("partial") / "train.txt", random.Random(0)
    sentences = []
    for sentence in load_sample("train"):
        tags = IOB1.write(sentence.spans["tag"], len(sentence))
        sentences.append(Sentence(sentence.tokens, {"tag": [generator.choice([tag, "?"]) for tag in tags]}))
    neuralseq.write(sentences, path, format="columns")
    return path


@pytest.mark.parametrize(
    "overrides",
    [
        "model=crf model.iterations=30",
        "trainer.max_epochs=4 schedule.batch_tokens=150 optimizer.learning_rate=0.02 encoder.size=16",
    ],
)
@pytest.mark.slow
def test_learns_from_half_of_the_tags(train, half_hidden, tmp_path, overrides, caplog):
    train(tmp_path, f"data.train={half_hidden}", *overrides.split())
    assert "ill-formed" not in caplog.text
    assert evaluate(neuralseq.load(tmp_path), load_sample("dev"))["score"] > 35


def test_a_counting_model_says_that_it_cannot(train, half_hidden, tmp_path):
    with pytest.raises(NeuralseqError, match=r"line \d+: this model cannot learn from partly known tags"):
        train(tmp_path, "model=hmm", f"data.train={half_hidden}")


def test_what_partial_gold_leaves_in_doubt_is_not_scored(tmp_path):
    (tmp_path / "gold.tsv").write_text("a B-X\nb O\nc ?\nd O\ne O\nf B-X\ng ?\n")
    (tmp_path / "guess.tsv").write_text("a B-X\nb O\nc B-X\nd O\ne B-X\nf O\ng O\n")
    figures = score(*(neuralseq.read(tmp_path / f"{n}.tsv") for n in ("gold", "guess")))["layers"]["tag"]
    assert (figures["correct"], figures["predicted"], figures["gold"], figures["tokens"]) == (1, 2, 1, 4)


@pytest.mark.parametrize("model", ["hmm", "tnt", "maxent", "bilstm", "bilstm_crf"])
@pytest.mark.slow
def test_a_prediction_keeps_to_fixed_tags(train, tmp_path, model):
    options = {"maxent": ["model.iterations=5"], "bilstm": ["encoder=none"], "bilstm_crf": ["encoder=none"]}
    train(tmp_path, f"model={model}", *options.get(model, []))
    sentence = Sentence(["in", "the", "old", "of", "town"], fixed={"tag": ["O", "B-PER", "I-PER", "O", "?"]})
    loaded = neuralseq.load(tmp_path, k_best=3, threshold=1.0)
    fixed, free = loaded.predict([sentence, replace(sentence, fixed={})])
    assert fixed.spans["tag"][0] == Span(1, 3, "PER")
    assert fixed.spans["tag"][0].confidence == pytest.approx(1)
    assert all(tags[:4] == sentence.fixed["tag"][:4] for tags, _ in fixed.k_best["tag"])
    assert Span(1, 3, "PER") not in free.spans["tag"]
    with pytest.raises(NeuralseqError, match="cannot keep to fixed tags of 'ner'"):
        loaded.predict([Sentence(["a"], fixed={"ner": ["O"]})])


@pytest.mark.slow
def test_constraints_on_the_command_line(run, tmp_path, capsys):
    (tmp_path / "in.tsv").write_text("in\t?\nthe\t{B-ORG,B-LOC}\ntown\tO\n")
    main(["predict", str(run), str(tmp_path / "in.tsv"), "--fixed"])
    rows = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert rows[1][2] in ("B-ORG", "B-LOC")
    assert rows[2] == ["town", "O", "O"]
    (tmp_path / "in.txt").write_text("in the town\n")
    with pytest.raises(SystemExit):
        main(["predict", str(run), str(tmp_path / "in.txt"), "--fixed"])
    assert "no tags to keep to" in capsys.readouterr().err


def test_no_upos_in_conllu_is_an_unknown_one(tmp_path):
    text = "1\tAda\t_\tPROPN\t_\t_\t_\t_\t_\t_\n2\tleft\t_\t_\t_\t_\t_\t_\t_\t_\n\n"
    (tmp_path / "in.conllu").write_text(text)
    [sentence] = neuralseq.read(tmp_path / "in.conllu")
    neuralseq.write([sentence], tmp_path / "out.conllu")
    assert (sentence.tags["upos"], (tmp_path / "out.conllu").read_text()) == (["PROPN", "?"], text)


def test_rules_work_with_a_label_that_has_a_comma(tmp_path):
    corpus = [Sentence(["in", "Rome", "now"], {"tag": ["O", "B-City, old", "O"]})] * 3
    neuralseq.write(corpus, tmp_path / "train.jsonl")
    train = f"data.train='{tmp_path / 'train.jsonl'}'"
    neuralseq.train("model=hmm", train, f"out='{tmp_path / 'run'}'", verbose=False)
    [found] = neuralseq.load(tmp_path / "run", rules={"now": "City, old"}).predict([["in", "Rome", "now"]])
    assert found.tags["tag"][2] == "B-City, old"
    assert candidates(any_of([",", "B-City, old", "O"])) == (",", "B-City, old", "O")
