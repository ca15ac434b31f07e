"""The errors of a tokenizer, as outcomes: wrong tokens and words, and wrong ends of sentences."""

from collections.abc import Iterable
from itertools import pairwise

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.evaluation.alignment import Alignment, Tokenization, Word
from neuralseq.evaluation.outcomes import Outcome, OutcomeKind

Errors = tuple[list[Outcome], list[Sentence]]
"""Outcomes, and the gold sentences that they refer to, each with some words of its neighbours."""

_CONTEXT = 12


def token_errors(alignment: Alignment) -> Errors:
    """Return an error for each shortest stretch of text that the two sides divide into different words."""
    gold, predicted = alignment.gold, alignment.predicted
    errors = []
    for start, end in pairwise([0, *sorted({*gold.token_ends} & {*predicted.token_ends})]):
        truths, guesses = gold.words_between(start, end), predicted.words_between(start, end)
        words = gold.words[truths.start : truths.stop], predicted.words[guesses.start : guesses.stop]
        gold_tokens, predicted_tokens = (len({word.end for word in side}) for side in words)
        if gold_tokens == predicted_tokens == 1:
            if len(truths) == len(guesses) and all(index in alignment.pairs for index in guesses):
                continue
            kind = OutcomeKind.EXPANSION
        elif gold_tokens == 1:
            kind = OutcomeKind.SPLIT
        else:
            kind = OutcomeKind.MERGED if predicted_tokens == 1 else OutcomeKind.SHIFTED
        errors.append((kind, truths, _written(words[0]), _written(words[1])))
    return _in_context(gold, errors)


def sentence_errors(alignment: Alignment) -> Errors:
    """Return an error for each end of a sentence that only one side has, at the gold word before it."""
    gold, predicted = alignment.gold, alignment.predicted
    gold_ends = set(gold.sentence_ends)
    errors = []
    for end in sorted(gold_ends.symmetric_difference(predicted.sentence_ends)):
        last = max(gold.word_at(end) - 1, gold.word_at(end - 1))
        word = range(last, last + 1)
        errors.append(
            (OutcomeKind.MISSED, word, "end", None)
            if end in gold_ends
            else (OutcomeKind.SPURIOUS, word, None, "end")
        )
    return _in_context(gold, errors)


def _written(words: list[Word]) -> str:
    """Return words as text, with `|` between tokens and `+` between the words of a multiword token."""
    joints = ["", *(" + " if left.end == right.end else " | " for left, right in pairwise(words))]
    return "".join(joint + word.form for joint, word in zip(joints, words, strict=True))


def _in_context(
    gold: Tokenization, errors: Iterable[tuple[OutcomeKind, range, str | None, str | None]]
) -> Errors:
    """Build the outcome of each error, given its kind, its gold words, and the gold and predicted label."""
    bounds = [0, *(gold.word_at(end) for end in gold.sentence_ends)]
    contexts, starts = [Sentence([]) for _ in gold.sentences], {}
    for start, end in pairwise(bounds):
        index = gold.words[start].sentence
        starts[index] = max(start - _CONTEXT, 0)
        forms = [word.form for word in gold.words[starts[index] : end + _CONTEXT]]
        contexts[index] = Sentence(forms, source=gold.sentences[index].source)
    outcomes = []
    for kind, words, *labels in errors:
        index = gold.words[words.start].sentence
        start, end = words.start - starts[index], words.stop - starts[index]
        truth, guess = (None if label is None else Span(start, end, label) for label in labels)
        outcomes.append(Outcome(kind, guess, truth, sentence=index))
    return outcomes, contexts
