"""Any grammar in the form that the chart takes, with every sentence's probability unchanged."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from neuralseq.constituency.pcfg.grammar import Grammar, Word
from neuralseq.structures.chart.grammar import NormalForm

_Rules = dict[tuple[int, ...], float]


@dataclass
class NumberedGrammar:
    """A normal form, with what ties its symbols to words and to the labels of trees."""

    rules: NormalForm
    numbers: dict[str, int]
    labels: list[str | None]  # None for a symbol that shows no node.
    words: dict[str, dict[int, float]]  # The probability that each symbol produces the word.
    empty: float  # The probability of the sentence with no words.

    def leaves(self, tokens: Sequence[str]) -> np.ndarray:
        """[tokens, symbols], in logs."""
        leaves = np.full((len(tokens), self.rules.size), -np.inf)
        for row, token in zip(leaves, tokens, strict=True):
            producers = self.words.get(token, {})
            row[list(producers)] = np.log(list(producers.values()))
        return leaves


def normalise(grammar: Grammar) -> NumberedGrammar:
    """Give words in longer rules a symbol, split long rules from the right, and fold empty rules away.

    Unary rules stay, so that trees keep their nodes; the chart follows them.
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
        for kept, vanished in permutations(rule[1:], 2):  # Only a binary rule has two children.
            if empty[vanished]:
                rules[rule[0], kept] += probability * empty[vanished]
    names = {symbol: place for symbol, place in numbers.items() if isinstance(symbol, str)}
    labels = [grammar.label(symbol) if isinstance(symbol, str) else None for symbol in numbers]
    return NumberedGrammar(NormalForm(len(numbers), 0, rules), names, labels, dict(words), empty[0])


def _empty_probabilities(rules: _Rules, size: int) -> list[float]:
    """The probability that each symbol produces no words: the least fixed point of the rules."""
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
