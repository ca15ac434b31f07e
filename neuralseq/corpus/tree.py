"""`Tree`, a constituency tree that is stored as a flat list of spans."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from neuralseq.corpus.drawing import html
from neuralseq.corpus.drawing.view import TreeView, View
from neuralseq.corpus.span import Span, in_order

FALLBACK = "FALLBACK"
"""The root label of the flat tree that a parser returns when it finds no parse."""
WRAPPERS = frozenset({"", "ROOT", "TOP"})
"""The labels of the extra bracket that treebanks put around a whole tree. That bracket is not a phrase."""
UNTAGGED = "X"
"""The preterminal label of a token whose part of speech is not known."""

ESCAPES = {"(": "-LRB-", ")": "-RRB-", " ": "-SPACE-", "\t": "-TAB-"}
_ESCAPE = str.maketrans(ESCAPES)
_FUNCTION_TAGS = re.compile(r"(?<=.)[-=].*")
_INTEGER = re.compile(r"[-+]?[0-9]+")


@dataclass(frozen=True, slots=True)
class Tree:
    """A constituency tree: labelled brackets over a sentence's tokens.

    The nodes are stored as a flat list, so a deep tree never reaches Python's recursion limit. Trees are
    immutable. `str` gives Penn Treebank brackets, and a notebook draws the tree.

    Attributes:
        tokens: The leaves, unescaped as they are in the sentence: `(` and not `-LRB-`.
        nodes: One `Span` per node, in the order in which the brackets open (pre-order). The first is the
            root, whose label may be "". The innermost node over a single token is that token's preterminal,
            which holds its part of speech.

    Example:
        >>> nodes = [Span(0, 2, "S"), Span(0, 1, "NP"), Span(0, 1, "NNP"), Span(1, 2, "VBD")]
        >>> tree = Tree.of(["Ada", "left"], nodes)
        >>> print(tree)
        (S (NP (NNP Ada)) (VBD left))
        >>> tree.tags, [phrase.label for phrase in tree.phrases]
        (['NNP', 'VBD'], ['S', 'NP'])
    """

    tokens: tuple[str, ...]
    nodes: tuple[Span, ...]

    @staticmethod
    def of(tokens: Iterable[str], nodes: Iterable[Span]) -> "Tree":
        """Build a tree from nodes that need not be sorted.

        Args:
            tokens: The leaves.
            nodes: One span per node, in any order, except that among nodes over the same tokens the outer
                ones must come first.
        """
        return Tree(tuple(tokens), tuple(in_order(nodes)))

    @staticmethod
    def fallback(tokens: Sequence[str], tags: Sequence[str]) -> "Tree":
        """Return the flat tree that a parser gives when it has no parse, with `tags` as the preterminals."""
        preterminals = (Span(position, position + 1, tag) for position, tag in enumerate(tags))
        return Tree(tuple(tokens), (Span(0, len(tokens), FALLBACK), *preterminals))

    @property
    def label(self) -> str:
        """The label of the root node."""
        return self.nodes[0].label

    @property
    def is_fallback(self) -> bool:
        """Whether this is the flat tree that a parser returns when it finds no parse."""
        return self.label == FALLBACK

    @property
    def is_syntactic(self) -> bool:
        """Whether the labels are syntactic categories. If all are integers, they are sentiment classes."""
        return not all(_INTEGER.fullmatch(node.label) for node in self.nodes)

    @property
    def parents(self) -> list[int]:
        """The index in `nodes` of each node's parent. The root has -1."""
        parents, open_nodes = [], [-1]
        for index, node in enumerate(self.nodes):
            while len(open_nodes) > 1 and self.nodes[open_nodes[-1]].end <= node.start:
                open_nodes.pop()
            parents.append(open_nodes[-1])
            open_nodes.append(index)
        return parents

    @property
    def children(self) -> list[list[int]]:
        """The indices in `nodes` of each node's children, from left to right."""
        children: list[list[int]] = [[] for _ in self.nodes]
        for index, parent in enumerate(self.parents[1:], 1):
            children[parent].append(index)
        return children

    @property
    def depth(self) -> int:
        """The number of nodes on the longest path down from the root."""
        depths: list[int] = []
        for parent in self.parents:
            depths.append(1 if parent < 0 else depths[parent] + 1)
        return max(depths)

    @property
    def tags(self) -> list[str | None]:
        """The label of each token's preterminal (its part of speech), or None if it has no preterminal."""
        tags: list[str | None] = [None] * len(self.tokens)
        for node in self.nodes:
            if node.end - node.start == 1:
                tags[node.start] = node.label
        return tags

    @property
    def phrases(self) -> list[Span]:
        """The nodes that are not preterminals."""
        return [node for index, node in enumerate(self.nodes) if not self.is_preterminal(index)]

    def is_preterminal(self, index: int) -> bool:
        """Return whether `nodes[index]` is a preterminal: the innermost node over a single token."""
        node = self.nodes[index]
        is_innermost = index + 1 == len(self.nodes) or self.nodes[index + 1].start != node.start
        return node.end - node.start == 1 and is_innermost

    def without_function_tags(self) -> "Tree":
        """Return a copy with function tags and indices removed: `NP-SBJ-1` and `NP=2` become `NP`.

        Preterminals, such as `-LRB-`, are not changed.
        """
        nodes = (
            node if self.is_preterminal(index) else _without_function_tags(node)
            for index, node in enumerate(self.nodes)
        )
        return Tree(self.tokens, tuple(nodes))

    def __str__(self) -> str:
        """Return the tree in Penn Treebank brackets, on one line."""
        opening, closing = [""] * (len(self.tokens) or 1), [""] * (len(self.tokens) or 1)
        for node in self.nodes:
            opening[node.start] += f"({escape(node.label)} "
            closing[node.end - 1] += ")"
        tokens = list(map(escape, self.tokens)) or [""]
        return " ".join(map("".join, zip(opening, tokens, closing, strict=True)))

    def __repr__(self) -> str:
        return f"Tree({str(self)!r})"

    def _repr_html_(self) -> str:
        """Return the drawing that a notebook shows."""
        return html.fragment(View(self.tokens, tree=tree_view(self)))


def tree_view(tree: Tree) -> TreeView | None:
    """Return the `TreeView` that draws a tree, or None if the tree has no tokens."""
    if not tree.tokens:
        return None
    return TreeView(tree.tokens, tree.nodes, tree.children, tree.is_syntactic, str(tree))


def escape(text: str) -> str:
    """Escape the brackets, spaces and tabs in a token or label for the Penn format: `(` becomes `-LRB-`."""
    return text.translate(_ESCAPE)


def _without_function_tags(node: Span) -> Span:
    """Return the node with its label cut at the first `-` or `=` that is not the label's first character."""
    label = _FUNCTION_TAGS.sub("", node.label)
    return node if label == node.label else replace(node, label=label)
