"""Runs with `init`, `data.annotated`, `teacher` and `data.unlabelled`."""

import json
from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence, Span
from neuralseq.corpus.annotated import AnnotatedLabels
from neuralseq.errors import ConfigError
from neuralseq.formats.sample import load_sample
from neuralseq.nn.soft_labels import SoftSentence
from neuralseq.pretraining.teacher import choose_text, smallest_first, taught, with_enough_gold
from neuralseq.recipe import choose_recipe
from neuralseq.training.run import resolve

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
SMALL = ("encoder.size=16", "schedule.batch_tokens=60", "schedule.averaging=0")
NAMES, CITIES = ["Ada", "Bob", "Cy", "Dee"], ["Oslo", "Rome", "Lima", "Kyiv", "Bern"]


def visits(person, city, verb="visits"):
    return "".join(f"{a} {person}\n{verb} O\n{b} {city}\n\n" for a in NAMES for b in CITIES)


@pytest.fixture
def prepare(settings, tmp_path):
    return lambda *overrides: choose_recipe(resolve(settings(tmp_path, *overrides)), neuralseq.load).prepare()


@pytest.fixture
def raw(file):
    sentences = [*load_sample("train")[:20], *load_sample("dev")[:5]]
    lines = [" ".join(sentence.tokens) for sentence in sentences]
    return file("\n".join([*lines, "Zork met Zork in Zembla .", "Zork left Zembla ."]), "raw.txt")


@pytest.mark.slow
def test_a_new_label_is_learned_and_the_unmarked_one_is_kept(train, file, tmp_path):
    old, new = file(visits("B-PER", "O"), "old.txt"), file(visits("O", "B-LOC", "leaves"), "new.txt")
    train(tmp_path / "old", f"data.train={old}", *SMALL, "trainer.max_epochs=25", "schedule.patience=25")
    shared = (f"init={tmp_path / 'old'}", f"data.train={new}", *SMALL[1:], "optimizer.learning_rate=0.1")
    shared += ("trainer.max_epochs=20", "schedule.patience=20")
    metrics = train(tmp_path / "new", *shared, "data.annotated=[LOC]")
    train(tmp_path / "forgetful", *shared)
    found = [neuralseq.load(tmp_path / run).predict(["Ada leaves Rome"])[0] for run in ("new", "forgetful")]
    assert [sentence.tags["tag"] for sentence in found] == [["B-PER", "O", "B-LOC"], ["O", "O", "B-LOC"]]
    assert metrics["dev"]["score"] == 100  # The people, whom dev does not mark, are no errors.
    assert any("old/model" in name for name in json.loads((tmp_path / "new/inputs.json").read_text()))


def test_what_a_partly_marked_sentence_says():
    annotated = AnnotatedLabels(["LOC"], {"tag": ["PER", "LOC"], "chunk": ["NP"]})
    spans = {"tag": [Span(1, 2, "LOC")]}
    sentence = Sentence(list("abcd"), {"tag": ["O", "S-LOC", "O", "?"]}, spans)
    assert annotated.partial_tags(sentence) == {"tag": ["{O,B-PER,I-PER}", "B-LOC", "{O,B-PER,I-PER}", "?"]}
    assert annotated.are_partial([sentence]) == [True]
    assert (
        annotated.are_partial([sentence, Sentence(["a"], spans={"tag": [Span(0, 1, "PER")]})]) == [False] * 2
    )
    with pytest.raises(ConfigError, match=r"'LOK'.*did you mean 'LOC'"):
        AnnotatedLabels(["LOK"], {"tag": ["PER", "LOC"]})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["biaffine", "chart", "segmenter", "tree_classifier"])
def test_init_takes_its_task_from_the_model(train, tmp_path, name):
    old = neuralseq.load(MODELS / name)
    train(tmp_path, f"init={MODELS / name}", "+trainer.limit_train_batches=1", "calibrate=false")
    new = neuralseq.load(tmp_path)
    assert (new.targets, new.description["encoder"]) == (old.targets, old.description["encoder"])


@pytest.mark.slow
def test_init_keeps_the_carried_tokenizer(train, tmp_path):
    neuralseq.save(neuralseq.load(MODELS / "bilstm_crf", segmenter=MODELS / "segmenter"), tmp_path / "old")
    train(tmp_path / "new", f"init={tmp_path / 'old'}", "+trainer.limit_train_batches=1")
    carried = neuralseq.load(tmp_path / "new").segmenter
    assert carried.description == neuralseq.load(MODELS / "segmenter").description


def test_the_teachers_text_is_distinct_capped_and_never_held_out():
    def sentences(*texts):
        return [Sentence(text.split()) for text in texts]

    raw = iter(sentences("a b", "it’s dev", "c d", "c d", "x " * 201, "e f", "g h", "never read"))
    chosen = choose_text(sentences("a b", "test"), [raw], sentences("it 's dev", "test"), tokens=4)
    assert chosen == sentences("a b", "c d", "e f")
    assert list(raw) == sentences("never read")
    counts = [len(with_enough_gold(sentences("a"), sentences("b") * n)) - n for n in (1, 12, 1000)]
    assert counts == [1, 3, 5]


