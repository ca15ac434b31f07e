"""The `conllu` format of Universal Dependencies (UD): https://universaldependencies.org/format.html.

A `Sentence` holds the syntactic words. Comments, multiword tokens and empty nodes stay in its `source`, and
are written back. A layer that has no CoNLL-U field is stored in MISC, by `conllu_misc`.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from sys import intern
from typing import ClassVar

from neuralseq.corpus.head_rules import to_dependencies
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import BLANKS, DEPENDENCIES, PRETERMINALS, FileSource, Sentence, split_words
from neuralseq.corpus.span import Span
from neuralseq.formats import conllu_misc
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, check_heads
from neuralseq.formats.brackets import preterminals
from neuralseq.formats.surface import gaps_after, standard_form, surface_tokens
from neuralseq.formats.text import TextSource
from neuralseq.formats.writing import (
    check_writable,
    nonempty,
    tag_layers,
    unwritable_error,
    warn_dropped,
    whole_sentence_layers,
)

ID, FORM, LEMMA, UPOS, XPOS, FEATS, HEAD, DEPREL, DEPS, MISC = range(10)
FIELDS = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_WIDTH = len(FIELDS)
ABSENT = "_"
_LAYERS = {"lemma": LEMMA, "upos": UPOS, "xpos": XPOS, "feats": FEATS}
_ANY_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_FIELD = re.compile(r"[^\t\r\n]+")
_SENT_ID = re.compile(r"^# *sent_id *= *(.+)", re.MULTILINE)

_NO_SPACE = "SpaceAfter=No"
_TEXT = re.compile(r"^# *text *= ?(.*)", re.MULTILINE)
_NEWDOC = re.compile(r"^# *newdoc(?:[ _]id *= *(.*\S))?(?: |$)", re.MULTILINE)
_NEW_PARAGRAPH = re.compile(r"^# *new(par|doc)\b", re.MULTILINE)
_GLOBAL_COLUMNS = re.compile(r"\ufeff?# *global\.columns *=(.*)")
_RANGE = re.compile(r"^([0-9]{1,9})-([0-9]{1,9})\t([^\t]*)", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class ConlluSource(FileSource):
    """The location and the original lines of a CoNLL-U sentence.

    `block` has the lines joined by newlines, which takes several times less memory than separate fields.
    """

    format: ClassVar[str] = "conllu"
    block: str

    def line_of(self, position: int) -> int:
        offsets = (n for n, line in enumerate(self.block.split("\n")) if line.startswith(f"{position + 1}\t"))
        return self.line + next(offsets, 0)

    @property
    def text(self) -> str | None:
        """The text in the `# text` comment, or None if there is no such comment."""
        comment = _TEXT.search(self.block)
        return comment[1] if comment else None

    @property
    def words(self) -> list[str]:
        """The FORM of each word."""
        return self.column(FORM)

    def column(self, field: int) -> list[str]:
        """Return the value that each word has in one field."""
        return [row[field] for row in _word_rows(self.rows)]

    @property
    def unspaced(self) -> set[str]:
        """The IDs of the words and multiword tokens that have `SpaceAfter=No`."""
        return {row[ID] for row in self.rows if len(row) > 1 and _NO_SPACE in row[MISC].split("|")}

    @property
    def rows(self) -> list[list[str]]:
        """The fields of each line. A comment is one field."""
        return [[line] if line.startswith("#") else line.split("\t") for line in self.block.split("\n")]


def starts_paragraph(sentence: Sentence) -> bool:
    """Return whether `sentence` starts a paragraph of running text, or has `# newpar` or `# newdoc`."""
    if isinstance(sentence.source, TextSource):
        return sentence.source.starts_paragraph
    return isinstance(sentence.source, ConlluSource) and bool(_NEW_PARAGRAPH.search(sentence.source.block))


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if at least half of the rows have ten fields with a valid ID and HEAD.

    A file that declares other columns is CoNLL-U Plus.
    """
    if is_plus(sample):
        return FormatMatch.NO
    rows = [split_fields(line) for line in sample[:200] if line.strip(BLANKS) and not line.startswith("#")]
    matching = sum(
        len(row) == _WIDTH and bool(_ANY_ID.fullmatch(row[ID]) and re.fullmatch("_|-?[0-9]+", row[HEAD]))
        for row in rows
    )
    return FormatMatch.CERTAIN if matching and 2 * matching >= len(rows) else FormatMatch.NO


