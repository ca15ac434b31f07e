"""The `conllup` format, CoNLL-U Plus: https://universaldependencies.org/ext-format.html.

The first line names the columns: any of CoNLL-U's ten, in any order, and others that a project defines. Each
row is rearranged into the ten fields of CoNLL-U followed by the project's, and is then treated as CoNLL-U.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from neuralseq.corpus.notation import PLACEHOLDERS, Notation
from neuralseq.corpus.sentence import BLANKS, DEFAULT_LAYER, DEPENDENCIES, FileSource, Sentence, Source
from neuralseq.corpus.span_layers import TaggedSource, in_file_notation
from neuralseq.formats import conllu
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.conllu import ABSENT, FIELDS, ConlluSource, declared_columns
from neuralseq.formats.tables.column_names import sample_columns
from neuralseq.formats.tables.layout import sample_blocks

_NAMESPACE = "NEURALSEQ:"
_OWN_COLUMN = re.compile(r"([a-z0-9_]+:)?[a-z0-9_]+")


@dataclass(frozen=True)
class Declaration:
    """The columns of a CoNLL-U Plus file.

    Attributes:
        names: The names of the columns, in the file's order.
        alias: The layer that is also available under the name `tag`, if any.
        notations: The notation of each layer whose first tags mark spans.
        plain_labels: Whether the user asked that only tags in the standard notation be read as spans.
    """

    names: tuple[str, ...]
    alias: str | None
    notations: Mapping[str, Notation]
    plain_labels: bool


@dataclass(frozen=True, slots=True)
class PlusSource(ConlluSource, TaggedSource):
    """The location and the rearranged lines of a sentence, and the `declaration` of its file's columns."""

    format: ClassVar[str] = "conllup"
    declaration: Declaration

    @property
    def alias(self) -> str | None:
        return self.declaration.alias

    @property
    def notations(self) -> Mapping[str, Notation]:
        return self.declaration.notations

    @property
    def plain_labels(self) -> bool:
        return self.declaration.plain_labels


def _layer(column: str) -> str:
    """Return the name of the layer in a project's column, such as `parseme:mwe` for `PARSEME:MWE`."""
    return column.removeprefix(_NAMESPACE).lower()


def _own(names: Iterable[str]) -> list[str]:
    """Return the names of the columns that are not CoNLL-U's."""
    return [name for name in names if name not in FIELDS]


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the first lines declare other columns than those of CoNLL-U."""
    return FormatMatch.CERTAIN if conllu.is_plus(sample) else FormatMatch.NO


# Reading


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of a CoNLL-U Plus file. The last of the project's columns is the layer `tag`."""
    if not file.first_lines:
        return
    declaration = _declaration(file, warnings)
    own = list(map(_layer, _own(declaration.names)))
    lines = _rearranged_lines(file, declaration.names)
    for sentence, source, words in conllu.read_lines(lines, file, warnings, len(FIELDS) + len(own)):
        block = "\n".join(line for line in source.block.split("\n") if declared_columns(line) is None)
        # The line of a sentence moves with the declaration that is taken from its start.
        line = source.line + source.block.count("\n") - block.count("\n")
        sentence.source = PlusSource(source.name, line, block, declaration)
        if "FEATS" not in declaration.names:
            del sentence.tags["feats"]
        sentence.tags |= {name: [word[n] for word in words] for n, name in enumerate(own, len(FIELDS))}
        if declaration.alias:
            sentence.tags[DEFAULT_LAYER] = list(sentence.tags[declaration.alias])
        yield sentence


def _declaration(file: InputFile, warnings: WarningCollector) -> Declaration:
    """Return the columns that the file declares, and choose the layer `tag` from their first values."""
    names = next(filter(None, map(declared_columns, file.sample[:10])), None)
    if names is None:
        raise file.error(1, "expected the names of the columns, as in `# global.columns = ID FORM NER`")
    if "FORM" not in names or len(set(map(_layer, names))) < len(names):
        raise file.error(1, "global.columns must name FORM, which holds the tokens, and no column twice")
    is_numbered = "ID" in names
    rows = [list(map(conllu.split_fields, block)) for block in sample_blocks(file.sample)]
    words = [
        [row for row in block if not is_numbered or "".join(row[names.index("ID") :][:1]).isdigit()]
        for block in rows
    ]
    columns = dict(zip(names, sample_columns(words, len(names)), strict=True))
    own = {_layer(name): columns[name] for name in _own(names)}
    filled = [name for name, column in own.items() if not PLACEHOLDERS.issuperset(column.values)]
    choices = [name for name in filled if own[name].has_span_tags] or filled
    choices = [name for name in choices if not own[name].has_chunks] or choices
    alias = choices[-1] if choices and DEFAULT_LAYER not in own else None
    if alias and len(choices) > 1:
        warnings.add(
            file.name, f"{alias!r} is learned by default; to learn {choices[0]!r}, set target={choices[0]}"
        )
    notations = {
        name: column.notation for name, column in own.items() if column.notation and not file.plain_labels
    }
    if alias in notations:
        notations[DEFAULT_LAYER] = notations[alias]
    return Declaration(names, alias, notations, file.plain_labels)


