"""The HTML report: one self-contained page on how well a system does, and where it goes wrong."""

import os
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from neuralseq.config import ScoringConfig
from neuralseq.corpus.drawing.html import page
from neuralseq.corpus.drawing.text import escape
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.evaluation.alignment import Alignment
from neuralseq.evaluation.conll18 import CONLL18
from neuralseq.evaluation.metric import SentenceMetric, calibration_error, reliability
from neuralseq.evaluation.outcomes import Outcome, OutcomeKind
from neuralseq.evaluation.report import analysis, charts, excerpts, tokenization
from neuralseq.evaluation.report.suspects import Suspect
from neuralseq.evaluation.scorer import Assessment, Scores, assess, named_layers
from neuralseq.evaluation.terminal import (
    CONLL18_HEADING,
    alignment_note,
    conll18_cells,
    format_number,
    sections,
    variants,
)
from neuralseq.files import write_text

_MOST_LABELS, _MOST_MISTAKES, _MOST_SUSPECTS = 100, 25, 100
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
    raw_text: bool = False,
) -> None:
    """Write one self-contained HTML page of a system's scores, errors, calibration and worst mistakes.

    Args:
        path: The file to write. The write is atomic.
        gold: The labelled sentences.
        predicted: The system's sentences, in the same order.
        target: The layer or layers to report on, with the same default as in `score`.
        title: The heading of the page.
        vocabulary: The words of the training data, to report the accuracy on out-of-vocabulary words.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.
        raw_text: Whether to show the CoNLL 2018 table and the errors in tokens and sentences even if the two
            sides have the same tokens.
    """
    options, layers = ScoringConfig(punctuation=punctuation, subtypes=subtypes), named_layers(target)
    _write_page(path, title, [], assess(gold, predicted, layers, vocabulary, options, raw_text))


def write_cross_validation(
    path: Path, summary: Sequence[str], assessment: Assessment, suspects: Sequence[Suspect]
) -> None:
    """Write the report of a cross-validation, which starts with the likeliest label errors.

    Args:
        path: The file to write. The write is atomic.
        summary: Lines of plain text on the scores of the folds.
        assessment: The out-of-fold predictions of all the folds, scored together.
        suspects: The likely label errors, in order.
    """
    opening = [f"<p>{escape(line)}</p>" for line in summary]
    if suspects:
        opening += ["<h2>Likely label errors</h2>", _suspects(suspects, len(assessment.layers) > 1)]
    _write_page(path, "Cross-validation", opening, assessment)


def _suspects(suspects: Sequence[Suspect], has_several_layers: bool) -> str:
    """Return the table of the first of the ranked suspects, each in its sentence."""
    rows = []
    for rank, suspect in enumerate(suspects[:_MOST_SUSPECTS], 1):
        _, *cells = excerpts.excerpt(suspect.outcome, suspect.sentence, suspect.line)
        layer = f" <small>{escape(suspect.layer)}</small>" if has_several_layers else ""
        confidence = "–" if suspect.confidence is None else f"{suspect.confidence:.4f}"
        rows.append([str(rank), confidence, suspect.change + layer, *cells])
    header = ["rank", "confidence", "change", "<u>given</u>", "<mark>suggested</mark>", "context"]
    note = _note(
        f"The first {len(rows):,} of {len(suspects):,} places where the held-out predictions differ from the "
        "data, ranked by the model's confidence and by how the same words are labelled elsewhere."
    )
    return note + charts.table(header, rows, "mistakes")


def _write_page(
    path: str | os.PathLike[str], title: str, opening: Sequence[str], assessment: Assessment
) -> None:
    """Write a page with the `title`, the pieces of HTML in `opening`, and the analysis of each layer."""
    scores, metrics, alignment = assessment
    body = [f"<h1>{escape(title)}</h1>", *opening, *(_raw_text(scores, alignment) if alignment else ())]
    for layer, figures in sections(scores).items():
        body += [f"<h2>{escape(layer)}</h2>", _figures(figures)]
        if layer in metrics:  # The figures of all spans together belong to no one layer.
            metric, sides = metrics[layer]
            if outcomes := analysis.corpus_outcomes(metric, sides.predicted, sides.gold):
                body += _analysis(*sides.in_context(outcomes), figures, metric)
    try:
        write_text(Path(path), "".join(page(title, body, _STYLE)))
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}") from None


def _raw_text(scores: Scores, alignment: Alignment) -> Iterator[str]:
    """Yield the CoNLL 2018 table, and the analysis of the errors in tokens and in sentence ends."""
    header, *rows = conll18_cells(scores[CONLL18])
    yield f"<h2>{CONLL18_HEADING}</h2>"
    yield charts.table(header, rows)
    if note := alignment_note(scores):
        yield _note(note)
    for heading, (errors, contexts) in (
        ("tokens and words", tokenization.token_errors(alignment)),
        ("sentence ends", tokenization.sentence_errors(alignment)),
    ):
        yield f"<h2>{heading}</h2>"
        yield _kinds(analysis.errors_by_kind(errors))
        yield _frequent_mistakes(errors, contexts)