def declared_columns(line: str) -> tuple[str, ...] | None:
    """Return the names in a `# global.columns` comment, or None for any other line."""
    match = _GLOBAL_COLUMNS.match(line)
    return match and tuple(name.upper() if name.upper() in FIELDS else name for name in split_words(match[1]))


def is_plus(sample: list[str]) -> bool:
    """Return whether the first lines declare other columns than those of CoNLL-U."""
    return next(filter(None, map(declared_columns, sample[:10])), FIELDS) != FIELDS


def split_fields(line: str) -> list[str]:
    """Split a line at tabs, or at spaces if it has no tabs, as in text copied from a web page or terminal."""
    return line.rstrip(BLANKS).split("\t") if "\t" in line else split_words(line)


# Reading


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of a CoNLL-U file, each with its original lines in its `source`."""
    return (sentence for sentence, _, _ in read_lines(file, file, warnings, _WIDTH))


def read_lines(
    lines: Iterable[tuple[int, str]], file: InputFile, warnings: WarningCollector, width: int
) -> Iterator[tuple[Sentence, ConlluSource, list[list[str]]]]:
    """Yield each sentence with its source and the fields of its words.

    Args:
        lines: The lines with their numbers.
        file: The file that they come from, for its name and its limits.
        warnings: Receives the warnings.
        width: The number of fields in a row. Those after the tenth are not read into the sentence.
    """
    document = None
    for source, words in _blocks(lines, file, warnings, width):
        if "newdoc" in source.block and (comment := _NEWDOC.search(source.block)):
            document = comment[1] or str(source)
        sentence = _build_sentence(words, source, file, warnings)
        sentence.document = document
        yield sentence, source, words


def _blocks(
    numbered: Iterable[tuple[int, str]], file: InputFile, warnings: WarningCollector, width: int
) -> Iterator[tuple[ConlluSource, list[list[str]]]]:
    """Yield the lines of each sentence, and the fields of its words. The arguments are as in `read_lines`."""
    start = 0
    lines: list[str] = []
    words: list[list[str]] = []
    for number, line in numbered:
        line = line.removeprefix("\ufeff")  # A byte-order mark remains where files were concatenated.
        if line.strip(BLANKS):
            start = start if lines else number
            if line[0] != "#":
                fields = split_fields(line)
                if len(fields) != width:
                    raise file.error(number, f"expected {width} tab-separated fields, found {len(fields)}")
                if _is_word(fields, len(words) + 1, file, number):
                    words.append(fields)
                    if len(words) > file.limits.sentence:
                        raise file.sentence_too_long_error(start, "a blank line after each sentence")
                line = "\t".join(fields)
            lines.append(line)
        elif words:
            yield ConlluSource(file.name, start, "\n".join(lines)), words
            lines, words = [], []
        elif lines:
            lines.append("")  # A block of only comments is kept with the next sentence.
    if words:
        yield ConlluSource(file.name, start, "\n".join(lines)), words
    elif lines:
        warnings.add(file.place(start), "the last lines have no words; is the file cut short?")


def _is_word(fields: list[str], expected: int, file: InputFile, line: int) -> bool:
    """Check the fields of `line`, and return true for a word or false for a multiword token or empty node.

    `expected` is the ID that the next word must have.
    """
    if "" in fields:
        raise file.error(line, f"field {fields.index('') + 1} is empty; CoNLL-U writes _ for no value")
    if fields[ID] == str(expected):
        return True
    if fields[ID].isdigit() or not _ANY_ID.fullmatch(fields[ID]):
        hint = "; is a blank line missing?" if fields[ID] == "1" else ""
        raise file.error(line, f"expected word {expected}, found the ID {fields[ID]!r}{hint}")
    return False


def _build_sentence(
    words: list[list[str]], source: ConlluSource, file: InputFile, warnings: WarningCollector
) -> Sentence:
    """Build a sentence from the fields of its words. A field of only `_` gives no layer, except FEATS."""
    columns = list(zip(*words, strict=True))
    sentence = Sentence(list(map(intern, columns[FORM])), source=source)
    sentence.multiword_tokens = tuple(
        Span(int(first) - 1, int(last), form)
        for first, last, form in _RANGE.findall(source.block)
        if 0 < int(first) < int(last) <= len(words)
    )
    for name, field in _LAYERS.items():
        if field == FEATS or _has_values(columns[field]):
            sentence.tags[name] = list(map(intern, columns[field]))
    if ABSENT in sentence.tags.get("upos", ()):
        sentence.tags["upos"] = [UNKNOWN if tag == ABSENT else tag for tag in sentence.tags["upos"]]
    for name, tags in conllu_misc.read_layers(columns[MISC], source.block).items():
        if name not in _LAYERS:
            sentence.tags[name] = tags
    if _has_values(columns[DEPREL]):
        sentence.relations = list(map(intern, columns[DEPREL]))
    if _has_values(columns[HEAD]):
        sentence.heads = _parse_heads(columns[HEAD], source, file, warnings)
    return sentence


def _has_values(values: Sequence[str]) -> bool:
    """Return whether any of the values is not `_`."""
    return values.count(ABSENT) < len(values)


def _parse_heads(
    values: Sequence[str], source: ConlluSource, file: InputFile, warnings: WarningCollector
) -> list[int]:
    """Return the HEAD fields as integers, or raise a `DataError` if they do not form trees."""
    heads: list[int] = []
    for value in values:
        try:
            heads.append(int(value))
        except ValueError:
            raise file.error(source.line_of(len(heads)), f"the head {value!r} is not a number") from None
    sent_id = _SENT_ID.search(source.block)
    check_heads(heads, str(source), warnings, sent_id[1] if sent_id else "")
    return heads


# Writing


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the lines of each sentence: its original lines with the current layers, or else new lines."""
    for heading, sentence in with_headings(sentences, warnings, "conllu"):
        yield join_rows(filled_rows(sentence, heading, warnings))


