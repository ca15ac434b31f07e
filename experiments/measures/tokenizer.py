"""Measurements of the rule-based tokenizer (`Splitter`), with and without a training vocabulary.

The paths that these functions take alternate between training and test files.
"""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean

from neuralseq import Sentence, Splitter
from neuralseq.formats.conllu import ConlluSource
from neuralseq.formats.offsets import with_offsets

from ..processes import Row
from .tagging import corpus_pairs, vocabulary

Ranges = set[tuple[int, int]]


def raw_text(*paths: Path) -> Iterator[Row]:
    """Yield the word and sentence F1 (of exact character ranges) on each treebank's running text."""
    for row, splitter, gold in _cases(paths):
        text, words, sentences = _running_text(gold)
        started = time.process_time()
        found = list(splitter.split(text))
        speed = sum(map(len, found)) / (time.process_time() - started)
        yield row | {
            "Words": _f1(words, {word for sentence in found for word in sentence.offsets}),
            "Sentences": _f1(sentences, {(s.text_start, s.text_start + len(s.text)) for s in found}),
            "Tokens per second": f"{speed:,.0f}",
        }


def tokenised_text(*paths: Path) -> Iterator[Row]:
    """Yield the share of already tokenised sentences that the tokenizer leaves unchanged."""
    for row, splitter, gold in _cases(paths):
        found = splitter.tokenise(" ".join(sentence.tokens) for sentence in gold)
        share = fmean(ours.tokens == theirs.tokens for ours, theirs in zip(found, gold, strict=True))
        yield row | {"Sentences unchanged": f"{share:.1%}"}


def _cases(paths: tuple[Path, ...]) -> Iterator[tuple[Row, Splitter, list[Sentence]]]:
    """Yield the first cells of a row, a tokenizer and the gold sentences, twice for each corpus."""
    for name, train, gold in corpus_pairs(paths):
        yield {"Corpus": name, "Vocabulary": "its training set"}, Splitter(vocabulary(train)), gold
        yield {"Corpus": name, "Vocabulary": "none"}, Splitter(), gold


def _running_text(sentences: Iterable[Sentence]) -> tuple[str, Ranges, Ranges]:
    """Join CoNLL-U sentences into one text, with a blank line between paragraphs.

    Returns:
        The text, the character ranges of its words, and the character ranges of its sentences.
    """
    text, words, ranges = "", set(), set()
    for sentence in map(with_offsets, sentences):
        assert isinstance(sentence.source, ConlluSource)
        block = sentence.source.block
        text += "\n\n" if "# newpar" in block or "# newdoc" in block else " "
        words |= {(len(text) + start, len(text) + end) for start, end in sentence.offsets}
        ranges.add((len(text), len(text) + len(sentence.text)))
        text += sentence.text
    return text, words, ranges


def _f1(gold: Ranges, found: Ranges) -> str:
    """Return the F1 of the ranges that were found, as a formatted percentage."""
    return f"{200 * len(gold & found) / (len(gold) + len(found)):.2f}"
