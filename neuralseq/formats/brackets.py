"""The `trees` format: bracketed trees, as in the Penn Treebank and the Stanford Sentiment Treebank.

The bracket parser also serves the other formats that can hold a tree. It uses no recursion, so only the
`depth` limit bounds the depth of a tree.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from sys import intern
from typing import ClassVar, NamedTuple

from neuralseq.corpus.limits import UNLIMITED, Limits
from neuralseq.corpus.sentence import BLANKS, LABEL, PRETERMINALS, TREE, FileSource, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import ESCAPES, Tree, escape
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.writing import warn_dropped, warn_empty

TRACE = "-NONE-"
COMMENT_MARKS = ("#", "%%", "*x*")

_UNESCAPES = {escape: character for character, escape in ESCAPES.items()}
_UNESCAPES |= {"-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}", r"\/": "/", r"\*": "*"}
_ESCAPED = re.compile("|".join(map(re.escape, _UNESCAPES)))

_CHARACTER = f"[^(){BLANKS}]"
# A node cannot be childless, so in `(NN f(x))`, `(-LRB- ()` and `(-RRB- ))` the inner brackets are tokens.
_LEAF = rf"\(({_CHARACTER}+)[{BLANKS}]+((?:{_CHARACTER}|\({_CHARACTER}+\))+|[()](?=\)))[{BLANKS}]*\)"
_ITEM = re.compile(rf"{_LEAF}|\(({_CHARACTER}*)|(\))|({_CHARACTER}+)")
_WRAPPER = re.compile(rf"\((ROOT|TOP)?[{BLANKS}]*\(")
_TAG, _TOKEN, _OPEN, _CLOSE, _WORD = range(1, 6)  # The groups of `_ITEM`.
_UNCLOSED_HINT = "is a closing bracket missing?"

# The same few thousand nodes make up most of a treebank, so trees share them to save memory.
_node = lru_cache(maxsize=1 << 16)(Span)

_NESTED_NODE = re.compile(r"\([^()]*\(\s*[^\s()]+\s+\S")
_LONE_LEAF = re.compile(r"\([A-Z0-9]+ [^ ()]+\)")
_INNERMOST_NODE = re.compile(r"\(([^()]*)\)")
_ELLIPSIS = "*0*"
_BRACKET_OR_WORD = re.compile(r"[()]|[^\s()]+")


# Parsing brackets


class BracketError(ValueError):
    """The error for text that is not a well-formed bracketed tree. `line` is the line number."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class ParsedTree(NamedTuple):
    """A tree as it is written in a file.

    Attributes:
        line: The number of the line where the tree opens.
        text: The whole text of the tree, on one line.
        escaped: The tree without traces, with its tokens still escaped. It has no nodes if it has no tokens.
    """

    line: int
    text: str
    escaped: Tree

    @property
    def tree(self) -> Tree:
        """The tree without traces, with its tokens unescaped."""
        return Tree(tuple(map(unescape, self.escaped.tokens)), self.escaped.nodes)


@lru_cache(maxsize=1 << 16)
def unescape(token: str) -> str:
    """Replace the treebank escapes in a token, such as `-LRB-`, by the characters that they stand for."""
    return intern(_ESCAPED.sub(lambda match: _UNESCAPES[match[0]], token))


def parse_tree(text: str, limits: Limits = UNLIMITED) -> Tree:
    """Parse the single bracketed tree in `text`, removing its traces and unescaping its tokens.

    A `BracketError` is raised unless `text` is exactly one tree that has words and is within `limits`.
    """
    return parse_one(text, limits).tree


def parse_one(text: str, limits: Limits = UNLIMITED) -> ParsedTree:
    """Parse the single bracketed tree in `text` like `parse_tree`, but keep its text and its escapes."""
    found = list(parse_lines(enumerate(re.split("\r\n?|\n", text), 1), limits))
    if len(found) != 1:
        raise BracketError(1, f"expected one tree, found {len(found)}")
    if not found[0].escaped.tokens:
        raise BracketError(1, "the tree has no words")
    return found[0]


