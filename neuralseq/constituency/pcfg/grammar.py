"""Probabilistic context-free grammars: their rules, NLTK's file notation, and a normal form for CKY."""

import random
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError
from neuralseq.formats.lines import read_lines
from neuralseq.structures.chart.grammar import NormalForm

# One piece of a line in a grammar file.
_PIECE = re.compile(
    r"""\s*(?:(?P<arrow>->)|(?P<bar>\|)|\[\s*(?P<probability>[^\]]*?)\s*\]|(?P<comment>\#.*)
    |(?P<quote>["'])(?P<word>(?:(?!(?P=quote)).)+)(?P=quote)|(?P<symbol>(?:(?!->)[^\s|\[\]"'])+))""",
    re.VERBOSE,
)
_TOLERANCE = 0.01  # How far a symbol's probabilities may sum from 1, after rounding. NLTK allows the same.
_MAX_SAMPLED_NODES = 100_000

_Rules = dict[tuple[int, ...], float]
"""The probability of each rule over numbered symbols, keyed by (parent, *children)."""


class Word(NamedTuple):
    """A terminal symbol of a grammar. A non-terminal is a plain string."""

    text: str


class Rule(NamedTuple):
    """A production `parent -> children`, with its probability given the parent."""

    parent: str
    children: tuple[str | Word, ...]
    probability: float

    def to_json(self) -> list[Any]:
        """Return the rule as JSON data, such as `["VP", [{"word": "saw"}, "NP"], 0.4]`."""
        children = [{"word": child.text} if isinstance(child, Word) else child for child in self.children]
        return [self.parent, children, self.probability]

    @staticmethod
    def from_json(data: list[Any]) -> "Rule":
        """Return the rule that `to_json` turned into `data`."""
        parent, saved, probability = data
        children = (child if isinstance(child, str) else Word(child["word"]) for child in saved)
        return Rule(parent, tuple(children), probability)


@dataclass
class Grammar:
    """A probabilistic context-free grammar, whose rules may have any number of children.

    Attributes:
        start: The start symbol.
        rules: The productions.
        labels: The label that a symbol has in a tree, if it differs from the symbol's name. None means that
            the symbol gets no node, as when binarisation added it.
    """

    start: str
    rules: list[Rule]
    labels: dict[str, str | None] = field(default_factory=dict)

    def label(self, symbol: str) -> str | None:
        """Return the label that `symbol` has in a tree, or None if it gets no node."""
        return self.labels.get(symbol, symbol)

    def sample(self, generator: random.Random) -> Tree:
        """Return a tree drawn from the grammar with `generator`. Constituents with no words are left out.

        Raises:
            DataError: If the tree grows so large that it may never be finished.
        """
        tokens: list[str] = []
        opened: list[tuple[int, str | None]] = []  # Each node's start and label.
        ends: dict[int, int] = {}
        # An integer closes the node with that index in `opened`.
        pending: list[str | Word | int] = [self.start]
        while pending:
            piece = pending.pop()
            if isinstance(piece, Word):
                tokens.append(piece.text)
            elif isinstance(piece, int):
                ends[piece] = len(tokens)
            elif len(opened) == _MAX_SAMPLED_NODES:
                raise DataError(f"a sampled tree reached {len(opened):,} nodes; sampling may never end")
            else:
                rules = self.rules_of[piece]
                [rule] = generator.choices(rules, [rule.probability for rule in rules])
                pending += [len(opened), *reversed(rule.children)]
                opened.append((len(tokens), self.label(piece)))
        spans = ((start, ends[index], label) for index, (start, label) in enumerate(opened))
        nodes = (Span(start, end, label) for start, end, label in spans if label is not None and end > start)
        return Tree(tuple(tokens), tuple(nodes)) if tokens else Tree.fallback([], [])

    @cached_property
    def rules_of(self) -> dict[str, list[Rule]]:
        """The rules, grouped by their parent symbol."""
        rules = defaultdict(list)
        for rule in self.rules:
            rules[rule.parent].append(rule)
        return rules


def read_grammar(path: str) -> Grammar:
    """Read a grammar from a file in NLTK's notation, with rules such as `VP -> V NP [0.7] | 'sleeps' [0.3]`.

    The start symbol is the parent of the first rule, unless a line such as `%start S` names another.

    Raises:
        DataError: If a line cannot be read, a symbol has no rules, or its probabilities do not sum to 1.
    """
    start, rules, continued = None, [], ""
    defined: dict[str, str] = {}  # The location of each symbol's first rule.
    used: dict[str, str] = {}  # The location of each symbol's first use.
    for number, line in enumerate(read_lines(path), 1):
        line, continued, where = (continued + line).strip(), "", f"{path}, line {number}"
        if line.startswith("#"):
            continue
        if line.endswith("\\"):
            continued = line[:-1] + " "
        elif directive := re.fullmatch(r"%\s*start\s+(\S+)\s*(#.*)?", line):
            start = directive[1]
            used.setdefault(start, where)
        elif line:
            for rule in _read_rules(line, where):
                rules.append(rule)
                defined.setdefault(rule.parent, where)
                for child in rule.children:
                    if isinstance(child, str):
                        used.setdefault(child, where)
    if continued or not rules:
        raise DataError(f"{path} {'ends in the middle of a rule' if continued else 'holds no rules'}")
    grammar = Grammar(start or rules[0].parent, rules)
    for symbol, where in used.items():
        if symbol not in defined:
            raise DataError(f"{where}: {symbol} has no rules; if it is a word, put it in quotes")
    for symbol, where in defined.items():
        if abs((total := sum(rule.probability for rule in grammar.rules_of[symbol])) - 1) > _TOLERANCE:
            raise DataError(f"{where}: the probabilities of {symbol} add up to {total:g}, not 1")
    return grammar


