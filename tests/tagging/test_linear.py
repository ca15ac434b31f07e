"""The linear taggers, against worked examples, CRFsuite and scikit-learn."""

import inspect
import itertools
import json
import random

import numpy as np
import pycrfsuite
import pytest
import torch
from sklearn.feature_extraction import DictVectorizer
from sklearn.naive_bayes import MultinomialNB

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.cli.main import main
from neuralseq.formats.sample import load_sample
from neuralseq.tagging import FeatureCRF, HMMTagger, feature_function
from neuralseq.tagging.linear.conditional import MEMM, MaxEnt
from neuralseq.tagging.linear.extractor import FeatureExtractor
from neuralseq.tagging.linear.features import Templates, flatten
from neuralseq.tagging.linear.optimizers import lbfgs
from neuralseq.tagging.linear.tagger import MostFrequent, NaiveBayes


def tagged(*lines):
    rows = [[item.split("/") for item in line.split()] for line in lines]
    return [Sentence([word for word, _ in row], {"tag": [tag for _, tag in row]}) for row in rows]


@feature_function
def surroundings(sentence, position, previous):
    before, word, after = ["", *sentence.tokens, ""][position : position + 3]
    return {
        "previous": previous or "start",
        "word": word,
        "before": before,
        "after": after,
        "between": f"{before},{after}",
        "capitalised": word[0].isupper(),
        "after -est": before.endswith("est"),
    }


def by_hand(kind, tags, weights):
    """A tagger with a weight for each (feature of `surroundings`, tag), made in the saved format."""
    features = list(dict.fromkeys(feature for feature, _ in weights))
    names = [("<bias>", ""), *(("surroundings", feature) for feature in features)]
    description = {
        "name": kind.name,
        "tagset": {"layer": "tag", "tags": tags, "scheme": None},
        "features": [],
        "vocabulary": [],
        "extractor": {"templates": [], "functions": ["surroundings"], "lists": {}, "feature_names": names},
    }
    indices = [(1 + features.index(feature)) * len(tags) + tags.index(tag) for feature, tag in weights]
    tensors = {
        "weight_indices": torch.tensor(indices),
        "weight_values": torch.tensor(list(weights.values()), dtype=torch.float),
        "transition_table": torch.zeros(len(tags) + 2, len(tags)),
    }
    return kind.restore(description, tensors)


def test_the_light_book(tmp_path):
    tags, allowed = (
        ["Det", "Noun", "Verb", "Adj"],
        {"the": "Det Noun", "light": "Verb Adj", "book": "Verb Noun"},
    )
    features = [
        *(
            ("previous:Det", "Adj"),
            ("previous:Noun", "Verb"),
            ("previous:Adj", "Noun"),
            ("before:the", "Adj"),
        ),
        *(
            ("between:the,book", "Adj"),
            ("before:light", "Noun"),
            ("after:light", "Det"),
            ("previous:start", "Noun"),
        ),
    ]
    barred = {(f"word:{w}", tag): -1e4 for w, kept in allowed.items() for tag in tags if tag not in kept}
    neuralseq.save(by_hand(MEMM, tags, dict.fromkeys(features, 1) | barred), tmp_path)
    [sentence] = neuralseq.load(tmp_path, decoder="beam", beam=2, k_best=2).predict(["the light book"])
    assert sentence.tags["tag"] == ["Det", "Adj", "Noun"]
    assert sentence.k_best["tag"] == [
        (["Det", "Adj", "Noun"], pytest.approx(0.41951, abs=1e-5)),
        (["Noun", "Adj", "Noun"], pytest.approx(0.32196, abs=1e-5)),
    ]


def test_the_potential_at_fox():
    weights = {
        ("previous:ADJ", "NOUN"): 2.54,
        ("word:fox", "NOUN"): 0.13,
        ("before:an", "NOUN"): 1.12,
        ("capitalised", "PROPER NOUN"): 2.01,
        ("after -est", "NOUN"): 0.97,
    }
    chain = by_hand(FeatureCRF, ["NOUN", "VERB", "ADJ", "PROPER NOUN"], weights).chain(
        ["The fastest fox jumps"]
    )
    # No feature fires at any other word of NOUN VERB NOUN VERB.
    score = chain.log_prob(torch.tensor([[0, 1, 0, 1]])) + chain.log_partition
    assert score.exp().item() == pytest.approx(3.0042, abs=1e-4)