def _rearranged_lines(file: InputFile, names: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of the file, with the fields of CoNLL-U first in each row."""
    order, word = [*FIELDS, *_own(names)], 0
    for number, line in file:
        fields = conllu.split_fields(line)
        # Where no ID starts a row, a token may start with `#`.
        is_row = names[0] != "ID" and len(fields) == len(names) and not line.startswith("# ")
        if not line.strip(BLANKS):
            word = 0
        elif (declared := declared_columns(line)) is not None:
            if declared != names:
                raise file.error(number, "global.columns differs from the first line of the file")
        elif is_row or not line.startswith("#"):
            if len(fields) != len(names):
                raise file.error(
                    number, f"expected the {len(names)} fields of global.columns, found {len(fields)}"
                )
            if "" in fields:
                raise file.error(number, f"{names[fields.index('')]} is empty; CoNLL-U writes _ for no value")
            word += 1
            values = {"ID": str(word), **dict(zip(names, fields, strict=True))}
            line = "\t".join(values.get(name, ABSENT) for name in order)
        yield number, line


# Writing


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the declaration of the columns, which the first sentence decides, and then each sentence."""
    names: list[str] = []
    for heading, sentence in conllu.with_headings(sentences, warnings, "conllup"):
        sentence = _without_alias(in_file_notation(sentence))
        is_first = not names
        names = names or _column_names(sentence)
        order = [*FIELDS, *_own(names)]
        rows = conllu.filled_rows(sentence, heading, warnings, list(map(_layer, _own(names))))
        filled = {
            name
            for row in rows
            if len(row) > 1
            for name, value in zip(order, row, strict=True)
            if value != ABSENT
        }
        missing = [name for name in FIELDS[1:] if name in filled and name not in names]
        if is_first:
            names += missing
            yield f"# global.columns = {' '.join(names)}\n"
        elif missing:
            warnings.add(
                sentence.place, f"{missing[0]} is left out, as the first sentence has no such column"
            )
        positions = list(map(order.index, names))
        yield conllu.join_rows([row[n] for n in positions] if len(row) > 1 else row for row in rows)


def _without_alias(sentence: Sentence) -> Sentence:
    """Return the sentence without `tag` if that is the alias of a column, which gets any changes to it.

    In a sentence from another format, `tag` stops being an alias instead. It then gets a column of its own,
    and is read back as `tag`.
    """
    source = sentence.source
    if isinstance(source, FileSource) and source.alias and not isinstance(source, PlusSource):
        return replace(sentence, source=Source(source.name, source.line))
    if not isinstance(source, PlusSource) or not source.alias or DEFAULT_LAYER not in sentence.tags:
        return sentence
    tags, spans = dict(sentence.tags), {k: v for k, v in sentence.spans.items() if k != DEFAULT_LAYER}
    default = tags.pop(DEFAULT_LAYER)
    field = len(FIELDS) + list(map(_layer, _own(source.declaration.names))).index(source.alias)
    is_edited = source.alias not in sentence.predicted and default != source.column(field)
    if is_edited or DEFAULT_LAYER in sentence.predicted:
        tags[source.alias] = default
    return replace(sentence, tags=tags, spans=spans)


def _column_names(sentence: Sentence) -> list[str]:
    """Return the columns of the sentence's file, or else CoNLL-U's, and a new column for each other layer."""
    source = sentence.source
    names = list(source.declaration.names if isinstance(source, PlusSource) else FIELDS)
    predicted = (
        {"HEAD", "DEPREL"} if DEPENDENCIES in sentence.predicted else {n.upper() for n in sentence.predicted}
    )
    names += [name for name in FIELDS if name in predicted and name not in names]
    taken = {*map(_layer, names), *map(str.lower, FIELDS)}
    for layer in sorted({**sentence.tags, **sentence.spans}, key=lambda layer: layer == DEFAULT_LAYER):
        # A layer that was read from MISC stays there, and so does one whose name would not read back.
        is_in_misc = isinstance(source, ConlluSource) and f"{layer}=" in source.block
        if layer not in taken and _OWN_COLUMN.fullmatch(layer) and not is_in_misc:
            names.append(layer.upper() if ":" in layer else _NAMESPACE + layer.upper())
    return names


FORMAT = Format("conllup", (".conllup", ".cupt"), recognise, read, write)
