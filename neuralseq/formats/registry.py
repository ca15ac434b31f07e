"""The table of file formats, and the rules that choose a format for reading or writing a file."""

import logging
import os
from pathlib import PurePath

from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, FileSource, Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats import brackets, conllu, json, pictures, spacy, text
from neuralseq.formats.base import Format, FormatMatch, InputFile
from neuralseq.formats.custom import custom_formats
from neuralseq.formats.json import label_studio
from neuralseq.formats.lines import setting
from neuralseq.formats.spelling import marked_errors, misspellings
from neuralseq.formats.standoff import brat, inline, pubtator, webanno
from neuralseq.formats.tables import (
    columns,
    conllu_plus,
    csv,
    csv_sentences,
    excel,
    parallel,
    segmented,
    slash,
)
from neuralseq.formats.tables.layout import is_vertical
from neuralseq.formats.unsupported import refuse_if_unsupported
from neuralseq.formats.writing import whole_sentence_layers
from neuralseq.plugins import import_installed

logger = logging.getLogger(__name__)

# If two formats match a file equally well, the earlier one is chosen, so the more specific ones come first.
FORMATS: dict[str, Format] = {
    format.name: format
    for format in (
        *pictures.FORMATS,
        json.FORMAT,
        conllu.FORMAT,
        marked_errors.FORMAT,
        webanno.FORMAT,
        pubtator.FORMAT,
        brat.FORMAT,
        label_studio.FORMAT,
        brackets.FORMAT,
        misspellings.FORMAT,
        conllu_plus.FORMAT,
        excel.FORMAT,
        spacy.FORMAT,
        parallel.FORMAT,
        segmented.FORMAT,
        csv_sentences.FORMAT,
        inline.FORMAT,
        slash.FORMAT,
        csv.FORMAT,
        columns.FORMAT,
        text.FORMAT,
    )
}
READABLE = tuple(name for name, format in FORMATS.items() if format not in pictures.FORMATS)
WRITABLE = tuple(name for name, format in FORMATS.items() if format.write or format.write_files)
# The formats with a mark of their own, which neither prose nor a format that is refused has.
_NEVER_PROSE = (
    json.FORMAT,
    conllu.FORMAT,
    marked_errors.FORMAT,
    webanno.FORMAT,
    pubtator.FORMAT,
    label_studio.FORMAT,
)


def all_formats() -> list[Format]:
    """Return the formats of plugins, and then the built-in ones."""
    return [*custom_formats(), *FORMATS.values()]


def format_named(name: str) -> Format:
    """Return the format called `name`, or raise a `ConfigError` that suggests a similar name."""
    if name not in FORMATS:
        import_installed(name)
    formats = {format.name: format for format in reversed(all_formats())}
    if name not in formats:
        raise ConfigError(f"unknown format {name!r}; {did_you_mean(name, list(formats)[::-1])}")
    return formats[name]


def _extension(path: str) -> str:
    """Return the extension of a path in lower case, ignoring a final `.gz`."""
    return PurePath(path.lower().removesuffix(".gz")).suffix


def format_of_extension(path: str) -> Format | None:
    """Return the format that the extension of `path` stands for, or None."""
    return next((format for format in all_formats() if _extension(path) in format.extensions), None)


