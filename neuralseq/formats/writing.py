"""Helpers that the writers share: converting layers to columns, and checking that output can be read back."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from neuralseq.corpus.schemes import BIO, read_spans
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

# Checks and warnings


def check_lengths(sentence: Sentence) -> Sentence:
    """Return the sentence, or raise a `DataError` if a layer does not fit the number of its tokens.

    If a caller has shortened the tokens and the tags, the spans that a reader took from those tags may no
    longer fit. The result is then a copy whose spans are taken from the tags again.
    """
    for name, values in (
        *sentence.tags.items(),
        ("heads", sentence.heads),
        ("relations", sentence.relations),
        (TREE, sentence.tree.tokens if sentence.tree else None),
    ):
        if values is not None and len(values) != len(sentence):
            raise DataError(f"{sentence.place}: {len(sentence)} tokens, but {len(values)} in {name!r}")
    for name, spans in sentence.spans.items():
        if outside := [span for span in spans if not 0 <= span.start <= span.end <= len(sentence)]:
            if name not in sentence.tags:
                raise DataError(
                    f"{sentence.place}: {outside[0]} in {name!r} does not fit {len(sentence)} tokens"
                )
            sentence = replace(sentence, spans=sentence.spans | {name: read_spans(sentence.tags[name])})
    return sentence


def check_writable(pattern: re.Pattern[str], values: Sequence[str], sentence: Sentence, format: str) -> None:
    """Raise a `DataError` for the first token or tag that would be read back as something else.

    Args:
        pattern: What a value must match in full to be safe in this format.
        values: One string for each token of the sentence.
        sentence: The sentence that the values belong to, for the location in the message.
        format: The name of the format, for the message.
    """
    for position, value in enumerate(values):
        if not pattern.fullmatch(value):
            raise unwritable_error(value, sentence, position, format)


def unwritable_error(value: str, sentence: Sentence, position: int, format: str) -> DataError:
    """Return the error for a `value`, at token `position`, that the named format cannot represent."""
    return DataError(
        f"{token_location(sentence, position)}: {value!r} cannot be written in the {format} format so that "
        "it reads back; jsonl can hold it"
    )


def nonempty(
    sentences: Iterable[Sentence], warnings: WarningCollector, format: str
) -> Iterator[tuple[int, Sentence]]:
    """Yield each sentence that has tokens with its number, and warn about the empty ones.

    Numbers start at 1 and count the empty sentences too. `format` is the name to use in the warning.
    """
    for number, sentence in enumerate(sentences, 1):
        if sentence.tokens:
            yield number, sentence
        else:
            warn_empty(sentence, warnings, format)


def warn_empty(sentence: Sentence, warnings: WarningCollector, format: str) -> None:
    """Add a warning that the named format cannot represent this empty sentence."""
    warnings.add(sentence.place, f"an empty sentence will not read back from the {format} format")


def warn_dropped(sentence: Sentence, layers: Iterable[str], warnings: WarningCollector, format: str) -> None:
    """Add a warning for each of `layers`, saying that the named format cannot hold it."""
    for name in layers:
        warnings.add(sentence.place, f"layer {name!r} is left out, as the {format} format cannot hold it")


def on_one_line(text: str) -> str:
    """Return `text` with each line break replaced by a space."""
    return re.sub(r"\r\n?|\n", " ", text)


# Layers as columns


def whole_sentence_layers(sentence: Sentence) -> list[str]:
    """Return the names of the sentence's layers that do not fit in a column: `tree` and `label`."""
    return [name for name, value in ((TREE, sentence.tree), (LABEL, sentence.label)) if value is not None]


def main_layer(sentence: Sentence, layers: Collection[str]) -> str:
    """Return which of `layers` to write in a format that holds only one.

    It is the last predicted layer, or else `tag`, `upos` or the last layer. Without layers it is `tag`.
    """
    preferred = (*reversed(sentence.predicted), DEFAULT_LAYER, "upos", *reversed(list(layers)))
    return next((name for name in preferred if name in layers), DEFAULT_LAYER)


