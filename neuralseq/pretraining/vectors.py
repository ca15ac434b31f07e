"""Trains word and subword vectors on raw text, and caches them.

A large text, such as Wikipedia, gives general vectors. They take minutes, so they are trained with a neutral
tokenization and cached apart, and every labelled corpus shares them. A short second stage continues on the
small texts, the labelled sentences and a sample of the large text, all tokenised as the corpus is.
"""

import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gensim.models import KeyedVectors

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import fold, normal_form
from neuralseq.errors import DataError
from neuralseq.files import atomic_write
from neuralseq.formats.paths import Paths, describe, list_inputs
from neuralseq.formats.registry import format_of_extension
from neuralseq.formats.vectors import read_vectors
from neuralseq.options import at_least
from neuralseq.pretraining.cache import cached, content_of, digest
from neuralseq.pretraining.smoothing import smoothed
from neuralseq.pretraining.text import list_texts, raw_sentences, rereadable_files
from neuralseq.pretraining.word2vec import Weights, train_domain, train_general
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

# Raise a stage's version whenever its result changes, so that older files in the cache are not used.
_GENERAL_VERSION = 1
_DOMAIN_VERSION = 1
_LARGE_BYTES = 12_000_000  # About two million words.
_SAMPLE_WORDS = 300_000  # The second stage also reads this many words of each large text.
_PROBE_WORDS = 20_000  # Tokenizers are told apart by this many words of each text.
_LEAST_AGREEMENT = 0.8  # The share of a tokenizer's tokens that the neutral one must find to stand in for it.
_CLITIC_BOUNDARY = re.compile(r"(?<=\w)(?='\w{1,2}$)|(?<=\w')(?=\w{3})")
_CACHED_TOKENS = 1 << 18

_Read = Callable[[Sequence[str], Splitter], Iterator[Sentence]]
_ReadFiles = Callable[[Sequence[str]], Iterator[Sentence]]


class _Text(NamedTuple):
    """Some `files` of raw text, with a hash of each file's `contents` and their total `size` in bytes."""

    files: list[str]
    contents: list[str]
    size: int


def cached_vectors(
    paths: Paths,
    splitter: Splitter,
    labelled: Sequence[Sentence] = (),
    *,
    encoding: str | None = None,
    limits: Limits | None = None,
    size: int = 100,
) -> Path:
    """Return the path of a file of vectors for raw text, and train them unless they are in the cache.

    Args:
        paths: The raw text: a file, a folder, a glob pattern, or a list of these. Each item of a list is one
            text. Small texts are taken to be closest to the domain, and count the most.
        splitter: The tokenizer, which should follow the conventions of the labelled corpus.
        labelled: The training sentences, whose tokens are added to the text.
        encoding: The character encoding of the raw text. By default it is detected for each file.
        limits: The largest sizes to accept in the raw text. None means the default limits.
        size: The size of a vector.
    """
    at_least(1, "a size", size)
    read: _Read = partial(raw_sentences, encoding=encoding, limits=limits)
    large, small = _group_by_size(paths, lambda files: read(files, splitter))
    probes = [_first_words(read(text.files, splitter), _PROBE_WORDS) for text in (*large, *small)]
    if not any(probes):
        raise DataError(f"{describe(paths)} holds no text")
    common = [encoding, size]

    def make(path: Path) -> None:
        general = _general_vectors(large, splitter, probes[: len(large)], read, size, common)
        sentences = [_words(sentence) for text in small for sentence in read(text.files, splitter)]
        sentences += map(_words, labelled)
        sample = [
            words for text in large for words in _first_words(read(text.files, splitter), _SAMPLE_WORDS)
        ]
        weights = train_domain(sentences, sample, general, size)
        _write(path, *smoothed(weights.words, weights.counts, weights.inputs))

    contents = [[text.contents for text in texts] for texts in (large, small)]
    tokens = digest([probes, [sentence.tokens for sentence in labelled]])
    path = cached("vectors.bin", [_GENERAL_VERSION, _DOMAIN_VERSION, contents, tokens, common], make)
    logger.info("The vectors of %s are in %s", describe(paths), path)
    return path


def train_vectors(
    paths: Paths, out: str | os.PathLike[str], *, encoding: str | None = None, size: int = 100
) -> None:
    """Train vectors on raw text, and save them in word2vec's format.

    The file `out` is binary if its name ends in `.bin`, and otherwise text. A further `.gz` compresses it.
    The other arguments are those of `cached_vectors`.
    """
    with atomic_write(out) as scratch:
        scratch.touch()  # A folder that cannot be written to should fail before the training.
        _write(scratch, *read_vectors(cached_vectors(paths, Splitter(), encoding=encoding, size=size)))


