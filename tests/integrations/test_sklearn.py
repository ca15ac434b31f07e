"""The estimators in scikit-learn's own tools, and `CRF` against sklearn-crfsuite."""

import inspect
import os
import pickle
import random
import sys
import tempfile
from collections import Counter
from importlib import import_module

import joblib
import numpy as np
import pandas as pd
import pycrfsuite
import pytest
import scipy.stats
import sklearn_crfsuite
import torch
from seqeval.metrics import f1_score
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks
from sklearn_crfsuite import metrics as their_metrics
from sklearn_crfsuite import scorers as their_scorers

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.cli.main import main
from neuralseq.corpus.schemes import SCHEMES, read_spans
from neuralseq.integrations.sklearn import CRF, Tagger, metrics, scorers
from neuralseq.integrations.sklearn.utils import flatten

SAMPLE = neuralseq.load_sample("train")[:40]
TOKENS = [sentence.tokens for sentence in SAMPLE]
NER, UPOS = ([sentence.tags[layer] for sentence in SAMPLE] for layer in ("tag", "upos"))
SMALL_NETWORK = {"trainer.max_epochs": 1, "encoder.size": 8, "embedders": ["word"], "logger": "none"}
WORDS = [["Ada", "King", "Bo", "left"], ["we", "met", "New York"], [], ["Bo", "van", "Dyke", "left"]]
BIO = [["B-PER", "I-PER", "B-PER", "O"], ["O", "O", "B-LOC"], [], ["B-PER", "I-PER", "I-PER", "O"]]


def features_of(sequences):
    """Return features in every form that python-crfsuite takes."""
    return [
        [
            {
                "bias": 1.0,
                "word": token.lower(),
                "title": token.istitle(),
                "size": np.float32(len(token) - 4) / 4,
                "ends": {"last": token[-1].encode(), "two": [token[-2:]], "both": {token[0], token[-1]}},
            }
            if position % 5
            else ["fifth", f"word:{token.lower()}", "fifth"]
            for position, token in enumerate(tokens)
        ]
        for tokens in sequences
    ]


DICTS = features_of(TOKENS)


def in_scheme(name, rows):
    return [SCHEMES[name].write(read_spans(row), len(row)) for row in rows]


# Both estimators


@pytest.mark.parametrize("estimator", [CRF(c1=0.1), Tagger("hmm", {"model.smoothing": 0.1})], ids=repr)
def test_the_conventions_of_scikit_learn(estimator):
    # The other checks fit on a table of numbers.
    for check in ("no_attributes_set_in_init", "parameters_default_constructible", "get_params_invariance"):
        getattr(estimator_checks, f"check_{check}")("estimator", estimator)
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params("estimator", estimator)
    assert clone(estimator).get_params() == estimator.get_params()
    assert not hasattr(estimator, "classes_")
    for method in (estimator.predict, estimator.predict_proba, lambda X: estimator.score(X, NER)):
        with pytest.raises(NotFittedError):
            method(DICTS)


