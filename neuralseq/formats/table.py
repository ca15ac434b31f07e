"""What column and CSV files share: naming the columns, and converting between rows and sentences."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from sys import intern

from neuralseq.corpus.dependencies import tree_error
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import OUTSIDE, STACK, is_span_tag, stack
from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, token_location
from neuralseq.errors import DataError
from neuralseq.formats.base import HEAD, RELATION, InputFile, WarningCollector, is_number

WORD = "word"
SKIP = "_"
_PREDICTED_PREFIX = "predicted_"
_MAX_COLUMNS = 1000
WORD_HEADING = re.compile(r"(word|token|form)s?", re.IGNORECASE)
LABEL_HEADING = re.compile(r"(\w+[ _])?(tag|label|[ux]?pos|ner|chunk|entity|bio|iob|lemma)s?", re.IGNORECASE)
INDEX_HEADING = re.compile(r"#|unnamed: 0|(word|token)?[ _]?(id|index|idx|no|position)", re.IGNORECASE)
_REMARK_HEADING = re.compile(r"(note|remark|comment|annotator|source|confidence)s?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The meaning of each column of a column or CSV file. Columns are counted from 0.

    Attributes:
        word: The column of the tokens.
        layers: The column of each layer. For nested spans, it is the column of the outermost level.
        alias: The layer that is also available under the name `tag`, if any.
        inner: For each layer of nested spans, the columns of its deeper levels.
    """

    word: int
    layers: dict[str, int]
    alias: str | None = None
    inner: dict[str, list[int]] = field(default_factory=dict)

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
        sentence = Sentence(list(map(intern, columns[self.word])), tags, source=source)
        if "" in sentence.tokens:
            warnings.add(token_location(sentence, sentence.tokens.index("")), "a token is empty")
        if len(sentence) > 2 and OUTSIDE in sentence.tokens and all(map(is_span_tag, sentence.tokens)):
            warnings.add(str(source), "the tokens look like tags; if the word is not first, name the columns")
        for name, values in tags.items():
            if "" in values:
                raise DataError(f"{token_location(sentence, values.index(''))}: the column {name!r} is empty")
        for name, inner in self.inner.items():
            tags[name] = _stack_levels([tags[name], *(columns[column] for column in inner)], name, sentence)
        if HEAD in tags and all(map(is_number, tags[HEAD])):
            sentence.heads, sentence.relations = list(map(int, tags.pop(HEAD))), tags.pop(RELATION, None)
            if problem := tree_error(sentence.heads):
                raise DataError(f"{source}: {problem}")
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
        fields[self.word] = tokens[position]
        for name, column in self.layers.items():
            if name in layers:
                columns = [column, *self.inner.get(name, ())]
                values = layers[name][position].split(STACK, len(columns) - 1)
                for index, value in zip_longest(columns, values, fillvalue=OUTSIDE):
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
        return new | {_PREDICTED_PREFIX + headings.get(name, name): tags for name, tags in predicted.items()}


def _stack_levels(levels: list[Sequence[str]], name: str, sentence: Sentence) -> list[str]:
    """Join the columns of the nested layer `name`, outermost first, into tags such as `I-ORG|B-LOC`."""
    for depth, level in enumerate(levels):
        for position, tag in enumerate(level):
            is_unknown = is_partial(levels[0][position]) and (depth == 0 or tag in (OUTSIDE, UNKNOWN))
            if not is_span_tag(tag) and not is_unknown:
                raise DataError(
                    f"{token_location(sentence, position)}: {name!r} names several columns, "
                    f"which is for nested spans, but {tag!r} is no span tag"
                )
    return [outer if is_partial(outer) else tag for outer, tag in zip(levels[0], stack(levels), strict=True)]


def check_width(file: InputFile, width: int) -> None:
    """Raise a `DataError` if `width` is too many columns for a table, as when a text is on one line."""
    if width > _MAX_COLUMNS:
        number = next(n for n, line in enumerate(file.first_lines, 1) if len(line) >= _MAX_COLUMNS)
        raise file.error(number, f"expected one token a row, found over {_MAX_COLUMNS:,} columns")


def name_columns(
    file: InputFile,
    width: int,
    header: Sequence[str] | None,
    *,
    leading: int = 0,
    unused: Collection[int] = (),
) -> Table:
    """Decide what each column holds: from the user's names, or else the header, or else its position.

    Without the user's names, the last column of labels is the layer `tag`.

    Args:
        file: The input file, which carries the user's names.
        width: The number of columns.
        header: The headings, if the file has a header row.
        leading: The number of columns before the tokens, used if no name says which column has them.
        unused: The indices of the columns that hold no layer.
    """
    check_width(file, width)
    given = file.columns
    if given is None and not header:
        given = next((names for names in file.usual_columns if len(names) == width), None)
    if given is not None:
        names = _checked_names(list(given), width, file.name)
    else:
        names = _names_from_header(header) if header else [f"column{n}" for n in range(1, width + 1)]
        if WORD not in names:
            names[: leading + 1] = [*[SKIP] * leading, WORD]
    word = names.index(WORD)
    indices: dict[str, list[int]] = {}
    for n, name in enumerate(names):
        if name != SKIP and n != word and n not in unused:
            indices.setdefault(name, []).append(n)
    layers = {name: columns[0] for name, columns in indices.items()}
    labels = [name for name in layers if name not in (HEAD, RELATION)]
    if given is not None or not labels or DEFAULT_LAYER in layers:
        return Table(
            word, layers, inner={name: columns[1:] for name, columns in indices.items() if columns[1:]}
        )
    if not header:
        layers[DEFAULT_LAYER] = layers.pop(labels[-1])
        return Table(word, layers)
    alias = max(
        reversed(labels),
        key=lambda name: (name.lower() == DEFAULT_LAYER, not _REMARK_HEADING.fullmatch(name)),
    )
    return Table(word, {**layers, DEFAULT_LAYER: layers[alias]}, alias)


def _checked_names(names: list[str], width: int, file_name: str) -> list[str]:
    """Return the user's column names, or raise a `DataError` if they cannot describe `width` columns."""
    prefix = f"{file_name}: the columns [{','.join(names)}]"
    if WORD not in names:
        raise DataError(f"{prefix} must include {WORD!r}, which holds the tokens")
    if repeated := [name for name in (WORD, HEAD, RELATION) if names.count(name) > 1]:
        raise DataError(f"{prefix} name {repeated[0]!r} twice")
    if len(names) != width:
        raise DataError(f"{prefix} are {len(names)}, but the file has {width}; name a column _ to skip it")
    return names


def _names_from_header(headings: Sequence[str]) -> list[str]:
    """Convert headings to unique column names, with `word` for the tokens and `_` for columns to skip."""
    names: list[str] = []
    for heading in headings:
        if heading.startswith(_PREDICTED_PREFIX):
            # The prediction takes the layer's name, or scoring this file would compare gold with gold.
            heading = heading.removeprefix(_PREDICTED_PREFIX)
            names = [f"gold_{name}" if name == heading else name for name in names]
        if WORD not in names and WORD_HEADING.fullmatch(heading):
            heading = WORD
        names.append(SKIP if not heading or INDEX_HEADING.fullmatch(heading) else heading)
    return [f"column{n + 1}" if name != SKIP and name in names[:n] else name for n, name in enumerate(names)]
