"""The noisy channel spelling corrector: its saved form, tuning its weights, and correcting sentences."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cache, cached_property
from typing import Annotated, Any, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import subsample
from neuralseq.config import Share
from neuralseq.corpus.corrections import error_probabilities
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError
from neuralseq.model import Description, Model, rebuild, weights_with_prefix
from neuralseq.options import Expected, call_checked, check_value
from neuralseq.registry import register
from neuralseq.segmentation.segmenter import LearnedSplitter
from neuralseq.spelling.candidates import CandidateGenerator
from neuralseq.spelling.confusions import ConfusionClassifier
from neuralseq.spelling.context import Context
from neuralseq.spelling.correctable import CorrectableTokens, TitleSplitter
from neuralseq.spelling.error_model import ErrorModel
from neuralseq.spelling.language import LanguageModel, Smoothing
from neuralseq.spelling.lattice import (
    AS_TYPED,
    MERGE_START,
    SPLIT,
    Change,
    LatticeBuilder,
    ScoreWeights,
    WordLattice,
)
from neuralseq.spelling.tokens import MAX_SUGGESTIONS, normalise
from neuralseq.spelling.trigrams import TrigramModel
from neuralseq.tokenizer.splitter import Splitter

# Memory grows with the square of the number of candidates.
CandidateCount = Annotated[int, Expected("a whole number from 1 to 100", (int,), minimum=1, maximum=100)]

WEIGHT_NAMES = tuple(field.name for field in fields(ScoreWeights))
_DETECTOR_PREFIX = "detector/"

_TUNING_GRIDS = {
    "lm_weight": (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.4),
    "as_typed": (0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999),
    "new_word": (1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3),
    "merger_odds": (1.0, 10.0, 100.0, 1e3, 1e4, 1e5),
    "split_odds": (0.01, 0.1, 1.0),
    "detector_threshold": (0.0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5),
    "detector_weight": (0.0, 0.25, 0.5, 1.0, 1.5),
    "trigram_weight": (0.2, 0.4, 0.6, 0.8, 1.0),
    "confusion_weight": (0.0, 0.1, 0.2, 0.35, 0.5, 0.75),
}
_TUNING_ROUNDS = 3
_TUNING_TOKENS = 30_000


@register("noisy_channel")
class NoisyChannel(Model):
    """A spelling corrector, which finds the sentence that maximises P(intended) * P(typed | intended).

    It predicts the layer `correction`, which has a span for each error, labelled with the intended text.

    Args:
        description: The lexicon, the alphabet and the options, as `from_parts` lays them out.
        weights: The tables of the error model and of the models of context, and any detector's weights.

    Attributes:
        language: The lexicon and the bigram model.
        errors: The error model.
        context: The trigram model and the confusion classifier, either of which may be `None`.
        detector: A tagger that gives each token a probability of error, or `None`.
        score_weights: How the scores of these parts are combined.
        threshold: Corrections whose probability is below this are not made.
    """

    targets = (CORRECTION,)
    features = ()
    reads_typed_text = True  # A correction keeps the typography of its token, so only keys are normalised.
    takes_raw_text = True
    decoding_options = (*WEIGHT_NAMES, "candidates", "threshold", "words")

    def __init__(self, description: Description, weights: Mapping[str, Tensor]) -> None:
        self.description, self._weights = description, dict(weights)
        values = {name: description[name] for name in WEIGHT_NAMES if name in description}
        self.score_weights = call_checked(ScoreWeights, "noisy_channel", values)
        self.threshold, candidates = description["threshold"], description["candidates"]
        check_value(Share, self.threshold, "the threshold of noisy_channel")
        check_value(CandidateCount, candidates, "the candidates of noisy_channel")
        language = LanguageModel(
            description["vocabulary"],
            weights["word_counts"].numpy(),
            weights["bigrams"].numpy(),
            weights["bigram_counts"].numpy(),
            Smoothing(**description["smoothing"]),
        )
        added = [key for word in description["words"] if (key := normalise(word, language.dotless_i).key)]
        self.language = language.with_words(added)
        self.errors = ErrorModel.restore(description, _arrays("", weights))
        trigrams, confusions = (_arrays(f"{name}/", weights) for name in Context._fields)
        self.context = Context(
            TrigramModel(trigrams) if trigrams else None,
            ConfusionClassifier(confusions) if confusions else None,
        )
        correctable = CorrectableTokens(
            self.language.word_ids,
            protected=frozenset(added),
            names_have_capitals=description["names_have_capitals"],
        )
        generator = CandidateGenerator(self.language, self.errors)
        self._builder = LatticeBuilder(generator, correctable, candidates)
        self.detector: Model | None = None
        if detector := description["detector"]:
            self.detector = rebuild(detector, weights_with_prefix(_DETECTOR_PREFIX, weights))

    @classmethod
    def from_parts(
        cls,
        language: LanguageModel,
        errors: ErrorModel,
        detector: Model | None,
        context: Context,
        **options: Any,
    ) -> Self:
        """Return the corrector that consists of parts which are already fitted.

        Args:
            language: The lexicon and the bigram model.
            errors: The error model.
            detector: An error detector, or `None`.
            context: The other models of context.
            options: A value for each of the `decoding_options`, and for `names_have_capitals`.
        """
        about_errors, arrays = errors.saved()
        description = {
            "name": "noisy_channel",
            **options,
            **about_errors,
            "vocabulary": language.words,
            "smoothing": language.smoothing._asdict(),
            "detector": detector and detector.description,
        }
        arrays |= {
            "word_counts": language.counts,
            "bigrams": language.bigrams,
            "bigram_counts": language.bigram_counts,
        }
        for part, model in context._asdict().items():
            if model is not None:
                arrays |= {f"{part}/{name}": array for name, array in model.arrays.items()}
        weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
        if detector is not None:
            weights |= {_DETECTOR_PREFIX + name: tensor for name, tensor in detector.weights().items()}
        return cls(description, weights)

    def tune(self, gold: Sequence[Sentence], fixed: Container[str] = ()) -> None:
        """Set the score weights that leave the fewest wrong words in `gold`, by coordinate search on a grid.

        Args:
            gold: Held-out sentences with their errors in the layer `correction`. A large set is subsampled.
            fixed: The names of the weights that must not change.
        """
        gold = subsample(gold, _TUNING_TOKENS)
        lattices = list(self._lattices(gold))
        errors = [{(e.start, e.end): e.label.casefold() for e in s.spans[CORRECTION]} for s in gold]
        wrong_positions = [{position for span in spans for position in range(*span)} for spans in errors]
        # A list of misspellings has no correct words, so it would teach only that every word is wrong.
        is_text = sum(map(len, wrong_positions)) < sum(map(len, gold)) / 2
        # As in fitting a mixture, each word of a list counts equally, however many misspellings it has.
        by_word = self.errors.is_mixture and not is_text
        repeats = Counter(word for spans in errors for word in spans.values() if by_word)

        @cache
        def gain(weights: ScoreWeights) -> float:
            """Return the number of word errors that `weights` fix, minus the correct tokens they change."""
            total = 0.0
            for lattice in lattices:
                for change in lattice.changes(lattice.chain(weights).argmax.numpy()):
                    n, span = change.sentence, (change.start, change.end)
                    [text] = self._replacements(gold[n], change, [change.state])
                    if errors[n].get(span) == text.casefold():
                        words = 2 if change.state in (MERGE_START, SPLIT) else 1
                        total += words / repeats.get(errors[n][span], 1)
                    total -= len(set(range(*span)) - wrong_positions[n])
            return total

        names = [name for name in self._tunable_weights(is_text) if name not in fixed]
        best = self.score_weights
        for name in names * _TUNING_ROUNDS:
            best = max([best, *(replace(best, **{name: value}) for value in _TUNING_GRIDS[name])], key=gain)
        self.score_weights = best
        self.description.update(asdict(best))

    def _tunable_weights(self, is_text: bool) -> list[str]:
        """Return the names of the weights that running text can tune, or else a list of misspellings can."""
        if not is_text:
            return ["lm_weight", "split_odds"]
        trigrams, confusions = self.context
        parts = {"detector_": self.detector, "trigram_": trigrams, "confusion_": confusions}
        missing = tuple(prefix for prefix, part in parts.items() if part is None)
        return [name for name in _TUNING_GRIDS if not name.startswith(missing)]

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, weights)

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """Return `description` with other decoding options. The option `words` adds to the saved words."""
        given = options.get("words", ())
        words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
        if words is None or not all(isinstance(word, str) for word in words):
            raise ConfigError(f"expected a list of words, got {given!r:.80}")
        return super().with_decoding(description, options) | {"words": [*description["words"], *words]}

    @property
    def _inner_models(self) -> Sequence[Model]:
        return () if self.detector is None else (self.detector,)

    def weights(self) -> dict[str, Tensor]:
        return self._weights

    @property
    def vocabulary(self) -> Container[str]:
        return self.language.word_ids

    @cached_property
    def splitter(self) -> Splitter:
        """The tokenizer for raw text, which does not end a sentence after a title such as `Mr.`."""
        return TitleSplitter(self.vocabulary)

    def summary(self, top: int) -> dict[str, Any]:
        sizes = {"words": len(self.language.words), "bigrams": len(self.language.bigrams)}
        sizes["substring_edits"] = len(self.errors.substrings.rules) if self.errors.substrings else 0
        sizes |= {name: len(model or ()) for name, model in self.context._asdict().items()}
        return super().summary(top) | sizes | asdict(self.score_weights)

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        """Write the corrections on the best path into `sentences`, with marginals as their confidences."""
        for sentence in sentences:
            sentence.spans[CORRECTION], sentence.confidences[CORRECTION] = [], []
        for lattice in self._lattices(sentences):
            paths, marginals = lattice.decode(self.score_weights)
            confidences = np.take_along_axis(marginals, paths[..., None], 2)[..., 0]
            for n, values in zip(lattice.sentence_indices, confidences.tolist(), strict=True):
                sentences[n].confidences[CORRECTION] = values[: len(sentences[n].tokens)]
            for change in lattice.changes(np.where(confidences < self.threshold, AS_TYPED, paths)):
                sentence = sentences[change.sentence]
                span = self._span(sentence, change, marginals[change.row, change.start].tolist())
                # In text without spaces, a split or a merge only moves a token boundary, which is no error.
                if change.state < SPLIT or span.label != sentence.text_of(span):
                    sentence.spans[CORRECTION].append(span)

    def _lattices(self, sentences: Sequence[Sentence]) -> Iterator[WordLattice]:
        """Run the detector if there is one, and return the lattice of each batch of `sentences`."""
        probabilities = None
        if self.detector is not None:
            tagged = self.detector.predict([sentence.tokens for sentence in sentences])
            probabilities = [error_probabilities(sentence, self.detector.targets[0]) for sentence in tagged]
        lattices = self._builder.build(sentences, probabilities)
        return (self.context.rescored(lattice, self.language, self.score_weights) for lattice in lattices)

    def _replacements(self, sentence: Sentence, change: Change, states: Iterable[int]) -> list[str]:
        """Return the text with which each of `states` would replace the tokens that `change` covers."""
        words, first, second = self.language.words, change.first_words, change.split_second_word
        token = normalise(sentence.tokens[change.start], self.language.dotless_i)
        if change.state == MERGE_START:
            token = token._replace(suffix=normalise(sentence.tokens[change.start + 1]).suffix)
        space = "" if isinstance(self.splitter, LearnedSplitter) else " "
        keys = (words[first[s]] + space + words[second] if s == SPLIT else words[first[s]] for s in states)
        return list(map(token.with_word, keys))

    def _span(self, sentence: Sentence, change: Change, marginals: list[float]) -> Span:
        """Return the span of `change` with ranked suggestions, given the states' `marginals` at its start."""
        # An alternative must replace the same tokens, so a merge has none.
        alternatives = () if change.state == MERGE_START else range(1 - len(marginals), MERGE_START)
        ranked = [state for state in alternatives if state != change.state and marginals[state]]
        ranked.sort(key=marginals.__getitem__, reverse=True)
        states = [change.state, *ranked[: MAX_SUGGESTIONS - 1]]
        texts = self._replacements(sentence, change, states)
        suggestions = tuple(zip(texts, map(marginals.__getitem__, states), strict=True))
        return sentence.span(change.start, change.end, *suggestions[0], suggestions=suggestions)


def _arrays(prefix: str, weights: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    """Return the weights whose names start with `prefix` as arrays, with the prefix removed."""
    return {name: tensor.numpy() for name, tensor in weights_with_prefix(prefix, weights).items()}
