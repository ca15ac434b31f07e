"""The first-order HMM tagger, and its estimation from tagged sentences by counting."""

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
from neuralseq.tagging.decoding import ScoredBatch
from neuralseq.tagging.markov.hmm import HMM, Categorical, Gaussian, hmm_from_counts, relative_frequencies
from neuralseq.tagging.tagset import TagSet, TransitionRows

# The symbol of an out-of-vocabulary (OOV) word whose shape has no symbol. Saved models hold this string and
# those of `_oov_shape_symbol`, so they must never change.
_OOV_SYMBOL = "<new word>"
_EMISSIONS = ("words", "gaussian")
_WEIGHT_BEFORE_EM = 1e-3  # The weight of the old emissions when they are mixed into those of Baum-Welch.


@register("hmm")
class HMMTagger(ChainTagger):
    """A tagger that is an `HMM` whose states are tags. `model=hmm` trains one, and `of` wraps a given `HMM`.

    Attributes:
        hmm: The underlying model. Its states are numbered as in `tags`.
        symbols: The names of the symbols, numbered as in `hmm.emissions`. They are the training words and, in
            a smoothed model, symbols for out-of-vocabulary words, such as `<new Xx word>`. The list is empty
            with Gaussian emissions, where each token is a vector that is written as `0.1;-3`.

    Example:
        >>> hmm = HMM([0.7, 0.3], [[0.4, 0.6], [0.5, 0.5]], Categorical([[0.9, 0.1], [0.2, 0.8]]))
        >>> tagger = HMMTagger.of(hmm, tags=["NOUN", "VERB"], symbols=["dogs", "bark"])
        >>> tagger.predict([["dogs", "bark"]])[0].tags["tag"]
        ['NOUN', 'VERB']
        >>> round(tagger.log_likelihood(["dogs", "bark"]), 2)
        -1.04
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
        """Return a tagger that predicts the layer `tag` with a given HMM.

        Args:
            hmm: The model's probabilities.
            tags: A name for each state.
            symbols: The word for each symbol of `Categorical` emissions. Leave it out for `Gaussian` ones.
        """
        states = len(hmm.start)
        size = hmm.emissions.probabilities.shape[1] if isinstance(hmm.emissions, Categorical) else 0
        if (len(tags), len(symbols)) != (states, size):
            raise ValueError(f"expected {states} tags and {size} symbols, got {len(tags)} and {len(symbols)}")
        tagset = {"layer": DEFAULT_LAYER, "tags": list(tags), "scheme": None}
        description = {"name": cls.name, "tagset": tagset, "features": [], "vocabulary": list(symbols)}
        return cls._from_hmm(description | {"symbols": list(symbols)}, hmm)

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
        """Estimate a tagger by counting, and then by Baum-Welch if there is unlabelled text.

        Args:
            corpus: The tagged training sentences.
            targets: The one layer to predict.
            features: Must be empty, as an HMM reads only the tokens.
            smoothing: The constant added to every count. With 0, out-of-vocabulary words cannot be tagged.
            emissions: "words", or "gaussian" for tokens that are numbers joined by semicolons.
            unlabelled: The path of a file of text for Baum-Welch.
            iterations: The number of iterations of Baum-Welch.
        """
        if emissions not in _EMISSIONS:
            raise ConfigError(f"unknown emissions {emissions!r}; {did_you_mean(emissions, _EMISSIONS)}")
        description = cls.describe(corpus, targets, features)
        tagset = TagSet(**description["tagset"])
        paths = [tagset.encode(sentence) for sentence in corpus]
        tags = np.concatenate(paths)
        fitted: Categorical | Gaussian
        if emissions == "gaussian":
            description |= {"vocabulary": [], "symbols": []}
            fitted = _fit_gaussian(_as_vectors(corpus), tags, len(tagset))
        else:
            description["symbols"], fitted = _fit_categorical(corpus, tags, len(tagset), smoothing)
        model = cls._from_hmm(description, hmm_from_counts(*_count_tags(paths, tagset, smoothing), fitted))
        return model if unlabelled is None else model.baum_welch(read(unlabelled), iterations)

    def baum_welch(self, inputs: Iterable[Input], iterations: int) -> Self:
        """Return a new tagger that is trained further on unlabelled text, by Baum-Welch (EM).

        Args:
            inputs: Sentences, each a list of tokens, a string or a `Sentence`. Any tags are ignored.
            iterations: The number of EM iterations.
        """
        sentences = [sentence for sentence in self.normalised(self.prepare_all(inputs)) if sentence.tokens]
        sequences = self._observations(sentences).split([len(sentence) for sentence in sentences])
        hmm, _ = self.hmm.baum_welch(sequences, iterations)
        if isinstance(hmm.emissions, Categorical) and _OOV_SYMBOL in self._numbers:
            # EM gives probability 0 to a symbol that is not in its text, but any text must stay taggable.
            mixed = hmm.emissions.probabilities.lerp(self.tensors["emissions"], _WEIGHT_BEFORE_EM)
            hmm.emissions = Categorical(mixed)
        return self._from_hmm(self.description, hmm)

    def log_likelihood(self, text: Input) -> float:
        """Return log P(words), which the forward algorithm sums over all tag sequences.

        Args:
            text: One sentence, as a list of tokens, a string or a `Sentence`.
        """
        return float(self._chain(self.normalised([self.prepare(text)])).log_partition)

    def log_joint(self, text: Input, tags: Sequence[str]) -> float:
        """Return the joint log-probability log P(words, tags).

        Args:
            text: One sentence, as a list of tokens, a string or a `Sentence`.
            tags: The name of a tag for each token.
        """
        known = self.tagset.tags
        if unknown := [tag for tag in tags if tag not in known]:
            raise DataError(f"unknown tag {unknown[0]!r}; {did_you_mean(unknown[0], known)}")
        [sentence] = self.normalised([self.prepare(text)])
        if len(tags) != len(sentence):
            raise DataError(f"{sentence.place}: {len(sentence)} tokens, but {len(tags)} tags")
        return self.hmm.log_joint(self._observations([sentence]), list(map(known.index, tags)))

    def sample(self, n: int, *, seed: int | None = None, length: int | None = None) -> list[Sentence]:
        """Draw tagged sentences from the model.

        A smoothed model may emit the symbol of an out-of-vocabulary word, such as `<new Xx word>`.

        Args:
            n: The number of sentences.
            seed: The random seed. By default torch's global generator is used.
            length: The most tokens in a sentence. A model with no end probabilities needs it.
        """
        generator = None if seed is None else torch.Generator().manual_seed(seed)
        return [self._as_sentence(*self.hmm.sample(length=length, generator=generator)) for _ in range(n)]

    def score_batch(self, sentences: Sequence[Sentence]) -> ScoredBatch:
        chain = self._chain(sentences)
        if _OOV_SYMBOL not in self._numbers:
            for sentence, log_likelihood in zip(sentences, chain.log_partition.tolist(), strict=True):
                if log_likelihood == -np.inf:
                    raise DataError(f"{sentence.place}: no tags are possible; the model needs smoothing")
        return ScoredBatch(sentences, chain)

    @classmethod
    def _from_hmm(cls, description: Description, hmm: HMM) -> Self:
        """Return a tagger with the probabilities of `hmm`, and the tags and symbols of `description`."""
        tensors, emissions = {"start": hmm.start, "transitions": hmm.transitions}, hmm.emissions
        if hmm.end is not None:
            tensors["end"] = hmm.end
        if isinstance(emissions, Categorical):
            return cls(description | {"emissions": "words"}, tensors | {"emissions": emissions.probabilities})
        tensors |= {"means": emissions.means, "covariances": emissions.covariances}
        return cls(description | {"emissions": "gaussian", "ridge": emissions.ridge}, tensors)

    def _chain(self, sentences: Sequence[Sentence]) -> Chain:
        """Return the posterior distribution over the sentences' tags, even if one has probability 0."""
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        return self.hmm.chain_of_concatenated(self._observations(sentences), mask)

    def _observations(self, sentences: Sequence[Sentence]) -> Tensor:
        """Return the tokens of all the sentences as symbols `[tokens]`, or as vectors `[tokens, size]`."""
        if isinstance(self.hmm.emissions, Gaussian):
            return _as_vectors(sentences, self.hmm.emissions.means.shape[1])
        return _as_symbols(sentences, self._numbers)

    def _as_sentence(self, observations: Tensor, states: list[int]) -> Sentence:
        """Return an HMM's sample as a sentence, with its observations as tokens and its states as tags."""
        tokens = [self.symbols[x] if self.symbols else ";".join(map(str, x)) for x in observations.tolist()]
        return Sentence(tokens, {self.tagset.layer: [self.tagset.tags[state] for state in states]})