@pytest.mark.parametrize(
    "estimator", [CRF(max_iterations=5), Tagger("maxent", {"model.iterations": 5})], ids=repr
)
def test_a_pipeline_takes_any_container_and_can_be_pickled(estimator, tmp_path):
    pipeline = make_pipeline(FunctionTransformer(features_of), estimator)
    X, y = [row[:4] for row in TOKENS if row[3:]], [row[:4] for row in UPOS if row[3:]]
    expected = pipeline.fit(X, y).predict(X)
    assert expected.shape == (len(X),)
    for container in (np.array, lambda rows: pd.Series(map(np.array, rows), range(len(rows), 0, -1))):
        assert pipeline.fit(container(X), container(y)).predict(container(X)).tolist() == expected.tolist()
    joblib.dump(pipeline, tmp_path / "pipeline")
    assert joblib.load(tmp_path / "pipeline").predict(X).tolist() == expected.tolist()
    assert [table.shape for table in pipeline.predict_proba([X[0], []])] == [
        (n, len(estimator.classes_)) for n in (4, 0)
    ]
    assert pipeline.predict([]).shape == pipeline.predict_proba([]).shape == (0,)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[["a"]]], [], "X has 1 sequences, but y has 0"),
        ([[], [["a"]]], [[], ["A", "B"]], r"X\[1\] has 1 tokens, but y\[1\] has 2"),
        ([[]], [[]], "at least one sequence in X that is not empty"),
        (["Ada left"], [["A", "B"]], r"X\[0\] to be a list of tokens.* got the str 'Ada left'"),
        ([{"word": "a"}], [["A"]], r"X\[0\] to be a list of tokens.* got the dict"),
        (pd.DataFrame({"a": [1]}), [["A"]], "X to be a list of sequences, got the DataFrame"),
        ([[["a"]]], None, "y to be a list of sequences of labels, got the NoneType"),
        ([[["a"]]], [3], r"y\[0\] to be a list of labels, got the int 3"),
        ([[["a"], ["b"]]], [["A", 1]], r"all strings or all integers, but y\[0\]\[1\] is 1"),
        ([[["a"]]], [[float("nan")]], r"y\[0\]\[0\] is nan"),
        ([[7, 8]], [["A", "B"]], r"a dict or a list of strings, as X\[0\]\[0\]; got 7"),
        ([[["a"], {"v": [0.1, 0.2]}]], [["A", "B"]], r"X\[0\]\[1\] has a list .* a key for each dimension"),
        ([[["a"], {"v": float("nan")}]], [["A", "B"]], "the feature 'v' is nan"),
    ],
)
def test_wrong_data_is_named(X, y, message):
    for estimator in (CRF(), Tagger("crf")):
        with pytest.raises(NeuralseqError, match=message):
            estimator.fit(X, y)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "neuralseq.integrations.sklearn")
    with pytest.raises(ImportError, match=r"pip install '\.\[sklearn\]'"):
        import_module("neuralseq.integrations.sklearn")


# Tagger


@pytest.mark.parametrize(
    "y",
    [
        *(in_scheme(name, BIO) for name in ("bio", "iob1", "bioes", "bilou", "bmes")),
        [["-" if tag == "O" else f"{tag[2:]}_{tag[0]}" for tag in row] for row in in_scheme("bioes", BIO)],
        [[tag[2:] or "O" for tag in row] for row in BIO],
        [[10, 2, -100, 0], [0, 0, 3], [], [-100, 2, 2, 0]],
        [[tag == "O" for tag in row] for row in BIO],
    ],
    ids=lambda y: str(y[0]),
)
def test_predictions_have_the_form_of_the_training_labels(y):
    tagger = Tagger("crf", {"model.l1": 0, "model.l2": 0.01}).fit(WORDS, y)
    assert repr(tagger.predict(WORDS).tolist()) == repr(y)
    assert [tagger.classes_[table.argmax(1)].tolist() for table in tagger.predict_proba(WORDS)] == y
    assert tagger.classes_.tolist() == sorted(tagger.classes_)
    assert tagger.score(WORDS, y) == 1


def test_partly_known_labels_are_no_classes():
    tagger = Tagger("crf").fit([["a", "b", "c"], ["c", "b"]], [["X", "?", "{Y,Z}"], ["Y", "X"]])
    assert tagger.classes_.tolist() == ["X", "Y", "Z"]
    assert tagger.score([["c", "b"]], [["Y", "?"]]) == 1


def assert_marginals_are_those_of_all_paths(tagger, scheme, folder):
    tokens = ["Bo", "Ada", "Eve"]
    neuralseq.save(tagger.model_, folder)
    [sentence] = neuralseq.load(folder, k_best=200).predict([tokens])
    expected, columns = np.zeros((3, len(tagger.classes_))), tagger.classes_.tolist()
    for path, probability in sentence.k_best["tag"]:
        [tags] = in_scheme(scheme, [path]) if scheme else [path]
        expected[range(3), list(map(columns.index, tags))] += probability
    assert tagger.predict_proba([tokens * 2, tokens])[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "settings", "scheme"),
    [("hmm", {}, "iob1"), ("tnt", {}, "bioes"), ("tnt", {}, None), ("crf", {"model.scheme": "bilou"}, "bio")],
)
def test_the_probabilities_are_exact_in_the_scheme_of_the_labels(model, settings, scheme, tmp_path):
    y = in_scheme(scheme, BIO) if scheme else [[tag.lower() for tag in row] for row in BIO]
    tagger = Tagger(model, settings).fit(WORDS, y, [["Bo", "left", "Ada", "Eve"]], [y[0]])
    assert tagger.model_.description["temperature"] != 1
    assert_marginals_are_those_of_all_paths(tagger, scheme, tmp_path)


def global_state():
    generators = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    return generators, dict(os.environ), torch.get_num_threads()


