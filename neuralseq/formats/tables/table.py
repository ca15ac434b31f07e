"""What all formats of tables share: converting between rows of cells and sentences."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from sys import intern

from neuralseq.corpus.notation import PLACEHOLDERS, Notation, are_bare, standard_tags
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import OUTSIDE, STACK, is_span_tag, stack
from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, token_location
from neuralseq.corpus.span_layers import TaggedSource
from neuralseq.errors import DataError
from neuralseq.formats.base import HEAD, RELATION, WarningCollector, check_heads, is_number
from neuralseq.formats.lines import setting

WORD = "word"
SKIP = "_"
LONGEST_LIKELY_SENTENCE = 200
"""The number of rows beyond which a first sentence suggests that the file marks no sentence boundaries."""
PREDICTED_PREFIX = "predicted_"
LANGUAGE_PREFIX = re.compile(r"(?:[a-z]{2,3}(?:-[a-z]+)*|simple):(?=.)")
"""The code of a Wikipedia, which starts every token of the WikiANN corpus, as in `en:Oslo`."""


@dataclass(frozen=True)
class Table:
    """The meaning of each column of a table. Columns are counted from 0.

    Attributes:
        word: The column of the tokens.
        layers: The column of each layer. For nested spans, it is the column of the outermost level.
        alias: The layer that is also available under the name `tag`, if any.
        inner: For each layer of nested spans, the columns of its deeper levels.
        notations: The notation of each layer whose first tags mark spans.
        plain_labels: Whether the user asked that only tags in the standard notation be read as spans.
        has_language_prefix: Whether each token starts with a language code that is not part of it.
        passed_over: The layers that are not `tag` only because they did not vary in the first sentences.
    """

    word: int
    layers: dict[str, int]
    alias: str | None = None
    inner: dict[str, list[int]] = field(default_factory=dict)
    notations: dict[str, Notation] = field(default_factory=dict)
    plain_labels: bool = False
    has_language_prefix: bool = False
    passed_over: tuple[str, ...] = ()

    def _prefix(self, cell: str) -> str:
        """Return the language code that starts a cell of the column of tokens, or an empty string."""
        match = LANGUAGE_PREFIX.match(cell) if self.has_language_prefix else None
        return match[0] if match else ""

    def sentence(
        self, rows: Iterable[Sequence[str]], source: FileSource, warnings: WarningCollector
    ) -> Sentence:
        """Build a sentence from its rows. Numeric `head` and `deprel` columns become a dependency tree.

        Args:
            rows: The fields of each token.
            source: Where the rows were read.
            warnings: Receives warnings about suspicious tokens.
        """
        columns = list(zip(*rows, strict=True))
        tags = {name: list(map(intern, columns[column])) for name, column in self.layers.items()}
        tokens: Iterable[str] = columns[self.word]
        if self.has_language_prefix:
            tokens = (cell.removeprefix(self._prefix(cell)) for cell in tokens)
        sentence = Sentence(list(map(intern, tokens)), tags, source=source)
        if "" in sentence.tokens:
            warnings.add(token_location(sentence, sentence.tokens.index("")), "a token is empty")
        if len(sentence) > 2 and OUTSIDE in sentence.tokens and all(map(is_span_tag, sentence.tokens)):
            advice = f"if the word is not first, name the columns, as in {setting('columns', 'tag,word')}"
            warnings.add(str(source), f"the tokens look like tags; {advice}")
        for name, values in tags.items():
            if "" in values:
                raise DataError(f"{token_location(sentence, values.index(''))}: the column {name!r} is empty")
        for name in self.passed_over:
            if len(set(tags[name]) - PLACEHOLDERS) > 1:
                warnings.add(
                    str(source),
                    f"{name!r} varies here but not in the first sentences, so {self.alias!r} is the layer "
                    f"{DEFAULT_LAYER!r}; to learn {name!r}, set target={name}",
                )
        for name, inner in self.inner.items():
            tags[name] = _stack_levels([tags[name], *(columns[column] for column in inner)], name, sentence)
        if HEAD in tags and all(map(is_number, tags[HEAD])):
            sentence.heads, sentence.relations = list(map(int, tags.pop(HEAD))), tags.pop(RELATION, None)
            check_heads(sentence.heads, str(source), warnings)
        return sentence

    def updated_row(
        self, row: Sequence[str], tokens: list[str], layers: dict[str, list[str]], position: int
    ) -> list[str]:
        """Return a copy of an input row with the current token and tags in their columns.

        Args:
            row: The fields as they were read.
            tokens: The current tokens of the sentence.
            layers: The current tags by layer. The columns of other layers are not changed.
            position: The index of this row's token in the sentence.
        """
        fields = list(row)
        fields[self.word] = self._prefix(row[self.word]) + tokens[position]
        for name, column in self.layers.items():
            if name in layers:
                columns = [column, *self.inner.get(name, ())]
                values = layers[name][position].split(STACK, len(columns) - 1)
                for index, value in zip_longest(columns, values, fillvalue=OUTSIDE):
                    if value != row[int(index)]:  # `tag` and its alias share a column. Either may be edited.
                        fields[int(index)] = value
        return fields

    def new_columns(
        self, given: dict[str, list[str]], predicted: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        """Return the columns to append to the input rows, by heading.

        Args:
            given: The layers that were not predicted. Each is added only if the table has no column for it.
            predicted: The predicted layers. Each is added under the heading `predicted_<layer>`.
        """
        new = {name: tags for name, tags in given.items() if name not in self.layers}
        # If `tag` is an alias, its prediction is named after the real column. Otherwise reading the file
        # back would find the gold tags under that name.
        headings = {DEFAULT_LAYER: self.alias} if self.alias and self.alias not in predicted else {}
        return new | {PREDICTED_PREFIX + headings.get(name, name): tags for name, tags in predicted.items()}


@dataclass(frozen=True, slots=True)
class TableSource(TaggedSource):
    """The location of a sentence in a table. `table` says what each column holds."""

    table: Table

    @property
    def alias(self) -> str | None:
        return self.table.alias

    @property
    def notations(self) -> Mapping[str, Notation]:
        return self.table.notations

    @property
    def plain_labels(self) -> bool:
        return self.table.plain_labels


def _stack_levels(levels: list[Sequence[str]], name: str, sentence: Sentence) -> list[str]:
    """Join the columns of the nested layer `name`, outermost first, into tags such as `I-ORG|B-LOC`."""
    for depth, level in enumerate(levels):
        for position, tag in enumerate(level):
            is_unknown = is_partial(levels[0][position]) and (depth == 0 or tag in (OUTSIDE, UNKNOWN))
            if (are_bare([tag]) or not is_span_tag(standard_tags([tag])[0])) and not is_unknown:
                raise DataError(
                    f"{token_location(sentence, position)}: {name!r} names several columns, "
                    f"which is for nested spans, but {tag!r} is no span tag"
                )
    return [outer if is_partial(outer) else tag for outer, tag in zip(levels[0], stack(levels), strict=True)]
