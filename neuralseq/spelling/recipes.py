"""Reading the training data of the spelling models: text, word counts and misspellings."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from neuralseq.config import ChannelConfig, Config, DataConfig
from neuralseq.corpus.corrections import CORRECT, INCORRECT, corrected_tokens, with_error_tags
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.evaluation.evaluator import tags_of
from neuralseq.formats.base import FormatMatch, InputFile
from neuralseq.formats.counts import is_counts, read_counts, read_word_sets, read_words
from neuralseq.formats.io import read
from neuralseq.formats.lines import read_lines
from neuralseq.formats.registry import FORMATS
from neuralseq.formats.splits import Splits, hold_out, load_splits
from neuralseq.model import Model
from neuralseq.options import call_checked
from neuralseq.recipe import Prepared, Recipe
from neuralseq.registry import register
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.error_model import ErrorModel
from neuralseq.spelling.fitting import CorrectorData, CorrectorOptions, fit_corrector
from neuralseq.spelling.language import LanguageModel, NgramCounts, count_ngrams
from neuralseq.spelling.metrics import check_corrections
from neuralseq.spelling.misspellings import fit_errors, inject_errors
from neuralseq.spelling.token_stream import TokenStream
from neuralseq.spelling.tokens import has_dotless_i, normalise
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

_SPLITS = ("dev", "test", "train")  # A split's index here goes into the seed of its synthetic errors.
# The most copies of a network's clean training text, unless `channel.copies` is set.
_MAX_DETECTOR_COPIES, _MAX_SPELLER_COPIES = 8, 20
_SPELLER_EDIT_LENGTH = 2  # Above 1, so that the error model remembers whole misspellings.


class _SpellingRecipe(Recipe):
    """What the spelling recipes share: reading text and misspellings, and adding synthetic errors."""

    @property
    def channel_config(self) -> ChannelConfig:
        """The group `channel` of the config."""
        if self.config.channel is None:
            raise ConfigError("a spelling model needs the group of settings `channel`")
        return self.config.channel

    def read_text(self, *, with_train: bool = True) -> Splits:
        """Read the splits and check their corrections. Without `with_train`, the training split is empty.

        In a split that marks any errors, a sentence without the layer `correction` is taken to be correct.
        """
        data = self.config.data if with_train else replace(self.config.data, train=None)
        splits = load_splits(data, self.config.seed, self.splitter or Splitter(), needs_train=with_train)
        for split in filter(_has_marked_errors, (splits.train, splits.dev, splits.test)):
            check_corrections(split)
            for sentence in split:
                sentence.spans.setdefault(CORRECTION, [])
        return splits

    def read_errors(self) -> list[Sentence]:
        """Read all the files of `data.errors`."""
        data = self.config.data
        return [sentence for path in data.errors for sentence in _read_error_file(path, data)]

    def with_errors(
        self, splits: Splits, name: str, errors: ErrorModel, copies: int = 1, *, by_length: bool = False
    ) -> list[Sentence]:
        """Return a split as it is if its errors are marked, and otherwise with synthetic errors.

        Args:
            splits: All the splits.
            name: Which split to return: "train", "dev" or "test".
            errors: The error model from which synthetic errors are drawn.
            copies: How many times a clean split is repeated, each time with different errors.
            by_length: Whether longer words get more errors.
        """
        split: list[Sentence] = getattr(splits, name)
        if not split or _has_marked_errors(split):
            return split
        source = getattr(split[0].source, "name", "The sample")
        logger.info("%s has no marked errors, so synthetic errors are added to the %s split", source, name)
        seed = len(_SPLITS) * self.config.seed + _SPLITS.index(name)
        return inject_errors(
            split * copies, errors, self.channel_config.error_rate, seed, by_length=by_length
        )

    def error_source(self, train: Sequence[Sentence], edit_length: int = 1) -> ErrorModel:
        """Return the error model of `data.errors` and of any errors in `train`, for making synthetic ones."""
        language = LanguageModel.fit(count_ngrams(train), order=1)
        return fit_errors(language, [*self.read_errors(), *train], self.channel_config, edit_length)

    def copies(self, train: Sequence[Sentence], most: int) -> int:
        """Return `channel.copies`, or else as many copies of clean text as a network reads, up to `most`."""
        schedule = self.config.schedule
        assert schedule is not None
        # Synthetic errors cost nothing, so a small text is repeated with new errors, not with the same ones.
        enough = math.ceil(schedule.tokens / schedule.min_epochs / sum(map(len, train)))
        return self.channel_config.copies or min(max(enough, 1), most)


@register("corrector")
class CorrectorRecipe(_SpellingRecipe):
    """Fits the noisy channel model to text or word counts and to misspellings, and tunes it on dev."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether the run trains `model=noisy_channel`."""
        return config.model["name"] == "noisy_channel"

    def checked_splits(self) -> Splits:
        return self._read_data()[0]

    def test_split(self, model: Model) -> Sequence[Sentence]:
        assert isinstance(model, NoisyChannel)
        return self.with_errors(self.checked_splits(), "test", ErrorModel(model.errors.letters))

    def prepare(self) -> Prepared:
        config = self.config
        # Everything that is quick to check comes before the corpus is read.
        if config.target not in ([], [CORRECTION]) or config.features or config.vectors:
            raise ConfigError("noisy_channel takes no target, features or vectors")
        settings = {key: value for key, value in config.model.items() if key != "name"}
        options = call_checked(CorrectorOptions, "noisy_channel", settings)
        detector = self.load(options.detector) if options.detector else None
        if detector is not None and (detector.features or not detector.detects_errors):
            raise ConfigError(f"{options.detector} is not a model=error_detector that needs only words")
        words = read_words(options.words) if options.words else []
        sets = read_word_sets(options.confusion_sets) if options.confusion_sets else []

        splits, counts, errors = self._read_data()
        raw = None
        if config.data.unlabelled:
            raw = TokenStream.read(config.data.unlabelled, self._raw_splitter(splits.train), **self._reading)
        data = CorrectorData(
            counts=counts, text=splits.train, errors=errors, raw=raw, words=words, confusion_sets=sets
        )
        model = fit_corrector(data, options, self.channel_config, detector, config.seed)
        source = ErrorModel(model.errors.letters)
        splits.dev, splits.test = (self.with_errors(splits, name, source) for name in ("dev", "test"))
        if splits.dev:
            model.tune(splits.dev, options.fixed_weights)
            logger.info("Tuned on dev: %s", model.score_weights)
        return Prepared(model, splits, splits)

    def _read_data(self) -> tuple[Splits, NgramCounts, list[Sentence]]:
        """Return the splits, the counts for the language model, and the sentences of `data.errors`.

        If `data.train` is a file of word counts, the training split is empty. Without `data.dev`, some of
        the misspellings that have corrections are then held out as the dev split.
        """
        data = self.config.data
        path = data.train if isinstance(data.train, str) and not (data.dataset or data.format) else None
        from_counts = path is not None and is_counts(path, data.encoding, Limits.of(data.limits))
        splits, errors = self.read_text(with_train=not from_counts), self.read_errors()
        if from_counts and not splits.dev and len(paired := list(filter(_has_intended_words, errors))) > 1:
            # The misspellings of one word stay together, as a document does: new text has new words.
            paired = [replace(s, document=" ".join(corrected_tokens(s)).lower()) for s in paired]
            paired, splits.dev = hold_out(
                paired, data.held_out, self.config.seed, by_document=data.by_document
            )
            errors = [*paired, *(sentence for sentence in errors if not _has_intended_words(sentence))]
        if from_counts:
            counts = NgramCounts({word: n for (word,), n in _read_ngrams(str(path), 1, data).items()}, {})
        else:
            counts = count_ngrams(splits.train)
        if data.bigrams:
            counts = counts._replace(bigrams=_read_ngrams(data.bigrams, 2, data))
        return splits, counts, errors


