"""Counting a grammar from trees, with the refinements of Klein and Manning (2003)."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from neuralseq.constituency.grammar import Grammar, Rule, Word
from neuralseq.corpus.tree import Tree

# Symbols are joined with characters that no label can hold.
_START = "(start)"
Counts = dict[str, dict[str, int]]
"""For each word, how often each preterminal symbol produced it."""


def count_grammar(
    trees: Iterable[Tree], *, parents: int, tag_parents: int, siblings: int | None
) -> tuple[Grammar, Counts]:
    """The rules by relative frequency, but for those that produce words, which are returned as counts.

    Args:
        parents: How many ancestors' labels a phrase's symbol includes.
        tag_parents: The same for a preterminal.
        siblings: How many earlier children the choice of the next depends on; None for all of them.
    """
    rules: Counter[tuple[str, ...]] = Counter()
    words: Counts = defaultdict(Counter)
    labels: dict[str, str | None] = {_START: None}
    for tree in map(Tree.without_function_tags, trees):
        children, symbols = tree.children, []
        lineages: list[tuple[str, ...]] = []
        for node, parent, below in zip(tree.nodes, tree.parents, children, strict=True):
            ancestors = lineages[parent] if parent >= 0 else ()
            lineages.append((node.label, *ancestors[: max(parents, tag_parents)]))
            # A tag is marked, as it may share its name with a phrase.
            kept, mark = (parents, "") if below else (tag_parents, "()")
            symbols.append(" ".join((node.label, *ancestors[:kept])) + mark)
            labels[symbols[-1]] = node.label
        rules[_START, symbols[0]] += 1
        for node, symbol, below in zip(tree.nodes, symbols, children, strict=True):
            if not below:
                words[tree.tokens[node.start]][symbol] += 1
                continue
            maker = symbol
            for made, child in enumerate(below[:-2], 1):
                recent = below[0 if siblings is None else max(0, made - siblings) : made]
                rest = f"{symbol}({' '.join(tree.nodes[sibling].label for sibling in recent)} ...)"
                rules[maker, symbols[child], rest] += 1
                maker, labels[rest] = rest, None
            rules[maker, *(symbols[child] for child in below[-2:])] += 1

    totals: Counter[str] = Counter()
    for rule, count in rules.items():
        totals[rule[0]] += count
    counted = [Rule(rule[0], rule[1:], count / totals[rule[0]]) for rule, count in rules.items()]
    return Grammar(_START, counted, labels), dict(words)


def word_rules(counts: Counts) -> list[Rule]:
    totals: Counter[str] = Counter()
    for symbols in counts.values():
        totals.update(symbols)
    return [
        Rule(symbol, (Word(word),), count / totals[symbol])
        for word, symbols in counts.items()
        for symbol, count in symbols.items()
    ]
