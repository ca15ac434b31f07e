"""A mistake in its context, as HTML."""

from pathlib import PurePath

from neuralseq.corpus.drawing.text import escape, is_right_to_left
from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, Sentence, spaces_before
from neuralseq.corpus.span import Span
from neuralseq.evaluation.report.outcomes import Outcome

HEADER = ("kind", "<u>gold</u>", "<mark>predicted</mark>", "context")
_CONTEXT = 8
_LONGEST_LABELLED = 60


def excerpt(outcome: Outcome, predicted: Sentence, gold: Sentence, layer: str) -> list[str]:
    """The cells under `HEADER`. The gold span is underlined and the predicted one shaded."""
    source = gold.source
    place = (
        f"{PurePath(source.name).name}, line {source.line}" if source else f"sentence {outcome.sentence + 1}"
    )
    if layer == LABEL:
        words = _words(gold, [(0, min(len(gold), _LONGEST_LABELLED))], None, None)
    else:
        spans = [span for span in (outcome.truth, outcome.guess) if span]
        ends = [position for span in spans for position in (span.start, span.end)]
        if layer == DEPENDENCIES:
            heads = (side.heads[spans[0].start] for side in (predicted, gold) if side.heads)
            ends += [head for head in heads if head]
        words = _words(gold, [(end - _CONTEXT, end + _CONTEXT) for end in ends], outcome.truth, outcome.guess)
    direction = "rtl" if is_right_to_left(gold.tokens) else "ltr"
    return [
        outcome.kind,
        _answer(outcome.truth, gold, layer),
        _answer(outcome.guess, predicted, layer),
        f'<div dir="{direction}">{words} <small><bdi>{escape(place)}</bdi></small></div>',
    ]


def _answer(span: Span | None, sentence: Sentence, layer: str) -> str:
    if span is None:
        return "–"
    label = f"<bdi>{escape(span.label)}</bdi>"
    if layer == DEPENDENCIES and sentence.heads and 0 < (head := sentence.heads[span.start]) <= len(sentence):
        return f"{label} <small>of</small> <bdi>{escape(sentence.tokens[head - 1])}</bdi><sub>{head}</sub>"
    return label


def _words(sentence: Sentence, windows: list[tuple[int, int]], truth: Span | None, guess: Span | None) -> str:
    """The tokens in any of the `windows`, with an ellipsis for each run of others."""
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