def join_rows(rows: Iterable[list[str]]) -> str:
    """Return the text of a sentence, given the fields of each line. It ends with a blank line."""
    return "".join("\t".join(row) + "\n" for row in rows) + "\n"


def with_headings(
    sentences: Iterable[Sentence], warnings: WarningCollector, format: str
) -> Iterator[tuple[list[str], Sentence]]:
    """Yield each sentence that has tokens, after the comments that give its place in the output.

    These are `# sent_id` and, for raw text, `# newdoc` and `# newpar`. `format` is named in warnings.
    """
    document = None
    for number, sentence in nonempty(sentences, warnings, format):
        heading = []
        if sentence.text is not None and sentence.document and sentence.document != document:
            heading.append(f"# newdoc id = {standard_form(sentence.document)}")
        if isinstance(sentence.source, TextSource) and sentence.source.starts_paragraph:
            heading.append("# newpar")
        document = sentence.document
        yield [*heading, f"# sent_id = {number}"], sentence


def filled_rows(
    sentence: Sentence, heading: list[str], warnings: WarningCollector, extra: Sequence[str] = ()
) -> list[list[str]]:
    """Return the fields of each line of a sentence, with its current layers. A comment is one field.

    Args:
        sentence: The sentence to write.
        heading: Its comments from `with_headings`, which are used if it has no original lines.
        warnings: Receives a warning for whatever is left out or changed.
        extra: The layers that get a field of their own after MISC, as in CoNLL-U Plus.
    """
    sentence = _with_tree_as_dependencies(sentence, warnings)
    warn_dropped(sentence, whole_sentence_layers(sentence), warnings, "conllu")
    rows = _original_rows(sentence)
    if rows is None:
        rows = [*([comment] for comment in heading), *_new_rows(sentence)]
        sentence = _in_standard_form(sentence, warnings)
    width = _WIDTH + len(extra)
    rows = [row if len(row) == 1 else (row + [ABSENT] * len(extra))[:width] for row in rows]
    if DEPENDENCIES in sentence.predicted:
        rows = _without_enhanced_graph(rows, sentence, warnings)
    words, layers = _word_rows(rows), tag_layers(sentence, warnings)
    fields = {field: layers.pop(name, None) for name, field in _LAYERS.items()}
    fields |= {field: layers.pop(name, None) for field, name in enumerate(extra, _WIDTH)}
    fields[UPOS] = [ABSENT if tag == UNKNOWN else tag for tag in fields[UPOS] or ()]
    fields[HEAD] = None if sentence.heads is None else [str(head) for head in sentence.heads]
    for field, values in {**fields, FORM: sentence.tokens, DEPREL: sentence.relations}.items():
        check_writable(_FIELD, values or (), sentence, "conllu")
        for word, value in zip(words, values or [ABSENT] * len(words), strict=True):
            word[field] = value
    for name, tags in layers.items():
        conllu_misc.check_name(name, sentence)
        for word, tag in zip(words, tags, strict=True):
            word[MISC] = conllu_misc.with_attribute(word[MISC], name, tag)
    return conllu_misc.declare_layers(layers, rows)


