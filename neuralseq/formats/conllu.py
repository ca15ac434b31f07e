"""CoNLL-U, the format of Universal Dependencies (https://universaldependencies.org/format.html)."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from sys import intern
from typing import ClassVar

from neuralseq.corpus.dependencies import tree_error
from neuralseq.corpus.head_rules import to_dependencies
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import DEPENDENCIES, PRETERMINALS, FileSource, Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats import conllu_misc as misc
from neuralseq.formats.base import (
    BLANKS,
    Document,
    Format,
    FormatMatch,
    WarningCollector,
    offsets_fit,
    split_words,
)
from neuralseq.formats.brackets import preterminals
from neuralseq.formats.conllu_text import NO_SPACE
from neuralseq.formats.writing import (
    not_empty,
    note_loss,
    on_one_line,
    require,
    tag_layers,
    whole_sentence_layers,
)

ID, FORM, LEMMA, UPOS, XPOS, FEATS, HEAD, DEPREL, DEPS, MISC = range(10)
_WIDTH = 10
_ABSENT = "_"
_LAYERS = {"lemma": LEMMA, "upos": UPOS, "xpos": XPOS, "feats": FEATS}
_ANY_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_FIELD = re.compile(r"[^\t\r\n]+")
_SENT_ID = re.compile(r"^# *sent_id *= *(.+)", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class ConlluSource(FileSource):
    """`block` is the sentence's lines in one string, which is several times smaller than its fields."""

    format: ClassVar[str] = "conllu"
    block: str

    def line_of(self, position: int) -> int:
        offsets = (n for n, line in enumerate(self.block.split("\n")) if line.startswith(f"{position + 1}\t"))
        return self.line + next(offsets, 0)


def recognise(head: list[str]) -> FormatMatch:
    rows = [_split(line) for line in head[:200] if line.strip(BLANKS) and not line.startswith("#")]
    fitting = sum(
        len(row) == _WIDTH and bool(_ANY_ID.fullmatch(row[ID]) and re.fullmatch("_|-?[0-9]+", row[HEAD]))
        for row in rows
    )
    return FormatMatch.CERTAIN if fitting and 2 * fitting >= len(rows) else FormatMatch.NO


def _split(line: str) -> list[str]:
    # Text copied from a web page or a terminal has spaces for tabs.
    return line.rstrip(BLANKS).split("\t") if "\t" in line else split_words(line)


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    start = 0
    lines: list[str] = []
    words: list[list[str]] = []
    for number, line in document:
        line = line.removeprefix("\ufeff")  # Left where files were concatenated.
        if line.strip(BLANKS):
            start = start if lines else number
            if line[0] != "#":
                fields = _split(line)
                if _is_word(fields, len(words) + 1, document, number):
                    words.append(fields)
                    if len(words) > document.limits.sentence:
                        raise document.endless_sentence(start, "a blank line after each sentence")
                line = "\t".join(fields)
            lines.append(line)
        elif words:
            yield _sentence(words, ConlluSource(document.name, start, "\n".join(lines)), document)
            lines, words = [], []
        elif lines:
            lines.append("")  # Comments that stand alone stay with the next sentence.
    if words:
        yield _sentence(words, ConlluSource(document.name, start, "\n".join(lines)), document)
    elif lines:
        notes.add(f"{document.name}, line {start}", "the last lines have no words; is the file cut short?")


def _is_word(fields: list[str], expected: int, document: Document, line: int) -> bool:
    """True for a word, and false for a multiword token or an empty node."""
    if len(fields) != _WIDTH:
        raise document.error(line, f"expected {_WIDTH} tab-separated fields, found {len(fields)}")
    if "" in fields:
        raise document.error(line, f"field {fields.index('') + 1} is empty; CoNLL-U writes _ for no value")
    if fields[ID] == str(expected):
        return True
    if fields[ID].isdigit() or not _ANY_ID.fullmatch(fields[ID]):
        hint = "; is a blank line missing?" if fields[ID] == "1" else ""
        raise document.error(line, f"expected word {expected}, found the ID {fields[ID]!r}{hint}")
    return False


def _sentence(words: list[list[str]], source: ConlluSource, document: Document) -> Sentence:
    columns = list(zip(*words, strict=True))
    sentence = Sentence(list(map(intern, columns[FORM])), source=source)
    for name, field in _LAYERS.items():
        if field == FEATS or _is_given(columns[field]):
            sentence.tags[name] = list(map(intern, columns[field]))
    if _ABSENT in sentence.tags.get("upos", ()):
        sentence.tags["upos"] = [UNKNOWN if tag == _ABSENT else tag for tag in sentence.tags["upos"]]
    sentence.tags = {**sentence.tags, **misc.read_layers(columns[MISC], source.block, reserved=_LAYERS)}
    if _is_given(columns[DEPREL]):
        sentence.relations = list(map(intern, columns[DEPREL]))
    if _is_given(columns[HEAD]):
        sentence.heads = _heads(columns[HEAD], source, document)
    return sentence


