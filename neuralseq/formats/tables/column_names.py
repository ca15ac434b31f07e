"""Decides what each column of a table holds, and warns where the first rows allow another reading."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise

from neuralseq.corpus.dependencies import forest_error
from neuralseq.corpus.notation import OUTSIDE, PLACEHOLDERS, Notation, detect_notation
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.schemes import read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError
from neuralseq.formats.base import HEAD, RELATION, InputFile, WarningCollector, is_number
from neuralseq.formats.labels import are_word_forms
from neuralseq.formats.lines import setting
from neuralseq.formats.tables.table import LANGUAGE_PREFIX, PREDICTED_PREFIX, SKIP, WORD, Table

WORD_HEADING = re.compile(r"(word|token|form)s?", re.IGNORECASE)
LABEL_HEADING = re.compile(
    r"(\w+[ _])?((tag|label|[ux]?pos|ner|chunk|entity|bio|iob|lemma)s?|entities)", re.IGNORECASE
)
INDEX_HEADING = re.compile(r"#|unnamed: 0|(word|token)?[ _]?(id|index|idx|no|position)", re.IGNORECASE)
_REMARK_HEADING = re.compile(r"(note|remark|comment|annotator|source|confidence)s?", re.IGNORECASE)
MAX_COLUMNS = 1000
_ENOUGH_TOKENS = 200  # To compare the sizes of two columns' vocabularies.

Rows = Sequence[Sequence[str]]
"""The cells of each token of one sentence."""


@dataclass(frozen=True)
class Column:
    """The values of one column in the first sentences of a file.

    Attributes:
        sentences: For each sentence, the value of each token.
    """

    sentences: list[list[str]]

    @cached_property
    def values(self) -> list[str]:
        """The value of every token."""
        return list(chain.from_iterable(self.sentences))

    @cached_property
    def notation(self) -> Notation | None:
        """The notation of the values if they are span tags, or else None."""
        return detect_notation(self.values)

    @cached_property
    def spans(self) -> set[tuple[int, Span]]:
        """The spans that the values mark, each with the index of its sentence."""
        sentences = self.sentences if self.notation else []
        return {(n, span) for n, tags in enumerate(sentences) for span in read_spans(tags)}

    @property
    def labels(self) -> set[str]:
        """The labels of the spans."""
        return {span.label for _, span in self.spans}

    @property
    def has_span_tags(self) -> bool:
        """Whether the values are span tags with labels. `B`, `I` and `O` alone could be characters."""
        return any(self.labels)

    @property
    def is_constant(self) -> bool:
        """Whether the value never changes within a sentence."""
        return all(len(set(values)) == 1 for values in self.sentences)

    @property
    def is_index(self) -> bool:
        """Whether the values count the tokens."""
        if not all(map(is_number, self.values)):
            return False
        steps = [int(right) - int(left) for values in self.sentences for left, right in pairwise(values)]
        return 2 * steps.count(1) > len(steps)

    @property
    def has_chunks(self) -> bool:
        """Whether the spans are syntactic chunks, which many corpora give beside their entities."""
        return "NP" in self.labels

    @property
    def has_heads(self) -> bool:
        """Whether the values are the heads of dependency trees, and not small numbers such as class ids."""
        if not all(map(is_number, self.values)) or 3 * self.values.count("0") > len(self.values):
            return False
        trees = [list(map(int, values)) for values in self.sentences]
        trees = trees[:-1] or trees  # The last sentence of a sample may be cut short.
        return len(self.values) > 4 and not any(map(forest_error, trees))

    def says_nothing_beside(self, other: "Column") -> bool:
        """Return whether the column holds no token labels, while `other` may.

        That is so if it never varies within a sentence, or only by being filled in the spans of `other`, like
        the name of an annotator. A column of `O` or of `?` does hold labels.
        """
        if self.notation or UNKNOWN in self.values:
            return False
        if self.is_constant:
            return not other.is_constant
        pairs = zip(self.values, other.values, strict=True)
        tags = [tag for value, tag in pairs if value not in PLACEHOLDERS]
        varying = sum(len(set(values) - PLACEHOLDERS) > 1 for values in self.sentences)
        # The annotators of a real corpus make exceptions.
        return (
            other.has_span_tags
            and 10 * tags.count(OUTSIDE) < len(tags)
            and 10 * varying < len(self.sentences)
        )


def sample_columns(sample: Sequence[Rows], width: int) -> list[Column]:
    """Return the columns of the sentences in `sample`, leaving out rows that do not have `width` cells."""
    sentences = [rows for block in sample if (rows := [row for row in block if len(row) == width])]
    return [Column([[row[n] for row in rows] for rows in sentences]) for n in range(width)]


def check_width(file: InputFile, width: int) -> None:
    """Raise a `DataError` if `width` is too many columns for a table, as when a text is on one line."""
    if width > MAX_COLUMNS:
        number = next(n for n, line in enumerate(file.first_lines, 1) if len(line) >= MAX_COLUMNS)
        raise file.error(number, f"expected one token a row, found over {MAX_COLUMNS:,} columns")


def name_columns(
    file: InputFile,
    width: int,
    header: Sequence[str] | None,
    sample: Sequence[Rows],
    warnings: WarningCollector,
    *,
    leading: int = 0,
    unused: Collection[int] = (),
) -> Table:
    """Decide what each column holds: from the user's names, or else the header, or else its values.

    Without the user's names, the last column of token labels is the layer `tag`.

    Args:
        file: The input file, which carries the user's names.
        width: The number of columns.
        header: The headings, if the file has a header row.
        sample: The rows of the first sentences.
        warnings: Receives a warning, with the setting to use, if another column could be the one to learn.
        leading: The number of columns before the tokens, used if no name says which column has them.
        unused: The indices of the columns that hold no layer.
    """
    check_width(file, width)
    columns, given = sample_columns(sample, width), file.columns
    if given is None and not header:
        given = next((names for names in file.usual_columns if len(names) == width), None)
    if given is not None:
        names = _checked_names(list(given), width, file.name)
    else:
        names = _names_from_header(header) if header else [f"column{n}" for n in range(1, width + 1)]
        if WORD not in names:
            _name_tokens(names, columns, leading)
    word = names.index(WORD)
    indices: dict[str, list[int]] = {}
    for n, name in enumerate(names):
        if name != SKIP and n != word and n not in unused:
            indices.setdefault(name, []).append(n)
    layers = {name: found[0] for name, found in indices.items()}
    table = Table(word, layers, inner={name: found[1:] for name, found in indices.items() if found[1:]})
    if given is None and DEFAULT_LAYER not in layers and layers.keys() - {HEAD, RELATION}:
        table = _with_default_layer(table, columns, has_header=bool(header))
        if doubt := _other_reading(table, columns, header):
            warnings.add(file.name, doubt)
    tokens = columns[word].values
    notations = {name: notation for name, n in table.layers.items() if (notation := columns[n].notation)}
    return replace(
        table,
        notations={} if file.plain_labels else notations,
        plain_labels=file.plain_labels,
        has_language_prefix=len(tokens) > 2 and all(map(LANGUAGE_PREFIX.match, tokens)),
    )


def _name_tokens(names: list[str], columns: list[Column], leading: int) -> None:
    """Name the column of the tokens in place: the first after `leading` that holds neither tags nor ids."""
    ids, word = list(range(leading)), leading
    for n, column in enumerate(columns[leading:], leading):
        has_more = n < len(columns) - 2 and len(column.values) > len(column.sentences) + 2
        if has_more and (column.is_constant or (column.is_index and n > leading)):
            ids.append(n)
        elif not column.has_span_tags and not (set(column.values) == {OUTSIDE} and len(column.values) > 2):
            word = n
            break
    for n in ids:
        names[n] = SKIP
    names[word] = WORD


def _with_default_layer(table: Table, columns: list[Column], *, has_header: bool) -> Table:
    """Return the table with the layer `tag`, which is its last column of token labels."""
    layers = dict(table.layers)
    labels = [name for name in layers if name not in (HEAD, RELATION)]
    last = labels[-1]
    labels = (
        [name for name in labels if name.lower() == DEFAULT_LAYER]
        or [name for name in labels if not _REMARK_HEADING.fullmatch(name)]
        or labels
    )
    passed_over = []
    while _holds_no_labels(columns[layers[labels[-1]]], [columns[layers[name]] for name in labels[:-1]]):
        passed_over.append(labels.pop())
    layers[DEFAULT_LAYER] = layers[labels[-1]]
    if labels[-1] == last and not has_header:
        del layers[last]
        return replace(table, layers=layers)
    return replace(table, layers=layers, alias=labels[-1], passed_over=tuple(passed_over))


def _holds_no_labels(column: Column, earlier: list[Column]) -> bool:
    """Return whether one of the `earlier` columns holds token labels, and `column` does not."""
    # A column that has some of the values of another may be a poor prediction of it.
    repeats_labels = any(
        not set(other.values).isdisjoint(set(column.values) - PLACEHOLDERS) for other in earlier
    )
    return not repeats_labels and any(map(column.says_nothing_beside, earlier))


def _other_reading(table: Table, columns: list[Column], header: Sequence[str] | None) -> str | None:
    """Return a warning with the setting for each reading, if the columns can be read in several ways."""
    target = table.layers[DEFAULT_LAYER]
    learned, tokens = columns[target], columns[table.word]

    def name(column: int) -> str:
        """Return a column's name in the warning."""
        return f"column {column + 1}" + (f" ({header[column]})" if header and header[column] else "")

    def naming(roles: dict[int, str]) -> str:
        """Return the option and the config setting that give the columns these names, and skip the others."""
        return setting("columns", ",".join(roles.get(n, SKIP) for n in range(len(columns))))

    def learning(*tags: int, word: int = table.word) -> str:
        """Return the option and the config setting that make the columns `tags` the layer `tag`."""
        return naming({word: WORD} | dict.fromkeys(tags, DEFAULT_LAYER))

    others = [n for n in dict.fromkeys(table.layers.values()) if n != target and columns[n].has_span_tags]
    if any(4 * len(learned.spans & columns[n].spans) >= len(learned.spans) > 0 for n in others):
        return None  # The last column repeats another, as a prediction does.
    keep = f"To keep {name(target)}, give {learning(target)}"
    levels = [n for n in others if learned.labels & columns[n].labels or set(learned.values) == {OUTSIDE}]
    if levels:
        return (
            f"several columns hold span tags, and only {name(target)} is learned. If they are nested, give "
            f"them one name: {learning(*levels, target)}. To learn {name(levels[0])} alone, give "
            f"{learning(levels[0])}. {keep}"
        )
    # Syntactic chunks before the entities are the usual layout, that of CoNLL-2003.
    if others := [n for n in others if not (learned.notation and columns[n].has_chunks)]:
        choices = " ".join(f"To learn {name(n)}, give {learning(n)}." for n in others[:3])
        return f"{name(others[0])} holds span tags, but {name(target)} is learned. {choices} {keep}"
    if HEAD not in table.layers and (heads := [n for n in table.layers.values() if columns[n].has_heads]):
        tree = naming({table.word: WORD, heads[0]: HEAD, heads[0] + 1: RELATION})
        return f"{name(heads[0])} could hold dependency heads. To read trees, give {tree}. {keep}"
    if table.passed_over and not learned.notation:
        last = table.layers[table.passed_over[0]]
        return (
            f"{name(last)} never varies within a sentence, so {name(target)} is learned. To learn "
            f"{name(last)}, give {learning(last)}. {keep}"
        )
    tag_sets = [n for n in table.layers.values() if not are_word_forms(tokens.values, columns[n].values)]
    if tag_sets and target not in tag_sets and not header:
        return (
            f"{name(target)} looks like lemmas, as in the output of TreeTagger, but is learned. To learn "
            f"{name(tag_sets[-1])}, give {learning(tag_sets[-1])}. {keep}"
        )
    has_few_words = 2 * len(set(tokens.values)) < len(set(learned.values))
    if has_few_words and len(tokens.values) >= _ENOUGH_TOKENS and not header:
        return (
            f"{name(table.word)} has far fewer distinct values than {name(target)}, but is read as the "
            f"tokens. If it holds the tags, give {learning(table.word, word=target)}. {keep}"
        )
    return None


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
        if heading.startswith(PREDICTED_PREFIX):
            # The prediction takes the layer's name, or scoring this file would compare gold with gold.
            heading = heading.removeprefix(PREDICTED_PREFIX)
            names = [f"gold_{name}" if name == heading else name for name in names]
        if WORD not in names and WORD_HEADING.fullmatch(heading):
            heading = WORD
        names.append(SKIP if not heading or INDEX_HEADING.fullmatch(heading) else heading)
    return [f"column{n + 1}" if name != SKIP and name in names[:n] else name for n, name in enumerate(names)]
