"""What the formats that hold a constituency tree share.

From Penn brackets to trees, without recursion.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from sys import intern
from typing import NamedTuple

from neuralseq.corpus.limits import UNLIMITED, Limits
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import ESCAPES, Tree
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS

TRACE = "-NONE-"
COMMENT_MARKS = ("#", "%%", "*x*")

_UNESCAPES = {escape: character for character, escape in ESCAPES.items()}
_UNESCAPES |= {"-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}", r"\/": "/", r"\*": "*"}
_ESCAPED = re.compile("|".join(map(re.escape, _UNESCAPES)))

_LETTER = f"[^(){BLANKS}]"
# A node cannot be childless, so the brackets of `(NN f(x))`, `(-LRB- ()` and `(-RRB- ))` are the token's.
_LEAF = rf"\(({_LETTER}+)[{BLANKS}]+((?:{_LETTER}|\({_LETTER}+\))+|[()](?=\)))[{BLANKS}]*\)"
_ITEM = re.compile(rf"{_LEAF}|\(({_LETTER}*)|(\))|({_LETTER}+)")
_WRAPPER = re.compile(rf"\((ROOT|TOP)?[{BLANKS}]*\(")
_TAG, _TOKEN, _OPEN, _CLOSE, _WORD = range(1, 6)
_UNCLOSED = "is a closing bracket missing?"

# The same few thousand nodes make up most of a treebank, so its trees share them.
_node = lru_cache(maxsize=1 << 16)(Span)


class BracketError(ValueError):
    """Text that is no tree."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Bracketing(NamedTuple):
    """A tree as a file has it.

    Attributes:
        line: Where it opens.
        text: All of it, on one line.
        spelt: Without its traces, and with its tokens still escaped. It has no nodes if it has no tokens.
    """

    line: int
    text: str
    spelt: Tree

    @property
    def tree(self) -> Tree:
        return Tree(tuple(map(unescape, self.spelt.tokens)), self.spelt.nodes)


@lru_cache(maxsize=1 << 16)
def unescape(token: str) -> str:
    return intern(_ESCAPED.sub(lambda match: _UNESCAPES[match[0]], token))


def parse_tree(text: str, limits: Limits = UNLIMITED) -> Tree:
    """The one tree in `text`, without its traces and with its tokens unescaped; else a `ValueError`."""
    return parse_bracketing(text, limits).tree


def parse_bracketing(text: str, limits: Limits = UNLIMITED) -> Bracketing:
    found = list(parse_lines(enumerate(re.split("\r\n?|\n", text), 1), limits))
    if len(found) != 1:
        raise BracketError(1, f"expected one tree, found {len(found)}")
    if not found[0].spelt.tokens:
        raise BracketError(1, "the tree has no words")
    return found[0]


def parse_lines(lines: Iterable[tuple[int, str]], limits: Limits = UNLIMITED) -> Iterator[Bracketing]:
    """The trees of numbered lines, however they are spread over them."""
    tree = _Builder()
    first = 0
    pieces: list[str] = []
    for number, line in lines:
        if not tree.depth:
            line = line.removeprefix("\ufeff")
            if line.startswith(COMMENT_MARKS):
                continue
        elif tree.tokens and _WRAPPER.match(line):
            # Otherwise a spare bracket further on would make one tree of all those between.
            raise BracketError(first, f"{_unclosed(tree.depth)} when the next begins, on line {number}")
        start = 0
        for item in _ITEM.finditer(line):
            kind = item.lastindex
            if not tree.depth:
                if kind in (_CLOSE, _WORD):
                    raise BracketError(number, _outside(item, first))
                first, start = number, item.start()
            if kind == _TOKEN:
                tree.add_leaf(item[_TAG], item[_TOKEN])
            elif kind == _OPEN:
                tree.open(item[_OPEN])
                if tree.depth > limits.depth:
                    raise BracketError(first, limits.excess("depth", _UNCLOSED))
            elif kind == _CLOSE:
                tree.close(number)
            else:
                tree.add_word(item[_WORD])
            if len(tree.tokens) > limits.sentence:
                raise BracketError(first, limits.excess("sentence", _UNCLOSED))
            if not tree.depth:
                yield Bracketing(first, _one_line([*pieces, line[start : item.end()]]), tree.build())
                tree, pieces = _Builder(), []
        if tree.depth:
            pieces.append(line[start:])
    if tree.depth:
        raise BracketError(first, f"{_unclosed(tree.depth)}; is the file cut short?")