def parse_lines(
    lines: Iterable[tuple[int, str]], limits: Limits = UNLIMITED, *, has_lemmas: bool = False
) -> Iterator[ParsedTree]:
    """Yield the trees in a sequence of lines. A tree may span lines, and a line may hold several trees.

    Args:
        lines: Each line with its number. Comment lines between trees are skipped.
        limits: The maximum depth and number of tokens of a tree.
        has_lemmas: Whether a leaf is `(tag word lemma)`, as in the AnCora treebanks. Lemmas are left out.

    Raises:
        BracketError: If the brackets do not balance, text is outside a tree, or a limit is exceeded.
    """
    tree = _TreeBuilder(has_lemmas)
    first = 0
    pieces: list[str] = []
    for number, line in lines:
        if not tree.depth:
            line = line.removeprefix("\ufeff")
            if line.startswith(COMMENT_MARKS):
                continue
        elif tree.tokens and _WRAPPER.match(line):
            # Otherwise an extra closing bracket later in the file would merge all the trees up to it.
            raise BracketError(
                first, f"{_unclosed_message(tree.depth)} when the next begins, on line {number}"
            )
        start = 0
        for item in _ITEM.finditer(line):
            kind = item.lastindex
            if not tree.depth:
                if kind in (_CLOSE, _WORD):
                    raise BracketError(number, _stray_item_message(item, first))
                first, start = number, item.start()
            if kind == _TOKEN:
                tree.add_leaf(item[_TAG], item[_TOKEN])
            elif kind == _OPEN:
                tree.open(item[_OPEN])
                if tree.depth > limits.depth:
                    raise BracketError(first, limits.excess("depth", _UNCLOSED_HINT))
            elif kind == _CLOSE:
                tree.close(number)
            else:
                tree.add_word(item[_WORD])
            if len(tree.tokens) > limits.sentence:
                raise BracketError(first, limits.excess("sentence", _UNCLOSED_HINT))
            if not tree.depth:
                yield ParsedTree(first, _join_lines([*pieces, line[start : item.end()]]), tree.build())
                tree, pieces = _TreeBuilder(has_lemmas), []
        if tree.depth:
            pieces.append(line[start:])
    if tree.depth:
        raise BracketError(first, f"{_unclosed_message(tree.depth)}; is the file cut short?")


def _unclosed_message(depth: int) -> str:
    """Describe a tree that still has `depth` open brackets."""
    return f"the tree that opens here lacks {depth:,} of its closing brackets"


def _stray_item_message(item: re.Match[str], previous: int) -> str:
    """Describe a word or closing bracket outside any tree. `previous` is the last tree's line, or 0."""
    found = "a closing bracket too many" if item[_CLOSE] else f"{item[0][:40]!r} outside any tree"
    return f"found {found} at column {item.start() + 1}" + (
        f", after the tree that opens on line {previous}" if previous else ""
    )


def _join_lines(pieces: list[str]) -> str:
    """Join the lines of one tree with spaces, with no space between closing brackets."""
    if len(pieces) == 1:
        return pieces[0]
    return re.sub(r"(?<=\)) (?=\))", "", " ".join(filter(None, (piece.strip(BLANKS) for piece in pieces))))


