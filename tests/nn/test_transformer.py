"""The transformer embedder, on tiny random encoders with each of the three kinds of tokenizer."""

import json
import shutil
import string
import sys
from copy import deepcopy

import pytest
import sentencepiece
import torch
import transformers
from omegaconf import OmegaConf

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.formats.sample import load_sample
from neuralseq.nn.batch import Text
from neuralseq.nn.embedders.pretrained import build_encoder
from neuralseq.nn.embedders.transformer import TransformerEmbedder
from neuralseq.training.overrides import CONFIGS
from tests.encoders import KINDS, LONGEST, save_deberta, save_encoder

pytestmark = pytest.mark.slow  # Importing the models of `transformers` takes seconds.

WORDS = ["Maria", "left", "Lisbon's", "harbour", "."]
ODD = ["", " ", "\x00", "\u200b", "\ud800", "[SEP]", "[MASK]", "</s>", "<pad>", "ฉัน", "🙂", "a b", "ab" * 45]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("encoders")
    torch.manual_seed(0)
    for kind in KINDS:
        save_encoder(kind, root / kind)
    return root


@pytest.fixture(params=KINDS)
def folder(request, folders):
    return folders / request.param


@pytest.fixture
def bert(folders, tmp_path):
    """A copy that a test may spoil."""
    return shutil.copytree(folders / "bert", tmp_path / "bert")


def build(folder, **options):
    defaults = dict(OmegaConf.load(CONFIGS / "embedders/transformer.yaml").transformer)
    del defaults["name"]
    return TransformerEmbedder(
        **TransformerEmbedder.survey([], **defaults | {"model": str(folder)} | options)
    )


def embed(embedder, *sentences):
    return embedder(**embedder.encode(Text.of([Sentence(tokens) for tokens in sentences])))


def by_hand(folder, subwords, layers=3):
    model = transformers.AutoModel.from_pretrained(folder)
    states = model(torch.tensor([subwords]), output_hidden_states=True).hidden_states[-layers:]
    return sum(torch.nn.functional.layer_norm(layer[0], [16]) for layer in states) / layers


def edit_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def count_passes(embedder):
    passes = []
    embedder.encoder.register_forward_hook(lambda *_: passes.append(1))
    return passes


@pytest.mark.parametrize(("pooling", "layers"), [("mean", None), ("first", 1)])
def test_words_get_the_states_of_their_own_subwords(folder, pooling, layers):
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, add_prefix_space=True)
    encoding = tokenizer(WORDS, is_split_into_words=True)
    states = by_hand(folder, encoding.input_ids, layers or 3)
    own = [states[slice(*encoding.word_to_tokens(i))] for i in range(len(WORDS))]
    expected = torch.stack([rows.mean(0) if pooling == "mean" else rows[0] for rows in own])
    torch.testing.assert_close(embed(build(folder, pooling=pooling, layers=layers), WORDS)[0], expected)


def test_a_long_sentence_is_read_in_windows_as_long_as_the_encoder_allows(folder):
    words = list(string.punctuation + string.ascii_lowercase)
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, add_prefix_space=True)
    encoding = tokenizer(words, is_split_into_words=True)
    opening, *subwords, closing = encoding.input_ids
    head = by_hand(folder, [opening, *subwords[: LONGEST - 2], closing])
    tail = by_hand(folder, [opening, *subwords[2 - LONGEST :], closing])
    [vectors] = embed(build(folder), words)
    start, end = encoding.word_to_tokens(len(words) - 1)
    assert len(vectors) == len(words)
    torch.testing.assert_close(vectors[0], head[slice(*encoding.word_to_tokens(0))].mean(0))
    torch.testing.assert_close(vectors[-1], tail[start - end - 1 : -1].mean(0))