def test_the_memm_has_label_bias_and_the_crf_does_not():
    """After `r` there is one way on, so the MEMM cannot let the next letter undo its choice."""
    corpus = tagged(*["r/R1 i/I b/B"] * 30, *["r/R2 o/O1 b/B"] * 10)
    memm, crf = (kind.fit(corpus, ["tag"], [], templates=["word"]) for kind in (MEMM, FeatureCRF))
    [biased], [free] = memm.predict(["r o b"]), crf.predict(["r o b"])
    assert (biased.tags["tag"][0], biased.confidences["tag"][0]) == ("R1", pytest.approx(0.75, abs=0.02))
    assert free.tags["tag"] == ["R2", "O1", "B"]
    assert free.confidences["tag"][0] > 0.8


def dicts(sentences):
    return [
        [
            {
                "bias": 1.0,
                "word": t.lower(),
                "title": t.istitle(),
                "size": len(t) / 5,
                "ends": {"last": t[-1], "two": [t[-2:]]},
            }
            for t in s.tokens
        ]
        for s in sentences
    ]


@pytest.mark.parametrize("l1", [0.0, 0.2])
def test_feature_dicts_give_crfsuites_model(tmp_path, l1):
    train, dev = load_sample("train")[:60], dicts(load_sample("dev"))
    labels = [sentence.tags["upos"] for sentence in train]
    trainer = pycrfsuite.Trainer(
        params={"c1": l1, "c2": 0.5, "feature.possible_transitions": True}, verbose=False
    )
    for items, path in zip(dicts(train), labels, strict=True):
        # Features for the two ends stand in for our start and end scores.
        trainer.append([items[0] | {"first": 1.0}, *items[1:-1], items[-1] | {"last": 1.0}], path)
    trainer.train(str(tmp_path / "peer"))
    peer = pycrfsuite.Tagger()
    peer.open(str(tmp_path / "peer"))

    neuralseq.save(
        FeatureCRF.fit_dicts(dicts(train), labels, l1=l1, l2=0.5, iterations=300), tmp_path / "ours"
    )
    gaps = []
    for items, sentence in zip(dev, neuralseq.load(tmp_path / "ours").predict(dev), strict=True):
        peer.set([items[0] | {"first": 1.0}, *items[1:-1], items[-1] | {"last": 1.0}])
        theirs = [peer.marginal(tag, position) for position, tag in enumerate(sentence.tags["tag"])]
        gaps += np.abs(np.subtract(theirs, sentence.confidences["tag"])).tolist()
    assert np.mean(gaps) < 0.02


def test_the_listed_weights_give_the_marginals(tmp_path):
    items = [[{"word": "ada", "bias": 1.0}, {"word": "left", "size": 0.5}], [], [["word:left"]]]
    neuralseq.save(FeatureCRF.fit_dicts(items, [["N", "V"], [], ["N"]], l1=0), tmp_path)
    model = neuralseq.load(tmp_path)
    features, transitions = model.feature_weights(), model.transition_weights()
    tokens = [{"<bias>": 1, "word:ada": 1, "bias": 1}, {"<bias>": 1, "word:left": 1, "size": 0.5}]

    def weight(path):
        score = sum(transitions[pair] for pair in itertools.pairwise([None, *path, None]))
        for token, tag in zip(tokens, path, strict=True):
            score += sum(value * features.get((name, tag), 0) for name, value in token.items())
        return np.exp(score)

    table = np.array([[weight([first, second]) for second in model.tags] for first in model.tags])
    expected = np.stack([table.sum(1), table.sum(0)]) / table.sum()
    assert model.chain(items).marginals[0].numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([], {}, "1 sequences of items, but 0 of labels"),
        ([["A", "B"]], {}, r"items\[0\] has 1 tokens, but labels\[0\] has 2"),
        ([[1]], {}, r"expected strings in labels\[0\], got 1"),
        ([["A"]], {"l2": -1}, "the l2 of crf to be a number of at least 0"),
    ],
)
def test_wrong_arguments_of_fit_dicts_are_named(labels, options, message):
    with pytest.raises(NeuralseqError, match=message):
        FeatureCRF.fit_dicts([[{"word": "a"}]], labels, **options)


@torch.no_grad()
def test_fitting_works_where_the_caller_has_turned_autograd_off():
    items = [[["a"], ["b"]]]
    assert FeatureCRF.fit_dicts(items, [["X", "Y"]]).predict(items)[0].tags["tag"] == ["X", "Y"]


