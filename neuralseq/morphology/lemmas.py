"""The head that predicts lemmas."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import token_indices, tokens_at, upload
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import normal_form
from neuralseq.errors import DataError
from neuralseq.morphology.candidates import (
    EVIDENCE_SIZE,
    NO_EVIDENCE,
    NO_SCRIPT,
    Attested,
    CandidateFinder,
    Candidates,
)
from neuralseq.morphology.entries import Entries, index_entries
from neuralseq.morphology.scripts import (
    CASINGS,
    NO_LEMMA,
    EditScript,
    Folding,
    is_known_lemma,
    marks_absent_from_lemmas,
    recase,
)
from neuralseq.nn.batch import Tensors
from neuralseq.nn.calibration import UNCALIBRATED, calibrated, fit_calibration
from neuralseq.nn.dropout import check_rate
from neuralseq.nn.parts import Encoded, Head
from neuralseq.options import at_least
from neuralseq.registry import register

logger = logging.getLogger(__name__)

_TAGS = "upos"  # The layer by which the dictionary tells the lemmas of one word apart.
_FREQUENT = 10  # A word with more tokens than this and only one lemma has nothing to teach the scorer.
_RARE = 5  # A word with at most this many tokens also stands in for an out-of-vocabulary word.
_DOUBT = 0.05  # The chance that the dictionary is wrong about a word that it saw once.
_CACHED_WORDS = 4096

Answer = tuple[str, float]
"""A lemma and the confidence in it."""


class Choice(NamedTuple):
    """A training token's `position`, the `evidence` of its candidates and the index of the `gold` one."""

    position: int
    evidence: np.ndarray
    gold: int