@pytest.mark.slow
def test_a_network_is_fitted_quietly_and_reproducibly_and_can_be_saved(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delenv("PL_GLOBAL_SEED", raising=False)
    X, y, before = [*WORDS, ["", "\t", "#"]], in_scheme("iob1", [*BIO, ["O"] * 3]), global_state()
    X_dev = [tokens[::-1] for tokens in X]
    tagger = Tagger("bilstm_crf", SMALL_NETWORK).fit(X, y, X_dev, y)
    assert global_state() == before
    assert (list(tmp_path.iterdir()), capfd.readouterr(), caplog.text) == ([], ("", ""), "")
    assert "New York" in tagger.model_.vocabulary

    predicted, probabilities = tagger.predict(X).tolist(), tagger.predict_proba(X)[0]
    again = clone(tagger).fit(X, y, X_dev, y)
    for other in (again, pickle.loads(pickle.dumps(tagger))):
        assert np.array_equal(other.predict_proba(X)[0], probabilities)
    assert_marginals_are_those_of_all_paths(tagger, "iob1", "saved")
    (tmp_path / "text.txt").write_text("Ada King Bo left\n")
    main(["predict", "saved", "text.txt", "--to", "slash"])
    tags = [item.partition("/")[2] for item in capfd.readouterr().out.split()]
    assert in_scheme("iob1", [tags]) == predicted[:1]


@pytest.mark.slow
def test_a_network_learns_nested_spans_but_has_no_probabilities_for_them():
    y = [["B-ORG|B-PER", "I-ORG|I-PER", "I-ORG", "O"], *BIO[1:]]
    tagger = Tagger("bilstm", SMALL_NETWORK).fit(WORDS, y, WORDS, y)
    assert list(map(len, tagger.predict(WORDS))) == list(map(len, WORDS))
    with pytest.raises(NeuralseqError, match="nested spans"):
        tagger.predict_proba(WORDS)


def test_the_seed_decides_the_model():
    tagger = Tagger("maxent", {"model.optimizer": "sgd", "model.iterations": 1})
    first, same, other = (
        tagger.set_params(random_state=seed).fit(WORDS, BIO).model_.feature_weights()
        for seed in (1, np.int64(1), 5)
    )
    assert first == same != other


@pytest.mark.slow
def test_a_search_varies_the_model_and_its_settings():
    settings = {"calibrate": False}
    grid = [
        {"model": ["maxent"], "settings__model.l2": np.array([0.01, 100]), "settings__templates": ["word"]},
        {"model": ["most_frequent"]},
    ]
    search = GridSearchCV(Tagger(settings=settings), grid, cv=2, error_score="raise").fit(TOKENS, UPOS)
    assert search.best_estimator_.settings == {"calibrate": False, "model.l2": 0.01, "templates": "word"}
    assert settings == {"calibrate": False}
    assert len(set(search.cv_results_["mean_test_score"])) == 3
    assert search.score(TOKENS, UPOS) == pytest.approx(scorers.flat_accuracy(search, TOKENS, UPOS))


@pytest.mark.slow
def test_cross_validation_scores_whole_spans():
    predicted = cross_val_predict(Tagger("tnt"), TOKENS, NER, cv=2).tolist()
    expected = [f1_score(NER[part], predicted[part]) for part in (slice(20), slice(20, 40))]
    assert min(expected) > 0
    with joblib.parallel_config("threading"):  # Processes would each take seconds to import torch.
        assert cross_val_score(Tagger("tnt"), TOKENS, NER, cv=2, n_jobs=2) == pytest.approx(expected)


@pytest.mark.parametrize("model", ["crf", "memm", "naive_bayes"])
def test_linear_models_learn_from_feature_dicts(model, tmp_path):
    y = in_scheme("bioes", BIO)
    X = [[{"at": f"{index} {position}"} for position in range(len(row))] for index, row in enumerate(WORDS)]
    tagger = Tagger(model).fit(X, y, X, y)
    assert tagger.predict(X).tolist() == y
    neuralseq.save(tagger.model_, tmp_path)
    assert [sentence.tags["tag"] for sentence in neuralseq.load(tmp_path).predict(X)] == BIO
    with pytest.raises(NeuralseqError, match=r"features of a token.* as X\[0\]\[0\]; got 'Ada'"):
        tagger.predict(WORDS)


@pytest.mark.parametrize(
    ("tagger", "X", "message"),
    [
        (Tagger(), features_of(WORDS), "bilstm_crf learns from the tokens themselves.* or choose crf"),
        (Tagger("crf", {"templates": "word"}), features_of(WORDS), "templates needs the tokens themselves"),
        (Tagger("hmm"), [WORDS[0], *features_of(WORDS[1:])], r"expected a string as X\[1\]\[0\]"),
        (Tagger("biaffine"), WORDS, "biaffine is not a tagger"),
        (Tagger("segmenter"), WORDS, "segmenter is not a tagger"),
        (Tagger("pcfg"), WORDS, "pcfg is not a tagger"),
        (Tagger("hnm"), WORDS, "did you mean 'hmm'"),
        (Tagger("crf", {"model.l3": 1}), WORDS, "no setting 'model.l3'"),
        (Tagger("crf", {"++out": "here"}), WORDS, "out cannot be among the settings.*neuralseq.save"),
        (Tagger("crf", {"model.l2": print}), WORDS, "expected a setting to be a number"),
        (Tagger("crf", ["model.l2=1"]), WORDS, "expected settings as a dict"),
    ],
)
def test_what_a_tagger_cannot_do_is_refused(tagger, X, message):
    with pytest.raises(NeuralseqError, match=message):
        tagger.fit(X, BIO)


def test_settings_may_hold_paths_lists_and_dicts(tmp_path):
    (names := tmp_path / "it's (a), list.txt").write_text("Ada\nEve\n")
    settings = {"model.templates": ("lower[-1]|shape",), "+model.lists": {"names": names}, "vectors": None}
    extractor = Tagger("maxent", settings).fit(WORDS, BIO).model_.description["extractor"]
    assert (extractor["templates"][0], extractor["lists"]) == ("lower[-1]|shape", {"names": ["Ada", "Eve"]})


# CRF


def test_the_constructor_is_that_of_sklearn_crfsuite():
    ours, theirs = (inspect.signature(kind).parameters.values() for kind in (CRF, sklearn_crfsuite.CRF))
    assert [(p.name, p.default) for p in ours] == [(p.name, p.default) for p in theirs]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"c1": 0.1, "c2": 0.1, "all_possible_transitions": True},
        {"all_possible_states": True, "num_memories": 3},
        {"min_freq": 2, "all_possible_states": True, "all_possible_transitions": True},
        {"min_freq": -100},
    ],
    ids=str,
)
def test_the_model_is_that_of_sklearn_crfsuite(options):
    X, y, new = [*DICTS[:25], []], [*NER[:25], []], DICTS[25:]
    ours, theirs = (kind(delta=1e-8, **options).fit(X, y) for kind in (CRF, sklearn_crfsuite.CRF))
    assert ours.classes_ == theirs.classes_
    for name in ("state_features_", "transition_features_"):
        difference = Counter(getattr(ours, name))
        difference.subtract(getattr(theirs, name))
        assert max(map(abs, difference.values())) < 0.01
        assert "c1" in options or getattr(ours, name).keys() == getattr(theirs, name).keys()
    if "c1" not in options:  # An L1 penalty may leave a tiny weight on one side only.
        assert (set(ours.attributes_), ours.num_attributes_) == (
            set(theirs.attributes_),
            theirs.num_attributes_,
        )
    assert ours.predict(new).tolist() == theirs.predict(new).tolist()
    assert ours.score(new, NER[25:]) == theirs.score(new, NER[25:])
    expected = [pytest.approx(token, abs=2e-3) for token in flatten(theirs.predict_marginals(new))]
    assert flatten(ours.predict_marginals(new)) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_the_usual_search_of_sklearn_crfsuite_users(tmp_path):
    crf = CRF(algorithm="lbfgs", max_iterations=20, all_possible_transitions=True)
    labels = sorted(set(flatten(NER)) - {"O"})
    space = {"c1": scipy.stats.expon(scale=0.5), "c2": scipy.stats.expon(scale=0.05)}
    scoring = make_scorer(metrics.flat_f1_score, average="weighted", labels=labels)
    search = RandomizedSearchCV(crf, space, n_iter=2, cv=3, scoring=scoring, random_state=0).fit(DICTS, NER)
    assert search.best_score_ > 0
    best = search.best_estimator_
    neuralseq.save(best.model_, tmp_path)
    assert best.size_ == sum(file.stat().st_size for file in tmp_path.iterdir())
    assert neuralseq.load(tmp_path).predict(DICTS)[3].tags["tag"] == best.predict_single(DICTS[3])
    items = DICTS[3][1:5]
    assert best.predict_proba([pycrfsuite.ItemSequence(items)])[0] == pytest.approx(
        best.predict_proba([items])[0]
    )
    assert best.predict_marginals_single(DICTS[3]) == best.predict_marginals(DICTS[3:4])[0]
    for name in ("flat_accuracy", "sequence_accuracy"):
        assert getattr(scorers, name)(best, DICTS, NER) == getattr(their_scorers, name)(best, DICTS, NER)


