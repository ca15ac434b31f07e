"""The model card that `neuralseq push` writes: a model's labels, settings and scores, and how to load it.

A card is made to be published. So a setting is shown only if it is a number, a switch, or under a key that is
known to hold a harmless name. Paths, the names of data sets and the settings of loggers never are.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from huggingface_hub import EvalResult, ModelCard, ModelCardData
from huggingface_hub.repocard import RepoCard

import neuralseq
from neuralseq import plugins
from neuralseq.corpus.schemes import OUTSIDE, split_tag
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE, WORDS
from neuralseq.evaluation.conll18 import CONLL18
from neuralseq.formats.base import first_few
from neuralseq.messages import escape_controls
from neuralseq.model import Description, Model, span_layers
from neuralseq.saving.hub import HubName
from neuralseq.training.overrides import dotted

HOLDS_WORDS = (
    "The model holds words of its training data, and of any word lists and vectors that it was given."
)
_TASK_TAGS = {
    "upos": "part-of-speech",
    "lemma": "lemmatization",
    "feats": "morphology",
    DEPENDENCIES: "dependency-parsing",
    TREE: "constituency-parsing",
    WORDS: "word-segmentation",
    CORRECTION: "spelling-correction",
}
_HARMLESS_NAMES = ("layer", "scheme", "activation", "composition", "pooling", "decoder", "emissions")
_TRAINING_GROUPS = ("seed", "model", "optimizer", "schedule", "augment", "channel", "scoring")
_INNER_PARTS = {
    "members": "member",
    "embedders": "embedder",
    "encoder": "encoder",
    "heads": "head",
    "tagset": "tag set",
    "detector": "detector",
}
_MOST_LABELS = 200
# The last line of a card has a checksum of its text and of these keys, which reveals any edit.
_GENERATED_KEYS = ("library_name", "pipeline_tag", "tags", "model-index")
_SIGNATURE = "<!-- Written by `neuralseq push`, which leaves an edited card alone. Checksum: {} -->"


class Training(NamedTuple):
    """What a run folder knows about a model: its `settings` and its `metrics`. Either may be empty."""

    settings: Mapping[str, Any]
    metrics: Mapping[str, Any]


def make_card(model: Model, name: HubName, training: Training) -> ModelCard:
    """Return the card of a `model` that is to have this `name` on the Hub."""
    title = name.repository.partition("/")[2]
    scores = {
        split: _scores(training.metrics[split]) for split in ("dev", "test") if split in training.metrics
    }
    blocks = [
        f"# {_code(title)}",
        *_introduction(model),
        *_usage(model, name),
        *_label_list(model),
        *_score_tables(scores),
        *_setting_list(model, training.settings),
    ]
    task = "text-classification" if model.targets == (LABEL,) else "token-classification"
    tags = ["neuralseq", *(_TASK_TAGS[layer] for layer in model.targets if layer in _TASK_TAGS)]
    results = [
        # The Hub requires a data set, and "unknown" is how cards say that they name none.
        EvalResult(
            task_type=task,
            dataset_type="unknown",
            dataset_name="unknown",
            dataset_split=split,
            metric_type=measure,
            metric_name=escape_controls(f"{measure} of {layer}"),
            metric_value=value,
        )
        for split, by_layer in scores.items()
        for layer in model.targets
        for measure, value in by_layer.get(layer, {}).items()
        if isinstance(value, float)
    ]
    data = ModelCardData(
        library_name="neuralseq",
        pipeline_tag=task,
        tags=[*tags, "span-labelling"] if span_layers(model) else tags,
        model_name=title if results else None,
        eval_results=results or None,
    )
    text = "\n\n".join(blocks)
    return ModelCard(f"---\n{data.to_yaml()}\n---\n\n{text}\n\n{_signature(data.to_dict(), text)}\n")


def updated_card(old: str, new: ModelCard) -> str | None:
    """Return what is to replace a repository's `old` card, or None if somebody has written in that card.

    Metadata that was only added, such as a licence, does not count as writing, and is carried over.
    """
    if not old.strip():
        return str(new)
    if not old.lstrip().startswith("---"):
        return None
    try:
        card = RepoCard(old.replace("\r\n", "\n"))
    except Exception:  # Whatever cannot be read as metadata is somebody's own writing.
        return None
    metadata, (text, _, last_line) = card.data.to_dict(), card.text.strip().rpartition("\n\n")
    if last_line == _signature(metadata, text):
        metadata = {key: value for key, value in metadata.items() if key not in _GENERATED_KEYS}
    elif last_line:
        return None
    merged = RepoCard(str(new))
    for key, value in metadata.items():
        merged.data[key] = value
    return str(merged)


def _signature(metadata: Mapping[str, Any], text: str) -> str:
    """Return the last line of a card that has this `metadata`, and this `text` above that line."""
    generated = json.dumps([text, *map(metadata.get, _GENERATED_KEYS)], sort_keys=True, default=str)
    return _SIGNATURE.format(hashlib.sha256(generated.encode()).hexdigest()[:16])


def _introduction(model: Model) -> Iterator[str]:
    """Yield the paragraphs that say what the model predicts, what it needs and what it holds."""
    yield f"A model for neuralseq that predicts these layers: {_codes(model.targets)}."
    if model.features:
        yield f"Besides the tokens, its input must have these layers: {_codes(model.features)}."
    if model.segmenter is not None:
        yield "It carries a trained tokenizer, which finds the words of raw text."
    yield HOLDS_WORDS


def _usage(model: Model, name: HubName) -> Iterator[str]:
    """Yield the section on how to load and run the model."""
    has_transformer = any(part.get("name") == "transformer" for _, _, part in _parts(model.description))
    extras = "hub,transformers" if has_transformer else "hub"
    inputs = 'neuralseq.read("input.conllu")' if model.features else '["Your text goes here."]'
    file = "input.conllu" if model.features else "input.txt"
    yield "## Use"
    yield (
        f"It was saved with neuralseq {neuralseq.__version__}. In a checkout of that or a later version, run "
        f"`pip install '.[{extras}]'`."
    )
    if plugins.imported:
        yield "It was loaded with plugins, whose code is not in this repository. Import them first."
    code = f'import neuralseq\n\nmodel = neuralseq.load("{name}")\nsentences = model.predict({inputs})'
    yield f"```python\n{code}\n```"
    yield f"```sh\nneuralseq predict {name} {file}\n```"


def _label_list(model: Model) -> Iterator[str]:
    """Yield the section with the labels of each layer. Lemmas, words and corrections have none."""
    by_layer: dict[str, set[str]] = {}
    for _, role, part in _parts(model.description):
        if role not in ("embedder", "encoder"):
            by_layer.setdefault(part.get("layer", TREE), set()).update(_labels(part))
    lines = []
    for layer in model.targets:
        if layer != WORDS and (labels := sorted(by_layer.get(layer, ()))):
            shown = first_few(list(map(_code, labels)), _MOST_LABELS)
            lines.append(f"- {_code(layer)}: {', '.join(shown)}")
    if lines:
        yield from ("## Labels", "\n".join(lines))


def _labels(part: Description) -> Iterator[str]:
    """Yield the labels in the description of a head, a tag set or a grammar. They may repeat."""
    tags, labels = part.get("tags", ()), part.get("labels", ())
    yield from (split_tag(tag)[1] for tag in tags if tag != OUTSIDE) if part.get("scheme") else tags
    # A PCFG has a label, or None, for each of its symbols.
    yield from filter(None, labels.values() if isinstance(labels, dict) else labels)
    yield from filter(None, (label for _, label in part.get("xbar", {}).get("symbols", ())))
    yield from (*part.get("inner_relations", ()), *part.get("root_relations", ()))
    for chain in (*part.get("inner_labels", ()), *part.get("root_labels", ())):
        yield from chain
    for bundle in (*part.get("common", ()), *part.get("rare", ())):
        yield from (feature for feature in bundle.split("|") if feature != "_")


def _scores(scores: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the overall scores and counts of one split, by layer and measure."""
    layers = dict(scores["layers"])
    if CONLL18 in scores:
        layers[CONLL18] = {f"{row} f1": figures["f1"] for row, figures in scores[CONLL18].items()}
    return {
        layer: {
            key: round(v, 2) for key, v in figures.items() if isinstance(v, int | float) and math.isfinite(v)
        }
        for layer, figures in layers.items()
    }


