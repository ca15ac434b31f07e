"""Loading a pretrained Hugging Face encoder as plain data and tensors, and rebuilding it from them.

A saved model therefore needs neither the encoder's folder nor the Hub. Code that comes with an encoder is
never run, and weights are read from safetensors only.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.extras import needs_extra

# These config keys name code or files to load, or say where and when the encoder was read.
_UNSAFE_KEYS = ("auto_map", "custom_pipelines", "transformers_weights", "transformers_version")
_PROBE = torch.arange(5, 13)[None]  # Eight arbitrary subword ids, on which to try out an encoder.


def read_encoder(source: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Load a pretrained encoder with its tokenizer, and return its description and its weights.

    Args:
        source: A folder, or a model id on the Hugging Face Hub.

    Returns:
        The `architecture`, `vocabulary`, `positions` and `ignores_padding` that `TransformerEmbedder` takes,
        and the encoder's `state_dict`.

    Raises:
        ConfigError: If the source cannot be read, or is not a complete text encoder.
    """
    path = Path(source).expanduser()
    if path.is_file() or (path.is_dir() and not (path / "config.json").is_file()):
        raise ConfigError(f"expected the transformer {source} to be a folder that holds a config.json")
    if not path.exists() and (path.is_absolute() or source.startswith(".") or source.count("/") > 1):
        raise ConfigError(f"cannot read the transformer {source}: there is no such folder")
    try:
        return _load(str(path) if path.exists() else source)
    except Exception as error:  # The hub, the tokenizer and each file format raise their own exceptions.
        cause = " ".join(str(error).split()) or type(error).__name__
        if "trust_remote_code" in cause:
            cause = "it needs code of its own, which is never run"
        elif isinstance(error, OSError) and not path.exists():
            cause = f"it is not a folder, and the Hugging Face Hub did not supply it ({cause})"
        raise ConfigError(f"cannot read the transformer {source}: {cause}") from error


def build_encoder(architecture: Mapping[str, Any]) -> Any:
    """Return an untrained encoder for the config `architecture`, using only the code of `transformers`."""
    with _transformers() as library:
        config = _make_config(library, architecture)
        return library.AutoModel.from_config(config, trust_remote_code=False, dtype=torch.float32)