def test_small_texts_are_labelled_first(file):
    large, small = str(file("a b c", "a.txt")), str(file("a", "b.txt"))
    assert smallest_first([large, small]) == [small, large]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "soft"),
    [("ensemble", 1), ("tnt", 1), ("memm", 1), ("nested", 1), ("biaffine", 2), ("chart", 1), ("pcfg", 0)],
)
def test_cached_labels_are_the_teachers_predictions(monkeypatch, name, soft):
    teacher, text = neuralseq.load(MODELS / name), [Sentence(s.tokens) for s in load_sample("dev")[:3]]
    expected = list(map(SoftSentence.of, teacher.predict(text)))
    assert taught(teacher, text) == expected
    monkeypatch.setattr(teacher, "annotate", None)
    assert (cached := taught(teacher, text)) == expected
    assert len(cached[0].marginals) == soft


@pytest.mark.slow
def test_a_student_learns_from_the_raw_text_but_not_from_dev(run, prepare, train, raw, tmp_path):
    overrides = (f"teacher=[{run},{run}]", f"data.unlabelled={raw}", "head.scheme=bio", *SMALL)
    _, learned, splits = prepare(*overrides)
    texts = [sentence.tokens for sentence in learned.train]
    assert ["Zork", "left", "Zembla", "."] in texts
    assert not any(sentence.tokens in texts for sentence in splits.dev)
    train(tmp_path / "student", *overrides, "augment.case=0.2", "+trainer.limit_train_batches=5")
    student = neuralseq.load(tmp_path / "student")
    assert "Zembla" in student.vocabulary
    assert student.description["embedders"][-1]["name"] == "vectors"
    raw.write_text("Other text .")
    with pytest.raises(ConfigError, match=r"raw\.txt has changed"):
        train(
            tmp_path / "student",
            *overrides,
            "augment.case=0.2",
            "+trainer.limit_train_batches=5",
            "resume=true",
        )


@pytest.mark.slow
def test_a_linear_tagger_gets_vectors_of_the_raw_text(prepare, raw):
    model = prepare("model=crf", "model.iterations=1", f"data.unlabelled={raw}").model
    assert '"Zembla"' in json.dumps(model.description)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.annotated=[LOC]", "needs init="),
        ("init={0}/crf", "init needs a network"),
        ("init={0}/bilstm_crf target=other", "init cannot add a layer"),
        ("init={0}/bilstm_crf vectors=a.txt", "leave vectors out"),
        ("model=crf +teacher={0}/crf", "crf is not a network"),
        ("teacher={0}/bilstm_crf model=biaffine", "but not 'dependencies'"),
        ("model=hmm data.unlabelled=a.txt", "hmm cannot learn from data.unlabelled"),
        ("model=tokenizer data.unlabelled=a.txt", "tokenizer cannot learn from data.unlabelled"),
    ],
)
def test_settings_that_cannot_work_are_refused(prepare, overrides, message):
    with pytest.raises(ConfigError, match=message):
        prepare(*overrides.format(MODELS).split())


@pytest.mark.slow
def test_self_training_teaches_the_words_of_the_raw_text(train, file, tmp_path):
    gold = file(visits("B-PER", "B-LOC") * 2, "gold.txt")
    raw = file("Zork visits Zembla\nAda visits Zembla\nZork visits Oslo\n" * 3, "raw.txt")
    shared = (f"data.train={gold}", f"data.unlabelled={raw}", *SMALL, "trainer.max_epochs=12")
    shared += ("+trainer.check_val_every_n_epoch=12", "optimizer.learning_rate=0.03")
    train(tmp_path / "self", *shared)
    model = neuralseq.load(tmp_path / "self")
    assert "Zembla" in model.vocabulary
    assert model.predict(["Ada visits Zembla"])[0].tags["tag"] == ["B-PER", "O", "B-LOC"]


def test_document_context_without_documents_is_refused_before_any_teacher_trains(
    settings, file, raw, tmp_path
):
    gold = file(visits("B-PER", "B-LOC"), "gold.txt")
    overrides = (f"data.train={gold}", f"data.unlabelled={raw}", "document_context=true")
    recipe = choose_recipe(resolve(settings(tmp_path, *overrides)), neuralseq.load)
    recipe.train_teacher = lambda *_: pytest.fail("a teacher was trained")
    with pytest.raises(ConfigError, match="no document of several sentences"):
        recipe.prepare()


@pytest.mark.parametrize(
    "reason", ["self_training=false", "teacher_tokens=100", "target=upos", "target=words", "model=bilstm"]
)
def test_self_training_is_only_for_few_labelled_spans(reason, settings, raw, tmp_path):
    def suits(*overrides):
        recipe = choose_recipe(
            resolve(settings(tmp_path, f"data.unlabelled={raw}", *overrides)), neuralseq.load
        )
        splits = recipe.training_form(recipe.read_splits())
        return recipe._suits_self_training(splits.train, *recipe.choose_layers(splits))

    assert suits()
    assert not suits(reason)


@pytest.mark.parametrize(("tokens", "expected"), [(4, "abc"), (5, "abcde")])
def test_a_later_text_is_begun_only_while_most_of_the_tokens_are_left(tokens, expected):
    labelled, *raw = ([Sentence([word]) for word in text] for text in ("a", "bc", "de"))
    assert "".join(sentence.tokens[0] for sentence in choose_text(labelled, raw, [], tokens)) == expected
