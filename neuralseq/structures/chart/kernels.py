"""Kernels for the CKY and inside-outside algorithms, with a grammar's rules and a score for each span.

A PCFG has many symbols and no span scores. A neural chart parser has span scores and one symbol.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel


class Rules(NamedTuple):
    """The binary and unary rules of a grammar over numbered symbols, with scores in log space."""

    binary: ndarray  # [rules, (parent, left, right)]
    binary_scores: ndarray  # [rules]
    unary: ndarray  # [rules, (parent, child)]; for a sum, one rule for all the chains between two symbols
    unary_scores: ndarray  # [rules]


@kernel
def fill_chart(rules: Rules, leaves: ndarray, spans: ndarray, maximise: bool) -> ndarray:
    """Run CKY or the inside algorithm over a batch, and return the chart [symbol, width, start, batch].

    All the spans of one width, in all the sentences, lie in one row. So a rule and a split make one long
    loop that vectorises. Entries for spans that run past the end are never written.

    Args:
        rules: The grammar.
        leaves: [symbol, token, batch], the score with which each symbol produces each token.
        spans: [width, start, batch], a score that is added once to every symbol over a span.
        maximise: True for the best score of each symbol over each span (CKY), and false for the log-sum of
            all its derivations (the inside algorithm).
    """
    size, length, batch = leaves.shape
    chart = np.empty((size, length + 1, length * batch), leaves.dtype)
    scratch, totals = np.empty(length * batch, leaves.dtype), np.empty(length * batch)
    # The range of span widths that each symbol has derived so far, which limits the splits to try. A part of
    # speech has only width 1, so a rule that uses one has a single split.
    narrowest, widest = np.full(size, length + 1), np.zeros(size, np.int64)

    for width in range(1, length + 1):
        count = (length - width + 1) * batch
        cells, best = chart[:, width], scratch[:count]
        for symbol in range(size):
            chart[symbol, width, :count] = -np.inf
            if width == 1:
                chart[symbol, 1] = leaves[symbol].ravel()
        for rule, score in enumerate(rules.binary_scores):
            parent, left, right = rules.binary[rule, 0], rules.binary[rule, 1], rules.binary[rule, 2]
            splits = range(
                max(narrowest[left], width - widest[right]), min(widest[left], width - narrowest[right]) + 1
            )
            cell = chart[parent, width, :count]
            if maximise:
                for split in splits:
                    _maximise_into(
                        cell, chart[left, split], chart[right, width - split, split * batch :], score
                    )
                continue
            best[:], totals[:count] = -np.inf, 0.0
            for split in splits:
                _maximise_into(best, chart[left, split], chart[right, width - split, split * batch :], score)
            for split in splits:
                first, second = chart[left, split], chart[right, width - split, split * batch :]
                for i in range(count):
                    totals[i] += np.exp(first[i] + second[i] + score - best[i]) if best[i] > -np.inf else 0.0
            for i in range(count if len(splits) else 0):
                cell[i] = np.logaddexp(cell[i], best[i] + np.log(totals[i]))
        _apply_unary_rules(rules, cells[:, :count], maximise)

        span_scores = spans[width].ravel()
        for symbol in range(size):
            cell, found = chart[symbol, width], False
            for i in range(count):
                cell[i] += span_scores[i]
                found |= cell[i] != -np.inf
            if found:
                narrowest[symbol], widest[symbol] = min(narrowest[symbol], width), width
    return chart.reshape(size, length + 1, length, batch)


@kernel
def _maximise_into(cell: ndarray, first: ndarray, second: ndarray, score: float) -> None:
    """Replace each entry of `cell` by `first + second + score` where that is larger.

    Args:
        cell: [spans], the parent's scores. Updated in place.
        first: [spans or more], the left child's scores.
        second: [spans or more], the right child's scores.
        score: The score of the rule.
    """
    # Adding a zero that the compiler cannot see through stops it from storing only what has changed. Its
    # masked stores are several times slower on AMD processors.
    zero = np.float32(0) * score
    for i in range(len(cell)):
        cell[i] = max(cell[i], first[i] + second[i] + score) + zero


@kernel
def _apply_unary_rules(rules: Rules, cells: ndarray, maximise: bool) -> None:
    """Add the derivations that end in unary rules to the cells of one span width.

    Args:
        rules: The grammar.
        cells: [symbol, spans], the scores from binary rules and tokens. Updated in place.
        maximise: True to keep the best score, and false to sum.
    """
    below = cells if maximise else cells.copy()
    # No rule scores above 0, so a cycle of rules never improves a maximum, and this loop ends.
    improved = True
    while improved:
        improved = False
        for rule, score in enumerate(rules.unary_scores):
            parent, child = rules.unary[rule, 0], rules.unary[rule, 1]
            for i in range(cells.shape[1]):
                total = below[child, i] + score
                if not maximise:
                    cells[parent, i] = np.logaddexp(cells[parent, i], total)
                elif total > cells[parent, i]:
                    cells[parent, i], improved = total, True


@kernel
def span_marginals(inside: ndarray, spans: ndarray, length: int, out: ndarray) -> None:
    """Run the outside pass for one sentence and one symbol, passing each span's probability to its children.

    Args:
        inside: [width, start], the inside scores from `fill_chart`.
        spans: [width, start], the spans' own scores.
        length: The number of tokens.
        out: [start, end], zeroed. The probability of each span is written to it.
    """
    out[0, length] = inside[length, 0] > -np.inf
    for width in range(length, 1, -1):
        for start in range(length - width + 1):
            end, base = start + width, spans[width, start] - inside[width, start]
            for split in range(start + 1, end if out[start, end] > 0 else 0):
                share = out[start, end] * np.exp(
                    inside[split - start, start] + inside[end - split, split] + base
                )
                out[start, split] += share
                out[split, end] += share


@kernel
def best_spans(best: ndarray, length: int, out: ndarray) -> None:
    """Backtrack through the CKY chart of one sentence and one symbol, and mark the best tree's spans.

    Args:
        best: [width, start], the best scores from `fill_chart`.
        length: The number of tokens.
        out: bool [start, end], all false. It is set to true at the tree's spans.
    """
    pending = [(0, length)]
    while pending:
        start, end = pending.pop()
        out[start, end] = True
        top, choice = -np.inf, start + 1
        for split in range(start + 1, end):
            score = best[split - start, start] + best[end - split, split]
            if score > top:
                top, choice = score, split
        if end - start > 1:
            pending.extend([(start, choice), (choice, end)])
