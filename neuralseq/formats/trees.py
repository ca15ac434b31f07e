"""Bracketed trees, as in the Penn Treebank and the Stanford Sentiment Treebank."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from neuralseq.corpus.sentence import LABEL, PRETERMINALS, TREE, FileSource, Sentence
from neuralseq.corpus.tree import Tree, escape
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, Format, FormatMatch, WarningCollector
from neuralseq.formats.brackets import (
    COMMENT_MARKS,
    BracketError,
    add_tree,
    brackets,
    parse_lines,
    preterminals,
    unescape,
)
from neuralseq.formats.writing import note_empty, note_loss

_NESTED_NODE = re.compile(r"\([^()]*\(\s*[^\s()]+\s+\S")
_LONE_LEAF = re.compile(r"\([A-Z0-9]+ [^ ()]+\)")
_ITEM = re.compile(r"[()]|[^\s()]+")


@dataclass(frozen=True, slots=True)
class TreeSource(FileSource):
    """`text` is the tree as it was written, traces and all, on one line."""

    format: ClassVar[str] = "trees"
    text: str


def recognise(head: list[str]) -> FormatMatch:
    lines = [
        text for line in head[:200] if (text := line.strip(BLANKS)) and not text.startswith(COMMENT_MARKS)
    ]
    if not lines or 2 * sum(line[0] in "()" for line in lines) < len(lines):
        return FormatMatch.NO
    if all(map(_LONE_LEAF.fullmatch, lines)):
        return FormatMatch.CERTAIN
    text = " ".join(lines)
    if not _NESTED_NODE.search(text):
        return FormatMatch.NO
    # Prose has brackets too, but most of its words are outside them. A faulty tree leaves a few there.
    depth = inside = outside = 0
    for item in _ITEM.findall(text):
        if item in "()":
            depth = depth + 1 if item == "(" else max(depth - 1, 0)
        elif depth:
            inside += 1
        else:
            outside += 1
    return (
        FormatMatch.CERTAIN
        if inside >= 4 * outside
        else FormatMatch.POSSIBLE
        if inside > outside
        else FormatMatch.NO
    )


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    try:
        for found in parse_lines(document, document.limits):
            tree = found.tree
            sentence = Sentence(list(tree.tokens), source=TreeSource(document.name, found.line, found.text))
            if tree.tokens:
                add_tree(sentence, tree)
            else:
                notes.add(sentence.place, "a tree has no words, so its sentence is empty")
            yield sentence
    except BracketError as error:
        raise document.error(error.line, str(error)) from None


def holds(sentence: Sentence, layer: str) -> bool:
    """Whether a layer is in the tree that would be written."""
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


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    for sentence in sentences:
        if sentence.tokens:
            yield _line(sentence, notes) + "\n"
            lost = [name for name in sentence.layers if not holds(sentence, name)]
            note_loss(sentence, lost, notes, "trees")
        else:
            note_empty(sentence, notes, "trees")
            yield "\n"


def _line(sentence: Sentence, notes: WarningCollector) -> str:
    tree = _tree(sentence)
    if isinstance(sentence.source, TreeSource):
        [original] = parse_lines([(1, sentence.source.text)])
        # A prediction never gets the gold tree's traces, even where it is right.
        if original.tree == tree and TREE not in sentence.predicted:
            return original.text
        if original.tree.tokens == tree.tokens:  # Scorers compare tokens as the two files spell them.
            return brackets(Tree(original.spelt.tokens, tree.nodes), sentence)
    for token in tree.tokens:
        if (meaning := unescape(escape(token))) != token:
            notes.add(
                sentence.place, f"the token {token!r} will read back from the trees format as {meaning!r}"
            )
    return brackets(tree, sentence)


def _tree(sentence: Sentence) -> Tree:
    """The sentence's tree, with its present tokens and any predicted tags."""
    if (tree := sentence.tree) is None:
        raise DataError(f"{sentence.place}: the trees format needs a tree, and the sentence has none")
    nodes = tree.nodes
    if PRETERMINALS in sentence.predicted and preterminals(tree):
        tags = sentence.tags[PRETERMINALS]
        nodes = tuple(
            replace(node, label=tags[node.start]) if tree.is_preterminal(place) else node
            for place, node in enumerate(nodes)
        )
    return Tree(tuple(sentence.tokens), nodes)


FORMAT = Format("trees", (".mrg", ".tree", ".trees", ".ptb"), recognise, read, write)