def _is_given(values: Sequence[str]) -> bool:
    return values.count(_ABSENT) < len(values)


def _heads(values: Sequence[str], source: ConlluSource, document: Document) -> list[int]:
    heads: list[int] = []
    for value in values:
        try:
            heads.append(int(value))
        except ValueError:
            raise document.error(source.line_of(len(heads)), f"the head {value!r} is not a number") from None
    if fault := tree_error(heads):
        sent_id = _SENT_ID.search(source.block)
        raise document.error(source.line, f"in sentence {sent_id[1]}, {fault}" if sent_id else fault)
    return heads


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    for number, sentence in not_empty(sentences, notes, "conllu"):
        sentence = _with_tree_as_dependencies(sentence, notes)
        note_loss(sentence, whole_sentence_layers(sentence), notes, "conllu")
        rows = _original_rows(sentence) or _new_rows(sentence, number)
        if DEPENDENCIES in sentence.predicted:
            rows = _without_enhanced_graph(rows, sentence, notes)
        words, layers = _words(rows), tag_layers(sentence, notes)
        fields = {field: layers.pop(name, None) for name, field in _LAYERS.items()}
        fields[UPOS] = [_ABSENT if tag == UNKNOWN else tag for tag in fields[UPOS] or ()]
        fields[HEAD] = None if sentence.heads is None else [str(head) for head in sentence.heads]
        for field, values in {**fields, FORM: sentence.tokens, DEPREL: sentence.relations}.items():
            require(_FIELD, values or (), sentence, "conllu")
            for word, value in zip(words, values or [_ABSENT] * len(words), strict=True):
                word[field] = value
        for name, tags in layers.items():
            misc.check_name(name, sentence)
            for word, tag in zip(words, tags, strict=True):
                word[MISC] = misc.with_value(word[MISC], name, tag)
        yield "\n".join(misc.declare(layers, ["\t".join(row) for row in rows])) + "\n\n"


def _with_tree_as_dependencies(sentence: Sentence, notes: WarningCollector) -> Sentence:
    """Where a sentence has a syntactic tree but no heads, the tree gives them, and XPOS too."""
    tree = sentence.tree
    if tree is None or sentence.heads is not None or not tree.is_syntactic:
        return sentence
    notes.add(sentence.place, "the constituency tree is written as dependencies, by Collins's head rules")
    tags = dict(sentence.tags)
    if "xpos" not in tags and (xpos := preterminals(tree)):
        tags["xpos"] = xpos
        if tags.get(PRETERMINALS) == xpos:
            del tags[PRETERMINALS]
    heads, relations = to_dependencies(tree)
    return replace(sentence, tags=tags, heads=heads, relations=relations, tree=None)


def _words(rows: list[list[str]]) -> list[list[str]]:
    return [row for row in rows if row[ID].isdigit()]


def _original_rows(sentence: Sentence) -> list[list[str]] | None:
    """The lines as they were read, unless words have been added or removed since."""
    if not isinstance(sentence.source, ConlluSource):
        return None
    rows = [
        [line] if line.startswith("#") else line.split("\t") for line in sentence.source.block.split("\n")
    ]
    return rows if len(_words(rows)) == len(sentence) else None


def _new_rows(sentence: Sentence, number: int) -> list[list[str]]:
    words = [[str(word), *[_ABSENT] * (_WIDTH - 1)] for word in range(1, len(sentence) + 1)]
    text = " ".join(sentence.tokens)
    if sentence.offsets and offsets_fit(sentence):
        text = on_one_line(sentence.text_of(Span(0, len(sentence), "")))
        for word, ((_, end), (start, _)) in zip(words, pairwise(sentence.offsets), strict=False):
            word[MISC] = NO_SPACE if start == end else _ABSENT
    return [[f"# sent_id = {number}"], [f"# text = {text}"], *words]


def _without_enhanced_graph(
    rows: list[list[str]], sentence: Sentence, notes: WarningCollector
) -> list[list[str]]:
    """DEPS would contradict a predicted tree and give the gold one away, and empty nodes exist only in it."""
    kept = [row for row in rows if len(row) < _WIDTH or "." not in row[ID]]
    stale = [word for word in _words(kept) if word[DEPS] != _ABSENT]
    if stale or len(kept) < len(rows):
        notes.add(sentence.place, "DEPS and empty nodes are left out, as they belong to the input's tree")
    for word in stale:
        word[DEPS] = _ABSENT
    return kept


FORMAT = Format("conllu", (".conllu",), recognise, read, write)
