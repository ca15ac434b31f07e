"""Constituency trees."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from neuralseq.corpus.drawing import html
from neuralseq.corpus.drawing.view import TreeView, View
from neuralseq.corpus.span import Span, in_order

FALLBACK = "FALLBACK"
"""The label of the flat tree that stands in when a parser has no parse."""
WRAPPERS = frozenset({"", "ROOT", "TOP"})
"""The labels of the bracket that treebanks put around a whole tree, which is no phrase."""
UNTAGGED = "X"
"""The preterminal of a token whose tag is not known."""

ESCAPES = {"(": "-LRB-", ")": "-RRB-", " ": "-SPACE-", "\t": "-TAB-"}
_ESCAPE = str.maketrans(ESCAPES)
_FUNCTION_TAGS = re.compile(r"(?<=.)[-=].*")
_INTEGER = re.compile(r"[-+]?[0-9]+")


@dataclass(frozen=True, slots=True)
class Tree:
    """Labelled brackets over tokens. It is a flat list, so no depth is too great for it.

    `str` gives Penn brackets, and a notebook draws it.

    Attributes:
        tokens: The leaves, as they are in the sentence: `(` and not `-LRB-`.
        nodes: In the order in which the brackets open. The first is the root, which may have the label "".
            The innermost node over a single token is that token's preterminal.
    """

    tokens: tuple[str, ...]
    nodes: tuple[Span, ...]

    @staticmethod
    def of(tokens: Iterable[str], nodes: Iterable[Span]) -> "Tree":
        """From nodes in any order, except that of those over the same tokens the outer come first."""
        return Tree(tuple(tokens), tuple(in_order(nodes)))

    @staticmethod
    def fallback(tokens: Sequence[str], tags: Sequence[str]) -> "Tree":
        """The flat tree that stands in when a parser has no parse."""
        preterminals = (Span(position, position + 1, tag) for position, tag in enumerate(tags))
        return Tree(tuple(tokens), (Span(0, len(tokens), FALLBACK), *preterminals))

    @property
    def label(self) -> str:
        """That of the root."""
        return self.nodes[0].label

    @property
    def is_fallback(self) -> bool:
        """Whether a parser found no parse, and gave a flat tree instead."""
        return self.label == FALLBACK

    @property
    def is_syntactic(self) -> bool:
        """False if every label is an integer: a class, as in a sentiment treebank."""
        return not all(_INTEGER.fullmatch(node.label) for node in self.nodes)

    @property
    def parents(self) -> list[int]:
        """The place in `nodes` of each node's parent; -1 for the root."""
        parents, open_nodes = [], [-1]
        for place, node in enumerate(self.nodes):
            while len(open_nodes) > 1 and self.nodes[open_nodes[-1]].end <= node.start:
                open_nodes.pop()
            parents.append(open_nodes[-1])
            open_nodes.append(place)
        return parents

    @property
    def children(self) -> list[list[int]]:
        """The places in `nodes` of each node's children."""
        children: list[list[int]] = [[] for _ in self.nodes]
        for place, parent in enumerate(self.parents[1:], 1):
            children[parent].append(place)
        return children

    @property
    def depth(self) -> int:
        """The most brackets that are open at once."""
        depths: list[int] = []
        for parent in self.parents:
            depths.append(1 if parent < 0 else depths[parent] + 1)
        return max(depths)

    @property
    def tags(self) -> list[str | None]:
        """The label of each token's preterminal, if it has one."""
        tags: list[str | None] = [None] * len(self.tokens)
        for node in self.nodes:
            if node.end - node.start == 1:
                tags[node.start] = node.label
        return tags

    @property
    def phrases(self) -> list[Span]:
        """The nodes that are not preterminals."""
        return [node for place, node in enumerate(self.nodes) if not self.is_preterminal(place)]

    def is_preterminal(self, place: int) -> bool:
        """Whether `nodes[place]` is the innermost node over a single token."""
        node = self.nodes[place]
        is_innermost = place + 1 == len(self.nodes) or self.nodes[place + 1].start != node.start
        return node.end - node.start == 1 and is_innermost

    def without_function_tags(self) -> "Tree":
        """`NP-SBJ-1` and `NP=2` become `NP`. Preterminals, such as `-LRB-`, stay as they are."""
        nodes = (
            node if self.is_preterminal(place) else _without_function_tags(node)
            for place, node in enumerate(self.nodes)
        )
        return Tree(self.tokens, tuple(nodes))

    def __str__(self) -> str:
        """Penn brackets, on one line."""
        opening, closing = [""] * (len(self.tokens) or 1), [""] * (len(self.tokens) or 1)
        for node in self.nodes:
            opening[node.start] += f"({escape(node.label)} "
            closing[node.end - 1] += ")"
        tokens = list(map(escape, self.tokens)) or [""]
        return " ".join(map("".join, zip(opening, tokens, closing, strict=True)))

    def __repr__(self) -> str:
        return f"Tree({str(self)!r})"

    def _repr_html_(self) -> str:
        return html.fragment(View(self.tokens, tree=tree_view(self)))


def tree_view(tree: Tree) -> TreeView | None:
    """What is drawn of a tree: nothing, if it has no tokens."""
    if not tree.tokens:
        return None
    return TreeView(tree.tokens, tree.nodes, tree.children, tree.is_syntactic, str(tree))


def escape(text: str) -> str:
    """A token or label as it is written between brackets."""
    return text.translate(_ESCAPE)


def _without_function_tags(node: Span) -> Span:
    label = _FUNCTION_TAGS.sub("", node.label)
    return node if label == node.label else replace(node, label=label)