def _load(source: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Load and check the encoder at `source` for `read_encoder`, which turns any error into a message."""
    with _transformers() as library:
        found = library.AutoConfig.from_pretrained(source, trust_remote_code=False)
        architecture = _without_unsafe_keys(json.loads(found.to_json_string(use_diff=False)))
        config = _make_config(library, architecture)
        tokenizer = library.AutoTokenizer.from_pretrained(source, trust_remote_code=False)
        encoder, report = library.AutoModel.from_pretrained(
            source,
            config=config,
            trust_remote_code=False,
            use_safetensors=True,
            dtype=torch.float32,
            output_loading_info=True,
        )
        # The pooler is for whole sentences, and masked language models are saved without one.
        if missing := sorted(key for key in report["missing_keys"] if not key.startswith("pooler.")):
            raise NeuralseqError(f"it lacks {len(missing)} of a {config.model_type}'s weights: {missing[0]}")
        _check_layers(encoder)
        description = {
            "architecture": architecture,
            "vocabulary": _describe_tokenizer(tokenizer, config.vocab_size),
            "positions": min(_max_input_length(encoder), int(tokenizer.model_max_length)),
            "ignores_padding": _ignores_padding(encoder),
        }
    return description, encoder.state_dict()


def _without_unsafe_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a Hugging Face config's `settings` without the keys, at any depth, that name code or files."""
    # An `attn_implementation` may name a kernel on the hub, which is code too.
    return {
        key: _without_unsafe_keys(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if not (key in _UNSAFE_KEYS or key.startswith("_") or key.endswith("_implementation"))
    }


def _make_config(library: Any, architecture: Mapping[str, Any]) -> Any:
    """Return the config object for `architecture`, refusing anything but an unquantised text encoder.

    Args:
        library: The `transformers` module.
        architecture: A Hugging Face config as JSON data.
    """
    kind = architecture["model_type"]
    refusal = ConfigError(f"expected a text encoder such as BERT, but this {kind} is not one")
    # Merely making the config of a vision model, alone or as a part, may fetch its backbone from the Hub.
    masked_models = library.models.auto.modeling_auto.MODEL_FOR_MASKED_LM_MAPPING_NAMES
    if kind not in masked_models or any(map(_names_a_model, architecture.values())):
        raise refusal
    config = library.AutoConfig.for_model(**_without_unsafe_keys(architecture))
    if config.is_encoder_decoder or getattr(config, "is_decoder", False):
        raise refusal
    if getattr(config, "quantization_config", None):
        raise ConfigError("expected an encoder that is not quantised")
    return config


def _names_a_model(value: Any) -> bool:
    """Return whether a `value` of a config is, or holds at any depth, the config of another model."""
    if not isinstance(value, dict):
        return False
    return bool(value.get("model_type") or value.get("backbone")) or any(map(_names_a_model, value.values()))


def _describe_tokenizer(tokenizer: Any, size: int) -> dict[str, Any]:
    """Check that a tokenizer fits its encoder, and return the arguments of `SubwordTokenizer` for it.

    Args:
        tokenizer: A Hugging Face tokenizer.
        size: The number of subword embeddings that the encoder has.
    """
    if not hasattr(tokenizer, "backend_tokenizer"):
        raise NeuralseqError(f"its {type(tokenizer).__name__} cannot be saved as a tokenizer.json")
    ordinary = set(tokenizer.get_vocab().values()) - set(tokenizer.all_special_ids)
    # Without its files, a tokenizer is silently made of little more than its special tokens.
    if len(ordinary) < size / 10:
        raise NeuralseqError(f"its tokenizer is missing, or has only {len(ordinary)} of {size} subwords")
    if max(ordinary) >= size:
        raise NeuralseqError(f"its tokenizer has {max(ordinary) + 1} subwords, but the encoder only {size}")
    unknown = tokenizer.unk_token_id or 0
    return {"tokenizer": tokenizer.backend_tokenizer.to_str(), "unknown": unknown}


def _max_input_length(encoder: Any) -> int:
    """Return the most subwords that `encoder` can read at once.

    RoBERTa and similar models have fewer than their position embeddings, as they number the positions from
    just after the padding index.
    """
    table = getattr(getattr(encoder, "embeddings", None), "position_embeddings", None)
    padding = getattr(table, "padding_idx", None)
    return encoder.config.max_position_embeddings - (0 if padding is None else padding + 1)


@torch.no_grad()
def _check_layers(encoder: Any) -> None:
    """Raise an error unless every layer of `encoder` gives one vector of the same size for each subword."""
    layers = encoder(input_ids=_PROBE, output_hidden_states=True, return_dict=True).hidden_states
    if any(layer.shape != (*_PROBE.shape, encoder.config.hidden_size) for layer in layers):
        raise NeuralseqError("its layers do not all give one vector of the same size for each subword")


@torch.no_grad()
def _ignores_padding(encoder: Any) -> bool:
    """Return whether masked padding leaves the output of `encoder` unchanged.

    It does not in encoders that mix neighbouring subwords outside attention, as ConvBERT does.
    """
    mask = (torch.arange(_PROBE.shape[1]) < 4).long()[None]
    alone = encoder(input_ids=_PROBE[:, :4], attention_mask=mask[:, :4])[0]
    return torch.allclose(alone, encoder(input_ids=_PROBE, attention_mask=mask)[0][:, :4], atol=1e-4)


@contextmanager
def _transformers() -> Iterator[Any]:
    """Import and yield the `transformers` module, with its progress bars and warnings turned off.

    The import is late because it takes seconds, and because the package is optional.
    """
    with needs_extra("transformers", "a pretrained transformer"):
        import transformers
    log = transformers.logging
    verbosity, bars = log.get_verbosity(), log.is_progress_bar_enabled()
    log.set_verbosity_error()
    log.disable_progress_bar()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield transformers
    finally:
        log.set_verbosity(verbosity)
        if bars:
            log.enable_progress_bar()
