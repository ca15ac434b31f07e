"""What column and CSV files share: naming the columns, and turning rows into a sentence and back."""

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
from neuralseq.formats.base import HEAD, RELATION, Document, WarningCollector, is_number

WORD = "word"
SKIP = "_"
_PREDICTED = "predicted_"
_MOST_COLUMNS = 1000
WORD_HEADING = re.compile(r"(word|token|form)s?", re.IGNORECASE)
LABEL_HEADING = re.compile(r"(\w+[ _])?(tag|label|[ux]?pos|ner|chunk|entity|bio|iob|lemma)s?", re.IGNORECASE)
INDEX_HEADING = re.compile(r"#|unnamed: 0|(word|token)?[ _]?(id|index|idx|no|position)", re.IGNORECASE)
_REMARK_HEADING = re.compile(r"(note|remark|comment|annotator|source|confidence)s?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The column of the tokens and of each layer. `alias` is the layer that is also given as `tag`.

    A layer of nested spans has its outermost ones in its own column, and the deeper ones in `inner`.
    """

    word: int
    layers: dict[str, int]
    alias: str | None = None
    inner: dict[str, list[int]] = field(default_factory=dict)

    def sentence(
        self, rows: Iterable[Sequence[str]], source: FileSource, notes: WarningCollector
    ) -> Sentence:
        columns = list(zip(*rows, strict=True))
        tags = {name: list(map(intern, columns[column])) for name, column in self.layers.items()}
        sentence = Sentence(list(map(intern, columns[self.word])), tags, source=source)
        if "" in sentence.tokens:
            notes.add(token_location(sentence, sentence.tokens.index("")), "a token is empty")
        if len(sentence) > 2 and OUTSIDE in sentence.tokens and all(map(is_span_tag, sentence.tokens)):
            notes.add(str(source), "the tokens look like tags; if the word is not first, name the columns")
        for name, values in tags.items():
            if "" in values:
                raise DataError(f"{token_location(sentence, values.index(''))}: the column {name!r} is empty")
        for name, inner in self.inner.items():
            tags[name] = _stacked([tags[name], *(columns[column] for column in inner)], name, sentence)
        if HEAD in tags and all(map(is_number, tags[HEAD])):
            sentence.heads, sentence.relations = list(map(int, tags.pop(HEAD))), tags.pop(RELATION, None)
            if fault := tree_error(sentence.heads):
                raise DataError(f"{source}: {fault}")
        return sentence

    def edited(
        self, row: Sequence[str], tokens: list[str], layers: dict[str, list[str]], position: int
    ) -> list[str]:
        """A row as it was read, but for what has since changed in its token and layers."""
        fields = list(row)
        fields[self.word] = tokens[position]
        for name, column in self.layers.items():
            if name in layers:
                places = [column, *self.inner.get(name, ())]
                values = layers[name][position].split(STACK, len(places) - 1)
                for place, value in zip_longest(places, values, fillvalue=OUTSIDE):
                    fields[int(place)] = value
        return fields

    def added(self, given: dict[str, list[str]], predicted: dict[str, list[str]]) -> dict[str, list[str]]:
        """The new columns that a sentence's layers need, by heading."""
        new = {name: tags for name, tags in given.items() if name not in self.layers}
        # Under its own column's name, so that reading the file back cannot find the gold there instead.
        headings = {DEFAULT_LAYER: self.alias} if self.alias and self.alias not in predicted else {}
        return new | {_PREDICTED + headings.get(name, name): tags for name, tags in predicted.items()}


def _stacked(levels: list[Sequence[str]], name: str, sentence: Sentence) -> list[str]:
    for depth, level in enumerate(levels):
        for position, tag in enumerate(level):
            is_open = is_partial(levels[0][position]) and (depth == 0 or tag in (OUTSIDE, UNKNOWN))
            if not is_span_tag(tag) and not is_open:
                raise DataError(
                    f"{token_location(sentence, position)}: {name!r} names several columns, "
                    f"which is for nested spans, but {tag!r} is no span tag"
                )
    return [outer if is_partial(outer) else tag for outer, tag in zip(levels[0], stack(levels), strict=True)]


def check_width(document: Document, width: int) -> None:
    if width > _MOST_COLUMNS:
        number = next(n for n, line in enumerate(document.head, 1) if len(line) >= _MOST_COLUMNS)
        raise document.error(number, f"expected one token a row, found over {_MOST_COLUMNS:,} columns")


def name_columns(
    document: Document,
    width: int,
    header: Sequence[str] | None,
    *,
    leading: int = 0,
    unused: Collection[int] = (),
) -> Table:
    """Name the columns as the caller did, or else as the header does, or else by position.

    Args:
        leading: How many columns come before the word, where no name says which it is.
        unused: The columns that hold no layer.
    """
    check_width(document, width)
    given = document.columns
    if given is None and not header:
        given = next((names for names in document.usual_columns if len(names) == width), None)
    if given is not None:
        names = _checked(list(given), width, document.name)
    else:
        names = _from_header(header) if header else [f"column{n}" for n in range(1, width + 1)]
        if WORD not in names:
            names[: leading + 1] = [*[SKIP] * leading, WORD]
    word = names.index(WORD)
    places: dict[str, list[int]] = {}
    for n, name in enumerate(names):
        if name != SKIP and n != word and n not in unused:
            places.setdefault(name, []).append(n)
    layers = {name: columns[0] for name, columns in places.items()}
    labels = [name for name in layers if name not in (HEAD, RELATION)]
    if given is not None or not labels or DEFAULT_LAYER in layers:
        return Table(
            word, layers, inner={name: columns[1:] for name, columns in places.items() if columns[1:]}
        )
    if not header:
        layers[DEFAULT_LAYER] = layers.pop(labels[-1])
        return Table(word, layers)
    alias = max(
        reversed(labels),
        key=lambda name: (name.lower() == DEFAULT_LAYER, not _REMARK_HEADING.fullmatch(name)),
    )
    return Table(word, {**layers, DEFAULT_LAYER: layers[alias]}, alias)


def _checked(names: list[str], width: int, file: str) -> list[str]:
    prefix = f"{file}: the columns [{','.join(names)}]"
    if WORD not in names:
        raise DataError(f"{prefix} must include {WORD!r}, which holds the tokens")
    if repeated := [name for name in (WORD, HEAD, RELATION) if names.count(name) > 1]:
        raise DataError(f"{prefix} name {repeated[0]!r} twice")
    if len(names) != width:
        raise DataError(f"{prefix} are {len(names)}, but the file has {width}; name a column _ to skip it")
    return names


def _from_header(headings: Sequence[str]) -> list[str]:
    names: list[str] = []
    for heading in headings:
        if heading.startswith(_PREDICTED):
            # The prediction takes the layer's name, or scoring this file would compare gold with gold.
            heading = heading.removeprefix(_PREDICTED)
            names = [f"gold_{name}" if name == heading else name for name in names]
        if WORD not in names and WORD_HEADING.fullmatch(heading):
            heading = WORD
        names.append(SKIP if not heading or INDEX_HEADING.fullmatch(heading) else heading)
    return [f"column{n + 1}" if name != SKIP and name in names[:n] else name for n, name in enumerate(names)]