class _TreeBuilder:
    """Builds one tree bracket by bracket. Traces, and nodes that contain only traces, are left out."""

    def __init__(self, has_lemmas: bool) -> None:
        self._has_lemmas = has_lemmas
        self._words = 0  # The number of words since the last bracket.
        self.depth = 0
        self.tokens: list[str] = []
        self._nodes: list[Span | None] = []  # In preorder. A node that is open or left out is None.
        self._open: list[tuple[int, int, str]] = []  # Index in `_nodes`, first token and label.
        self._is_childless = False

    def open(self, label: str) -> None:
        """Start a node at an opening bracket."""
        self._open.append((len(self._nodes), len(self.tokens), label))
        self._nodes.append(None)
        self._is_childless, self._words = True, 0
        self.depth += 1

    def add_leaf(self, tag: str, token: str) -> None:
        """Add a token with its preterminal, as in `(NN dog)`, unless it is a trace."""
        if tag != TRACE and not (self._has_lemmas and token == _ELLIPSIS):
            position = len(self.tokens)
            self._nodes.append(_node(position, position + 1, intern(tag)))
            self.tokens.append(token)
        self._is_childless = False

    def add_word(self, word: str) -> None:
        """Add a token that has no preterminal, or use the word as the label of a node that just opened."""
        index, start, label = self._open[-1]
        if self._is_childless and not label:  # The word is the label, as in `( NP`.
            self._open[-1] = index, start, word
            return
        self._words += 1
        if label != TRACE and not (self._has_lemmas and self._words == 2):
            self.tokens.append(word)
        self._is_childless = False

    def close(self, line: int) -> None:
        """End the innermost open node at a closing bracket. `line` is used in the error for an empty node."""
        index, start, label = self._open.pop()
        if self._is_childless and label:
            raise BracketError(line, f"the node ({label}) is empty; in a token, write -LRB- and -RRB-")
        if start < len(self.tokens):
            self._nodes[index] = _node(start, len(self.tokens), intern(label))
        self._is_childless, self._words = False, 0
        self.depth -= 1

    def build(self) -> Tree:
        """Return the tree, once all its brackets are closed."""
        return Tree(tuple(self.tokens), tuple(filter(None, self._nodes)))


# Trees in sentences


def preterminals(tree: Tree) -> list[str] | None:
    """Return the part-of-speech tags of a tree, or None if it is not syntactic or a token has no tag."""
    tags = [tag for tag in tree.tags if tag]
    return tags if len(tags) == len(tree.tokens) and tree.is_syntactic else None


def add_tree(sentence: Sentence, tree: Tree) -> None:
    """Set the sentence's tree, and copy the tree's preterminals or its root's class to the sentence.

    A `pos` layer or a label that the sentence already has is kept.
    """
    sentence.tree = tree
    if tags := preterminals(tree):
        sentence.tags.setdefault(PRETERMINALS, tags)
    elif sentence.label is None and not tree.is_syntactic:
        sentence.label = tree.label


def format_tree(tree: Tree, sentence: Sentence) -> str:
    """Return a tree as one line of brackets, or raise a `DataError` if that would not read back the same.

    `sentence` gives the location for the error message.
    """
    text = str(tree)
    try:
        if "\n" not in text and "\r" not in text:
            found = parse_one(text).escaped
            if found.nodes == tree.nodes and len(found.tokens) == len(tree.tokens):
                return text
    except BracketError:
        pass
    raise DataError(
        f"{sentence.place}: the tree {text[:80]!r} would not read back; look for an empty token, a line "
        "break, or a label that is empty, is -NONE- or holds a bracket or a space"
    )


# The file format


@dataclass(frozen=True, slots=True)
class TreeSource(FileSource):
    """The location of a tree in a file. `text` is the original tree on one line, including its traces."""

    format: ClassVar[str] = "trees"
    text: str
    has_lemmas: bool = False


def _has_lemmas(sample: list[str]) -> bool:
    """Return whether nearly all leaves are a tag and two words, which mostly start with the same letter."""
    leaves = [
        leaf.split() for leaf in _INNERMOST_NODE.findall(" ".join(sample[:500])) if _ELLIPSIS not in leaf
    ]
    pairs = [leaf[1:] for leaf in leaves if len(leaf) == 3]
    alike = sum(word[0].casefold() == lemma[0].casefold() for word, lemma in pairs)
    return len(pairs) >= 0.9 * len(leaves) and 2 * alike > len(pairs) > 1