@register("lemma")
class LemmaHead(Head):
    """Predicts each word's lemma, with a dictionary and with edit scripts.

    A word gets the first of these that applies:

    1. The user's entry in `lemmas`.
    2. Its only lemma in the training data. If the model has already predicted `upos`, only the training
       tokens with the predicted tag count.
    3. The best of its few candidates (see `candidates.py`). A candidate's score is the dot product of the
       word's projected state with the summed embeddings of the evidence, such as the edit script and whether
       the lemma is known. A separate softmax chooses the capitals.

    Training leaves each token out of the evidence for its own candidates, so the scorer learns how far the
    evidence can be trusted on new text. Its cost does not depend on the number of scripts.

    Args:
        input_size: The size of the encoder's states.
        layer: The name of the layer to predict.
        dictionary: The fields of each `Attested` analysis of the training data.
        scripts: The fields of each `EditScript`.
        marks: The combining marks that words have and lemmas do not.
        size: The size of the embeddings of the evidence.
        dropout: The probability that training hides one piece of evidence.
        lemmas: The user's entries. This is a decoding option.
        calibration: The slope and the intercept of Platt scaling for step 3, which `calibrate` fits.
    """

    decoding_options = ("lemmas",)

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        dictionary: list[list[Any]],
        scripts: list[list[str]],
        marks: str,
        size: int = 32,
        dropout: float = 0.25,
        lemmas: Entries = (),
        calibration: Sequence[float] = UNCALIBRATED,
    ) -> None:
        super().__init__()
        self.layer, self.dropout, self.calibration = layer, check_rate(dropout), calibration
        self.fold, self.entries = Folding(marks), index_entries(lemmas)
        attested = list(map(Attested._make, dictionary))
        self.unambiguous = _unambiguous_words(attested)
        self.finder = CandidateFinder(attested, list(map(EditScript._make, scripts)), self.fold)
        self._cache: dict[str, Candidates] = {}

        self.query = nn.Linear(input_size, at_least(1, "a size", size))
        # The last dimension is a bias, which counts whatever the state is.
        self.evidence = nn.EmbeddingBag(self.finder.evidence_count, size + 1, mode="sum")
        nn.init.normal_(self.evidence.weight, std=0.02)
        self.casing = nn.Linear(input_size, len(CASINGS))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the `dictionary`, the `scripts` and the `marks` of the training `corpus`."""
        layer = options["layer"]
        counts = Counter(
            (word, tag, lemma)
            for s in corpus
            for word, tag, lemma in zip(s.tokens, s.tags.get(_TAGS, repeat("_")), s.tags[layer], strict=False)
            if is_known_lemma(word, lemma)
        )
        if not counts:
            raise DataError(f"there is nothing to learn: no token has a known lemma in layer {layer!r}")
        marks = marks_absent_from_lemmas({(word, lemma) for word, _, lemma in counts})
        fold, scripts, dictionary = Folding(marks), dict[EditScript, int](), []
        for (word, tag, lemma), frequency in sorted(counts.items()):
            script = EditScript.between(fold(word), fold(lemma))
            number = NO_SCRIPT if script is None else scripts.setdefault(script, len(scripts))
            dictionary.append(Attested(word, tag, lemma, frequency, number))
        return {**options, "dictionary": dictionary, "scripts": list(scripts), "marks": marks}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        """Warn of the lemmas of `corpus` that the dictionary lacks, as it cannot grow to learn them."""
        new = Counter(
            (word, lemma)
            for sentence in corpus
            for _, word, lemma in self._known_lemmas(sentence)
            if self.fold(lemma) not in self.finder.frequencies.get(self.fold(word), ())
        )
        if new:
            logger.warning(
                "fine-tuning leaves out %s tokens of layer %r whose lemmas are not in the model's "
                "dictionary, such as %r with the lemma %r; to learn them, train a new model, or list them "
                "for the option `lemmas`",
                f"{new.total():,}",
                self.layer,
                *new.most_common(1)[0][0],
            )
        return {}

    def _known_lemmas(self, sentence: Sentence) -> Iterator[tuple[int, str, str]]:
        """Yield the position, the word and the gold lemma of each token whose lemma is known."""
        pairs = zip(sentence.tokens, sentence.tags[self.layer], strict=True)
        return ((n, word, lemma) for n, (word, lemma) in enumerate(pairs) if is_known_lemma(word, lemma))

    def example(self, sentence: Sentence) -> tuple[np.ndarray, list[Choice]]:
        """Return the casings that suit each token, bool [tokens, casings], and the choices to learn from."""
        casings, choices = np.ones((len(sentence), len(CASINGS)), bool), []
        for position, word, lemma in self._known_lemmas(sentence):
            folded = self.fold(lemma)
            if any(suits := [recase(folded, word, casing) == lemma for casing in CASINGS]):
                casings[position] = suits
            choices += self._choices(position, self.fold(word), folded)
        return casings, choices

    def _choices(self, position: int, word: str, lemma: str) -> list[Choice]:
        """Return the training examples for the token at `position`, with the folded `word` and `lemma`.

        The candidates are found as if this token were not in the training data and, for a rare word, also as
        if the word were not. A frequent word with one lemma gives no example, nor do candidates that lack
        the gold lemma.
        """
        frequencies = self.finder.frequencies.get(word, {})
        tokens = frequencies.get(lemma, 0)
        if not tokens or (tokens > _FREQUENT and len(frequencies) == 1):
            return []
        found = [self.finder.find(word, frequencies | {lemma: tokens - 1})]
        if 1 < tokens <= _RARE:
            found.append(self.finder.find(word, {}))
        return [
            Choice(position, evidence, lemmas.index(lemma)) for lemmas, evidence in found if lemma in lemmas
        ]

    def collate(self, examples: Sequence[tuple[np.ndarray, list[Choice]]]) -> Tensors:
        choices = [choice for _, listed in examples for choice in listed]
        return {
            "casings": torch.from_numpy(np.concatenate([casings for casings, _ in examples])),
            "tokens": token_indices([len(casings) for casings, _ in examples]),
            "rows": torch.tensor([row for row, (_, listed) in enumerate(examples) for _ in listed]).long(),
            "positions": torch.tensor([choice.position for choice in choices]).long(),
            "gold": torch.tensor([choice.gold for choice in choices]).long(),
            **_join_evidence([choice.evidence for choice in choices]),
        }

    def _scores(self, states: Tensor, candidates: Tensors) -> Tensor:
        """Return the score of each word's candidates, [words, most candidates], padded with minus infinity.

        Args:
            states: [words, input_size].
            candidates: The words' candidates, as `_join_evidence` returns them.
        """
        evidence = candidates["evidence"]
        counts = evidence != NO_EVIDENCE
        if self.training:
            counts &= torch.rand(evidence.shape, device=evidence.device) >= self.dropout
        vectors = self.evidence(evidence, per_sample_weights=counts.to(self.evidence.weight.dtype))
        queries = nn.functional.pad(self.query(states), (0, 1), value=1).index_select(0, candidates["owners"])
        scores = (queries * vectors).sum(1).float()
        return nn.functional.pad(scores, (0, 1), value=-torch.inf)[candidates["slots"]]

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        casings = tokens_at(self.casing(states), gold["tokens"]).float().log_softmax(1)
        casings = casings.masked_fill(~gold["casings"], -torch.inf)
        scores = self._scores(states[gold["rows"], gold["positions"]], gold)
        return nn.functional.cross_entropy(scores, gold["gold"], reduction="sum") - casings.logsumexp(1).sum()

    def _look_up(self, sentence: Sentence) -> list[Answer | None]:
        """Return the answer of the user's entries or of the dictionary for each token that has one."""
        words, tags = sentence.tokens, sentence.tags.get(_TAGS)
        # Tags that merely come with the input may be gold tags, which would flatter the model's scores.
        predicted = tags if tags and _TAGS in sentence.predicted else repeat(None)
        answers = list(map(self.unambiguous.get, zip(words, predicted, strict=False)))
        if self.entries:
            for position, (word, tag) in enumerate(zip(words, tags or repeat(None), strict=False)):
                for form in map(normal_form, (word,) if position else (word, word.lower())):
                    if lemma := self.entries.get((form, tag)) or self.entries.get((form, None)):
                        answers[position] = lemma, 1.0
                        break
        return answers

    def _candidates(self, word: str) -> Candidates:
        """Return the candidates of `word`, from a cache that is emptied when it is full."""
        if (found := self._cache.get(word)) is None:
            if len(self._cache) >= _CACHED_WORDS:
                self._cache.clear()
            found = self._cache[word] = self.finder.find(self.fold(word))
        return found

    def _choose(
        self, states: Tensor, sentences: Sequence[Sentence], indices: list[tuple[int, int]]
    ) -> tuple[list[str], list[float]]:
        """Return the best candidate lemma of some tokens, and its probability before calibration.

        Args:
            states: [batch, time, input_size].
            sentences: The sentences of the batch.
            indices: The row and the position of each token.
        """
        if not indices:
            return [], []
        words = [sentences[row].tokens[position] for row, position in indices]
        found = list(map(self._candidates, words))
        states = states[upload(torch.tensor(indices), states.device).unbind(1)]
        joined = _join_evidence([candidates.evidence for candidates in found])
        scores = self._scores(states, {name: upload(each, states.device) for name, each in joined.items()})
        probabilities, best = scores.softmax(1).max(1)
        rows = zip(words, found, best.tolist(), self.casing(states).argmax(1).tolist(), strict=True)
        lemmas = [
            recase(listed[n], word, CASINGS[casing]) or NO_LEMMA for word, (listed, _), n, casing in rows
        ]
        return lemmas, probabilities.tolist()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        answers: list[list[Any]] = list(map(self._look_up, sentences))
        indices = [
            (row, n) for row, listed in enumerate(answers) for n, answer in enumerate(listed) if not answer
        ]
        lemmas, probabilities = self._choose(states, sentences, indices)
        confidences = calibrated(probabilities, self.calibration).tolist()
        for (row, position), lemma, confidence in zip(indices, lemmas, confidences, strict=True):
            answers[row][position] = lemma, confidence
        for sentence, listed in zip(sentences, answers, strict=True):
            sentence.tags[self.layer], sentence.confidences[self.layer] = map(list, zip(*listed, strict=True))

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tags[self.layer], sentence.confidences[self.layer] = [], []

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Fit Platt scaling to the held-out words that need a choice, and return it as an argument."""
        confidences, correct = [], []
        for states, _, sentences in gold:
            truths = {
                (row, position): lemma
                for row, sentence in enumerate(sentences)
                for position, word, lemma in self._known_lemmas(sentence)
                if (word, None) not in self.unambiguous
            }
            lemmas, probabilities = self._choose(states, sentences, list(truths))
            confidences += probabilities
            correct += [lemma == truth for lemma, truth in zip(lemmas, truths.values(), strict=True)]
        self.calibration = fit_calibration(confidences, correct)
        return {"calibration": self.calibration}


def _unambiguous_words(dictionary: Iterable[Attested]) -> dict[tuple[str, str | None], Answer]:
    """Return the answer for each word and tag that have only one lemma. The tag None stands for any tag."""
    lemmas: dict[tuple[str, str | None], dict[str, int]] = defaultdict(dict)
    for row in dictionary:
        for tag in (row.tag, None):
            frequencies = lemmas[row.word, tag]
            frequencies[row.lemma] = frequencies.get(row.lemma, 0) + row.frequency
    return {
        key: (lemma, 1 - _DOUBT / frequency)
        for key, frequencies in lemmas.items()
        if len(frequencies) == 1
        for lemma, frequency in frequencies.items()
    }


def _join_evidence(evidence: Sequence[np.ndarray]) -> Tensors:
    """Concatenate the candidates of several words, given each word's `evidence`.

    Returns:
        `evidence` [candidates, EVIDENCE_SIZE]; `owners` [candidates], the index of each candidate's word; and
        `slots` [words, most candidates], the indices of each word's candidates, padded with their count.
    """
    joined = np.concatenate([np.zeros((0, EVIDENCE_SIZE), np.int64), *evidence])
    sizes = np.array(list(map(len, evidence)), np.int64)
    exists = np.arange(sizes.max(initial=1)) < sizes[:, None]
    slots = np.where(exists, exists.cumsum().reshape(exists.shape) - 1, len(joined))
    arrays = {"evidence": joined, "owners": np.repeat(np.arange(len(sizes)), sizes), "slots": slots}
    return {name: torch.from_numpy(array) for name, array in arrays.items()}
