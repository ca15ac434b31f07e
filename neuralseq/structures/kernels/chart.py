"""The CYK recursion for one sentence, over a grammar's symbols and with a score for each span.

A PCFG has many symbols and no span scores. A neural chart parser has span scores and one symbol.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from neuralseq.structures.kernels import kernel


class Rules(NamedTuple):
    """A grammar in normal form, with log weights. Binary rules are in order of their left child."""

    first_rule: ndarray  # [symbols + 1]: where the binary rules with each left child begin
    right: ndarray  # [binary rules]
    parent: ndarray
    score: ndarray
    unary_child: ndarray  # [unary rules]; for a sum, one rule for all the chains between two symbols
    unary_parent: ndarray
    unary_score: ndarray


@kernel
def fill(rules: Rules, leaves: ndarray, spans: ndarray, maximise: bool) -> ndarray:
    """[end, symbol, start]: the best score of each symbol over each span, or the log-sum of all.

    Args:
        leaves: [tokens, symbols], the score of each symbol's producing each token.
        spans: [start, end], added once to everything over a span.
    """
    length, size = leaves.shape
    # With the start last in one table and the end last in the other, a rule's splits lie along both rows.
    by_end = np.full((length + 1, size, length), -np.inf, leaves.dtype)
    by_start = np.empty((size, length + 1), leaves.dtype)  # For the current start only.
    # How far each symbol can reach from either side. Most can meet at few splits or none.
    shortest, longest = np.empty(size, np.int32), np.empty(size, np.int32)
    latest, earliest = np.full((length + 1, size), -1, np.int32), np.empty((length + 1, size), np.int32)
    cell = np.empty(size, leaves.dtype)
    first_rule, rights, parents, scores = rules.first_rule, rules.right, rules.parent, rules.score

    for start in range(length - 1, -1, -1):
        longest[:] = -1
        for end in range(start + 1, length + 1):
            for symbol in range(size):
                cell[symbol] = leaves[start, symbol] if end == start + 1 else -np.inf
            for left in range(size):
                for rule in range(first_rule[left], first_rule[left + 1] if longest[left] > 0 else 0):
                    right = rights[rule]
                    last = min(longest[left], latest[end, right])
                    if last < shortest[left]:
                        continue
                    first, best = max(shortest[left], earliest[end, right]), -np.inf
                    for split in range(first, last + 1):
                        score = by_start[left, np.uintp(split)] + by_end[end, right, np.uintp(split)]
                        best = score if score > best else best
                    parent = parents[rule]
                    if maximise:
                        cell[parent] = max(cell[parent], best + scores[rule])
                    elif best > -np.inf:
                        total = 0.0
                        for split in range(first, last + 1):
                            total += np.exp(by_start[left, split] + by_end[end, right, split] - best)
                        cell[parent] = np.logaddexp(cell[parent], best + np.log(total) + scores[rule])
            _apply_unary_rules(rules, cell, maximise)
            for symbol in range(size):
                score = cell[symbol] + spans[start, end]
                if first_rule[symbol] < first_rule[symbol + 1]:
                    by_start[symbol, end] = score
                if score > -np.inf:
                    by_end[end, symbol, start] = score
                    shortest[symbol] = end if longest[symbol] < 0 else shortest[symbol]
                    longest[symbol] = end
                    latest[end, symbol], earliest[end, symbol] = max(latest[end, symbol], start), start
    return by_end


@kernel
def _apply_unary_rules(rules: Rules, cell: ndarray, maximise: bool) -> None:
    children, parents, scores = rules.unary_child, rules.unary_parent, rules.unary_score
    if not maximise:
        below = cell.copy()
        for rule in range(len(scores)):
            cell[parents[rule]] = np.logaddexp(cell[parents[rule]], below[children[rule]] + scores[rule])
        return
    # No rule scores above 0, so going round a cycle never helps and this ends.
    improved = True
    while improved:
        improved = False
        for rule in range(len(scores)):
            score = cell[children[rule]] + scores[rule]
            if score > cell[parents[rule]]:
                cell[parents[rule]], improved = score, True


@kernel
def span_marginals(inside: ndarray, spans: ndarray, out: ndarray) -> None:
    """Hand each span's probability down to its children. `inside` is [end, start], of one symbol."""
    length = inside.shape[1]
    out[0, length] = inside[length, 0] > -np.inf
    for width in range(length, 1, -1):
        for start in range(length - width + 1):
            end = start + width
            for split in range(start + 1, end if out[start, end] > 0 else 0):
                log_share = inside[split, start] + inside[end, split] + spans[start, end] - inside[end, start]
                share = out[start, end] * np.exp(log_share)
                out[start, split] += share
                out[split, end] += share


@kernel
def best_spans(best: ndarray, out: ndarray) -> None:
    """Mark the spans of the best tree. `best` is [end, start], of one symbol."""
    pending = [(0, best.shape[1])]
    while pending:
        start, end = pending.pop()
        out[start, end] = True
        if end - start > 1:
            split = start + 1 + int(np.argmax(best[start + 1 : end, start] + best[end, start + 1 : end]))
            pending.extend([(start, split), (split, end)])