def recognise(sample: list[str]) -> FormatMatch:
    """Rate how much the lines look like bracketed trees, and not like prose with parentheses."""
    lines = [
        text for line in sample[:200] if (text := line.strip(BLANKS)) and not text.startswith(COMMENT_MARKS)
    ]
    if not lines or 2 * sum(line[0] in "()" for line in lines) < len(lines):
        return FormatMatch.NO
    if all(map(_LONE_LEAF.fullmatch, lines)):
        return FormatMatch.CERTAIN
    text = " ".join(lines)
    if not _NESTED_NODE.search(text):
        return FormatMatch.NO
    # Prose has brackets too, but most of its words are outside them. A broken tree has a few outside.
    depth = inside = outside = 0
    for item in _BRACKET_OR_WORD.findall(text):
        if item in "()":
            depth = depth + 1 if item == "(" else max(depth - 1, 0)
        elif depth:
            inside += 1
        else:
            outside += 1
    if inside >= 4 * outside:
        return FormatMatch.CERTAIN
    return FormatMatch.POSSIBLE if inside > outside else FormatMatch.NO


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each tree. A tree that has no words gives an empty sentence and a warning."""
    has_lemmas = _has_lemmas(file.sample)
    try:
        for found in parse_lines(file, file.limits, has_lemmas=has_lemmas):
            tree = found.tree
            sentence = Sentence(
                list(tree.tokens), source=TreeSource(file.name, found.line, found.text, has_lemmas)
            )
            if tree.tokens:
                add_tree(sentence, tree)
            else:
                warnings.add(sentence.place, "a tree has no words, so its sentence is empty")
            yield sentence
    except BracketError as error:
        raise file.error(error.line, str(error)) from None


def tree_holds(sentence: Sentence, layer: str) -> bool:
    """Return whether writing the sentence's tree also writes `layer`: as the tree, its tags or its root."""
    tree, predicted = sentence.tree, sentence.predicted
    if tree is None:
        return False
    if layer == PRETERMINALS and (tags := preterminals(tree)):
        # A predicted tree brings its own tags, and predicted tags replace those of the tree.
        return TREE in predicted or layer in predicted or tags == sentence.tags.get(layer)
    if layer == LABEL and not tree.is_syntactic:
        # A prediction that only happens to agree with a gold tree's root is not in that tree.
        return sentence.label == tree.label and (TREE in predicted or layer not in predicted)
    return layer == TREE


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one line of brackets for each sentence, and warn about the layers that its tree does not hold."""
    for sentence in sentences:
        if sentence.tokens:
            yield _tree_line(sentence, warnings) + "\n"
            lost = [name for name in sentence.layers if not tree_holds(sentence, name)]
            warn_dropped(sentence, lost, warnings, "trees")
        else:
            warn_empty(sentence, warnings, "trees")
            yield "\n"


def _tree_line(sentence: Sentence, warnings: WarningCollector) -> str:
    """Return the sentence's tree as one line. An unchanged tree keeps its original text and traces."""
    tree = _current_tree(sentence)
    if isinstance(sentence.source, TreeSource):
        [original] = parse_lines([(1, sentence.source.text)], has_lemmas=sentence.source.has_lemmas)
        # A prediction never gets the gold tree's traces, even where it is right.
        if original.tree == tree and TREE not in sentence.predicted:
            return original.text
        if original.tree.tokens == tree.tokens:  # Scorers compare tokens in their escaped form.
            return format_tree(Tree(original.escaped.tokens, tree.nodes), sentence)
    for token in tree.tokens:
        if (meaning := unescape(escape(token))) != token:
            warnings.add(
                sentence.place, f"the token {token!r} will read back from the trees format as {meaning!r}"
            )
    return format_tree(tree, sentence)


def _current_tree(sentence: Sentence) -> Tree:
    """Return the sentence's tree with the current tokens as leaves, and predicted tags as preterminals."""
    if (tree := sentence.tree) is None:
        raise DataError(f"{sentence.place}: the trees format needs a tree, and the sentence has none")
    nodes = tree.nodes
    if PRETERMINALS in sentence.predicted and preterminals(tree):
        tags = sentence.tags[PRETERMINALS]
        nodes = tuple(
            replace(node, label=tags[node.start]) if tree.is_preterminal(index) else node
            for index, node in enumerate(nodes)
        )
    return Tree(tuple(sentence.tokens), nodes)


FORMAT = Format("trees", (".mrg", ".tree", ".trees", ".ptb"), recognise, read, write)
