"""Fitting the parts of the noisy channel corrector to counts, text and misspellings."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations

import numpy as np

from neuralseq.config import ChannelConfig, Share
from neuralseq.corpus.corrections import corrected_tokens
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.formats.spelling.misspellings import MisspellingSource
from neuralseq.model import Model
from neuralseq.spelling.candidates import CandidateGenerator
from neuralseq.spelling.confusions import ConfusionClassifier, find_confusions
from neuralseq.spelling.context import Context
from neuralseq.spelling.correctable import capitals_mark_names
from neuralseq.spelling.corrector import WEIGHT_NAMES, CandidateCount, NoisyChannel
from neuralseq.spelling.error_model import ErrorModel
from neuralseq.spelling.language import LanguageModel, NgramCounts, count_ngrams
from neuralseq.spelling.lattice import ScoreWeights
from neuralseq.spelling.misspellings import fit_errors
from neuralseq.spelling.substrings import MAX_EDIT_LENGTH
from neuralseq.spelling.token_stream import FIRST_WORD, TokenStream
from neuralseq.spelling.tokens import normalise
from neuralseq.spelling.trigrams import TrigramModel

logger = logging.getLogger(__name__)

_MIXTURE_MERGER_ODDS = 10.0  # A mixture also merges misspelt words, and so starts from lower odds.
_MIN_CONFUSION_TOKENS = 500_000  # In a smaller text, no confusion sets are looked for.


@dataclass(frozen=True, kw_only=True)
class CorrectorOptions:
    """The settings under `model` in a corrector's config, which are checked before any data is read.

    Those from `lm_weight` on are those of `ScoreWeights`. Each is tuned on the dev data if it is `None`. The
    defaults are the behaviour of the first release.

    Attributes:
        order: The order of the language model, from 1 to 3. Raw text adds a trigram model in any case.
        min_count: Words that occur fewer times than this are left out of the lexicon.
        text_weight: The share of the word counts that comes from corrected running text among the errors.
        words: The path of a file of words to add to the lexicon.
        detector: The path of a trained error detector.
        candidates: The number of single-word candidates for each token.
        threshold: Corrections whose probability is below this are not made.
        edit_length: The most letters on either side of an edit. See `fit_errors`.
        confusion_sets: The path of a file of confusion sets.
        confusion_words: The number of the most frequent words among which more confusion sets are found.
        capitals_mark_names: Whether capitalised words in a sentence are names. If `None`, the text decides.
    """

    order: int
    min_count: float
    text_weight: float
    words: str | None
    detector: str | None
    candidates: CandidateCount
    threshold: Share
    edit_length: int = 1
    confusion_sets: str | None = None
    confusion_words: int = 0
    capitals_mark_names: bool | None = None
    lm_weight: float | None = None
    as_typed: float | None = None
    new_word: float | None = None
    merger_odds: float | None = None
    split_odds: float | None = 1.0
    detector_threshold: float | None = None
    detector_weight: float | None = None
    trigram_weight: float | None = None
    confusion_weight: float | None = None

    def __post_init__(self) -> None:
        """Raise a `ConfigError` if a setting is out of range."""
        if self.order not in (1, 2, 3):
            raise ConfigError(f"expected an order of 1, 2 or 3, got {self.order}")
        if not 1 <= self.edit_length <= MAX_EDIT_LENGTH:
            raise ConfigError(f"expected an edit_length from 1 to {MAX_EDIT_LENGTH}, got {self.edit_length}")
        if self.text_weight >= 1:
            raise ConfigError(f"expected a text_weight below 1, got {self.text_weight}")
        ScoreWeights(**self.fixed_weights)  # This checks their ranges.

    @property
    def fixed_weights(self) -> dict[str, float]:
        """The score weights that have a value, and so are not tuned."""
        return {name: value for name in WEIGHT_NAMES if (value := getattr(self, name)) is not None}


@dataclass(frozen=True, kw_only=True)
class CorrectorData:
    """What a corrector learns from.

    Attributes:
        counts: The words and bigrams from which the bigram model is estimated.
        text: The running text that was counted, which may be empty. It shows whether capitals mark names, and
            the error model learns from any errors that are marked in it.
        errors: Misspellings, or running text with marked errors. Such text also adds to `counts`.
        raw: A large text for the trigram model and the confusion classifier. It also adds to the lexicon.
        words: Words to add to the lexicon, which are never changed.
        confusion_sets: Sets of words that are easily confused.
    """

    counts: NgramCounts
    text: Sequence[Sentence] = ()
    errors: Sequence[Sentence] = ()
    raw: TokenStream | None = None
    words: Sequence[str] = ()
    confusion_sets: Sequence[Sequence[str]] = ()


def fit_corrector(
    data: CorrectorData, options: CorrectorOptions, channel: ChannelConfig, detector: Model | None, seed: int
) -> NoisyChannel:
    """Return a corrector whose parts are fitted. Call its `tune` next for the weights that combine them.

    Args:
        data: The training data.
        options: The settings of the model. The paths among them are not opened here.
        channel: The settings with which the error model is fitted.
        detector: A trained error detector, which is saved inside the corrector.
        seed: The seed of the confusion classifier's training.
    """
    marked = [sentence for sentence in data.errors if not isinstance(sentence.source, MisspellingSource)]
    counts = data.counts.at_least(options.min_count)
    if data.raw is not None:
        counts = counts.with_lexicon_of(data.raw.word_counts())
    counts = counts.interpolated(count_ngrams(marked), options.text_weight)
    language = LanguageModel.fit(counts, options.order)
    sets = _in_lexicon(data.confusion_sets, language)
    errors = fit_errors(language, [*data.errors, *data.text], channel, options.edit_length)
    errors = errors.with_confusions(sets)

    own = TokenStream.of(corrected_tokens(sentence) for sentence in [*data.text, *marked] if sentence.tokens)
    shares = [(data.raw, 1 - options.text_weight), (own, options.text_weight if data.raw else 1.0)]
    texts = [
        (text.context_ids(language.word_ids), share) for text, share in shares if text and text.types[1:]
    ]
    context = Context(
        _fit_trigrams(texts, language) if data.raw or options.order == 3 else None,
        _fit_confusions([ids for ids, _ in texts], sets, language, errors, options, seed),
    )
    start = ScoreWeights(merger_odds=_MIXTURE_MERGER_ODDS) if errors.is_mixture else ScoreWeights()
    has_names = options.capitals_mark_names
    return NoisyChannel.from_parts(
        language,
        errors,
        detector,
        context,
        **asdict(replace(start, **options.fixed_weights)),
        candidates=options.candidates,
        threshold=options.threshold,
        words=list(data.words),
        names_have_capitals=capitals_mark_names(data.text) if has_names is None else has_names,
    )


def _in_lexicon(sets: Sequence[Sequence[str]], language: LanguageModel) -> list[list[str]]:
    """Return the keys of the words of each confusion set, with a warning if any is not in the lexicon."""
    keys = {word: normalise(word, language.dotless_i).key for words in sets for word in words}
    if unknown := [word for word, key in keys.items() if key not in language.word_ids]:
        logger.warning("the lexicon lacks these words of the confusion sets: %s", ", ".join(unknown[:20]))
    return [list(dict.fromkeys(keys[word] for word in words if word not in unknown)) for words in sets]


def _fit_trigrams(texts: Sequence[tuple[np.ndarray, float]], language: LanguageModel) -> TrigramModel:
    """Return the trigram model of `texts`, each of which is an array of context ids and a share."""
    if not texts:
        raise ConfigError("model.order=3 needs running text, in data.train or data.unlabelled")
    ids, shares = zip(*texts, strict=True)
    model = TrigramModel.fit(ids, shares, FIRST_WORD + len(language.words))
    logger.info(f"The trigram model has {len(model):,} trigrams")
    return model


def _fit_confusions(
    texts: Sequence[np.ndarray],
    sets: Sequence[Sequence[str]],
    language: LanguageModel,
    errors: ErrorModel,
    options: CorrectorOptions,
    seed: int,
) -> ConfusionClassifier | None:
    """Return the classifier of the given `sets` and of those that are found, if there is enough text."""
    given = [pair for words in sets for pair in combinations(map(language.word_ids.__getitem__, words), 2)]
    found = []
    if options.confusion_words and sum(map(len, texts)) >= _MIN_CONFUSION_TOKENS:
        found = find_confusions(
            CandidateGenerator(language, errors), options.confusion_words, options.candidates
        )
    pairs = [(FIRST_WORD + a, FIRST_WORD + b) for a, b in given + found]
    classifier = ConfusionClassifier.fit(np.concatenate(texts), pairs, seed) if texts and pairs else None
    if classifier is not None:
        logger.info(f"The confusion classifier tells {len(classifier):,} pairs of words apart")
    elif given:
        logger.warning("the words of the confusion sets are too rare for a classifier; add data.unlabelled")
    return classifier
