"""What writers share: fitting a sentence's layers to a format that has one value a token."""

import re
from collections.abc import Iterable, Iterator, Sequence

from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import (
    CORRECTION,
    DEFAULT_LAYER,
    DEPENDENCIES,
    LABEL,
    TREE,
    FileSource,
    Sentence,
    token_location,
)
from neuralseq.corpus.span import can_nest
from neuralseq.errors import DataError
from neuralseq.formats.base import HEAD, RELATION, WarningCollector


def check_lengths(sentence: Sentence) -> Sentence:
    for name, values in (
        *sentence.tags.items(),
        ("heads", sentence.heads),
        ("relations", sentence.relations),
        (TREE, sentence.tree.tokens if sentence.tree else None),
    ):
        if values is not None and len(values) != len(sentence):
            raise DataError(f"{sentence.place}: {len(sentence)} tokens, but {len(values)} in {name!r}")
    return sentence


def not_empty(
    sentences: Iterable[Sentence], notes: WarningCollector, format: str
) -> Iterator[tuple[int, Sentence]]:
    """The sentences that have tokens, each numbered by its place among them all."""
    for number, sentence in enumerate(sentences, 1):
        if sentence.tokens:
            yield number, sentence
        else:
            note_empty(sentence, notes, format)


def note_empty(sentence: Sentence, notes: WarningCollector, format: str) -> None:
    notes.add(sentence.place, f"an empty sentence will not read back from the {format} format")


def note_loss(sentence: Sentence, layers: Iterable[str], notes: WarningCollector, format: str) -> None:
    for name in layers:
        notes.add(sentence.place, f"layer {name!r} is left out, as the {format} format cannot hold it")


def whole_sentence_layers(sentence: Sentence) -> list[str]:
    """The names of the layers that have no value for each token, and so fit in no column."""
    return [name for name, value in ((TREE, sentence.tree), (LABEL, sentence.label)) if value is not None]


def tag_layers(sentence: Sentence, notes: WarningCollector) -> dict[str, list[str]]:
    """The tags of each layer, in BIO for one that has only spans. Predicted corrections are words."""
    layers = dict(sentence.tags)
    alias = sentence.source.alias if isinstance(sentence.source, FileSource) else None
    is_copy = alias in layers and layers[alias] == layers.get(DEFAULT_LAYER)
    if is_copy and DEFAULT_LAYER not in sentence.predicted:
        del layers[DEFAULT_LAYER]
    for name, spans in sentence.spans.items():
        if name in sentence.tags:
            continue
        if name == CORRECTION and name in sentence.predicted:
            layers[name] = _corrected_column(sentence)
        elif can_nest(spans):
            layers[name] = BIO.write(spans, len(sentence))
        else:
            notes.add(sentence.place, f"the spans of {name!r} cross and are left out; jsonl can hold them")
    return layers


def _corrected_column(sentence: Sentence) -> list[str]:
    """What each token was meant as. Of several that become one word, all but the first have `_`."""
    column = list(sentence.tokens)
    for span in sentence.spans[CORRECTION]:
        column[span.start : span.end] = [span.label, *"_" * (span.end - span.start - 1)]
    return column


def table_layers(
    sentence: Sentence, notes: WarningCollector
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The given and the predicted layers as columns. Last is `tag` or else `upos`, the default targets."""
    given: dict[str, list[str]] = {}
    predicted: dict[str, list[str]] = {}
    arcs = predicted if DEPENDENCIES in sentence.predicted else given
    if sentence.heads is not None:
        arcs[HEAD] = [str(head) for head in sentence.heads]
    if sentence.relations is not None:
        arcs[RELATION] = sentence.relations
    layers = tag_layers(sentence, notes)
    for name in sorted(layers, key=lambda name: (name == DEFAULT_LAYER, name == "upos")):
        (predicted if name in sentence.predicted else given)[name] = layers[name]
    return given, predicted


def aligned(
    layers: dict[str, list[str]], names: list[str], sentence: Sentence, notes: WarningCollector
) -> list[list[str]]:
    """The first sentence fixes a table's columns. A later one has `_` in those that it lacks."""
    for name in layers.keys() - names:
        notes.add(sentence.place, f"layer {name!r} is left out, as the first sentence has no such column")
    for name in names - layers.keys():
        notes.add(sentence.place, f"the sentence has no layer {name!r}, so that column is filled with _")
    return [layers.get(name, ["_"] * len(sentence)) for name in names]


def on_one_line(text: str) -> str:
    return re.sub(r"\r\n?|\n", " ", text)


def require(pattern: re.Pattern[str], values: Sequence[str], sentence: Sentence, format: str) -> None:
    """Refuse a token or tag that does not match `pattern`, and so would read back as something else."""
    for position, value in enumerate(values):
        if not pattern.fullmatch(value):
            raise unwritable(value, sentence, position, format)


def unwritable(value: str, sentence: Sentence, position: int, format: str) -> DataError:
    return DataError(
        f"{token_location(sentence, position)}: {value!r} cannot be written in the {format} format so that it "
        "reads back; jsonl can hold it"
    )
