"""The exported folder: writing it, and checking it against the model.

A whole network as one graph, and the vocabularies that number its inputs and name its outputs.
"""

import inspect
import json
import logging
import os
import random
from collections.abc import Mapping
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from neuralseq.corpus import words
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, ModelError
from neuralseq.files import atomic_write
from neuralseq.model import Description, Model
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Part
from neuralseq.onnx_export.embedders import EMBEDDERS
from neuralseq.onnx_export.encoders import ENCODERS, Padding
from neuralseq.onnx_export.graph import Graph, Value
from neuralseq.onnx_export.heads import HEADS, decode
from neuralseq.segmentation.segmenter import segmenter_of

logger = logging.getLogger(__name__)


T = TypeVar("T")


def translate(network: Network) -> tuple[bytes, dict[str, Any]]:
    """The contents of the ONNX file, and the vocabularies as JSON data."""
    graph, description = Graph(), network.description
    positions = graph.input("positions", "batch", "time")
    padding = _padding(graph, positions, graph.input("lengths", "batch"))

    vectors, inputs = [], {}
    embedder: Any
    for index, (embedder, part) in enumerate(zip(network.embedders, description["embedders"], strict=True)):
        recipe = _find(EMBEDDERS, "embedder", embedder, part)
        name = f"{recipe.kind}_{index}"
        vectors.append(recipe.build(graph, embedder, name, positions))
        inputs[name] = {
            "kind": recipe.kind,
            **{option: part[option] for option in recipe.options},
            "numbers": {entry: embedder.vocabulary[entry] for entry in part[recipe.entries]},
        }

    joined = graph("Transpose", graph("Concat", *vectors, axis=2), perm=[1, 0, 2])
    encode = _find(ENCODERS, "encoder", network.encoder, description["encoder"])
    states = encode(graph, network.encoder, joined, padding)

    outputs = {}
    head: Any
    for index, (head, part) in enumerate(zip(network.heads, description["heads"], strict=True)):
        choose = _find(HEADS, "head", head, part)
        if head.inner is not None:
            raise ModelError(f"cannot export the head {part['name']!r}: it nests the spans of {head.layer!r}")
        numbers, tags = decode(graph, head.tagset, choose(graph, head, states, padding.mask))
        graph.output(name := f"tags_{index}", numbers, "batch", "time")
        outputs[name] = {"layer": head.layer, "tags": tags}
    return graph.serialise(), {"inputs": inputs, "outputs": outputs}


def _padding(graph: Graph, positions: Value, lengths: Value) -> Padding:
    steps = graph("Range", 0, graph("Gather", graph("Shape", positions), 1), 1)
    mask = graph("Less", graph("Unsqueeze", steps, [1, 2]), graph("Unsqueeze", lengths, [1]))
    return Padding(lengths, mask)


def _find(table: Mapping[type, T], kind: str, part: Part, description: Description) -> T:
    """By the exact class, since a subclass may compute something else."""
    if type(part) not in table:
        raise ModelError(
            f"cannot export the {kind} {description['name']!r} ({type(part).__name__}); "
            f"the {kind}s that can be are {', '.join(known.__name__ for known in table)}"
        )
    return table[type(part)]


_GRAPH, _VOCABULARIES, _SCRIPT, _WORDS = "model.onnx", "vocabularies.json", "tag.py", "words.py"
_CHANGE_TAGS = ("decoder", "beam", "threshold")  # The other decoding options only add to what is said.
_CHECKED_LENGTHS = (1, 2, 7, 12, 30)
_UNSEEN = ["Zq-x9", "ญฎฐ๑", "E\u0301ÿ"]


def export(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a neural tagger as a folder: an ONNX graph, its vocabularies, and a script that runs them.

    With `overwrite` it may replace an earlier export, and nothing else.
    """
    if type(model) is not Network:
        name = f"{model.description['name']!r} ({type(model).__name__})"
        raise ModelError(f"cannot export the model {name}; only neural taggers can be")
    folder = Path(path).expanduser()
    _check_vacant(folder, overwrite)
    if find_spec("onnx") is None:
        raise ConfigError("exporting needs the package onnx: pip install 'neuralseq[onnx]'")

    graph, vocabularies = translate(model)
    if segmenter_of(model) is not None:
        logger.warning("the model's word segmenter is not exported, so the input must be tokenised")
    reference = _with_usual_decoding(model)
    script = files(__package__).joinpath(_SCRIPT).read_text(encoding="utf-8")
    with atomic_write(folder) as scratch:
        scratch.mkdir()
        (scratch / _GRAPH).write_bytes(graph)
        (scratch / _VOCABULARIES).write_text(json.dumps(vocabularies), encoding="ascii")
        # The package's own work on strings goes along, so that the two cannot come to differ.
        (scratch / _WORDS).write_text(inspect.getsource(words), encoding="utf-8")
        (scratch / _SCRIPT).write_text(script.replace(words.__name__, Path(_WORDS).stem), encoding="utf-8")
        _check_tags(scratch, reference)


def _check_vacant(folder: Path, overwrite: bool) -> None:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    names = {file.name for file in folder.iterdir()} if folder.is_dir() else set()
    if not {_GRAPH, _VOCABULARIES} <= names <= {_GRAPH, _VOCABULARIES, _SCRIPT, _WORDS, "__pycache__"}:
        raise ModelError(f"{folder} exists and holds something other than an exported model")
    if not overwrite:
        raise ModelError(f"{folder} already holds an exported model; ask to overwrite it, or name another")


def _with_usual_decoding(network: Network) -> Network:
    """The network as its graph decodes, whatever beam, decoder or threshold it was given."""
    heads = []
    for part in network.description["heads"]:
        options = {key: part[key] for key in _CHANGE_TAGS if part.get(key) and part[key] != "viterbi"}
        if options:
            logger.warning("the graph gives the best tags for %r, without %s", part["layer"], options)
        heads.append({key: value for key, value in part.items() if key not in options})
    if heads == network.description["heads"]:
        return network
    return Network.restore(network.description | {"heads": heads}, network.weights())


def _check_tags(folder: Path, network: Network) -> None:
    if find_spec("onnxruntime") is None:
        logger.warning("onnxruntime is not installed, so the graph was not checked against the model")
        return
    from neuralseq.onnx_export.tag import Tagger

    sentences = _made_up_sentences(network)
    found = Tagger(folder).tag([s.tokens for s in sentences], [s.tags for s in sentences])
    for sentence, layers in zip(network.predict(sentences), found, strict=True):
        if layers != {layer: sentence.tags[layer] for layer in network.targets}:
            raise ModelError(f"nothing was exported: the graph and the model differ on {sentence.place}")


def _made_up_sentences(network: Network) -> list[Sentence]:
    """Words of the training data and some unseen ones, with any of the tags that the features may have."""
    draw, description = random.Random(0), network.description
    known = description["vocabulary"]
    features = {part["layer"]: part["tags"] for part in description["embedders"] if part["name"] == "feature"}
    rows = [_UNSEEN, *(draw.sample(known, min(length, len(known))) for length in _CHECKED_LENGTHS)]
    return [
        Sentence(tokens, tags={layer: draw.choices(tags, k=len(tokens)) for layer, tags in features.items()})
        for tokens in rows
    ]