@pytest.mark.parametrize("labels", [["?", "{a,b}", "I-X"], [7, -1, 0], ["only"] * 3])
def test_any_labels_are_plain_labels(labels):
    X = [[["a"], ["b"], ["c"]]]
    crf = CRF().fit(X, [labels])
    assert (crf.predict_single(X[0]), crf.classes_) == (labels, list(dict.fromkeys(labels)))


def test_strings_in_place_of_features_are_read_as_crfsuite_reads_them():
    with pytest.warns(UserWarning, match="each character becomes a feature"):
        ours = CRF().fit([["ab", "c"]], ["XY"])
    expected = sklearn_crfsuite.CRF().fit([["ab", "c"]], ["XY"]).state_features_
    assert ours.state_features_ == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "option", [{"max_iterations": 2}, {"epsilon": 1}, {"period": 2, "delta": 0.5}], ids=str
)
def test_training_can_stop_early(option, capsys):
    short = CRF(verbose=True, **option).fit(DICTS, NER, DICTS[:5], NER[:5])
    assert f"Dev accuracy: {100 * short.score(DICTS[:5], NER[:5]):.2f}" in capsys.readouterr().err
    assert short.state_features_ != CRF().fit(DICTS, NER).state_features_


def test_arguments_that_cannot_be_honoured_are_never_ignored_in_silence():
    X, y = DICTS[:3], NER[:3]
    with pytest.warns(UserWarning, match="not use algorithm='pa', max_iterations=1, pa_type=2$") as caught:
        crf = CRF("pa", max_iterations=1, pa_type=2).fit(X, y)
    assert len(caught) == 1
    assert crf.state_features_ == CRF().fit(X, y).state_features_
    for name, value in {"model_filename": "a", "trainer_cls": object, "algorithm": "sgd", "c1": -1}.items():
        with pytest.raises(NeuralseqError, match=name):
            CRF(**{name: value}).fit(X, y)
    with pytest.raises(NeuralseqError, match="both X_dev and y_dev"):
        CRF().fit(X, y, X)


