"""The saved forms of a model: a folder of JSON and safetensors, or a Lightning checkpoint."""

import io
import json
import os
import pickle
import zipfile
from collections import ChainMap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from neuralseq.corpus.span_rules import SpanRules
from neuralseq.errors import ConfigError, ModelError
from neuralseq.files import atomic_write, expand_home
from neuralseq.formats.gazetteers import read_rules
from neuralseq.model import Model, move, span_layers, weights_with_prefix, wrap
from neuralseq.registry import lookup
from neuralseq.saving.hub import HubName, download, is_on_hub

FORMAT_VERSION = 1
VERSION_KEY = "neuralseq_format"
CARRIED_WEIGHTS_KEY = "carried_weights"
MODEL_FILES = _DESCRIPTION, _WEIGHTS = "model.json", "weights.safetensors"
# The key of a carried segmenter's description. With a slash, it is also the prefix of its weights.
_SEGMENTER = "segmenter"
_RULES = "rules"  # The key of the label of each phrase in `Model.rules`.
_TOKENIZER_OPTIONS = ("exceptions",)  # The options of `load` that go to a carried tokenizer.


def save(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a model as a self-contained folder. The write is atomic.

    Args:
        model: The model to save, together with any segmenter and rules that it carries.
        path: The folder to make. It must be new or empty, unless `overwrite` is true.
        overwrite: Whether to replace a model that is saved there. Other files are never replaced.
    """
    if is_on_hub(path):
        raise ModelError(f"cannot save in {path}; save in a folder, and upload that with `neuralseq push`")
    folder = Path(expand_home(path))
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        if folder.is_file() or not {file.name for file in folder.iterdir()} <= set(MODEL_FILES):
            raise ModelError(f"{folder} exists and holds something other than a saved model")
        if not overwrite:
            raise ModelError(f"{folder} already holds a model; pass overwrite=True to replace it")
    document, weights = segmenter_state(model)
    if model.rules is not None:
        document[_RULES] = model.rules.phrases
    # Copies, because safetensors refuses weights that are tied.
    weights = {
        name: tensor.detach().to("cpu", copy=True).contiguous()
        for name, tensor in (model.weights() | weights).items()
    }
    with atomic_write(folder) as scratch:
        scratch.mkdir()
        (scratch / _DESCRIPTION).write_text(
            json.dumps(document | {"model": model.description}), encoding="ascii"
        )
        # Not `save_file`, which makes a file that only its owner can read.
        (scratch / _WEIGHTS).write_bytes(safetensors.torch.save(weights))


def segmenter_state(model: Model) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return the plain data and the tensors that a saved model or a checkpoint holds besides the model.

    These are the format version, and the description and weights of a carried segmenter.
    """
    if (segmenter := model.segmenter) is None:
        return {VERSION_KEY: FORMAT_VERSION}, {}
    weights = {f"{_SEGMENTER}/{name}": tensor for name, tensor in segmenter.weights().items()}
    return {VERSION_KEY: FORMAT_VERSION, _SEGMENTER: segmenter.description}, weights


def load(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    device: str | torch.device = "cpu",
    segmenter: str | os.PathLike[str] | None = None,
    rules: str | os.PathLike[str] | Mapping[str, str] | None = None,
    **decoding: Any,
) -> Model:
    """Open a saved model. No object is unpickled, and no code that the file names is run.

    Args:
        path: A run folder, its `model/` folder, a `.ckpt` file, or a model on the Hugging Face Hub as
            `hf://user/name` or `hf://user/name@revision`. A list of these gives an ensemble.
        device: The torch device on which a neural model runs, also as a part of another model.
        segmenter: Another saved model, which finds the words of raw text for this one.
        rules: Phrases whose spans a tagger must predict: a dict from phrase to label, or a file with a
            phrase, a tab and a label on each line. The label `O` forbids a span. Saved rules are replaced.
        decoding: Options that override how the model decodes, such as `beam=8` or `projective=True`. The
            option `exceptions` is for a learned tokenizer, and `lemmas` for a lemmatizer.

    Raises:
        NeuralseqError: If the files are missing, damaged or in a newer format, or an option does not apply.
    """
    tokenizing = {name: decoding.pop(name) for name in _TOKENIZER_OPTIONS if name in decoding}
    if not isinstance(path, str | os.PathLike):
        if not path:
            raise ConfigError("expected at least one model, got an empty list")
        members = [load(member, device=device, segmenter=segmenter, **tokenizing) for member in path]
        ensemble = lookup(Model, "ensemble")(members, **decoding)  # type: ignore[type-abstract, call-arg]
        ensemble.splitter = members[0].splitter
        saved = [member.rules.phrases for member in members if member.rules]
        return _with_rules(ensemble, ChainMap(*saved) if rules is None else rules)
    location, source = locate(path), os.fspath(path)
    document, weights = (
        _read_checkpoint_parts(location) if location.is_file() else _read_folder(location, source)
    )
    segmenter_weights = weights_with_prefix(f"{_SEGMENTER}/", weights)
    weights = {name: tensor for name, tensor in weights.items() if not name.startswith(f"{_SEGMENTER}/")}
    if segmenter is not None:
        carried = load(segmenter, **tokenizing)
    elif _SEGMENTER in document:
        carried = wrap(_restore(source, document[_SEGMENTER], segmenter_weights, tokenizing))
    else:
        carried, decoding = None, decoding | tokenizing  # The model may be a tokenizer itself.
    model = _restore(source, document.get("model"), weights, decoding)
    if carried is not None:
        model.splitter = carried.as_splitter(str(segmenter or source))
    try:
        for each in (model,) if carried is None else (model, carried):
            move(each, device)
    except (AssertionError, RuntimeError) as error:  # torch asserts when it was built without CUDA.
        raise ConfigError(f"cannot use the device {device!r}: {_first_sentence(error)}") from None
    if not isinstance(saved_rules := document.get(_RULES, {}), dict):  # A string would name a file to read.
        raise ModelError(f"{source} is damaged: its rules are not a table of phrases")
    return _with_rules(wrap(model), saved_rules if rules is None else rules)


def _with_rules(model: Model, rules: str | os.PathLike[str] | Mapping[str, str]) -> Model:
    """Attach span `rules`, from a file or a dict of phrases and labels, to `model`, and return the model."""
    phrases, locations = read_rules(rules) if isinstance(rules, str | os.PathLike) else (rules, None)
    if not isinstance(phrases, Mapping):
        raise ConfigError(f"expected rules as a file or a dict from phrase to label, got {rules!r:.80}")
    if phrases:
        model.rules = SpanRules(phrases, span_layers(model), locations)
    return model


def update_checkpoint(path: Path, model: Model) -> None:
    """Give a checkpoint what its `model` gained after training: its calibration and its segmenter."""
    checkpoint = read_checkpoint(path)
    checkpoint["hyper_parameters"]["description"] = model.description
    document, checkpoint[CARRIED_WEIGHTS_KEY] = segmenter_state(model)
    write_checkpoint(checkpoint | document, path)


def write_checkpoint(checkpoint: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a Lightning checkpoint atomically."""
    contents = io.BytesIO()  # Writing to a full disk itself, torch would hide the cause.
    torch.save(checkpoint, contents)
    with atomic_write(path) as scratch:
        scratch.write_bytes(contents.getbuffer())


def _read_checkpoint_parts(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return a checkpoint's plain data and weights, in the form that `_read_folder` gives."""
    checkpoint = read_checkpoint(path)
    weights = {name.removeprefix("network."): value for name, value in checkpoint["state_dict"].items()}
    document = checkpoint | {"model": checkpoint["hyper_parameters"]["description"]}
    return document, weights | checkpoint.get(CARRIED_WEIGHTS_KEY, {})


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Return a checkpoint's contents, which must be plain data and tensors in a known format version."""
    try:
        zipfile.ZipFile(path).close()  # torch would read any other file as a pickle, and blame its objects.
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ModelError(
            f"{path} is not a checkpoint, or holds pickled objects, which are not loaded"
        ) from None
    except Exception as error:  # Damage surfaces as whatever the archive reader happens to raise.
        raise ModelError(
            f"{path} is cut short, damaged or not a checkpoint ({_first_sentence(error)})"
        ) from None
    _check_version(path, checkpoint)
    if "description" not in checkpoint.get("hyper_parameters", ()) or "state_dict" not in checkpoint:
        raise ModelError(f"{path} is damaged: it lacks the model's description or its weights")
    return checkpoint


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the checkpoint or the model folder that `path` stands for. A model on the Hub is downloaded."""
    if is_on_hub(path):
        return download(HubName.parse(os.fspath(path)), MODEL_FILES)
    if (location := Path(expand_home(path))).is_file():
        return location
    for folder in (location, location / "model"):
        if (folder / _DESCRIPTION).is_file():
            return folder
    if not location.exists():
        raise ModelError(f"{location}: no such run folder, model folder or checkpoint")
    best = location / "checkpoints" / "best.ckpt"
    hint = f"; the run has not finished, but {best} can be used" if best.is_file() else ""
    raise ModelError(f"{location} holds no {_DESCRIPTION} and no model/{_DESCRIPTION}{hint}")


def _read_folder(folder: Path, source: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return the JSON document and the weights of a model folder, which the user has named as `source`."""
    try:
        document = json.loads((folder / _DESCRIPTION).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{folder / _DESCRIPTION} is cut short or damaged ({error})") from None
    _check_version(source, document)
    try:
        mapped = safetensors.torch.load_file(folder / _WEIGHTS)
    except FileNotFoundError:
        raise ModelError(f"{folder / _WEIGHTS} is missing") from None
    except SafetensorError as error:
        raise ModelError(f"{folder / _WEIGHTS} is cut short or damaged ({error})") from None
    # Copies, because Windows cannot replace or delete a file that is still mapped into memory.
    return document, {name: tensor.clone() for name, tensor in mapped.items()}


def _check_version(location: Path | str, document: object) -> None:
    """Refuse a `document` that has no format version, or a newer one than this release reads."""
    version = document.get(VERSION_KEY) if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise ModelError(f"{location} was not saved by neuralseq: it has no format version")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"{location} is in format {version}, and this release reads up to {FORMAT_VERSION}; upgrade it"
        )


def _restore(
    location: str, description: Any, weights: Mapping[str, Tensor], decoding: Mapping[str, Any]
) -> Model:
    """Build a model from what was read at `location`, with other `decoding` options if any are given."""
    try:
        kind = lookup(Model, description["name"])  # type: ignore[type-abstract]
        return kind.restore(kind.with_decoding(description, decoding), weights)
    except KeyError as error:
        raise ModelError(f"{location} is damaged: it lacks {error}") from None
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError, RuntimeError) as error:
        failure = f"cannot be loaded with {dict(decoding)}" if decoding else "cannot be rebuilt"
        raise ModelError(f"{location} {failure}: {' '.join(str(error).split())}") from None


def _first_sentence(error: Exception) -> str:
    """Return the first sentence of an error's message, or the name of its class if it has none."""
    return str(error).partition("\n")[0].partition(". ")[0] or type(error).__name__