def tag_layers(sentence: Sentence, warnings: WarningCollector) -> dict[str, list[str]]:
    """Return one tag a token for each layer of tags or spans, by layer name.

    A layer that has only spans is encoded in BIO, or left out with a warning if its spans cross. Predicted
    spelling corrections become the corrected words. The layer `tag` is left out if it only repeats another
    column of the input file.
    """
    layers = dict(sentence.tags)
    for name, tags in layers.items():
        for tag in set(tags):
            if not isinstance(tag, str):
                raise DataError(f"{sentence.place}: expected strings as the tags of {name!r}, got {tag!r}")
    alias = sentence.source.alias if isinstance(sentence.source, FileSource) else None
    is_copy = alias in layers and layers[alias] == layers.get(DEFAULT_LAYER)
    if is_copy and DEFAULT_LAYER not in sentence.predicted:
        del layers[DEFAULT_LAYER]
    for name, spans in sentence.spans.items():
        if name in sentence.tags:
            continue
        if empty := [span for span in spans if span.start == span.end]:
            raise DataError(f"{sentence.place}: {empty[0]} in {name!r} covers no token, so it has no tags")
        if name == CORRECTION and name in sentence.predicted:
            layers[name] = _corrected_column(sentence)
        elif can_nest(spans):
            layers[name] = BIO.write(spans, len(sentence))
        else:
            warnings.add(sentence.place, f"the spans of {name!r} cross and are left out; jsonl can hold them")
    return layers


def _corrected_column(sentence: Sentence) -> list[str]:
    """Return the corrected form of each token. If several tokens become one word, the later ones get `_`."""
    column = list(sentence.tokens)
    for span in sentence.spans[CORRECTION]:
        column[span.start : span.end] = [span.label, *"_" * (span.end - span.start - 1)]
    return column


def table_layers(
    sentence: Sentence, pattern: re.Pattern[str], warnings: WarningCollector, format: str
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the columns of the given (not predicted) layers and of the predicted layers, each by name.

    Dependencies become the columns `head` and `deprel`. The last column is `tag`, or else `upos`, because the
    last column of a file is the default training target.

    Args:
        sentence: The sentence to write.
        pattern: What every token and tag must match in full. Otherwise a `DataError` is raised.
        warnings: Receives a warning for each layer that fits in no column.
        format: The name of the format, for messages.
    """
    warn_dropped(sentence, whole_sentence_layers(sentence), warnings, format)
    given: dict[str, list[str]] = {}
    predicted: dict[str, list[str]] = {}
    arcs = predicted if DEPENDENCIES in sentence.predicted else given
    if sentence.heads is not None:
        arcs[HEAD] = [str(head) for head in sentence.heads]
    if sentence.relations is not None:
        arcs[RELATION] = sentence.relations
    layers = tag_layers(sentence, warnings)
    for name in sorted(layers, key=lambda name: (name == DEFAULT_LAYER, name == "upos")):
        (predicted if name in sentence.predicted else given)[name] = layers[name]
    for values in (sentence.tokens, *given.values(), *predicted.values()):
        check_writable(pattern, values, sentence, format)
    return given, predicted


def align_columns(
    layers: dict[str, list[str]], names: list[str], sentence: Sentence, warnings: WarningCollector
) -> list[list[str]]:
    """Return a sentence's columns in the order of the file, which the first sentence has fixed.

    Args:
        layers: The sentence's columns by name. Any that are not in `names` are left out.
        names: The file's columns. Any that the sentence lacks are filled with `_`.
        sentence: The sentence that is being written.
        warnings: Receives a warning for each column that is left out or filled.
    """
    for name in sorted(layers.keys() - names):
        warnings.add(sentence.place, f"layer {name!r} is left out, as the first sentence has no such column")
    for name in sorted(names - layers.keys()):
        warnings.add(sentence.place, f"the sentence has no layer {name!r}, so that column is filled with _")
    return [layers.get(name, ["_"] * len(sentence)) for name in names]
