"""The first-order HMM as a tagger.

Estimating a hidden Markov model from sentences whose states are known.

Tokens as the observations of a hidden Markov model: symbols, or vectors.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import length_mask
from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.corpus.words import shape
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.formats.io import read
from neuralseq.model import Description, Input
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.markov.emissions import Categorical, Gaussian, proportions
from neuralseq.tagging.markov.hmm import HMM, from_counts
from neuralseq.tagging.tagset import TagSet

# Saved models have this symbol and those of `shape_symbol`, so their spelling is part of the format.
NEW_WORD = "<new word>"


def shape_symbol(word: str) -> str:
    return f"<new {shape(word)[:3]} word>"


def as_symbols(sentences: Sequence[Sentence], numbers: Mapping[str, int]) -> Tensor:
    """[tokens]: the number of each word, or of its shape if it is new."""

    def stand_in(token: str, sentence: Sentence) -> int:
        if NEW_WORD not in numbers:
            raise DataError(
                f"{sentence.place}: the model has no word {token!r}, and no smoothing for new words"
            )
        return numbers.get(shape_symbol(token), numbers[NEW_WORD])

    symbols = [numbers[t] if t in numbers else stand_in(t, s) for s in sentences for t in s.tokens]
    return torch.from_numpy(np.array(symbols, np.int64))


def as_vectors(sentences: Sequence[Sentence], size: int | None = None) -> Tensor:
    """[tokens, size]. Each token is a vector's numbers, joined by semicolons."""
    rows = []
    for sentence in sentences:
        for token in sentence.tokens:
            try:
                rows.append([float(number) for number in token.split(";")])
            except ValueError:
                rows.append([])
            size = size or len(rows[-1])
            if not rows[-1] or len(rows[-1]) != size or not np.isfinite(rows[-1]).all():
                raise DataError(
                    f"{sentence.place}: expected {size or 'some'} numbers joined by ';', got {token!r}"
                )
    return torch.tensor(rows, dtype=torch.float64)


