"""Probabilistic context-free grammars, and NLTK's notation for them."""

import random
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError
from neuralseq.formats.lines import read_lines

_PIECE = re.compile(
    r"""\s*(?:(?P<arrow>->)|(?P<bar>\|)|\[\s*(?P<probability>[^\]]*?)\s*\]|(?P<comment>\#.*)
    |(?P<quote>["'])(?P<word>(?:(?!(?P=quote)).)+)(?P=quote)|(?P<symbol>(?:(?!->)[^\s|\[\]"'])+))""",
    re.VERBOSE,
)
_TOLERANCE = 0.01  # NLTK's, for probabilities that were rounded.
_MOST_SAMPLED_NODES = 100_000


class Word(NamedTuple):
    """A terminal. A plain string is a non-terminal."""

    text: str


class Rule(NamedTuple):
    parent: str
    children: tuple[str | Word, ...]
    probability: float

    def to_json(self) -> list[Any]:
        """As `["VP", [{"word": "saw"}, "NP"], 0.4]`."""
        children = [{"word": child.text} if isinstance(child, Word) else child for child in self.children]
        return [self.parent, children, self.probability]

    @staticmethod
    def from_json(data: list[Any]) -> "Rule":
        parent, saved, probability = data
        children = (child if isinstance(child, str) else Word(child["word"]) for child in saved)
        return Rule(parent, tuple(children), probability)


@dataclass
class Grammar:
    """`labels` has what a tree shows for a symbol, where that is not its name; None shows no node."""

    start: str
    rules: list[Rule]
    labels: dict[str, str | None] = field(default_factory=dict)

    def label(self, symbol: str) -> str | None:
        return self.labels.get(symbol, symbol)

    def sample(self, generator: random.Random) -> Tree:
        """A tree drawn from the grammar. Constituents with no words are left out."""
        tokens: list[str] = []
        opened: list[tuple[int, str | None]] = []
        ends: dict[int, int] = {}
        pending: list[str | Word | int] = [self.start]  # A number closes that node.
        while pending:
            piece = pending.pop()
            if isinstance(piece, Word):
                tokens.append(piece.text)
            elif isinstance(piece, int):
                ends[piece] = len(tokens)
            elif len(opened) == _MOST_SAMPLED_NODES:
                raise DataError(f"a sampled tree passed {len(opened):,} nodes; the grammar may never end")
            else:
                rules = self.rules_of[piece]
                [rule] = generator.choices(rules, [rule.probability for rule in rules])
                pending += [len(opened), *reversed(rule.children)]
                opened.append((len(tokens), self.label(piece)))
        nodes = (
            Span(s, ends[n], label)
            for n, (s, label) in enumerate(opened)
            if label is not None and ends[n] > s
        )
        return Tree(tuple(tokens), tuple(nodes)) if tokens else Tree.fallback([], [])

    @cached_property
    def rules_of(self) -> dict[str, list[Rule]]:
        rules = defaultdict(list)
        for rule in self.rules:
            rules[rule.parent].append(rule)
        return rules


def read_grammar(path: str) -> Grammar:
    """Rules such as `VP -> V NP [0.7] | 'sleeps' [0.3]`. The first parent starts, or `%start`."""
    start, rules, carried = None, [], ""
    defined: dict[str, str] = {}
    used: dict[str, str] = {}
    for number, line in enumerate(read_lines(path), 1):
        line, carried, place = (carried + line).strip(), "", f"{path}, line {number}"
        if line.startswith("#"):
            continue
        if line.endswith("\\"):
            carried = line[:-1] + " "
        elif directive := re.fullmatch(r"%\s*start\s+(\S+)\s*(#.*)?", line):
            start = directive[1]
            used.setdefault(start, place)
        elif line:
            for rule in _read_rules(line, place):
                rules.append(rule)
                defined.setdefault(rule.parent, place)
                for child in rule.children:
                    if isinstance(child, str):
                        used.setdefault(child, place)
    if carried or not rules:
        raise DataError(f"{path} {'ends in the middle of a rule' if carried else 'holds no rules'}")
    grammar = Grammar(start or rules[0].parent, rules)
    for symbol, place in used.items():
        if symbol not in defined:
            raise DataError(f"{place}: {symbol} has no rules; if it is a word, put it in quotes")
    for symbol, place in defined.items():
        if abs((total := sum(rule.probability for rule in grammar.rules_of[symbol])) - 1) > _TOLERANCE:
            raise DataError(f"{place}: the probabilities of {symbol} add up to {total:g}, not 1")
    return grammar


def _read_rules(line: str, place: str) -> list[Rule]:
    pieces, position = [], 0
    while position < len(line):
        if not (piece := _PIECE.match(line, position)):
            raise DataError(f"{place}: cannot read {line[position:].strip()!r}; is a quote or bracket open?")
        pieces += [] if piece["comment"] else [piece]
        position = piece.end()
    arrows = [number for number, piece in enumerate(pieces) if piece["arrow"]]
    if arrows != [1] or not pieces[0]["symbol"]:
        raise DataError(f"{place}: expected a rule such as S -> NP VP [1.0], got {line[:80]!r}")
    alternatives: list[list[re.Match[str]]] = [[]]
    for piece in pieces[2:]:
        if piece["bar"]:
            alternatives.append([])
        else:
            alternatives[-1].append(piece)
    rules = []
    for alternative in alternatives:
        numbers = [piece["probability"] for piece in alternative if piece["probability"] is not None]
        if len(numbers) != 1 or not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", numbers[0]):
            raise DataError(f"{place}: each right-hand side needs one probability, as [0.5]; got {numbers}")
        children = (p["symbol"] or Word(p["word"]) for p in alternative if p["probability"] is None)
        rules.append(Rule(pieces[0]["symbol"], tuple(children), float(numbers[0])))
    return rules