def _unclosed(depth: int) -> str:
    return f"the tree that opens here lacks {depth:,} of its closing brackets"


def _outside(item: re.Match[str], previous: int) -> str:
    found = "a closing bracket too many" if item[_CLOSE] else f"{item[0][:40]!r} outside any tree"
    return f"found {found} at column {item.start() + 1}" + (
        f", after the tree that opens on line {previous}" if previous else ""
    )


def _one_line(pieces: list[str]) -> str:
    if len(pieces) == 1:
        return pieces[0]
    return re.sub(r"(?<=\)) (?=\))", "", " ".join(filter(None, (piece.strip(BLANKS) for piece in pieces))))


class _Builder:
    """One tree, bracket by bracket. Traces, and the nodes that hold nothing else, are left out."""

    def __init__(self) -> None:
        self.depth = 0
        self.tokens: list[str] = []
        self._nodes: list[Span | None] = []  # None keeps the place of a node that is open or left out.
        self._open: list[tuple[int, int, str]] = []  # The place in `_nodes`, first token and label.
        self._is_childless = False

    def open(self, label: str) -> None:
        self._open.append((len(self._nodes), len(self.tokens), label))
        self._nodes.append(None)
        self._is_childless = True
        self.depth += 1

    def add_leaf(self, tag: str, token: str) -> None:
        if tag != TRACE:
            position = len(self.tokens)
            self._nodes.append(_node(position, position + 1, intern(tag)))
            self.tokens.append(token)
        self._is_childless = False

    def add_word(self, word: str) -> None:
        place, start, label = self._open[-1]
        if self._is_childless and not label:  # As in `( NP`.
            self._open[-1] = place, start, word
            return
        if label != TRACE:
            self.tokens.append(word)
        self._is_childless = False

    def close(self, line: int) -> None:
        place, start, label = self._open.pop()
        if self._is_childless and label:
            raise BracketError(line, f"the node ({label}) is empty; in a token, write -LRB- and -RRB-")
        if start < len(self.tokens):
            self._nodes[place] = _node(start, len(self.tokens), intern(label))
        self._is_childless = False
        self.depth -= 1

    def build(self) -> Tree:
        return Tree(tuple(self.tokens), tuple(filter(None, self._nodes)))


def preterminals(tree: Tree) -> list[str] | None:
    """The tags of a syntactic tree in which every token has one."""
    tags = [tag for tag in tree.tags if tag]
    return tags if len(tags) == len(tree.tokens) and tree.is_syntactic else None


def add_tree(sentence: Sentence, tree: Tree) -> None:
    """Give a sentence its tree, and the tags or the label that the tree holds, unless it has its own."""
    sentence.tree = tree
    if tags := preterminals(tree):
        sentence.tags.setdefault(PRETERMINALS, tags)
    elif sentence.label is None and not tree.is_syntactic:
        sentence.label = tree.label


def brackets(tree: Tree, sentence: Sentence) -> str:
    """A tree on one line, which is sure to read back with the same nodes."""
    text = str(tree)
    try:
        if "\n" not in text and "\r" not in text:
            found = parse_bracketing(text).spelt
            if found.nodes == tree.nodes and len(found.tokens) == len(tree.tokens):
                return text
    except BracketError:
        pass
    raise DataError(
        f"{sentence.place}: the tree {text[:80]!r} would not read back; look for an empty token, a line "
        "break, or a label that is empty, is -NONE- or holds a bracket or a blank"
    )
