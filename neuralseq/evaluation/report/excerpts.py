"""Showing a mistake in its sentence, as HTML."""

from pathlib import PurePath

from neuralseq.corpus.drawing.text import escape, is_right_to_left
from neuralseq.corpus.sentence import Sentence, spaces_before
from neuralseq.corpus.span import Span
from neuralseq.evaluation.outcomes import Outcome

HEADER = ("kind", "<u>gold</u>", "<mark>predicted</mark>", "context")
_CONTEXT = 8
_LONGEST_SENTENCE = 60


def excerpt(outcome: Outcome, gold: Sentence, line: int | None = None) -> list[str]:
    """Return the table cells that show an `outcome` in its `gold` sentence, in the order of `HEADER`.

    The gold span is underlined, and the predicted span is shaded. The place that is named is `line`, or by
    default the first line of the sentence.
    """
    if source := gold.source:
        where = f"{PurePath(source.name).name}, line {line or source.line}"
    else:
        where = f"sentence {outcome.sentence + 1}"
    spans = [span for span in (outcome.truth, outcome.guess) if span]
    if all(span.end - span.start == len(gold) > _CONTEXT for span in spans):  # Marking it all says nothing.
        words = _words(gold, [(0, _LONGEST_SENTENCE)], None, None)
    else:
        ends = [
            *(end for span in spans for end in (span.start, span.end)),
            *(head for head in outcome.heads or () if head > 0),
        ]
        words = _words(gold, [(end - _CONTEXT, end + _CONTEXT) for end in ends], outcome.truth, outcome.guess)
    direction = "rtl" if is_right_to_left(gold.tokens) else "ltr"
    predicted_head, gold_head = outcome.heads or (0, 0)
    return [
        outcome.kind,
        _label(outcome.truth, gold_head, gold),
        _label(outcome.guess, predicted_head, gold),
        f'<div dir="{direction}">{words} <small><bdi>{escape(where)}</bdi></small></div>',
    ]


def _label(span: Span | None, head: int, sentence: Sentence) -> str:
    """Return the label of a span as HTML, followed by the word at `head` (from 1) unless that is 0."""
    if span is None:
        return "–"
    label = f"<bdi>{escape(span.label)}</bdi>"
    if 0 < head <= len(sentence):
        return f"{label} <small>of</small> <bdi>{escape(sentence.tokens[head - 1])}</bdi><sub>{head}</sub>"
    return label


def _words(sentence: Sentence, windows: list[tuple[int, int]], truth: Span | None, guess: Span | None) -> str:
    """Return the tokens in the (start, end) `windows` as HTML, with the gold and predicted spans marked.

    Each run of other tokens becomes an ellipsis.
    """
    marks = [(name, span) for name, span in (("mark", guess), ("u", truth)) if span]

    def marked(text: str, first: int, last: int) -> str:
        for name, span in marks:
            if text and span.start <= first and last < span.end:
                text = f"<{name}>{text}</{name}>"
        return text

    pieces, was_shown = [], True
    for position, (gap, token) in enumerate(zip(spaces_before(sentence), sentence.tokens, strict=True)):
        is_shown = any(start <= position < end for start, end in windows)
        if is_shown or was_shown:
            pieces.append(marked(escape(gap), position - 1, position))
            pieces.append(marked(escape(token) if is_shown else "…", position, position))
        was_shown = is_shown
    return "".join(pieces)