def test_the_metrics_are_those_of_sklearn_crfsuite():
    gold, predicted = [["a", "b", "c"], ["b"], ["c", "a"]], [["a", "c", "c"], ["b"], ["c", "b"]]
    averaged = {"average": "weighted", "labels": ["a", "c"]}
    for name, options in {
        **dict.fromkeys(["flat_precision_score", "flat_recall_score", "flat_f1_score"], averaged),
        "flat_fbeta_score": averaged | {"beta": 2},
        "flat_classification_report": {"labels": ["c", "a"], "digits": 3},
        "flat_accuracy_score": {},
        "sequence_accuracy_score": {},
    }.items():
        ours, theirs = (getattr(module, name) for module in (metrics, their_metrics))
        assert ours(gold, predicted, **options) == theirs(gold, predicted, **options)
        with pytest.raises(NeuralseqError, match=r"y_true\[0\] has 3 tokens, but y_pred\[0\] has 2"):
            ours(gold, predicted[::-1], **options)


def test_a_stray_label_among_span_tags_is_refused_and_does_not_change_the_metric():
    with pytest.raises(neuralseq.NeuralseqError, match=r"'0'.*correct y"):
        Tagger("hmm").fit(
            [["Ada", "Lee", "left"]] * 20, [["B-PER", "I-PER", "O"]] * 19 + [["B-PER", "I-PER", "0"]]
        )


def test_a_setting_may_be_nested_as_is_usual_in_scikit_learn():
    assert Tagger("crf").set_params(settings__model__l2=0.5).settings == {"model.l2": 0.5}


def test_editing_the_list_of_classes_leaves_the_marginals_right():
    crf = CRF(max_iterations=5).fit([[["a"], ["b"]]], [["O", "X"]])
    before = crf.predict_marginals_single([["a"]])
    crf.classes_.remove("O")
    assert crf.predict_marginals_single([["a"]]) == before
