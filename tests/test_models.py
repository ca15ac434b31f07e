"""The contract of every model: it trains, learns, saves, loads and predicts in the same way."""

import json
import shutil
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from functools import cache

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span, Tree
from neuralseq.formats.sample import load_sample, load_treebank
from neuralseq.training.folder import RunFolder
from neuralseq.training.overrides import CONFIGS
from neuralseq.training.run import score_test
from tests.encoders import save_encoder

pytestmark = pytest.mark.slow

TRAIN, DEV = load_sample("train"), load_sample("dev")
QUICK = "trainer.max_epochs=3 schedule.batch_tokens=150 optimizer.learning_rate=0.02"
CLASSICAL = (
    "most_frequent",
    "naive_bayes",
    "maxent",
    "hmm",
    "tnt",
    "memm",
    "crf",
    "pcfg",
    "latent_pcfg",
    "lexicalised_pcfg",
    "noisy_channel",
    "noisy_channel_trigrams",
    "tokenizer",
)
CLASSIFIER = "model=tree_classifier classifier.size=16 trainer.max_epochs=8 schedule.batch_tokens=400"
SENTENCES = "model=sentence_classifier encoder.size=16 trainer.max_epochs=8 schedule.batch_tokens=400"
# Each model's overrides, and a floor for its dev score, which `test_learns` holds above a trivial baseline.
MODELS = {
    "bilstm_crf": ("model=bilstm_crf target=[upos,tag] encoder.size=32", 50),
    "bilstm": ("model=bilstm target=upos encoder.size=32", 70),
    "gru": ("encoder=gru target=upos encoder.size=16 encoder.layers=2 embedders=[word,char_lstm]", 60),
    "cnn": ("encoder=cnn target=upos encoder.size=32 embedders=[char_cnn,affix]", 60),
    "features": ("encoder=none features=[upos] embedders=[word] optimizer.learning_rate=0.05", 20),
    "chen_manning": ("model=chen_manning encoder.size=32 encoder.layers=1 parser.size=32", 45),
    "beam": (
        "model=chen_manning features=[upos] parser.size=32 parser.beam=3 parser.global_training=true",
        45,
    ),
    "biaffine": (
        "model=biaffine encoder.size=32 encoder.layers=1 parser.arc_size=32 parser.relation_size=8",
        45,
    ),
    "most_frequent": ("model=most_frequent target=upos", 70),
    "naive_bayes": ("model=naive_bayes target=upos templates=word", 75),
    "maxent": ("model=maxent target=upos model.iterations=30", 80),
    "hmm": ("model=hmm target=upos", 80),
    "tnt": ("model=tnt", 50),
    "memm": ("model=memm model.iterations=30", 50),
    "crf": ("model=crf features=[upos] model.optimizer=sgd model.iterations=5", 60),
    "pcfg": ("model=pcfg", 75),
    "latent_pcfg": ("model=latent_pcfg model.rounds=2 model.iterations=10", 75),
    "lexicalised_pcfg": ("model=lexicalised_pcfg", 75),
    "chart": ("model=chart encoder.size=32 encoder.layers=1 parser.size=32 parser.label_size=8", 55),
    "recursive": ("model=recursive encoder.size=32 encoder.layers=1 parser.hidden_size=48 parser.beam=2", 55),
    "tree_classifier": (CLASSIFIER, 70),
    "latent_trees": (f"{CLASSIFIER} classifier.latent=true", 70),
    "sentence_classifier": (SENTENCES, 70),
    "pooled_latent_trees": (f"{SENTENCES} classifier=latent_trees classifier.size=16", 70),
    "structured_attention": (f"{SENTENCES} encoder=structured_attention", 70),
    "two_heads": ("target=[upos,tag] +heads.upos=softmax encoder.size=32", 50),
    "transformer_crf": (
        "model=transformer_crf target=upos embedders.transformer.model={encoder} encoder.size=16",
        70,
    ),
    "segmenter": ("model=segmenter encoder.size=16 schedule.batch_tokens=600", 60),
    "tokenizer": ("model=tokenizer model.hash_bits=14", 90),
    "ud_pipeline": (
        "model=ud_pipeline encoder.size=32 parser.encoder.size=16 parser.arc_size=32 "
        "parser.relation_size=8 embedders.char_cnn.size=32 +tokenizer.model.hash_bits=14",
        60,
    ),
    "error_detector": ("model=error_detector encoder.size=16 channel.copies=2", 50),
    "noisy_channel": ("model=noisy_channel", 87),
    "noisy_channel_trigrams": ("model=noisy_channel model.order=3", 87),
    "seq2seq_speller": (
        "model=seq2seq_speller encoder.size=16 heads.correction.size=32 channel.copies=3 "
        "channel.error_rate=0.3",
        73,
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def trained(request, train, tmp_path_factory):
    overrides, least = MODELS[request.param]
    folder = tmp_path_factory.mktemp(request.param)
    if "{encoder}" in overrides:
        save_encoder("bert", encoder := tmp_path_factory.mktemp("encoder"))
        overrides = overrides.format(encoder=encoder)
    train(folder, *(() if request.param in CLASSICAL else QUICK.split()), *overrides.split())
    return folder, least


@pytest.fixture(scope="module")
def model(trained):
    return neuralseq.load(trained[0])


def sentence_for(model, tokens):
    return Sentence(tokens, {layer: ["NOUN"] * len(tokens) for layer in model.features})


def has_latent_trees(model):
    return any(head.get("latent") for head in model.description.get("heads", ()))


def long_length(model):
    """Return the length of a very long sentence: more than a batch holds, unless that would take long."""
    if model.description.get("encoder", {}).get("name") == "structured_attention":  # It takes cubic time.
        return 500
    if "dependencies" in model.targets or has_latent_trees(model):
        return 1100  # This is still more than Python's limit on the depth of recursion.
    return 5000


@cache
def majority_baseline(targets):
    """Return the dev score of giving every item the most frequent label, and attaching words to the right."""
    dev = load_treebank("dev") if "lemma" in targets else DEV

    def commonest(values):
        return Counter(values).most_common(1)[0][0]

    if targets == ("words",):  # Every character is a word.
        return neuralseq.score(dev, [Sentence(list("".join(s.tokens))) for s in dev], target="words")["score"]
    tags = {layer: commonest(tag for s in dev for tag in s.tags[layer]) for layer in dev[0].tags}
    relation, label = commonest(r for s in dev for r in s.relations), commonest(s.label for s in dev)
    guesses = [
        Sentence(
            s.tokens,
            {layer: [tag] * len(s) for layer, tag in tags.items()},
            heads=[*range(2, len(s) + 1), 0],
            relations=[relation] * len(s),
            tree=Tree(
                tuple(s.tokens), (Span(0, len(s), "S"), *(Span(n, n + 1, "NN") for n in range(len(s))))
            ),
            label=label,
        )
        for s in dev
    ]
    return neuralseq.score(dev, guesses, target=targets)["score"]


def test_every_model_has_joined():
    chosen = {word for overrides, _ in MODELS.values() for word in overrides.split()}
    assert {f"model={path.stem}" for path in (CONFIGS / "model").glob("*.yaml")} <= chosen


def test_learns(trained, model):
    folder, floor = trained
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["test"] == score_test(RunFolder(folder))
    figures = metrics["dev"]["layers"].get(model.targets[0], {})
    if "wer_before" in figures:  # The baseline corrects nothing.
        baseline = 100 - figures["wer_before"]
    elif model.detects_errors:  # The baseline calls every token wrong.
        tokens = sum(map(len, DEV))
        baseline = 500 * figures["gold"] / (4 * tokens + figures["gold"])
    else:
        baseline = majority_baseline(model.targets)
    assert metrics["dev"]["score"] > floor > baseline


def test_every_saved_form_predicts_the_same(trained, model, tmp_path):
    folder, expected = trained[0], model.predict(DEV)
    shutil.copytree(folder / "model", tmp_path / "moved")
    neuralseq.save(model, tmp_path / "again")
    for place in (tmp_path / "moved", tmp_path / "again", *folder.glob("checkpoints/best.ckpt")):
        assert neuralseq.load(place).predict(DEV) == expected


def test_one_output_for_each_input_and_the_same_alone_as_in_a_batch(model):
    long = [token for sentence in TRAIN * 2 for token in sentence.tokens][: long_length(model)]
    inputs = [["Maria", "left", "Lisbon"], [], ["."], long, ["ฉัน", "مرحبا", "🙂", " ", "", "x" * 500], []]
    sentences = [sentence_for(model, tokens) for tokens in inputs]
    together = model.predict(sentences)
    is_segmenter = model.targets == ("words",) and not model.finds_sentences
    for tokens, result in zip(inputs, together, strict=True):
        assert result.text == "".join(tokens) if is_segmenter else result.tokens == tokens
    for sentence, result in zip(sentences, together, strict=True):
        [alone] = model.predict([sentence])
        if "🙂" in sentence.tokens and has_latent_trees(model):
            continue  # Pairs of unknown words tie, so rounding decides which of them is merged first.
        assert alone == result
        for layer in set(model.targets) - {"words"}:
            result.require(layer, "was predicted")
        assert result.tree is None or result.tree.tokens == tuple(result.tokens)
        for layer, confidences in result.confidences.items():
            assert len(confidences) == (1 if layer == "label" else len(result))
            assert all(0 <= confidence <= 1 + 1e-6 for confidence in confidences)
            assert alone.confidences[layer] == pytest.approx(confidences, abs=1e-4)


def test_neither_reads_the_answers_nor_changes_its_input(model):
    gold = deepcopy(DEV)
    bare = [Sentence(s.tokens, {layer: s.tags[layer] for layer in model.features}) for s in gold]
    if "label" in model.targets:  # The shape of a tree is the classifier's input.
        for sentence, truth in zip(bare, gold, strict=True):
            sentence.tree = Tree(
                truth.tree.tokens, tuple(replace(node, label="") for node in truth.tree.nodes)
            )
    for with_gold, without in zip(model.predict(gold), model.predict(bare), strict=True):
        assert with_gold.confidences == without.confidences
        assert "tree" not in model.targets or with_gold.tree == without.tree
    assert gold == DEV


def test_takes_strings_or_says_what_is_missing(model):
    if model.features:
        with pytest.raises(NeuralseqError, match="no layer 'upos', which the model takes as a feature"):
            model.predict(["Maria left"])
    elif model.targets == ("words",) or model.segmenter:
        assert "".join(model.predict(["Marialeft"])[0].tokens) == "Marialeft"
    else:
        assert model.predict(["Maria  left\u00a0it"]) == model.predict([iter(["Maria", "left\u00a0it"])])
    for wrong in (Sentence(["Maria"]), [Sentence("Maria left")], [[1, 2]], [None], [{"tokens": ["Maria"]}]):
        with pytest.raises(NeuralseqError, match="expected a"):
            model.predict(wrong)
