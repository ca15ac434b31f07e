"""The report: one self-contained page on how a system does, and where it goes wrong."""

import os
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from neuralseq.corpus.drawing.html import page
from neuralseq.corpus.drawing.text import escape
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, Sentence, checked_sentences
from neuralseq.dependency.metrics import ArcRules
from neuralseq.errors import DataError
from neuralseq.evaluation.alignment import comparable
from neuralseq.evaluation.metric import calibration_error, reliability
from neuralseq.evaluation.report import analysis, charts, excerpts
from neuralseq.evaluation.report.outcomes import Kind, Outcome, outcomes
from neuralseq.evaluation.scorer import score
from neuralseq.evaluation.terminal import number, sections, variants
from neuralseq.files import write_text

_MOST_LABELS, _MOST_MISTAKES = 100, 25
_STYLE = f"""\
body{{font-size:15px}}
h1{{font-size:1.6em;overflow-wrap:anywhere}}
h2{{border-bottom:1px solid #8886;margin-top:1.6em}}
h3{{font-size:1.05em;margin:1.6em 0 .4em}}
p{{margin:.4em 0}}
small,sub,dt{{opacity:.7;font-weight:400}}
.row,dl{{display:flex;flex-wrap:wrap;gap:0 3em;align-items:start}}
.row>*{{max-width:100%}}
dl{{gap:.6em 2em}}
dt{{font-size:.85em}}
dd{{margin:0;font-size:1.3em}}
.scroll{{overflow-x:auto}}
table{{border-collapse:collapse;font-variant-numeric:tabular-nums}}
td,th{{padding:.2em .6em;text-align:right;border-bottom:1px solid #8883}}
td{{overflow-wrap:break-word;max-width:24em}}
.numbers td:first-child,.numbers th:first-child,.mistakes td,.mistakes th{{text-align:start}}
.mistakes{{width:100%}}
.mistakes td{{vertical-align:baseline;padding:.4em .6em}}
.mistakes td:last-child{{width:65%;max-width:none;overflow-wrap:anywhere}}
.mistakes small{{white-space:nowrap}}
.matrix td{{border:1px solid #8883;text-align:center}}
.matrix th{{border:0;vertical-align:bottom}}
.wide{{font-size:13px}}
.wide td{{padding:.2em .3em;min-width:2em}}
.wide th span{{writing-mode:vertical-rl;rotate:180deg}}
.bar{{width:5em;background:#8882}}
.bar div{{height:.6em}}
mark{{background:{charts.BAD}40;color:inherit}}
u{{text-decoration:none;border-bottom:2px solid {charts.GOOD}}}
"""


def write_report(
    path: str | os.PathLike[str],
    gold: Iterable[Sentence],
    predicted: Iterable[Sentence],
    *,
    target: str | Sequence[str] | None = None,
    title: str = "Evaluation",
    vocabulary: Container[str] | None = None,
    punctuation: bool = True,
    subtypes: bool = False,
) -> None:
    """Write one self-contained HTML page of a system's scores, errors, calibration and worst mistakes.

    `title` heads the page. The other arguments are as in `score`.
    """
    gold, predicted = list(checked_sentences(gold, "gold")), list(checked_sentences(predicted, "predicted"))
    scores = score(
        gold, predicted, target=target, vocabulary=vocabulary, punctuation=punctuation, subtypes=subtypes
    )
    gold, predicted = comparable(list(scores["layers"]), gold, predicted=predicted)
    rules = ArcRules(punctuation=punctuation, subtypes=subtypes)
    body = [f"<h1>{escape(title)}</h1>"]
    for layer, figures in sections(scores).items():
        body += [f"<h2>{escape(layer)}</h2>", _figures(figures)]
        # Some figures, such as those of all spans together, belong to no one layer.
        if any(layer in sentence.layers for sentence in gold):
            body += _analysis(outcomes(gold, predicted, layer, rules), gold, predicted, layer, figures)
    try:
        write_text(Path(path), "".join(page(title, body, _STYLE)))
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}") from None


def _figures(figures: dict[str, Any]) -> str:
    items = (
        f"<div><dt>{escape(key.replace('_', ' '))}</dt><dd>{number(value)}</dd></div>"
        for key, value in figures.items()
        if isinstance(value, int | float)
    )
    return f"<dl>{''.join(items)}</dl>"


def _section(heading: str, *parts: str) -> str:
    return f"<section><h3>{heading}</h3>\n{''.join(parts)}</section>"


def _note(text: str) -> str:
    return f"<p><small>{text}</small></p>"


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _analysis(
    found: Sequence[Outcome],
    gold: Sequence[Sentence],
    predicted: Sequence[Sentence],
    layer: str,
    figures: dict[str, Any],
) -> Iterator[str]:
    def mistakes(heading: str, measure: str, rows: list[tuple[str, Outcome]]) -> str:
        cells = ([n, *excerpts.excerpt(o, predicted[o.sentence], gold[o.sentence], layer)] for n, o in rows)
        return _section(heading, charts.table([measure, *excerpts.HEADER], cells, "mistakes"))

    kinds = analysis.errors_by_kind(found)
    by_kind = charts.kind_table(kinds) if kinds else "<p>There are none.</p>"
    has_classes = layer != CORRECTION  # The label of a correction is any word at all.
    yield _row(
        _section("Scores by label", _by_label(found, figures)) if has_classes else "",
        _section("Errors by kind", by_kind) if kinds.keys() != {Kind.TYPE} else "",
    )
    misplaced = kinds[Kind.BOUNDARY] + kinds[Kind.HEAD]
    note = _note(f"The diagonal includes {misplaced:,} errors with the right label.") if misplaced else ""
    matrix = charts.confusion_table(analysis.confusion(found)) if has_classes else ""
    yield _row(
        _section("Confusion of labels", matrix, note) if has_classes else "",
        _section("Calibration", _calibration(found, layer)),
    )
    if surest := analysis.confident_mistakes(found, _MOST_MISTAKES):
        yield mistakes("Most confident mistakes", "confidence", [(f"{o.confidence:.4f}", o) for o in surest])
    if groups := analysis.frequent_mistakes(found, gold, _MOST_MISTAKES):
        yield mistakes("Most frequent mistakes", "times", [(f"{len(group):,}", group[0]) for group in groups])


def _by_label(found: Sequence[Outcome], figures: dict[str, Any]) -> str:
    rows = list(analysis.label_scores(found).items())
    totals = [("all", figures), *variants(figures).items()] if "f1" in figures else []
    note = _note(f"The {_MOST_LABELS} commonest of {len(rows):,} labels.")
    return charts.score_table(rows[:_MOST_LABELS] + totals) + (note if len(rows) > _MOST_LABELS else "")


def _calibration(found: Sequence[Outcome], layer: str) -> str:
    confidences, correct = analysis.judged_confidences(found)
    if not confidences:
        return "<p>The predictions come with no confidences.</p>"
    bins = reliability(confidences, correct)
    subject = "heads" if layer == DEPENDENCIES else "predictions"
    return (
        f"<p>Expected calibration error <b>{calibration_error(confidences, correct):.2%}</b> over "
        f"{len(confidences):,} {subject}. <small>Below the diagonal is overconfident.</small></p>"
    ) + _row(charts.reliability_plot(bins), charts.reliability_table(bins))
