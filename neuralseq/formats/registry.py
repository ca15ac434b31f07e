"""The table of file formats, and the choice among them."""

import logging
from pathlib import PurePath

from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, FileSource, Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats import columns, conllu, csv, marked_errors, misspellings, pictures, slash, text, trees
from neuralseq.formats.base import Document, Format, FormatMatch
from neuralseq.formats.json import jsonl
from neuralseq.formats.writing import whole_sentence_layers

logger = logging.getLogger(__name__)

# Of two formats that fit a file equally well the earlier is chosen, so the more particular come first.
FORMATS: dict[str, Format] = {
    format.name: format
    for format in (
        *pictures.FORMATS,
        jsonl.FORMAT,
        conllu.FORMAT,
        marked_errors.FORMAT,
        trees.FORMAT,
        misspellings.FORMAT,
        slash.FORMAT,
        csv.FORMAT,
        columns.FORMAT,
        text.FORMAT,
    )
}
READABLE = tuple(name for name, format in FORMATS.items() if format not in pictures.FORMATS)
_UNLIKE_PROSE = (jsonl.FORMAT, conllu.FORMAT, marked_errors.FORMAT)


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise ConfigError(f"unknown format {name!r}; {did_you_mean(name, FORMATS)}")
    return FORMATS[name]


def _extension(path: str) -> str:
    return PurePath(path.lower().removesuffix(".gz")).suffix


def format_of_extension(path: str) -> Format | None:
    return next((format for format in FORMATS.values() if _extension(path) in format.extensions), None)


def format_to_read(document: Document, *, expects_text: bool = False) -> Format:
    """Content that leaves no doubt decides, and then the extension. Any other choice is announced."""
    ruled_out = (text.FORMAT,) if document.columns is None else (text.FORMAT, misspellings.FORMAT)
    candidates = [format for format in FORMATS.values() if format not in ruled_out]
    fits = {format.name: format.recognise(document.sample) for format in candidates}
    best = max(candidates, key=lambda format: fits[format.name])
    named = format_of_extension(document.name)
    is_certain = fits[best.name] == FormatMatch.CERTAIN
    if expects_text and not named and document.columns is None and not (is_certain and best in _UNLIKE_PROSE):
        if is_certain:
            _announce(document, f"read as plain text, but it could be {best.name}")
        return text.FORMAT
    if fits.get(misspellings.FORMAT.name) == FormatMatch.LIKELY:
        _announce(document, "read as misspellings, but it could be columns")
        return misspellings.FORMAT
    if is_certain:
        return best
    if named:
        if fits.get(named.name) == FormatMatch.NO and any(document.head):
            _announce(document, f"read as {named.name} for its extension, though it does not look like it")
        return named
    if document.columns is not None:
        return best if best.has_columns and fits[best.name] else columns.FORMAT
    if fits[best.name] == FormatMatch.LIKELY:
        _announce(document, f"read as {best.name}, but it could be plain text")
        return best
    if fits[best.name] == FormatMatch.POSSIBLE:
        _announce(document, f"read as plain text, one sentence a line, but it could be {best.name}")
    return text.FORMAT


def _announce(document: Document, choice: str) -> None:
    logger.warning("%s is %s (name the format to settle it)", document.name, choice)


def format_to_write(path: str, first: Sentence | None) -> Format:
    """The format that the extension names, or else the first sentence's own if it holds the predictions."""
    named = format_of_extension(path)
    if first is None:
        return named or text.FORMAT
    source = first.source
    if isinstance(source, FileSource) and source.format != text.FORMAT.name:
        own = FORMATS[source.format]
        # An extension that the input has too means what it meant there: a `.conll` file may hold CoNLL-U.
        if named and _extension(path) == _extension(source.name):
            return own
    else:
        own = _format_for_layers(first)
    tabular = conllu.FORMAT if DEPENDENCIES in first.predicted else columns.FORMAT
    candidates = (own, trees.FORMAT, tabular, jsonl.FORMAT)
    return named or next(format for format in candidates if _holds_predictions(format, first))


def _format_for_layers(sentence: Sentence) -> Format:
    if sentence.layers == [CORRECTION] and CORRECTION in sentence.predicted:
        return text.FORMAT
    if sentence.tree is not None:
        return trees.FORMAT
    if sentence.label is not None:
        return jsonl.FORMAT
    if DEPENDENCIES in sentence.predicted:
        return conllu.FORMAT
    return columns.FORMAT if sentence.layers else text.FORMAT


def _holds_predictions(format: Format, sentence: Sentence) -> bool:
    predicted = set(sentence.predicted).intersection(sentence.layers)
    if format is trees.FORMAT:
        return all(trees.holds(sentence, layer) for layer in predicted)
    if format in (marked_errors.FORMAT, misspellings.FORMAT):
        return predicted <= {CORRECTION}
    if format is slash.FORMAT and DEPENDENCIES in predicted:
        return False
    return format is jsonl.FORMAT or predicted.isdisjoint(whole_sentence_layers(sentence))