def test_windows_keep_each_subword_once_and_in_context(folders):
    subwords = build(folders / "bert").subwords
    for size in (8, 9, 22):
        for length in range(1, 70):
            kept, margin = [], (size - 2) // 4
            for window, positions in subwords.windows(range(100, 100 + length), size):
                assert len(window) == min(size, length + 2)
                for subword in window[positions]:
                    assert max(100, subword - margin) in window
                    assert min(99 + length, subword + margin) in window
                kept += window[positions]
            assert kept == list(range(100, 100 + length))


def test_odd_words_get_vectors_that_do_not_depend_on_the_batch(folder):
    embedder = build(folder).eval()
    sentences = [WORDS, ODD, [""], WORDS * 9, ["."]]
    for tokens, together in zip(sentences, embed(embedder, *sentences), strict=True):
        [alone] = embed(embedder, tokens)
        assert len(alone) == len(tokens)
        assert alone.norm(dim=1).min() > 0
        torch.testing.assert_close(together[: len(tokens)], alone, atol=1e-4, rtol=0)


def test_the_name_of_a_special_token_is_ordinary_text(folder):
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    special = set(tokenizer.all_special_ids) - {tokenizer.unk_token_id}
    for ids in deepcopy(build(folder)).subwords.tokenise(tokenizer.all_special_tokens):
        assert len(ids) > 1
        assert not special & set(ids.tolist())


def test_a_frozen_encoder_has_no_dropout_and_reads_a_sentence_once(bert):
    embedder = build(bert)
    passes, expected = count_passes(embedder), embed(embedder.eval(), WORDS)
    embed(embedder, WORDS)
    assert len(passes) == 2  # Predicting alone keeps nothing.
    for _ in range(3):
        assert torch.equal(embed(embedder.train(), WORDS), expected)
    assert len(passes) == 3
    assert not any(parameter.requires_grad for parameter in embedder.parameters())

    embedder.load_state_dict({name: 2 * tensor for name, tensor in embedder.state_dict().items()})
    assert not torch.allclose(embed(embedder, WORDS), expected)


def test_what_the_cache_has_no_room_for_is_read_again(bert):
    embedder = build(bert, cache_megabytes=0).train()
    passes = count_passes(embedder)
    assert torch.equal(embed(embedder, WORDS), embed(embedder, WORDS))
    assert len(passes) == 2


@pytest.mark.parametrize(
    ("overrides", "frozen"),
    [("model=transformer_crf", False), ("model=biaffine embedders=[transformer] encoder=none", True)],
)
def test_a_run_needs_nothing_of_its_source(train, folders, tmp_path, overrides, frozen):
    source, run = shutil.copytree(folders / "roberta", tmp_path / "source"), tmp_path / "run"
    pretrained, dev = build(source).encoder.embeddings.word_embeddings.weight, load_sample("dev")
    neuralseq.write(dev[:8], tmp_path / "train.jsonl")
    options = [f"embedders.transformer.model={source}", f"embedders.transformer.frozen={frozen}"]
    data = [f"data.{split}={tmp_path / 'train.jsonl'}" for split in ("train", "dev")]
    train(run, *overrides.split(), *options, *data)
    (run / "metrics.json").unlink()
    train(run, *overrides.split(), *options, *data, "resume=true", "trainer.max_epochs=2")
    shutil.rmtree(source)

    model = neuralseq.load(run)
    assert model.predict(dev) == neuralseq.load(run / "checkpoints/best.ckpt").predict(dev)
    assert str(tmp_path) not in (run / "model/model.json").read_text()
    moved = (model.embedders[0].encoder.embeddings.word_embeddings.weight - pretrained).abs().max()
    assert moved == 0 if frozen else 0 < moved < 1e-3  # The optimizer's own rate would move it by 5e-3.