def format_to_read(file: InputFile, *, expects_text: bool = False) -> Format:
    """Choose the format of an input file from its first lines and its extension.

    A certain match of the content comes first, and then the extension. A doubtful choice logs a warning. A
    well-known format that is not read raises a `DataError`.

    Args:
        file: The input file. Its lines are not consumed.
        expects_text: Whether to prefer plain text. Only an extension, named columns or a certain match with
            a format that prose cannot resemble then gives another format.
    """
    if binary := _binary_format(file):
        return binary
    named = format_of_extension(file.name)
    if named and named not in FORMATS.values():  # A plugin's format is known only by its extension.
        return named
    ruled_out = (text.FORMAT,) if file.columns is None else (text.FORMAT, misspellings.FORMAT)
    candidates = [format for format in FORMATS.values() if format not in ruled_out]
    matches = {format.name: format.recognise(file.sample) for format in candidates}
    best = max(candidates, key=lambda format: matches[format.name])
    is_certain = matches[best.name] == FormatMatch.CERTAIN
    if expects_text and not named and file.columns is None and not (is_certain and best in _NEVER_PROSE):
        if is_certain:
            _warn_of_guess(file, f"read as plain text, but it could be {best.name}", text.FORMAT, best)
        return text.FORMAT
    if is_vertical(file.sample):  # Its tags would pass for XML.
        return columns.FORMAT
    if file.columns is None and not (
        is_certain and best in (*_NEVER_PROSE, inline.FORMAT, *pictures.FORMATS)
    ):
        refuse_if_unsupported(file)
    if matches.get(misspellings.FORMAT.name) == FormatMatch.LIKELY:
        _warn_of_guess(
            file, "read as misspellings, but it could be columns", misspellings.FORMAT, columns.FORMAT
        )
        return misspellings.FORMAT
    if is_certain:
        return best
    if named:
        if matches.get(named.name) == FormatMatch.NO and any(file.first_lines):
            _warn_of_guess(
                file, f"read as {named.name} for its extension, though it does not look like it", named
            )
        return named
    if file.columns is not None:
        return best if best.has_columns and matches[best.name] else columns.FORMAT
    if matches[best.name] == FormatMatch.LIKELY:
        _warn_of_guess(file, f"read as {best.name}, but it could be plain text", best, text.FORMAT)
        return best
    if matches[best.name] == FormatMatch.POSSIBLE:
        _warn_of_guess(
            file, f"read as plain text, one sentence a line, but it could be {best.name}", text.FORMAT, best
        )
    return text.FORMAT


def _binary_format(file: InputFile) -> Format | None:
    """Return the binary format whose signature starts the file, or None. A pipe cannot be looked into."""
    if file.path is None or not os.path.isfile(file.path):  # noqa: PTH113  # `Path` raises for a long name.
        return None
    start = next(file.chunks(), b"")
    return next((format for format in all_formats() if start.startswith(format.signatures)), None)


def _warn_of_guess(file: InputFile, choice: str, *formats: Format) -> None:
    """Log a warning that the format was guessed.

    Args:
        file: The input file.
        choice: Completes the sentence "<file> is ...".
        *formats: The format that was chosen, and any other that the file could have.
    """
    settings = " or ".join(setting("format", format.name) for format in formats)
    logger.warning("%s is %s; name the format to be sure: %s", file.name, choice, settings)


def format_to_write(path: str, first: Sentence | None) -> Format:
    """Choose the format of an output file.

    The extension decides if it stands for a format. Otherwise the format that the first sentence was read in
    is kept, unless it is binary or cannot hold the predicted layers.

    Args:
        path: The output file.
        first: The first sentence with tokens, or None if there are no sentences.
    """
    named = format_of_extension(path)
    if first is None:
        return named or text.FORMAT
    source = first.source
    if isinstance(source, FileSource) and source.format != text.FORMAT.name:
        own = format_named(source.format)
        # An extension that the input has too means what it meant there: a `.conll` file may hold CoNLL-U.
        if named and own.write and _extension(path) == _extension(source.name):
            return own
        if own.write_files and os.path.isdir(path):  # noqa: PTH112
            return own
        if own is spacy.FORMAT or (not own.write and first.offsets is not None):
            own = json.FORMAT  # No other text format keeps the raw text and its offsets.
    else:
        own = _format_for_layers(first)
    tabular = conllu.FORMAT if DEPENDENCIES in first.predicted else columns.FORMAT
    candidates = (own, brackets.FORMAT, tabular, json.FORMAT)
    return named or next(
        format for format in candidates if format.write and _holds_predictions(format, first)
    )


def _format_for_layers(sentence: Sentence) -> Format:
    """Return a format that suits the layers of a sentence that came from plain text or from no file."""
    if sentence.layers == [CORRECTION] and CORRECTION in sentence.predicted:
        return text.FORMAT
    if sentence.tree is not None:
        return brackets.FORMAT
    if sentence.label is not None:
        return json.FORMAT
    if DEPENDENCIES in sentence.predicted:
        return conllu.FORMAT
    return columns.FORMAT if sentence.layers else text.FORMAT


def _holds_predictions(format: Format, sentence: Sentence) -> bool:
    """Return whether `format` can hold every predicted layer of the sentence."""
    predicted = set(sentence.predicted).intersection(sentence.layers)
    if format is brackets.FORMAT:
        return all(brackets.tree_holds(sentence, layer) for layer in predicted)
    if format in (marked_errors.FORMAT, misspellings.FORMAT):
        return predicted <= {CORRECTION}
    if format is slash.FORMAT and DEPENDENCIES in predicted:
        return False
    return format is json.FORMAT or predicted.isdisjoint(whole_sentence_layers(sentence))