def _oov_shape_symbol(word: str) -> str:
    """Return the symbol of the out-of-vocabulary words that have this word's shape, as `<new Xx word>`."""
    return f"<new {shape(word)[:3]} word>"


def _as_symbols(sentences: Sequence[Sentence], numbers: Mapping[str, int]) -> Tensor:
    """Return the symbol number of every token, `[tokens]`. A word not in `numbers` gets its shape's."""

    def oov_number(token: str, sentence: Sentence) -> int:
        if _OOV_SYMBOL not in numbers:
            raise DataError(
                f"{sentence.place}: the model has no word {token!r}, and no smoothing for unknown words"
            )
        return numbers.get(_oov_shape_symbol(token), numbers[_OOV_SYMBOL])

    symbols = [numbers[t] if t in numbers else oov_number(t, s) for s in sentences for t in s.tokens]
    return torch.from_numpy(np.array(symbols, np.int64))


def _as_vectors(sentences: Sequence[Sentence], size: int | None = None) -> Tensor:
    """Parse tokens such as `0.1;-3` into vectors `[tokens, size]`. By default the first token sets `size`."""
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


def _count_tags(
    paths: Sequence[np.ndarray], tagset: TagSet, smoothing: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the counts of first tags `[tags]`, of transitions `[from, to]` and of last tags `[tags]`.

    Args:
        paths: The gold tag numbers of each sentence, `[time]`.
        tagset: The tags. Whatever their scheme forbids gets a count of 0, in spite of the smoothing.
        smoothing: The constant added to every count.
    """
    boundary = len(tagset)  # The boundary between sentences is counted as one more state.
    states = np.concatenate([[boundary], *(np.append(path, boundary) for path in paths)])
    bigrams = np.zeros((boundary + 1, boundary + 1))
    np.add.at(bigrams, (states[:-1], states[1:]), 1)
    counts = torch.from_numpy(bigrams) + smoothing
    valid = TransitionRows.of(tagset.transition_penalties.exp())
    return counts[-1, :-1] * valid.start, counts[:-1, :-1] * valid.transitions, counts[:-1, -1] * valid.end


def _fit_categorical(
    corpus: Sequence[Sentence], tags: np.ndarray, num_tags: int, smoothing: float
) -> tuple[list[str], Categorical]:
    """Estimate P(word | tag) by counting, and return the names of the symbols with the distributions.

    Args:
        corpus: The training sentences.
        tags: The gold tag number of every token of the corpus, `[tokens]`.
        num_tags: The number of tags.
        smoothing: The constant added to every count. If it is above 0, each word that occurs only once also
            counts as an out-of-vocabulary word of its shape.
    """
    tokens = [token for sentence in corpus for token in sentence.tokens]
    frequencies, pairs = Counter(tokens), Counter(zip(tokens, tags.tolist(), strict=True))
    if smoothing:
        pairs.update([(_oov_shape_symbol(word), tag) for word, tag in pairs if frequencies[word] == 1])
        pairs[_OOV_SYMBOL, 0] += 0  # This adds the symbol, with no count but the smoothing.
    numbers = {symbol: number for number, symbol in enumerate(dict.fromkeys(symbol for symbol, _ in pairs))}
    counts = np.full((num_tags, len(numbers)), float(smoothing))
    for (symbol, tag), count in pairs.items():
        counts[tag, numbers[symbol]] += count
    return list(numbers), Categorical(relative_frequencies(torch.from_numpy(counts)))


def _fit_gaussian(vectors: Tensor, tags: np.ndarray, num_tags: int) -> Gaussian:
    """Estimate each tag's normal distribution from `vectors`, `[tokens, size]`, and their `tags`, `[tokens]`.

    A tag that never occurs gets the first vector as its mean, and the identity as its covariance.
    """
    means = vectors[:1].expand(num_tags, -1)
    covariances = torch.eye(vectors.shape[1]).expand(num_tags, -1, -1)
    return Gaussian(means, covariances).refit(vectors, torch.eye(num_tags, dtype=torch.float64)[tags])