@register("speller")
class SpellerRecipe(_SpellingRecipe):
    """Trains `seq2seq_speller` on text with marked errors, or on clean text with synthetic errors."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether the run trains a network with the head `speller`."""
        return any(head["name"] == "speller" for head in config.heads.values())

    def read_splits(self) -> Splits:
        """Read the splits, and add synthetic errors to any whose errors are not marked."""
        if self.config.teacher:
            raise ConfigError("seq2seq_speller takes no teacher; train it on the teacher's output instead")
        splits = self.read_text()
        if all(_has_marked_errors(split) for split in (splits.train, splits.dev, splits.test) if split):
            if self.config.data.errors:
                logger.warning("data.errors is not used, as the errors of the training data are marked")
            return splits
        errors = self.error_source(splits.train, _SPELLER_EDIT_LENGTH)
        copies = self.copies(splits.train, _MAX_SPELLER_COPIES)
        dev, test = (self.with_errors(splits, name, ErrorModel(errors.letters)) for name in ("dev", "test"))
        # Otherwise the decoder would mostly see short, frequent words, and learn those by heart.
        return Splits(self.with_errors(splits, "train", errors, copies, by_length=True), dev, test)


@register("detector")
class DetectorRecipe(_SpellingRecipe):
    """Trains a tagger of errors on tagged tokens, on text with marked errors, or on synthetic errors."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether the config has `channel` settings, and its model is neither of the correctors."""
        is_corrector = CorrectorRecipe.applies_to(config) or SpellerRecipe.applies_to(config)
        return config.channel is not None and not is_corrector

    def read_splits(self) -> Splits:
        """Read the splits, and give the tags `c` (correct) and `i` (incorrect) to any that lacks them."""
        layer, *others = self.config.target or [DEFAULT_LAYER]
        if others:
            raise ConfigError(f"an error detector learns one layer, got {self.config.target}")
        splits = self.read_text()
        if not all(_has_error_tags(split, layer) for split in (splits.train, splits.dev, splits.test)):
            splits = self._add_error_tags(splits, layer)
        if INCORRECT not in tags_of(splits.dev, layer):
            logger.warning("dev has no errors, so it can choose neither the best epoch nor the threshold")
        return splits

    def _add_error_tags(self, splits: Splits, layer: str) -> Splits:
        """Return the splits with error tags in `layer`, made from marked errors or else synthetic ones."""
        errors = self.error_source(splits.train)

        def tagged(name: str, copies: int = 1) -> list[Sentence]:
            """Return the split called `name` with error tags. A clean split is repeated `copies` times."""
            if _has_error_tags(getattr(splits, name), layer):
                return getattr(splits, name)
            return [with_error_tags(s, layer) for s in self.with_errors(splits, name, errors, copies)]

        copies = self.copies(splits.train, _MAX_DETECTOR_COPIES)
        return Splits(tagged("train", copies), tagged("dev"), tagged("test"))