def _with_tree_as_dependencies(sentence: Sentence, warnings: WarningCollector) -> Sentence:
    """Return a copy with the constituency tree converted to dependencies and XPOS tags.

    A sentence that already has heads, or that has no syntactic tree, is returned unchanged.
    """
    tree = sentence.tree
    if tree is None or sentence.heads is not None or not tree.is_syntactic:
        return sentence
    warnings.add(sentence.place, "the constituency tree is written as dependencies, by Collins's head rules")
    tags = dict(sentence.tags)
    if "xpos" not in tags and (xpos := preterminals(tree)):
        tags["xpos"] = xpos
        if tags.get(PRETERMINALS) == xpos:
            del tags[PRETERMINALS]
    heads, relations = to_dependencies(tree)
    return replace(sentence, tags=tags, heads=heads, relations=relations, tree=None)


def _word_rows(rows: list[list[str]]) -> list[list[str]]:
    """Return the rows of words, without comments, multiword tokens and empty nodes."""
    return [row for row in rows if row[ID].isdigit()]


def _original_rows(sentence: Sentence) -> list[list[str]] | None:
    """Return the fields of the lines that were read, or None if there are none or the word count changed."""
    if not isinstance(sentence.source, ConlluSource):
        return None
    rows = sentence.source.rows
    return rows if len(_word_rows(rows)) == len(sentence) else None


def _new_rows(sentence: Sentence) -> list[list[str]]:
    """Return the comment `# text`, the multiword tokens and the unfilled word rows of a sentence."""
    tokens = surface_tokens(sentence)
    last_gap = "" if isinstance(sentence.source, TextSource) and sentence.source.touches_next else " "
    rows, text = [], []
    for token, gap in zip(tokens, [*gaps_after(sentence, tokens), last_gap], strict=True):
        form = token.label if sentence.text is None else standard_form(token.label)
        if not _FIELD.fullmatch(form):
            raise unwritable_error(form, sentence, token.start, "conllu")
        rows.append([token_id(token), form, *[ABSENT] * (_WIDTH - 3), ABSENT if gap else _NO_SPACE])
        if token.end - token.start > 1:
            rows += [[str(word + 1), *[ABSENT] * (_WIDTH - 1)] for word in range(token.start, token.end)]
        text += [form, unicodedata.normalize("NFC", gap)]
    return [[f"# text = {''.join(text[:-1])}"], *rows]


def token_id(token: Span) -> str:
    """Return the ID of a surface token: the number of its word, or the range of its words, such as `3-4`."""
    return str(token.end) if token.end - token.start == 1 else f"{token.start + 1}-{token.end}"


def _in_standard_form(sentence: Sentence, warnings: WarningCollector) -> Sentence:
    """Return the sentence with its tokens and lemmas in the form that UD requires, if it has raw text."""
    if sentence.text is None:
        return sentence
    tokens, tags = list(map(standard_form, sentence.tokens)), dict(sentence.tags)
    if tokens != sentence.tokens:
        warnings.add(sentence.place, "tokens are written in NFC and with single spaces, as CoNLL-U requires")
    if "lemma" in tags:
        tags["lemma"] = list(map(standard_form, tags["lemma"]))
    return replace(sentence, tokens=tokens, tags=tags)


def _without_enhanced_graph(
    rows: list[list[str]], sentence: Sentence, warnings: WarningCollector
) -> list[list[str]]:
    """Return the rows without enhanced dependencies: DEPS is cleared in place and empty nodes are removed.

    DEPS would contradict a predicted tree and reveal the gold one, and empty nodes exist only in DEPS.
    """
    kept = [row for row in rows if len(row) < _WIDTH or "." not in row[ID]]
    stale = [word for word in _word_rows(kept) if word[DEPS] != ABSENT]
    if stale or len(kept) < len(rows):
        warnings.add(sentence.place, "DEPS and empty nodes are left out, as they belong to the input's tree")
    for word in stale:
        word[DEPS] = ABSENT
    return kept


FORMAT = Format("conllu", (".conllu",), recognise, read, write)