def _group_by_size(paths: Paths, read: _ReadFiles) -> tuple[list[_Text], list[_Text]]:
    """Return the large texts, the largest first, and the small ones. Many small texts make one large one."""
    texts = sorted((_survey(name, read) for name in list_texts(paths)), key=lambda text: -text.size)
    large = [text for text in texts if text.size > _LARGE_BYTES]
    small = texts[len(large) :]
    if (size := sum(text.size for text in small)) <= _LARGE_BYTES:
        return large, small
    files, contents = [f for text in small for f in text.files], [c for text in small for c in text.contents]
    return [*large, _Text(files, contents, size)], []


def _survey(name: str | os.PathLike[str], read: _ReadFiles) -> _Text:
    """List, hash and measure the files of one text."""
    contents, sizes = zip(*map(content_of, rereadable_files(name)), strict=True)
    names, size = [entry.path for entry in list_inputs(name)], sum(sizes)
    if size > _LARGE_BYTES and any(map(format_of_extension, names)):
        # Most of a file such as CoNLL-U is annotation, so its text may be small all the same.
        total = 0
        for sentence in read(names):
            if (total := total + len(" ".join(sentence.tokens).encode()) + 1) > _LARGE_BYTES:
                break
        else:
            size = total
    return _Text(names, list(contents), size)


def _general_vectors(
    texts: Sequence[_Text],
    splitter: Splitter,
    probes: Sequence[list[list[str]]],
    read: _Read,
    size: int,
    key: object,
) -> Weights | None:
    """Return the cached model of the large texts, or None if there are none.

    Args:
        texts: The large texts.
        splitter: The corpus's tokenizer. It is used only if the neutral one finds quite different words, as
            in a script without spaces.
        probes: The first sentences of each text, as `splitter` tokenises them.
        read: Yields the sentences of some files.
        size: The size of a vector.
        key: The part of the cache's key that stands for the settings.
    """
    if not texts:
        return None
    neutral = Splitter()
    expected = Counter(word for probe in probes for words in probe for word in words)
    found: Counter[str] = Counter()
    for text, probe in zip(texts, probes, strict=True):
        # Twice as many sentences cover the same text, even if the two tokenizers end them differently.
        for sentence in islice(read(text.files, neutral), 2 * len(probe)):
            found.update(_neutral_words(sentence))
    is_shared = (expected & found).total() >= _LEAST_AGREEMENT * expected.total()

    def make(path: Path) -> None:
        files = [file for text in texts for file in text.files]
        words = map(_neutral_words, read(files, neutral)) if is_shared else map(_words, read(files, splitter))
        train_general(words, path.with_suffix(".txt"), size).save(path)

    contents = [text.contents for text in texts]
    return Weights.load(cached("general.npz", [_GENERAL_VERSION, contents, is_shared or probes, key], make))


def _first_words(sentences: Iterable[Sentence], count: int) -> list[list[str]]:
    """Return the words of the first sentences, which together have about `count` tokens."""
    taken = []
    for sentence in sentences:
        taken.append(_words(sentence))
        if (count := count - len(sentence)) <= 0:
            break
    return taken


def _words(sentence: Sentence) -> list[str]:
    """Return the tokens of a sentence in the form in which they are trained, without blank ones."""
    return list(filter(None, map(_training_form, sentence.tokens)))


def _neutral_words(sentence: Sentence) -> list[str]:
    """Return the words of a sentence with their clitics split off, as in `Ada 's` and `l' eau`."""
    return [word for token in sentence.tokens for word in _split_clitics(token)]


@lru_cache(_CACHED_TOKENS)
def _split_clitics(token: str) -> tuple[str, ...]:
    """Return the training forms of the parts of `token`, which is split at the apostrophe of a clitic."""
    return tuple(filter(None, map(_training_form, _CLITIC_BOUNDARY.split(normal_form(token)))))


@lru_cache(_CACHED_TOKENS)
def _training_form(token: str) -> str:
    """Return the form under which `token` gets a vector, which is one of `corpus.words.forms_of`.

    Case is kept, except that a token with digits is folded, and one with spaces is put in lower case and
    joined with `_`.
    """
    word = "_".join(normal_form(token).split())
    if " " in token:
        word = word.lower()
    elif any(map(str.isdigit, word)):
        word = fold(word)
    return sys.intern(word)


def _write(path: Path, words: list[str], vectors: np.ndarray) -> None:
    """Write words and their vectors [words, size] in word2vec's binary or text format, as the name says."""
    table = KeyedVectors(vectors.shape[1])
    table.add_vectors(words, vectors)
    table.allocate_vecattrs(["count"], [int])  # gensim sorts by count, and equal counts keep their order.
    table.save_word2vec_format(str(path), binary=path.name.removesuffix(".gz").endswith(".bin"))
