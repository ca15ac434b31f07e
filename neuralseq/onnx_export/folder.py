"""Writing the folder of an exported model, and checking that it tags as the model does.

This module must be importable without the optional packages onnx and onnxruntime.
"""

import inspect
import json
import logging
import os
import random
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from neuralseq.corpus import words
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ModelError
from neuralseq.extras import needs_extra
from neuralseq.files import atomic_write, expand_home
from neuralseq.model import Model, check_model
from neuralseq.nn.network import Network
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

_GRAPH, _VOCABULARIES, _SCRIPT, _WORDS = "model.onnx", "vocabularies.json", "tag.py", "words.py"
# The decoding options that change the predicted tags. The others only add information, such as confidences.
_TAG_CHANGING_OPTIONS = ("decoder", "beam", "threshold")
# The sentences that an export is checked on: known words at these lengths, and some out-of-vocabulary words.
_CHECKED_LENGTHS = (1, 2, 7, 12, 30)
_UNSEEN = ["Zq-x9", "ญฎฐ๑", "E\u0301ÿ", "“", "q’\xadz"]


def export(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Export a neural tagger as a folder with an ONNX graph, its vocabularies, and a script that runs them.

    If onnxruntime is installed, the graph first tags a few random sentences, and nothing is written unless it
    agrees with the model. docs/export.md lists the parts that can be exported.

    Args:
        model: The trained tagger.
        path: The folder to write, which must be new or empty.
        overwrite: Whether to replace an earlier export at `path`. Nothing else is ever replaced.

    Raises:
        NeuralseqError: If the model cannot be exported, `path` is in use, or onnx is not installed.
    """
    check_model(model)
    if type(model) is not Network:
        name = f"{model.description['name']!r} ({type(model).__name__})"
        raise ModelError(f"cannot export the model {name}; only neural taggers can be exported")
    folder = Path(expand_home(path))
    _check_destination(folder, overwrite)
    if model.rules:
        raise ModelError(
            "cannot export gazetteer rules; load the model with rules={} to export it without them"
        )
    with needs_extra("onnx", "exporting"):
        from neuralseq.onnx_export.network import translate

    graph, vocabularies = translate(model)
    if model.context_weights:
        logger.warning("document context is not exported, so the export tags each sentence alone")
    if type(model.splitter) is not Splitter:
        logger.warning("the model's own tokenizer is not exported, so the input must be tokenised")
    reference = _with_default_decoding(model)
    script = files(__package__).joinpath(_SCRIPT).read_text(encoding="utf-8")
    with atomic_write(folder) as scratch:
        scratch.mkdir()
        (scratch / _GRAPH).write_bytes(graph)
        (scratch / _VOCABULARIES).write_text(json.dumps(vocabularies), encoding="ascii")
        # Copying the package's own string functions keeps the script's preprocessing equal to the model's.
        (scratch / _WORDS).write_text(inspect.getsource(words), encoding="utf-8")
        (scratch / _SCRIPT).write_text(script.replace(words.__name__, Path(_WORDS).stem), encoding="utf-8")
        _check_tags(scratch, reference)


def _check_destination(folder: Path, overwrite: bool) -> None:
    """Raise a `ModelError` unless `folder` is new, is empty, or holds an export and `overwrite` is true."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    names = {file.name for file in folder.iterdir()} if folder.is_dir() else set()
    if not {_GRAPH, _VOCABULARIES} <= names <= {_GRAPH, _VOCABULARIES, _SCRIPT, _WORDS, "__pycache__"}:
        raise ModelError(f"{folder} exists and holds something other than an exported model")
    if not overwrite:
        raise ModelError(f"{folder} already holds an exported model; ask to overwrite it, or name another")


def _with_default_decoding(network: Network) -> Network:
    """Return `network` as its graph decodes: without a beam, another decoder or a threshold.

    Each head that had such options is named in a warning. The given network is not changed.
    """
    heads = []
    for part in network.description["heads"]:
        options = {
            key: part[key] for key in _TAG_CHANGING_OPTIONS if part.get(key) and part[key] != "viterbi"
        }
        if options:
            logger.warning("the graph gives the best tags for %r, without %s", part["layer"], options)
        heads.append({key: value for key, value in part.items() if key not in options})
    if heads == network.description["heads"]:
        return network
    return Network.restore(network.description | {"heads": heads}, network.weights())


def _check_tags(folder: Path, network: Network) -> None:
    """Raise a `ModelError` if the export in `folder` and `network` tag some random sentences differently."""
    if find_spec("onnxruntime") is None:
        logger.warning("onnxruntime is not installed, so the graph was not checked against the model")
        return
    from neuralseq.onnx_export.tag import Tagger

    sentences = _random_sentences(network)
    found = Tagger(folder).tag([s.tokens for s in sentences], [s.tags for s in sentences])
    for sentence, layers in zip(network.predict(sentences), found, strict=True):
        if layers != {layer: sentence.tags[layer] for layer in network.targets}:
            raise ModelError(f"nothing was exported: the graph and the model differ on {sentence.place}")


def _random_sentences(network: Network) -> list[Sentence]:
    """Return a fixed sample of sentences of known and unknown words, with random tags for input features."""
    generator, description = random.Random(0), network.description
    known = description["vocabulary"]
    features = {part["layer"]: part["tags"] for part in description["embedders"] if part["name"] == "feature"}
    rows = [_UNSEEN, *(generator.sample(known, min(length, len(known))) for length in _CHECKED_LENGTHS)]
    return [
        Sentence(
            tokens, tags={layer: generator.choices(tags, k=len(tokens)) for layer, tags in features.items()}
        )
        for tokens in rows
    ]