def test_features_are_named_as_in_crfsuite():
    features = {"word": "é", "list": ["a", "b"], "set": set("dcba"), "inner": {"n": np.int8(2)}}
    assert [dict(flatten(features))] == pycrfsuite.ItemSequence([features]).items()
    assert [name for name, _ in flatten(set("fedcba"))] == list("abcdef")


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([{"word": "a"}], "expected a sequence as a list with each token's features"),
        ([[{"vector": np.ones(3)}]], "the feature 'vector' is not one number"),
        ([[{"size": 1e39}]], "the feature 'size' is 1e.39, not a finite 32-bit number"),
    ],
)
def test_wrong_features_are_named(items, message):
    model = FeatureCRF.fit_dicts([[{"size": 1}, {}]], [["A", "B"]], l1=0)
    for use in (model.predict, lambda items: FeatureCRF.fit_dicts(items, [["A"]])):
        with pytest.raises(NeuralseqError, match=message):
            use(items)


@pytest.mark.parametrize(
    ("model", "function"),
    [
        ("maxent", MaxEnt.fit),
        ("memm", MEMM.fit),
        ("crf", FeatureCRF.fit),
        ("crf", FeatureCRF.fit_dicts),
        ("hmm", HMMTagger.fit),
    ],
)
def test_the_defaults_in_python_are_those_of_the_config(settings, tmp_path, model, function):
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    config = settings(tmp_path, f"model={model}").model
    assert defaults
    assert defaults == {name: config[name] for name in defaults}


def test_the_extractor_defaults_to_the_config_with_no_templates(settings, tmp_path):
    config = settings(tmp_path, "model=crf")
    options = {name: config.model[name] for name in ("functions", "lists", "clusters")}
    assert FeatureExtractor.survey([], []) == FeatureExtractor.survey(
        [], [], vectors=config.vectors, **options
    )


def test_lbfgs_solves_a_lasso_exactly():
    target, scales = np.array([3.0, -2.0, 0.3, 0.0]), np.array([1.0, 10.0, 1.0, 5.0])

    def loss(weights):
        return float(scales @ (weights - target) ** 2), 2 * scales * (weights - target)

    found = lbfgs(loss, np.ones(4), l1=1.0, l2=0.5, iterations=100)
    assert found == pytest.approx([5 / 3, -39 / 21, 0, 0], abs=1e-5)
    assert found[2] == found[3] == 0


@feature_function
def previous_tag(sentence, position, previous):
    return [f"{previous} {sentence.tokens[position]}"]


@pytest.mark.parametrize(("optimizer", "iterations"), [("lbfgs", 10), ("sgd", 3)])
@pytest.mark.parametrize("kind", [MEMM, FeatureCRF])
def test_a_function_of_the_previous_tag_learns_parity(kind, optimizer, iterations):
    """Neither a word nor a transition alone says anything about it."""
    random.seed(0)
    generator, corpus = np.random.default_rng(0), []
    for bits in (generator.integers(2, size=length) for length in generator.integers(1, 8, 100)):
        corpus.append(
            Sentence([str(b) for b in bits], {"tag": [["EVEN", "ODD"][s % 2] for s in bits.cumsum()]})
        )
    model = kind.fit(
        corpus, ["tag"], [], functions=["previous_tag"], optimizer=optimizer, iterations=iterations
    )
    assert [s.tags for s in model.predict(corpus)] == [s.tags for s in corpus]
    with pytest.raises(NeuralseqError, match="use memm or crf"):
        MaxEnt.fit(corpus, ["tag"], [], functions=["previous_tag"])


def test_most_frequent():
    model = MostFrequent.fit(tagged("run/V run/N run/V a/D", "cat/N dog/N tie/D tie/N"), ["tag"], [])
    [sentence] = model.predict(["run a yak tie"])
    assert sentence.tags["tag"] == ["V", "D", "N", "N"]
    assert sentence.confidences["tag"] == pytest.approx([2 / 3, 1, 1 / 2, 1 / 2], abs=0.01)