def _read_rules(line: str, where: str) -> list[Rule]:
    """Return a rule for each alternative in one `line` of a grammar. `where` locates the line in errors."""
    pieces, position = [], 0
    while position < len(line):
        if not (piece := _PIECE.match(line, position)):
            raise DataError(f"{where}: cannot read {line[position:].strip()!r}; is a quote or [ unclosed?")
        pieces += [] if piece["comment"] else [piece]
        position = piece.end()
    arrows = [number for number, piece in enumerate(pieces) if piece["arrow"]]
    if arrows != [1] or not pieces[0]["symbol"]:
        raise DataError(f"{where}: expected a rule such as S -> NP VP [1.0], got {line[:80]!r}")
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
            raise DataError(f"{where}: each right-hand side needs one probability, as [0.5]; got {numbers}")
        children = (p["symbol"] or Word(p["word"]) for p in alternative if p["probability"] is None)
        rules.append(Rule(pieces[0]["symbol"], tuple(children), float(numbers[0])))
    return rules


@dataclass
class NumberedGrammar:
    """A grammar in the normal form that CKY needs, with tables that link its symbols to words and labels."""

    rules: NormalForm  # The binary and unary rules.
    numbers: dict[str, int]  # The number of each non-terminal of the original grammar.
    labels: list[str | None]  # Each symbol's label in a tree, or None if it gets no node.
    words: dict[str, dict[int, float]]  # For each word, the probability that each symbol produces it.
    empty: float  # The probability of the sentence with no words.

    def leaves(self, tokens: Sequence[str]) -> np.ndarray:
        """Return [tokens, symbols]: the log-probability that each symbol produces each of `tokens`."""
        leaves = np.full((len(tokens), self.rules.size), -np.inf)
        for row, token in zip(leaves, tokens, strict=True):
            producers = self.words.get(token, {})
            row[list(producers)] = np.log(list(producers.values()))
        return leaves


def normalise(grammar: Grammar) -> NumberedGrammar:
    """Convert a grammar to binary and unary rules, without changing the probability of any sentence.

    A word in a longer rule gets a symbol of its own, long rules are binarised from the right, and empty rules
    are folded into the rules that use them. Unlike in Chomsky normal form, unary rules stay, so that trees
    keep their nodes; the chart follows chains of them.
    """
    numbers: dict[object, int] = {grammar.start: 0}
    rules: _Rules = defaultdict(float)
    words: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def number(symbol: object) -> int:
        if isinstance(symbol, Word):
            words[symbol.text][numbers.setdefault(symbol, len(numbers))] = 1.0
        return numbers.setdefault(symbol, len(numbers))

    for parent, children, probability in grammar.rules:
        if len(children) == 1 and isinstance(children[0], Word):
            if probability > 0:
                words[children[0].text][number(parent)] += probability
            continue
        symbols = list(map(number, children))
        while len(symbols) > 2:
            pair = symbols.pop(-2), symbols.pop()
            symbols.append(number(pair))
            rules[symbols[-1], *pair] = 1.0
        rules[number(parent), *symbols] += probability

    empty = _empty_probabilities(rules, len(numbers))
    for rule, probability in list(rules.items()):
        for kept, dropped in permutations(rule[1:], 2):  # Only a binary rule has two children.
            if empty[dropped]:
                rules[rule[0], kept] += probability * empty[dropped]
    names = {symbol: index for symbol, index in numbers.items() if isinstance(symbol, str)}
    labels = [grammar.label(symbol) if isinstance(symbol, str) else None for symbol in numbers]
    return NumberedGrammar(NormalForm(len(numbers), 0, rules), names, labels, dict(words), empty[0])


def _empty_probabilities(rules: _Rules, size: int) -> list[float]:
    """Return the probability that each of the `size` symbols derives the empty string.

    This is the least fixed point of `rules`, found by iteration.
    """
    empty = [0.0] * size
    for _ in range(10_000):
        before, empty = empty, [0.0] * size
        for (parent, *children), probability in rules.items():
            for child in children:
                probability *= before[child]
            empty[parent] += probability
        if np.allclose(before, empty, rtol=1e-14, atol=0):
            break
    return empty