def count_transitions(
    paths: Sequence[np.ndarray], tagset: TagSet, smoothing: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The counts of starts, transitions and ends. Those that the tag scheme forbids stay at 0."""
    edge = len(tagset)  # The edge of a sentence is one more state here.
    states = np.concatenate([[edge], *(np.append(path, edge) for path in paths)])
    counts = np.zeros((edge + 1, edge + 1))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    table, allowed = torch.from_numpy(counts) + smoothing, tagset.transition_penalties.exp()
    return table[-1, :-1] * allowed[-2], table[:-1, :-1] * allowed[:-2], table[:-1, -1] * allowed[-1]


def fit_categorical(
    corpus: Sequence[Sentence], tags: np.ndarray, size: int, smoothing: float
) -> tuple[list[str], Categorical]:
    """With its symbols. When smoothing, a word that occurs once also counts as a new word of its shape."""
    tokens = [token for sentence in corpus for token in sentence.tokens]
    frequencies, events = Counter(tokens), Counter(zip(tokens, tags.tolist(), strict=True))
    if smoothing:
        events.update([(shape_symbol(word), tag) for word, tag in events if frequencies[word] == 1])
        events[NEW_WORD, 0] += 0
    numbers = {symbol: number for number, symbol in enumerate(dict.fromkeys(symbol for symbol, _ in events))}
    counts = np.full((size, len(numbers)), float(smoothing))
    for (symbol, tag), count in events.items():
        counts[tag, numbers[symbol]] += count
    return list(numbers), Categorical(proportions(torch.from_numpy(counts)))


def fit_gaussian(vectors: Tensor, tags: np.ndarray, size: int) -> Gaussian:
    """A tag that never occurs keeps a unit covariance around the first vector."""
    unfitted = Gaussian(vectors[:1].expand(size, -1), torch.eye(vectors.shape[1]).expand(size, -1, -1))
    return unfitted.refit(vectors, torch.eye(size, dtype=torch.float64)[tags])


_EMISSIONS = ("words", "gaussian")
_SHARE_BEFORE_EM = 1e-3


@register("hmm")
class HMMTagger(ChainTagger):
    """An `HMM` whose states are tags. `model=hmm` trains one, and `of` makes one from given tables.

    Attributes:
        hmm: The model itself, its states numbered as in `tags`.
        symbols: What the tags emit, numbered as in `hmm.emissions`: the words, and with smoothing stand-ins
            such as `<new Xx word>`. It is empty where each token is a vector, written as `0.1;-3`.
    """

    name = "hmm"

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        self.symbols: list[str] = description["symbols"]
        self._numbers = {symbol: number for number, symbol in enumerate(self.symbols)}
        emissions: Categorical | Gaussian
        if description["emissions"] == "gaussian":
            emissions = Gaussian(tensors["means"], tensors["covariances"], ridge=description["ridge"])
        else:
            emissions = Categorical(tensors["emissions"])
        self.hmm = HMM(tensors["start"], tensors["transitions"], emissions, tensors.get("end"))

    @classmethod
    def of(cls, hmm: HMM, tags: Sequence[str], symbols: Sequence[str] = ()) -> Self:
        """A tagger of the layer `tag`, with a name for each state and, if it emits symbols, for each one."""
        states = len(hmm.start)
        size = hmm.emissions.probabilities.shape[1] if isinstance(hmm.emissions, Categorical) else 0
        if (len(tags), len(symbols)) != (states, size):
            raise ValueError(f"expected {states} tags and {size} symbols, got {len(tags)} and {len(symbols)}")
        tagset = {"layer": DEFAULT_LAYER, "tags": list(tags), "scheme": None}
        description = {"name": cls.name, "tagset": tagset, "features": [], "vocabulary": list(symbols)}
        return cls._assemble(description | {"symbols": list(symbols)}, hmm)

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        smoothing: float = 0.001,
        emissions: str = "words",
        unlabelled: str | None = None,
        iterations: int = 2,
    ) -> Self:
        """By counting, and then by `iterations` of Baum-Welch if there is a file of `unlabelled` text."""
        if emissions not in _EMISSIONS:
            raise ConfigError(f"unknown emissions {emissions!r}; {did_you_mean(emissions, _EMISSIONS)}")
        description = cls.describe(corpus, targets, features, "bio")
        tagset = TagSet(**description["tagset"])
        paths = [tagset.encode(sentence) for sentence in corpus]
        tags, size = np.concatenate(paths), len(tagset)
        fitted: Categorical | Gaussian
        if emissions == "gaussian":
            description |= {"vocabulary": [], "symbols": []}
            fitted = fit_gaussian(as_vectors(corpus), tags, size)
        else:
            description["symbols"], fitted = fit_categorical(corpus, tags, size, smoothing)
        model = cls._assemble(description, from_counts(*count_transitions(paths, tagset, smoothing), fitted))
        return model if unlabelled is None else model.baum_welch(read(unlabelled), iterations)

    def baum_welch(self, inputs: Iterable[Input], iterations: int) -> Self:
        """A new tagger, after some steps of EM on the words of `inputs`."""
        sentences = [sentence for sentence in self.prepare_all(inputs) if sentence.tokens]
        sequences = self._observe(sentences).split([len(sentence) for sentence in sentences])
        hmm, _ = self.hmm.baum_welch(sequences, iterations)
        if isinstance(hmm.emissions, Categorical) and NEW_WORD in self._numbers:
            # EM gives nothing to a symbol that its text lacks, but any text must still be taggable.
            mixed = hmm.emissions.probabilities.lerp(self.tensors["emissions"], _SHARE_BEFORE_EM)
            hmm.emissions = Categorical(mixed)
        return self._assemble(self.description, hmm)

    def log_likelihood(self, text: Input) -> float:
        """log P(words) of one sentence, summed over all their tags."""
        return float(self._chain([self.prepare(text)]).log_partition)

    def log_joint(self, text: Input, tags: Sequence[str]) -> float:
        """log P(words, tags) of one sentence, with a tag for each token."""
        known = self.tagset.tags
        if unknown := [tag for tag in tags if tag not in known]:
            raise DataError(f"unknown tag {unknown[0]!r}; {did_you_mean(unknown[0], known)}")
        return self.hmm.log_joint(self._observe([self.prepare(text)]), [known.index(tag) for tag in tags])

    def sample(self, n: int, *, seed: int | None = None, length: int | None = None) -> list[Sentence]:
        """Tagged sentences drawn from the model, each of at most `length` tokens.

        A smoothed model may emit a stand-in for a new word, such as `<new Xx word>`.
        """
        generator = None if seed is None else torch.Generator().manual_seed(seed)
        return [self._sentence(*self.hmm.sample(length=length, generator=generator)) for _ in range(n)]

    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, None]:
        chain = self._chain(sentences)
        if NEW_WORD not in self._numbers:
            for sentence, total in zip(sentences, chain.log_partition.tolist(), strict=True):
                if total == -np.inf:
                    raise DataError(f"{sentence.place}: no tags are possible; the model needs smoothing")
        return chain, None

    @classmethod
    def _assemble(cls, description: Description, hmm: HMM) -> Self:
        tensors, emissions = {"start": hmm.start, "transitions": hmm.transitions}, hmm.emissions
        if hmm.end is not None:
            tensors["end"] = hmm.end
        if isinstance(emissions, Categorical):
            return cls(description | {"emissions": "words"}, tensors | {"emissions": emissions.probabilities})
        tensors |= {"means": emissions.means, "covariances": emissions.covariances}
        return cls(description | {"emissions": "gaussian", "ridge": emissions.ridge}, tensors)

    def _chain(self, sentences: Sequence[Sentence]) -> Chain:
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        return self.hmm.chain_of_joined(self._observe(sentences), mask)

    def _observe(self, sentences: Sequence[Sentence]) -> Tensor:
        if isinstance(self.hmm.emissions, Gaussian):
            return as_vectors(sentences, self.hmm.emissions.means.shape[1])
        return as_symbols(sentences, self._numbers)

    def _sentence(self, observations: Tensor, states: list[int]) -> Sentence:
        tokens = [self.symbols[x] if self.symbols else ";".join(map(str, x)) for x in observations.tolist()]
        return Sentence(tokens, {self.tagset.layer: [self.tagset.tags[state] for state in states]})