def test_naive_bayes_equals_scikit_learn():
    train, dev = load_sample("train"), load_sample("dev")[:10]
    vectoriser = DictVectorizer(sparse=False)
    features = vectoriser.fit_transform(
        [{"end": token.lower()[-2:]} for s in train for token in s.tokens if not token[-1].isdigit()]
    )
    labels = [
        tag
        for s in train
        for token, tag in zip(s.tokens, s.tags["upos"], strict=True)
        if not token[-1].isdigit()
    ]
    words = [token for s in train for token in s.tokens if not token[-1].isdigit()]
    corpus = [Sentence([word], {"tag": [tag]}) for word, tag in zip(words, labels, strict=True)]
    ours = NaiveBayes.fit(corpus, ["tag"], [], smoothing=0.5, templates=["suffix2"]).predict(dev)
    peer = MultinomialNB(alpha=0.5).fit(features, labels)
    for sentence in ours:
        expected = peer.predict_proba(
            vectoriser.transform([{"end": t.lower()[-2:]} for t in sentence.tokens])
        )
        assert sentence.confidences["tag"] == pytest.approx(expected.max(1), abs=1e-3)


def test_templates():
    expected = {
        "word": "New York 's A1",
        "lower[-1]": "<s> new york <s>",
        "suffix2[+1]": "rk 's </s> </s>",
        "prefix1|shape": "n|Xx y|Xx '|'x a|X0",
        "case[-2]|pos": "<s>|A <s>|B title|C <s>|D",
        "cities": "B I O O",
    }
    sentences = [Sentence(["New", "York", "'s"], {"pos": list("ABC")}), Sentence(["A1"], {"pos": ["D"]})]
    columns = Templates(list(expected), ["pos"], {"cities": ["new", "New York", "york 's a1"]}, {}).columns(
        sentences
    )
    assert [" ".join(values[i] for i in indices) for values, indices in columns] == list(expected.values())
    with pytest.raises(NeuralseqError, match=r"unknown view 'lowr'.*did you mean 'lower'"):
        Templates(["lowr[-1]"], [], {}, {})


@pytest.mark.parametrize(
    "source",
    ["vectors={}/vectors.txt", "vectors={}/vectors.txt model.clusters=2", "+model.lists.animals={}/list.txt"],
)
def test_vectors_and_gazetteers_tag_unknown_words_and_travel_with_the_model(train, tmp_path, source):
    (tmp_path / "train.txt").write_text("cat\tANIMAL\n\ndog\tANIMAL\n\nred\tCOLOUR\n\nblue\tCOLOUR\n\n" * 5)
    (tmp_path / "vectors.txt").write_text("cat 1 0\ndog 1 .1\nyak 1 .2\nred 0 1\nblue .1 1\npink .2 1\n")
    (tmp_path / "list.txt").write_text("cat\ndog\nyak\n")
    train(
        tmp_path / "run",
        "model=crf",
        "model.templates=[]",
        f"data.train={tmp_path}/train.txt",
        *source.format(tmp_path).split(),
    )
    for path in tmp_path.glob("*.txt"):
        path.unlink()
    assert [s.tags["tag"] for s in neuralseq.load(tmp_path / "run").predict(["yak", "pink"])] == [
        ["ANIMAL"],
        ["COLOUR"],
    ]


def test_a_plugin_is_named_by_the_user_and_inspect_lists_its_features(train, tmp_path, capsys):
    from neuralseq.tagging.linear.features import _FUNCTIONS

    plugin, run = tmp_path / "mine.py", tmp_path / "run"
    plugin.write_text(
        "from neuralseq.tagging import feature_function\n"
        "@feature_function\n"
        "def is_last(sentence, position):\n"
        "    return {'yes': position == len(sentence) - 1}\n"
    )
    train(
        run,
        "model=maxent",
        "target=upos",
        "model.templates=[]",
        "model.functions=[is_last]",
        f"plugins=[{plugin}]",
    )
    del _FUNCTIONS["is_last"]
    with pytest.raises(NeuralseqError, match=r"unknown feature function 'is_last'.*import its module first"):
        neuralseq.load(run)
    main(["inspect", str(run), "--plugins", str(plugin), "--top", "1", "--json"])
    assert list(json.loads(capsys.readouterr().out)["features of PUNCT"]) == ["is_last=yes"]


def test_inspect_lists_the_strongest_transitions(tmp_path, capsys):
    neuralseq.save(FeatureCRF.fit(tagged(*["a/X a/Y a/Z"] * 9, *["a/X a/Y"] * 9), ["tag"], []), tmp_path)
    main(["inspect", str(tmp_path), "--top", "2"])
    likeliest = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert likeliest[0] == "likeliest transitions:"
    assert {line.split(maxsplit=1)[1] for line in likeliest[1:]} == {"X → Y", "Y → Z"}
