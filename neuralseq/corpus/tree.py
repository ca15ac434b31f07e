"""Constituency trees."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from neuralseq.corpus.span import Span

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

    Attributes:
        nodes: In the order in which the brackets open. The first is the root, which may have the label "".
            The innermost node over a single token is that token's preterminal.
    """

    tokens: tuple[str, ...]
    nodes: tuple[Span, ...]

    @staticmethod
    def of(tokens: Iterable[str], nodes: Iterable[Span]) -> "Tree":
        """From nodes in any order, except that of those over the same tokens the outer come first."""
        return Tree(tuple(tokens), tuple(sorted(nodes, key=lambda node: (node.start, -node.end))))

    @staticmethod
    def fallback(tokens: Sequence[str], tags: Sequence[str]) -> "Tree":
        preterminals = (Span(position, position + 1, tag) for position, tag in enumerate(tags))
        return Tree(tuple(tokens), (Span(0, len(tokens), FALLBACK), *preterminals))

    @property
    def label(self) -> str:
        return self.nodes[0].label

    @property
    def is_fallback(self) -> bool:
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
        """What a notebook shows. The imports wait because drawing itself needs this class."""
        from neuralseq.corpus.drawing import to_html
        from neuralseq.corpus.sentence import Sentence

        return to_html(Sentence(list(self.tokens), tree=self))


def escape(text: str) -> str:
    """A token or label as it is written between brackets."""
    return text.translate(_ESCAPE)


def _without_function_tags(node: Span) -> Span:
    label = _FUNCTION_TAGS.sub("", node.label)
    return node if label == node.label else replace(node, label=label)