def _read_error_file(path: str, data: DataConfig) -> list[Sentence]:
    """Read text with marked errors, or else a list of misspellings, using the encoding in `data`."""
    encoding, limits = data.encoding, Limits.of(data.limits)
    lines = InputFile(path, read_lines(path, encoding, limits)).first_lines
    is_text = FormatMatch.CERTAIN in (FORMATS[name].recognise(lines) for name in ("marked_errors", "jsonl"))
    sentences = read(path, encoding=encoding, format=None if is_text else "misspellings", limits=limits)
    if not any(sentence.spans.get(CORRECTION) for sentence in sentences):
        raise DataError(f"{path} holds no errors: it has no spans of the layer {CORRECTION!r}")
    check_corrections(sentences)
    return sentences


def _read_ngrams(path: str, order: int, data: DataConfig) -> dict[Any, float]:
    """Read a file with `order` words and a count on each line, and return the count of each tuple of keys.

    Lines that differ only in letter case are added up. A line with a token that is not a word is dropped.
    """
    found = read_counts(str(path), order, data.encoding, Limits.of(data.limits))
    dotless_i = has_dotless_i(word for words in found for word in words)
    counts: Counter[Any] = Counter()
    for words, count in found.items():
        counts[tuple(normalise(word, dotless_i).key for word in words)] += count
    return {keys: count for keys, count in counts.items() if all(keys)}


def _has_intended_words(sentence: Sentence) -> bool:
    """Return whether every error of the sentence is labelled with the word that was intended."""
    return all(normalise(span.label).key for span in sentence.spans.get(CORRECTION, ()))


def _has_marked_errors(split: Sequence[Sentence]) -> bool:
    """Return whether the split says where its errors are, even if it has none."""
    return any(CORRECTION in sentence.spans for sentence in split)


def _has_error_tags(split: Sequence[Sentence], layer: str) -> bool:
    """Return whether `layer` already tags the tokens as correct or incorrect, or the split is empty."""
    tags = tags_of(split, layer)
    # Any other pair of tags counts too, so that the head can refuse them with a message that names them.
    return not split or CORRECT in tags or INCORRECT in tags or len(tags) == 2