def test_a_description_rebuilds_the_embedder_and_runs_no_code_that_it_names(bert):
    (bert / "custom.py").write_text(f"open({str(bert / 'ran')!r}, 'w')")
    code = {"auto_map": {"AutoModel": "custom.Model", "AutoConfig": "custom.Config"}}
    code |= {"attn_implementation": "someone/kernel", "_name_or_path": str(bert)}
    edit_config(bert, **code)
    options = {"frozen": True, "learning_rate": 0, "layers": 2, "pooling": "mean", "window": 16}
    found = TransformerEmbedder.survey([], model=str(bert), cache_megabytes=0, **options)
    description = json.loads(json.dumps({k: v for k, v in found.items() if not torch.is_tensor(v)}))
    assert not code.keys() & description["architecture"].keys()

    description["architecture"] |= code
    original, rebuilt = TransformerEmbedder(**found), TransformerEmbedder(**description)
    rebuilt.load_state_dict(original.state_dict())
    assert torch.equal(embed(rebuilt, WORDS), embed(original, WORDS))
    edit_config(bert, model_type="custom")
    with pytest.raises(NeuralseqError, match="needs code of its own"):
        build(bert)
    assert not (bert / "ran").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": None}, "set embedders.transformer.model"),
        ({"model": "./absent"}, "no such folder"),
        ({"model": "nobody/nothing"}, "Hub did not supply it"),  # The tests run with HF_HUB_OFFLINE.
        ({"model": __file__}, "folder that holds a config.json"),
        ({"layers": 4}, "from 1 to 3"),
        ({"pooling": "max"}, "unknown pooling"),
        ({"window": 2}, "at least 8"),
        ({"freeze": True}, "has no option 'freeze'"),
    ],
)
def test_wrong_options_are_named(folders, options, message):
    with pytest.raises(NeuralseqError, match=message):
        build(folders / "bert", **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_type": "gpt2"}, "gpt2 is not one"),
        ({"model_type": "bart"}, "bart is not one"),
        ({"model_type": "vit"}, "vit is not one"),
        ({"num_hidden_layers": 3}, "lacks 16 of a bert's weights"),
    ],
)
def test_what_is_no_whole_encoder_is_refused(bert, changes, message):
    edit_config(bert, **changes)
    with pytest.raises(NeuralseqError, match=message):
        build(bert)


def test_pickled_weights_are_refused(bert):
    torch.save(build(bert).encoder.state_dict(), bert / "pytorch_model.bin")
    (bert / "model.safetensors").unlink()
    with pytest.raises(NeuralseqError, match=r"model\.safetensors"):
        build(bert)


def test_a_folder_without_its_tokenizer_is_refused(bert):
    for path in bert.glob("tokenizer*"):
        path.unlink()
    with pytest.raises(NeuralseqError, match="tokenizer is missing"):
        build(bert)


def test_loading_is_silent(folders, capfd):
    build(folders / "roberta")
    assert capfd.readouterr() == ("", "")


def test_the_missing_extra_is_named(folders, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(NeuralseqError, match=r"pip install .\.\[transformers\]"):
        build(folders / "bert")


def test_an_encoder_with_only_a_sentencepiece_model(tmp_path):
    folder = save_deberta(tmp_path, [" ".join(sentence.tokens) for sentence in load_sample("train")])
    words = ["Maria", "moved", "to", "Lisbon"]
    pieces = sentencepiece.SentencePieceProcessor(model_file=str(folder / "spm.model")).encode(words)
    embedder, read = build(folder).eval(), []
    embedder.encoder.register_forward_pre_hook(lambda _, __, inputs: read.append(inputs), with_kwargs=True)
    assert embed(embedder, words).isfinite().all()
    assert read[0]["input_ids"].tolist() == [[1, *(piece for word in pieces for piece in word), 2]]


@pytest.mark.parametrize(
    "architecture",
    [
        {"model_type": "dpt", "backbone": "someone/something"},
        {"model_type": "bert", "vision_config": {"model_type": "detr", "backbone": "someone/something"}},
    ],
)
def test_a_saved_architecture_that_would_fetch_a_model_is_refused_first(architecture):
    with pytest.raises(NeuralseqError, match="expected a text encoder"):
        build_encoder(architecture)