def _figures(figures: dict[str, Any]) -> str:
    """Return a layer's single numbers, such as its F1, as an HTML definition list."""
    items = (
        f"<div><dt>{escape(key.replace('_', ' '))}</dt><dd>{format_number(value)}</dd></div>"
        for key, value in figures.items()
        if isinstance(value, int | float)
    )
    return f"<dl>{''.join(items)}</dl>"


def _section(heading: str, *parts: str) -> str:
    """Return the HTML `parts` under a heading."""
    return f"<section><h3>{heading}</h3>\n{''.join(parts)}</section>"


def _note(text: str) -> str:
    """Return a paragraph in small type."""
    return f"<p><small>{text}</small></p>"


def _row(*parts: str) -> str:
    """Return the HTML `parts` side by side."""
    return f'<div class="row">{"".join(parts)}</div>'


def _analysis(
    outcomes: Sequence[Outcome], gold: Sequence[Sentence], figures: dict[str, Any], metric: SentenceMetric
) -> Iterator[str]:
    """Yield the sections of the error analysis of one layer.

    Args:
        outcomes: The outcomes of all the layer's predictions.
        gold: The gold sentences that the outcomes refer to.
        figures: The layer's scores.
        metric: The metric that found the outcomes.
    """
    kinds, has_classes = analysis.errors_by_kind(outcomes), metric.labels_are_classes
    # The F1 of another metric, such as that of single features, is not the total of these outcomes.
    totals = {"all": figures, **variants(figures)} if metric.headline in ("f1", "f05") else {}
    yield _row(
        _section("Scores by label", _by_label(outcomes, totals)) if has_classes else "",
        _kinds(kinds) if kinds.keys() != {OutcomeKind.TYPE} else "",
    )
    misplaced = kinds[OutcomeKind.BOUNDARY] + kinds[OutcomeKind.HEAD]
    note = _note(f"The diagonal includes {misplaced:,} errors with the right label.") if misplaced else ""
    matrix = charts.confusion_table(analysis.confusion(outcomes)) if has_classes else ""
    yield _row(
        _section("Confusion of labels", matrix, note) if has_classes else "",
        _section("Calibration", _calibration(outcomes)),
    )
    if surest := analysis.confident_mistakes(outcomes, _MOST_MISTAKES):
        rows = [(f"{outcome.confidence:.4f}", outcome) for outcome in surest]
        yield _mistakes("Most confident mistakes", "confidence", rows, gold)
    yield _frequent_mistakes(outcomes, gold)


def _kinds(kinds: Counter[OutcomeKind]) -> str:
    """Return the section that counts the errors of each kind."""
    return _section("Errors by kind", charts.kind_table(kinds) if kinds else "<p>There are none.</p>")


def _frequent_mistakes(outcomes: Sequence[Outcome], gold: Sequence[Sentence]) -> str:
    """Return the section of the mistakes that recur most often, or "" if there are no mistakes."""
    groups = analysis.frequent_mistakes(outcomes, gold, _MOST_MISTAKES)
    rows = [(f"{len(group):,}", group[0]) for group in groups]
    return _mistakes("Most frequent mistakes", "times", rows, gold) if rows else ""


def _mistakes(heading: str, measure: str, rows: list[tuple[str, Outcome]], gold: Sequence[Sentence]) -> str:
    """Return a section that shows mistakes in their `gold` sentences, each after its value of `measure`."""
    cells = ([value, *excerpts.excerpt(outcome, gold[outcome.sentence])] for value, outcome in rows)
    return _section(heading, charts.table([measure, *excerpts.HEADER], cells, "mistakes"))


def _by_label(outcomes: Sequence[Outcome], totals: dict[str, dict[str, Any]]) -> str:
    """Return the table of scores by label, with the named rows of `totals` at its end."""
    rows = list(analysis.label_scores(outcomes).items())
    note = _note(f"The {_MOST_LABELS} commonest of {len(rows):,} labels.")
    table = charts.score_table([*rows[:_MOST_LABELS], *totals.items()])
    return table + (note if len(rows) > _MOST_LABELS else "")


def _calibration(outcomes: Sequence[Outcome]) -> str:
    """Return the expected calibration error and the reliability diagram of the outcomes."""
    confidences, correct = analysis.confidences_and_results(outcomes)
    if not confidences:
        return "<p>The predictions come with no confidences.</p>"
    bins = reliability(confidences, correct)
    subject = "heads" if outcomes[0].heads else "predictions"
    return (
        f"<p>Expected calibration error <b>{calibration_error(confidences, correct):.2%}</b> over "
        f"{len(confidences):,} {subject}. <small>Below the diagonal is overconfident.</small></p>"
    ) + _row(charts.reliability_plot(bins), charts.reliability_table(bins))
