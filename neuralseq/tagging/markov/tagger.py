"""The first-order HMM as a tagger."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.io import read
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import shape
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.model import Description, Input
from neuralseq.nn.batch import length_mask
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.markov.emissions import Categorical, Gaussian, proportions
from neuralseq.tagging.markov.hmm import HMM, from_counts
from neuralseq.tagging.tagset import TagSet

_UNKNOWN = "<new word>"
_EMISSIONS = ("words", "gaussian")


@register("hmm")
class HMMTagger(ChainTagger):
    """Tags emit `symbols`: the words, and for new words their shape. With no symbols, they emit vectors.

    Attributes:
        hmm: The model itself, its states numbered as in `tagset.tags`.
    """

    name = "hmm"

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        self.symbols: list[str] = description["symbols"]
        self._numbers = {symbol: number for number, symbol in enumerate(self.symbols)}
        emissions = (
            Categorical(tensors["emissions"])
            if self.symbols
            else Gaussian(tensors["means"], tensors["covariances"])
        )
        self.hmm = HMM(tensors["start"], tensors["transitions"], emissions, tensors.get("end"))

    @classmethod
    def of(cls, hmm: HMM, tags: Sequence[str], words: Sequence[str] = ()) -> Self:
        """A tagger from tables that are given by hand, with names for the states and the symbols."""
        size = hmm.emissions.probabilities.shape[1] if isinstance(hmm.emissions, Categorical) else 0
        if (len(tags), len(words)) != (len(hmm.start), size):
            raise ValueError(
                f"expected {len(hmm.start)} tags and {size} words, got {len(tags)} and {len(words)}"
            )
        tagset = {"layer": "tag", "tags": list(tags), "scheme": None}
        description = {
            "name": "hmm",
            "tagset": tagset,
            "features": [],
            "vocabulary": list(words),
            "symbols": list(words),
        }
        return cls(description, _tensors(hmm))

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
        if emissions not in _EMISSIONS:
            raise ConfigError(f"unknown emissions {emissions!r}; {choices(emissions, _EMISSIONS)}")
        description = cls.describe(corpus, targets, features, "bio")
        tagset = TagSet(**description["tagset"])
        paths, size = [tagset.encode(sentence) for sentence in corpus], len(tagset)
        emitter: Categorical | Gaussian
        if emissions == "words":
            description["symbols"], emitter = _count_words(corpus, np.concatenate(paths), size, smoothing)
        else:
            description["symbols"], description["vocabulary"], vectors = [], [], _vectors(corpus)
            anything = Gaussian(
                vectors[:1].expand(size, -1), torch.eye(vectors.shape[1]).expand(size, -1, -1)
            )
            emitter = anything.refit(vectors, torch.eye(size, dtype=torch.float64)[np.concatenate(paths)])
        # The edge of a sentence is one more state here.
        steps = np.concatenate([[size], *(np.append(path, size) for path in paths)])
        counts = np.zeros((size + 1, size + 1))
        np.add.at(counts, (steps[:-1], steps[1:]), 1)
        table, allowed = torch.from_numpy(counts) + smoothing, tagset.barriers.exp()
        hmm = from_counts(
            table[-1, :-1] * allowed[-2],
            table[:-1, :-1] * allowed[:-2],
            table[:-1, -1] * allowed[-1],
            emitter,
        )
        model = cls(description, _tensors(hmm))
        return model if unlabelled is None else model.baum_welch(read(unlabelled), iterations)

    def baum_welch(self, inputs: Sequence[Input], iterations: int) -> Self:
        """A new tagger, after some steps of EM on the words of `inputs`."""
        sentences = [sentence for sentence in self.prepare_all(inputs) if sentence.tokens]
        sequences = self._observe(sentences).split([len(sentence) for sentence in sentences])
        hmm, _ = self.hmm.baum_welch(sequences, iterations)
        if isinstance(hmm.emissions, Categorical) and _UNKNOWN in self._numbers:
            # EM gives nothing to a symbol that its text lacks, but any text must still be taggable.
            hmm.emissions = Categorical(
                torch.lerp(hmm.emissions.probabilities, self.tensors["emissions"], 1e-3)
            )
        return type(self)(self.description, _tensors(hmm))

    def log_likelihood(self, text: Input) -> float:
        """Of the words, summed over all their tags."""
        return float(self._chain([self.prepare(text)]).log_partition)

    def log_joint(self, text: Input, tags: Sequence[str]) -> float:
        if unknown := [tag for tag in tags if tag not in self.tagset.tags]:
            raise DataError(f"unknown tag {unknown[0]!r}; {choices(unknown[0], self.tagset.tags)}")
        return self.hmm.log_joint(
            self._observe([self.prepare(text)]), [self.tagset.tags.index(tag) for tag in tags]
        )

    def sample(self, n: int, *, seed: int | None = None, length: int | None = None) -> list[Sentence]:
        """Tagged sentences drawn from the model, each of at most `length` tokens.

        A smoothed model may emit a stand-in for a new word, such as `<new Xx word>`.
        """
        generator, sentences = torch.Generator(), []
        generator.manual_seed(generator.seed() if seed is None else seed)
        for _ in range(n):
            observations, states = self.hmm.sample(generator, length)
            tokens = [
                self.symbols[x] if self.symbols else ";".join(map(str, x)) for x in observations.tolist()
            ]
            sentences.append(
                Sentence(tokens, {self.tagset.layer: [self.tagset.tags[state] for state in states]})
            )
        return sentences

    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, None]:
        chain = self._chain(sentences)
        if _UNKNOWN not in self._numbers:
            for sentence, total in zip(sentences, chain.log_partition.tolist(), strict=True):
                if total == -np.inf:
                    raise DataError(f"{sentence.place}: no tags are possible; the model needs smoothing")
        return chain, None

    def _chain(self, sentences: Sequence[Sentence]) -> Chain:
        return self.hmm.chain_of_joined(
            self._observe(sentences), length_mask([len(s.tokens) for s in sentences])
        )

    def _observe(self, sentences: Sequence[Sentence]) -> Tensor:
        if not self.symbols:
            return _vectors(sentences, self.tensors["means"].shape[1])
        numbers = self._numbers
        symbols = [numbers[t] if t in numbers else self._stand_in(t, s) for s in sentences for t in s.tokens]
        return torch.from_numpy(np.array(symbols, np.int64))

    def _stand_in(self, token: str, sentence: Sentence) -> int:
        if _UNKNOWN not in self._numbers:
            raise DataError(
                f"{sentence.place}: the model has no word {token!r}, and no smoothing for new words"
            )
        return self._numbers.get(_shape_symbol(token), self._numbers[_UNKNOWN])


def _shape_symbol(word: str) -> str:
    return f"<new {shape(word)[:3]} word>"


def _count_words(
    corpus: Sequence[Sentence], tags: np.ndarray, size: int, smoothing: float
) -> tuple[list[str], Categorical]:
    """When smoothing, a word that occurs once also counts as a new word of its shape."""
    tokens = [token for sentence in corpus for token in sentence.tokens]
    frequencies, events = Counter(tokens), Counter(zip(tokens, tags.tolist(), strict=True))
    if smoothing:
        events.update([(_shape_symbol(word), tag) for word, tag in events if frequencies[word] == 1])
        events[_UNKNOWN, 0] += 0
    numbers = {symbol: number for number, symbol in enumerate(dict.fromkeys(symbol for symbol, _ in events))}
    counts = np.full((size, len(numbers)), float(smoothing))
    for (symbol, tag), count in events.items():
        counts[tag, numbers[symbol]] += count
    return list(numbers), Categorical(proportions(torch.from_numpy(counts)))


def _vectors(sentences: Sequence[Sentence], size: int | None = None) -> Tensor:
    """Each token is a vector's numbers, joined by semicolons."""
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


def _tensors(hmm: HMM) -> dict[str, Tensor]:
    tensors = {"start": hmm.start, "transitions": hmm.transitions} | (
        {} if hmm.end is None else {"end": hmm.end}
    )
    if isinstance(hmm.emissions, Categorical):
        return tensors | {"emissions": hmm.emissions.probabilities}
    return tensors | {"means": hmm.emissions.means, "covariances": hmm.emissions.covariances}
