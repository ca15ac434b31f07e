"""Trains word2vec (Mikolov et al., 2013) with gensim, in two stages.

The general stage runs CBOW, which is fast, over a large text. The domain stage runs skip-gram, which learns
more from each word, over a small text. It continues from the general vectors if there are any. Both use
narrow windows, which bring together the words of one kind rather than the words of one topic.
"""

import logging
import random
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from gensim.models.word2vec import MAX_WORDS_IN_BATCH, LineSentence, Word2Vec

from neuralseq.errors import DataError

logger = logging.getLogger(__name__)

_GENERAL_WORDS = 100_000_000  # The number of words to train on, over all passes.
_DOMAIN_WORDS = 3_000_000
_MOST_PASSES = 15
_LARGEST_VOCABULARY = 250_000
_LARGEST_COUNTER = 10_000_000  # Rare words are forgotten during counting, to bound the memory.
_REPORT_SECONDS = 15
_SEED = 1  # It is not the seed of a run, so that all runs share the cached vectors.


class Weights(NamedTuple):
    """A trained word2vec model.

    Attributes:
        words: The vocabulary.
        counts: [words], how often each word occurs in the text.
        inputs: [words, size], the word vectors.
        outputs: [words, size], the weights that predict each word, which are needed to continue training.
    """

    words: list[str]
    counts: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    def save(self, path: Path) -> None:
        """Write the model to a file, as plain arrays."""
        words = np.frombuffer("\n".join(self.words).encode(), np.uint8)
        with path.open("wb") as file:
            np.savez(file, words=words, counts=self.counts, inputs=self.inputs, outputs=self.outputs)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a model that `save` wrote."""
        with np.load(path) as arrays:
            words = arrays["words"].tobytes().decode().split("\n")
            return cls(words, arrays["counts"], arrays["inputs"], arrays["outputs"])


def train_general(sentences: Iterable[Sequence[str]], scratch: Path, size: int) -> Weights:
    """Train CBOW on a text of any size.

    Args:
        sentences: The words of each sentence, which have no whitespace. They are read only once.
        scratch: A temporary file in which to keep the words between passes.
        size: The size of a vector.
    """
    model = _new_model(
        size,
        window=3,
        negative=10,
        alpha=0.05,
        min_count=3,
        max_final_vocab=_LARGEST_VOCABULARY,
        max_vocab_size=_LARGEST_COUNTER,
    )
    try:
        with scratch.open("w", encoding="utf-8") as file:
            file.writelines(" ".join(words) + "\n" for words in _reporting(sentences, "Tokenising raw text"))
        with scratch.open("rb") as binary:
            text = LineSentence(binary)
            model.build_vocab(_reporting(text, "Counting words"))
            words = model.corpus_total_words
            passes = min(max(round(_GENERAL_WORDS / max(words, 1)), 1), _MOST_PASSES)
            _train(model, (sentence for _ in range(passes) for sentence in text), passes * words, "general")
    finally:
        scratch.unlink(missing_ok=True)
    return Weights(model.wv.index_to_key, model.wv.expandos["count"], model.wv.vectors, model.syn1neg)


def train_domain(
    sentences: Sequence[list[str]], sample: Sequence[list[str]], general: Weights | None, size: int
) -> Weights:
    """Train skip-gram on a small text, and return its words together with any general ones.

    Args:
        sentences: The words of each sentence. The fewer they are, the more passes they get.
        sample: Sentences from the general text, which are mixed in once.
        general: The model to continue from. Its arrays are overwritten.
        size: The size of a vector.
    """
    if general is None:
        empty = np.zeros((0, size), np.float32)
        general = Weights([], np.zeros(0, int), empty, empty)
    rows = {word: row for row, word in enumerate(general.words)}
    counts = Counter(word for sentence in (*sentences, *sample) for word in sentence)
    passes = min(max(round(_DOMAIN_WORDS / max(sum(map(len, sentences)), 1)), 4), _MOST_PASSES)
    text = [piece for sentence in (*sentences,) * passes + (*sample,) for piece in _pieces(sentence)]
    random.Random(_SEED).shuffle(text)
    uses = Counter(word for sentence in text for word in sentence)

    model = _new_model(size, sg=1, window=2, negative=5, alpha=0.025 if rows else 0.05, min_count=1)
    if frequent := {word: n for word, n in uses.items() if word in rows or counts[word] > 1}:
        model.build_vocab_from_freq(frequent)
    words = model.wv.index_to_key
    old = [index for index, word in enumerate(words) if word in rows]
    new = [index for index, word in enumerate(words) if word not in rows]
    old_rows = [rows[words[index]] for index in old]
    if old:
        model.wv.vectors[old], model.syn1neg[old] = general.inputs[old_rows], general.outputs[old_rows]
    _train(model, text, uses.total(), "domain")
    general.inputs[old_rows], general.outputs[old_rows] = model.wv.vectors[old], model.syn1neg[old]

    all_words = [*general.words, *(words[index] for index in new)]
    return Weights(
        all_words,
        np.pad(general.counts, (0, len(new))) + [counts[word] for word in all_words],
        np.concatenate([general.inputs, model.wv.vectors[new]]),
        np.concatenate([general.outputs, model.syn1neg[new]]),
    )


def _new_model(size: int, **options: float) -> Word2Vec:
    """Return an untrained model with gensim's `options`. It uses one thread, so its result is repeatable."""
    return Word2Vec(vector_size=size, seed=_SEED, workers=1, **options)


def _train(model: Word2Vec, sentences: Iterable[Sequence[str]], words: int, stage: str) -> None:
    """Train on `sentences`, which are all the passes of a `stage` and have this many `words` in total."""
    if len(model.wv) < 2:
        raise DataError("there is too little raw text to train vectors on: hardly any word is repeated")
    task = f"Training {stage} vectors"
    logger.info("%s for %s distinct words", task, f"{len(model.wv):,}")
    # gensim refuses a generator, as it could not make a second pass over one, but takes any other iterator.
    model.train(map(list, _reporting(sentences, task, words)), total_words=words, epochs=1)


def _pieces(sentence: list[str]) -> list[list[str]]:
    """Cut a sentence into pieces that gensim takes whole. It would drop the end of a longer one."""
    if len(sentence) <= MAX_WORDS_IN_BATCH:
        return [sentence]
    return [sentence[n : n + MAX_WORDS_IN_BATCH] for n in range(0, len(sentence), MAX_WORDS_IN_BATCH)]


def _reporting(sentences: Iterable[Sequence[str]], task: str, total: int = 0) -> Iterator[Sequence[str]]:
    """Yield `sentences`, and regularly log how many words of a `task` are done, of the `total` if known."""
    words, reported = 0, time.monotonic()
    for sentence in sentences:
        yield sentence
        words += len(sentence)
        if (now := time.monotonic()) - reported >= _REPORT_SECONDS:
            logger.info("%s: %s", task, f"{words / total:.0%}" if total else f"{words:,} words")
            reported = now
