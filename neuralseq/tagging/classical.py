"""The base class of the taggers that are not neural networks."""

import logging
from abc import abstractmethod
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from neuralseq.batching import nonempty_batches, subsample
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.model import ClassicalModel, Description, Input
from neuralseq.options import call_checked
from neuralseq.structures.chain import Chain
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding, ScoredBatch, fit_temperature
from neuralseq.tagging.tagset import TagSet

logger = logging.getLogger(__name__)

_MANY_TAGS = 500  # The time to decode grows with the square of the number of tags.
_MAX_BATCH_SCORES = 4_000_000  # The most transition scores in a batch: tokens × states × states.
_MAX_BATCH_TOKENS = 4096
_CALIBRATION_BATCHES = 15  # Calibration uses about this many batches of the held-out data.


class ChainTagger(ClassicalModel):
    """A classical tagger of one layer, which scores sentences as a `Chain`.

    A subclass implements `fit` and `score_batch`. This class adds batching, decoding, calibration and saving.

    Args:
        description: The model's JSON data: what `describe` returns, any decoding options, and the subclass's
            own keys.
        tensors: The model's weights, by name.

    Attributes:
        name: The model's registered name.
        takes_features: Whether the model can read other layers of its input, such as part-of-speech tags.
        takes_vectors: Whether `fit` accepts the path of a file of word `vectors`.
        states_are_tags: Whether the chain has one state for each tag, as in a first-order model.
    """

    name: ClassVar[str]
    takes_features: ClassVar[bool] = False
    takes_vectors: ClassVar[bool] = False
    states_are_tags: ClassVar[bool] = True
    decoding_options = DECODING_OPTIONS

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        self.description = description
        self.tensors = dict(tensors)
        self.tagset = TagSet(**description["tagset"])
        self.targets, self.features = (self.tagset.layer,), tuple(description["features"])
        self.fixable = self.targets
        options = {name: description[name] for name in DECODING_OPTIONS if name in description}
        self.decoding = call_checked(Decoding, self.name, options)

    @classmethod
    def describe(
        cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str], scheme: str = "bio"
    ) -> Description:
        """Check that the model can learn the data, and return the description's keys that all taggers share.

        Args:
            corpus: The training sentences.
            targets: The layers to predict. There must be exactly one.
            features: The layers that the model reads besides the words.
            scheme: The name of the tag scheme in which spans are learned.
        """
        if len(targets) != 1:
            raise ConfigError(f"{cls.name} learns one layer at a time, got {', '.join(targets)}")
        if features and not cls.takes_features:
            raise ConfigError(f"{cls.name} reads only the words; leave features out")
        tagset = TagSet.survey(corpus, targets[0], scheme)
        if nested := TagSet(**tagset).first_nested(corpus):
            raise ConfigError(
                f"{nested.place}: {cls.name} cannot learn nested spans; choose model=bilstm_crf"
            )
        if (count := len(tagset["tags"])) > _MANY_TAGS:
            logger.warning(
                f"layer {targets[0]!r} has {count:,} tags, so {cls.name} may be very slow; "
                "model=bilstm chooses a head that suits so many"
            )
        vocabulary = sorted({token for sentence in corpus for token in sentence.tokens})
        return {"name": cls.name, "tagset": tagset, "features": list(features), "vocabulary": vocabulary}

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, weights)

    def weights(self) -> dict[str, Tensor]:
        return self.tensors

    @property
    def vocabulary(self) -> Container[str]:
        return frozenset(self.description["vocabulary"])

    @property
    def tags(self) -> list[str]:
        """The names of the tags. A tag's number is its index in this list."""
        return list(self.tagset.tags)

    @property
    def num_states(self) -> int:
        """The number of states of the chain at each token."""
        return len(self.tagset)

    @abstractmethod
    def score_batch(self, sentences: Sequence[Sentence]) -> ScoredBatch:
        """Return non-empty `sentences` together with the model's distribution over their tag sequences."""

    def chain(self, inputs: Sequence[Input]) -> Chain:
        """Return the distribution over the tag sequences of `inputs`, with tags numbered as in `tags`.

        Args:
            inputs: A batch of sentences, each a list of tokens, a string or a `Sentence`.
        """
        if not (sentences := self.normalised(self.prepare_all(inputs))):
            raise DataError("expected at least one sentence")
        batch = self.score_batch(sentences)
        if batch.state_tags is not None:
            raise ConfigError(f"the states of {self.name} are not tags; use load(k_best=...)")
        return batch.chain

    @torch.no_grad()
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            if not sentence.tokens:
                self.decoding.annotate_empty(self.tagset, sentence)
        for batch in self._scored_batches(sentences):
            self.decoding.annotate(batch, self.tagset)

    @torch.no_grad()
    def calibrate(self, gold: Sequence[Sentence]) -> None:
        """Fit the temperature to a subsample of the held-out sentences `gold`, and keep it in the model."""
        gold = self.normalised(subsample(gold, _CALIBRATION_BATCHES * tokens_per_batch(self.num_states)))
        temperature = fit_temperature(self._scored_batches(gold), self.tagset, self.decoding)
        self.decoding = replace(self.decoding, temperature=temperature)
        self.description["temperature"] = temperature

    def _scored_batches(self, sentences: Sequence[Sentence]) -> Iterator[ScoredBatch]:
        """Group the non-empty sentences into batches of similar length, and yield each batch scored."""
        lengths = [len(sentence.tokens) for sentence in sentences]
        for indices in nonempty_batches(lengths, tokens_per_batch(self.num_states)):
            yield self.score_batch([sentences[index] for index in indices])


def tokens_per_batch(num_states: int) -> int:
    """Return a batch size, in tokens, at which a transition matrix for every token takes little memory."""
    return min(_MAX_BATCH_TOKENS, max(_MAX_BATCH_SCORES // num_states**2, 1))
