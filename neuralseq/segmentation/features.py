"""The features from which a tokenizer decides what follows each grapheme.

A feature is a conjunction of attributes, hashed to a row of the weights (the hashing trick). A template names
the attributes, each with an optional offset. For example, `letter-1 letter` is the bigram that ends at the
grapheme. A model saves its templates, so attributes may be added, but never changed.

A *run* is a string of letters and digits in a script that has spaces, or any other single grapheme. An offset
counts graphemes for the first row below, and runs for the rows from `word` on. The others take no offset.

| Attribute                        | Value                                                                |
|----------------------------------|----------------------------------------------------------------------|
| `letter`, `base`, `shape`        | The grapheme in lower case; without its combining marks; its `Shape` |
| `gap`                            | Whether a paragraph break, a space, a new run or neither is next     |
| `head`, `tail`                   | The run up to and including the grapheme, and the rest of it         |
| `ending`, `starting`, `crossing` | The length and frequency of the longest training word that does so   |
| `chunk`                          | Which of `@/.:` the text between the nearest spaces has              |
| `word`, `suffix`                 | The run, and its last two graphemes                                  |
| `form`                           | Its first and last shape, any space before it, and if it is short    |
| `tag`, `case`                    | Its usual tag and case in the training data. A mark is its own tag   |
| `since_stop`, `until_stop`       | Its distance from the last and the next stop or paragraph break      |
| `opener`                         | The first run after the last stop or paragraph break                 |
| `brackets`                       | Whether a bracket was opened shortly before, and is still open       |

The endings `_bases`, `_tag` and `_length` select that property of a stretch of text.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Self
from zlib import crc32

import numpy as np

from neuralseq.batching import pad
from neuralseq.jit import use_kernels
from neuralseq.segmentation.graphemes import MULTIPLIER, Graphemes, Hashes, Integers, Shape, SubstringHashes

TEMPLATES = (
    # Character n-grams.
    "gap",
    "letter-1",
    "letter",
    "letter+1",
    "letter+2",
    "letter-2 letter-1",
    "letter-1 letter",
    "letter letter+1",
    "letter+1 letter+2",
    "letter-2 letter-1 letter",
    "letter-1 letter letter+1",
    "letter letter+1 letter+2",
    "letter+1 letter+2 letter+3",
    "base base+1",
    "base-1 base base+1 base+2",
    "base-3 base-2 base-1 base base+1",
    "base base+1 base+2 base+3 base+4",
    "shape shape+1",
    "shape-1 shape shape+1 shape+2",
    "shape-1 letter shape+1 shape+2",
    "shape letter+1 shape+2",
    "shape-3 shape-2 shape-1 letter shape+1 shape+2 shape+3",
    # The two sides of the run that the grapheme is in.
    "gap head",
    "gap tail",
    "gap head_bases tail_bases",
    "gap head_bases tail_tag",
    "gap tail_bases head_tag",
    "gap head_tag tail_tag",
    # The training words that end after the grapheme, start after it, or go on across it.
    "gap ending",
    "gap starting",
    "gap crossing",
    "gap ending_length starting_length crossing_length",
    "gap ending_tag starting_tag crossing_tag",
    "gap letter starting_tag crossing_length",
    # The runs around it.
    "gap word-1",
    "gap word+1 form+1",
    "gap word+2",
    "gap word-1 word form+1",
    "gap word word+1",
    "gap word word+1 word+2",
    "gap word suffix-1",
    "gap word suffix+1",
    "gap word tag-1",
    "gap word tag-2 tag-1",
    "gap word tag+1 form+1",
    "gap word tag-1 tag+1",
    "gap word+1 word+2 form+2",
    "gap word+1 tag tag+2",
    "gap word form-1 form+1",
    "gap form form+1 case+1",
    "gap form-1 form form+1 form+2",
    "gap form-2 form-1 form form+1",
    "gap tag tag+1 form+1",
    "gap tag-1 tag form+1 case+1",
    "gap form+1 tag+1 tag+2 form+2",
    "gap word case-1 form-1 case+1 form+1",
    # The white-space-separated chunk that it is in, and the clause.
    "gap chunk letter",
    "gap chunk letter+1",
    "gap form+1 since_stop until_stop",
    "gap word form+1 since_stop",
    "gap word brackets form+1",
    "gap form+1 opener since_stop",
)

_TERM = re.compile(r"([a-z_]+)([-+]\d+)?")
_LONGEST_MATCH = 16  # In graphemes.
_FILTER_BITS = 20
_CLAUSE_RUNS = 24  # How far the attributes of a clause look.
_DISTANCES = np.array([1, 2, 3, 4, 6, 9, 14, _CLAUSE_RUNS])
_FREQUENCY, _CASE, _TAG = range(3)


class Lexicon:
    """What the training data says about each of its words: how frequent it is, its case and its usual tag.

    Args:
        keys: [words], the sorted hashes of the words.
        entries: [words + 1, 3], the three classes of each word. The first row is for unknown words.
    """

    def __init__(self, keys: Hashes, entries: Integers) -> None:
        self.keys, self.entries = keys, entries
        # Most substrings are no word, and this table shows it faster than a binary search.
        self._filter = np.zeros(1 << _FILTER_BITS, bool)
        self._filter[_top_bits(keys, _FILTER_BITS)] = True

    @classmethod
    def from_counts(cls, counts: Mapping[tuple[str, str], int]) -> Self:
        """Build the lexicon from the frequency of each pair of a word, which is not blank, and a tag."""
        if not counts:
            return cls(np.zeros(0, np.uint64), np.zeros((1, 3), np.int64))
        graphemes = Graphemes([word for word, _ in counts])
        hashes = SubstringHashes(graphemes.letters).between(*graphemes.text_ranges())
        keys, words = np.unique(hashes, return_inverse=True)
        total = np.bincount(words, list(counts.values()))
        lower = np.bincount(words, [count * word.islower() for (word, _), count in counts.items()])
        tagged: Counter[tuple[int, str]] = Counter()
        for word, ((_, tag), count) in zip(words.tolist(), counts.items(), strict=True):
            tagged[word, tag] += count
        tags = {
            word: crc32(tag.encode(errors="replace")) + 1 for (word, tag), _ in reversed(tagged.most_common())
        }
        entries = np.zeros((len(keys) + 1, 3), np.int64)
        entries[1:, _FREQUENCY] = np.digitize(total, [1, 2, 5, 20])
        entries[1:, _CASE] = np.digitize(lower / total, [0, 0.01, 0.5])
        entries[1:, _TAG] = [tags[word] for word in range(len(keys))]
        return cls(keys, entries)

    def find(self, hashes: Hashes) -> Integers:
        """Return the row of `entries` for each of the `hashes`, which is 0 for an unknown word."""
        rows = np.zeros(len(hashes), np.int64)
        likely = np.flatnonzero(self._filter[_top_bits(hashes, _FILTER_BITS)])
        indices = np.minimum(self.keys.searchsorted(hashes[likely]), len(self.keys) - 1)
        rows[likely] = np.where(self.keys[indices] == hashes[likely], indices + 1, 0)
        return rows

    def matches(self, letters: Hashes) -> tuple[Integers, Integers]:
        """Find the longest words that end at each item of a text, start at it, and go on after it.

        Args:
            letters: [items], the hash of each item.

        Returns:
            The lengths of those words and their rows of `entries`, both [3, items], with 0 for no word.
        """
        lengths, rows = np.zeros((2, 3, len(letters)), np.int64)
        if use_kernels():
            from neuralseq.segmentation.kernels import find_matches

            find_matches(letters, _LONGEST_MATCH, self.keys, self._filter, _FILTER_BITS, lengths, rows)
            return lengths, rows
        substrings = SubstringHashes(letters)
        for length in range(1, min(_LONGEST_MATCH, len(letters)) + 1):
            found = self.find(substrings.of_length(length))
            first = np.flatnonzero(found)[:, None]
            for side, indices in enumerate((first + length - 1, first, first + np.arange(length - 1))):
                lengths[side, indices], rows[side, indices] = length, found[first]
        return lengths, rows


def summed_weights(
    graphemes: Graphemes, lexicon: Lexicon, templates: Sequence[str], weights: np.ndarray
) -> np.ndarray:
    """Return the sum [visible, outputs] of the rows of `weights` that `feature_rows` selects."""
    scores = np.zeros((len(graphemes.visible), weights.shape[1]), np.float32)
    bits = len(weights).bit_length() - 1
    if use_kernels():
        from neuralseq.segmentation.kernels import add_scores

        names, terms, seeds = _numbered_terms(tuple(templates))
        values = np.array(list(map(_Attributes(graphemes, lexicon).__getitem__, names)))
        add_scores(values, terms, seeds, bits, weights, scores)
    else:
        for rows in feature_rows(graphemes, lexicon, templates, bits):
            scores += weights.take(rows, axis=0)
    return scores


@lru_cache
def _numbered_terms(templates: tuple[str, ...]) -> tuple[list[str], Integers, Hashes]:
    """Return the distinct terms of `templates`, and the arguments `terms` and `seeds` of `add_scores`."""
    names = sorted({term for template in templates for term in template.split()})
    terms = pad([list(map(names.index, template.split())) for template in templates], -1)
    return names, terms.numpy(), np.array(list(map(_seed, templates)), np.uint64)


def _seed(template: str) -> int:
    """Return the hash with which the features of `template` start."""
    return crc32(template.encode()) << 32


def feature_rows(
    graphemes: Graphemes, lexicon: Lexicon, templates: Sequence[str], bits: int
) -> Iterator[Integers]:
    """Yield, for each template, the row of the weights that it selects at each visible grapheme.

    Args:
        graphemes: The text.
        lexicon: The training words.
        templates: The feature templates.
        bits: The weights have 2 ** bits rows.
    """
    attributes = _Attributes(graphemes, lexicon)
    for template in templates:
        hashes = np.full(len(graphemes.visible), _seed(template), np.uint64)
        for term in template.split():
            hashes ^= attributes[term]
            hashes *= MULTIPLIER
            hashes ^= hashes >> np.uint64(29)
        yield _top_bits(hashes, bits)


def _top_bits(hashes: Hashes, bits: int) -> Integers:
    """Return a number below 2 ** bits for each hash."""
    return (hashes * MULTIPLIER >> np.uint64(64 - bits)).view(np.int64)


class _Attributes(dict[str, Hashes]):
    """The values of each term of a template, such as `word+1`, at the visible graphemes."""

    def __init__(self, graphemes: Graphemes, lexicon: Lexicon) -> None:
        at, letters = graphemes.visible, SubstringHashes(graphemes.letters)
        is_first = graphemes.begins_run & (graphemes.shapes != Shape.SPACE)
        starts = np.flatnonzero(is_first)
        ends = np.flatnonzero(np.roll(graphemes.begins_run, -1) & (graphemes.shapes != Shape.SPACE)) + 1
        run = is_first.cumsum()[at] - 1
        following = at + 1 + (graphemes.shapes[at + 1] == Shape.SPACE)

        bases = SubstringHashes(graphemes.bases)
        head, tail = letters.between(starts[run], at + 1), letters.between(at + 1, ends[run])
        here = {
            "gap": graphemes.shapes[at + 1].clip(max=Shape.SPACE + 1) * 2 + graphemes.begins_run[at + 1],
            "head": head,
            "tail": tail,
            "head_bases": bases.between(starts[run], at + 1),
            "tail_bases": bases.between(at + 1, ends[run]),
            "head_tag": lexicon.entries[lexicon.find(head), _TAG],
            "tail_tag": lexicon.entries[lexicon.find(tail), _TAG],
            "chunk": _chunks(graphemes)[at],
        } | _matches(graphemes.letters, at, following, lexicon)
        super().__init__({name: values.astype(np.uint64) for name, values in here.items()})
        of_graphemes = {"letter": graphemes.letters, "base": graphemes.bases, "shape": graphemes.shapes}
        of_runs = _runs(graphemes, letters, starts, ends, lexicon)
        self._sources = {name: (values, at) for name, values in of_graphemes.items()}
        self._sources |= {name: (values.astype(np.uint64), run) for name, values in of_runs.items()}

    def __missing__(self, term: str) -> Hashes:
        [(name, offset)] = _TERM.findall(term)
        values, indices = self._sources[name]
        self[term] = values[indices + int(offset or 0)]
        return self[term]


def _matches(letters: Hashes, at: Integers, following: Integers, lexicon: Lexicon) -> dict[str, np.ndarray]:
    """Return the attributes `ending`, `starting` and `crossing`, each also with `_length` and `_tag`.

    Args:
        letters: [items], the hash of each item of the text.
        at: [visible], the index of each visible grapheme. A word ends at it, or goes on after it.
        following: [visible], the index of the next item that is not a space. A word starts at it.
        lexicon: The training words.
    """
    lengths, rows = lexicon.matches(letters)
    attributes = {}
    for side, (name, indices) in enumerate({"ending": at, "starting": following, "crossing": at}.items()):
        longest, entries = np.minimum(lengths[side, indices], 8), lexicon.entries[rows[side, indices]]
        attributes[name] = longest * 8 + entries[:, _FREQUENCY]
        attributes |= {f"{name}_length": longest, f"{name}_tag": entries[:, _TAG]}
    return attributes


def _runs(
    graphemes: Graphemes, letters: SubstringHashes, starts: Integers, ends: Integers, lexicon: Lexicon
) -> dict[str, np.ndarray]:
    """Return each attribute of runs, [runs], by name. `starts` and `ends` are the runs' edges."""
    shapes = graphemes.shapes.astype(np.int64)
    first, words = shapes[starts], letters.between(starts, ends)
    entries = lexicon.entries[lexicon.find(words)]
    follows_space, is_long = shapes[starts - 1] <= Shape.SPACE, ends - starts > 2
    form = ((first * 16 + shapes[ends - 1]) * 2 + follows_space) * 2 + is_long
    index = np.arange(len(starts))
    is_stop = (first == Shape.BREAK) | (first == Shape.STOP) & (np.roll(shapes, -1)[starts] < Shape.LOWER)
    last_stop = np.roll(np.maximum.accumulate(index * is_stop), 1)
    next_stop = np.roll(np.minimum.accumulate(np.where(is_stop, index, index[-1])[::-1])[::-1], -1)
    since, until = (index - last_stop).clip(0, _CLAUSE_RUNS), (next_stop - index).clip(0, _CLAUSE_RUNS)
    is_bracket = np.isin(first, (Shape.BREAK, Shape.OPENING, Shape.CLOSING))
    last_bracket = np.maximum.accumulate(index * is_bracket)
    follows_stop, precedes_stop = since < _CLAUSE_RUNS, until < _CLAUSE_RUNS
    return {
        "word": words,
        "suffix": letters.between(np.maximum(starts, ends - 2), ends),
        "form": form,
        "tag": np.where(first >= Shape.UNSPACED, entries[:, _TAG], words.view(np.int64)),
        "case": entries[:, _CASE],
        "since_stop": _DISTANCES.searchsorted(since) * 2 + follows_stop * (first[last_stop] == Shape.BREAK),
        "until_stop": _DISTANCES.searchsorted(until) * 2 + precedes_stop * (first[next_stop] == Shape.BREAK),
        "opener": follows_stop * words[index - since + follows_stop * (since > 0)],
        "brackets": (first[last_bracket] == Shape.OPENING) & (index - last_bracket < _CLAUSE_RUNS),
    }


def _chunks(graphemes: Graphemes) -> Integers:
    """Return, for each grapheme, which of the marks of a URL or an address its chunk of text has."""
    chunk = (graphemes.shapes <= Shape.SPACE).cumsum()
    marks = Graphemes(["@/.:"])
    found = np.zeros(chunk[-1] + 1, np.int64)
    for bit, mark in enumerate(marks.letters[marks.visible]):
        found[chunk[graphemes.letters == mark]] |= 1 << bit
    is_spaced = np.ones(len(found), bool)
    is_spaced[chunk[graphemes.shapes == Shape.UNSPACED]] = False
    return (found * is_spaced)[chunk]