def _score_tables(scores: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Iterator[str]:
    """Yield the section with a table for each layer, given the `scores` by split, layer and measure."""
    yield "## Scores"
    if not scores:
        yield "No scores were recorded for this model."
        return
    yield (
        "The run that trained the model measured these. Its dev data may also have been used to choose the "
        "epoch and to calibrate the model. Whole numbers are counts."
    )
    for layer in dict.fromkeys(layer for by_layer in scores.values() for layer in by_layer):
        columns = [by_layer.get(layer, {}) for by_layer in scores.values()]
        rows = [["Measure", *scores], ["---", *["---:"] * len(scores)]]
        for measure in dict.fromkeys(measure for column in columns for measure in column):
            rows.append([measure.replace("_", " "), *(_number(column.get(measure)) for column in columns)])
        yield "### From raw text (CoNLL 2018)" if layer == CONLL18 else f"### {_code(layer)}"
        yield "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _number(value: float | None) -> str:
    """Format a score with two decimals, a count with none, and None as an empty cell."""
    return "" if value is None else f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"


def _setting_list(model: Model, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the section with the model's parts and their options, and the run's training `settings`.

    The parts come from the model itself, because those in the settings do not apply after `init`.
    """
    parts = list(_parts(model.description))
    if model.segmenter is not None:
        parts += _parts(model.segmenter.description, "tokenizer")
    lines = []
    for depth, role, part in parts:
        name = f" {_code(part['name'])}" if "name" in part else ""
        options = f": {_codes(shown)}" if (shown := _publishable(part)) else ""
        lines.append(f"{'  ' * depth}- {role.capitalize()}{name}{options}")
    yield from ("## Settings", "\n".join(lines))
    training = dict(dotted({group: settings[group] for group in _TRAINING_GROUPS if group in settings}))
    training["trainer.max_epochs"] = settings.get("trainer", {}).get("max_epochs")
    described = {f"model.{key}" for key in model.description}
    if shown := _publishable({key: value for key, value in training.items() if key not in described}):
        yield f"It was trained with {_codes(shown)}."


def _parts(part: Description, role: str = "model", depth: int = 0) -> Iterator[tuple[int, str, Description]]:
    """Yield the depth, the role and the description of `part`, and then of each part inside it."""
    yield depth, role, part
    for key, inner_role in _INNER_PARTS.items():
        inner = part.get(key)
        for each in inner if isinstance(inner, list) else [inner]:
            if isinstance(each, dict):
                yield from _parts(each, inner_role, depth + 1)


def _publishable(options: Mapping[str, Any]) -> list[str]:
    """Return as `key=value` those of the `options` that can hold no path and no secret."""
    shown = []
    for key, value in options.items():
        if isinstance(value, int | float):
            shown.append(f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={json.dumps(value)}")
        elif isinstance(value, str) and key in _HARMLESS_NAMES:
            shown.append(f"{key}={value}")
    return shown


def _codes(texts: Sequence[str]) -> str:
    """Return the `texts` as code spans, separated by commas."""
    return ", ".join(map(_code, texts))


def _code(text: str) -> str:
    """Return `text` as a Markdown code span, in which nothing is markup. It must not be put in a table."""
    text = escape_controls(text) or " "
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    # Markdown removes one space from each end, if both ends have one.
    padding = " " if text.strip(" ") and text.strip("` ") != text else ""
    return f"{fence}{padding}{text}{padding}{fence}"
