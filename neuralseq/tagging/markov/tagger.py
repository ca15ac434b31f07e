"""The first-order HMM as a tagger."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.formats.base import DEFAULT_LAYER
from neuralseq.corpus.io import read
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.model import Description, Input
from neuralseq.nn.batch import length_mask
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.markov.counting import count_transitions, fit_categorical, fit_gaussian
from neuralseq.tagging.markov.emissions import Categorical, Gaussian
from neuralseq.tagging.markov.hmm import HMM, from_counts
from neuralseq.tagging.markov.observations import NEW_WORD, as_symbols, as_vectors
from neuralseq.tagging.tagset import TagSet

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
            raise ConfigError(f"unknown emissions {emissions!r}; {choices(emissions, _EMISSIONS)}")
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
            raise DataError(f"unknown tag {unknown[0]!r}; {choices(unknown[0], known)}")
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
