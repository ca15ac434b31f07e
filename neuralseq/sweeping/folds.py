"""The results of a cross-validation: the scores of its folds, and the likely label errors.

A cross-validation is a grid over `data.fold`. `formats/splits.py` makes the folds.
"""

import logging
from pathlib import Path

from neuralseq.config import Config
from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.report.page import write_cross_validation
from neuralseq.evaluation.report.suspects import find_suspects, write_suspects
from neuralseq.evaluation.scorer import Assessment, assess, predictions
from neuralseq.messages import escape_controls, show_messages
from neuralseq.saving.store import load
from neuralseq.sweeping.table import Row, plus_or_minus
from neuralseq.training.folder import RunFolder
from neuralseq.training.run import read_data, saved_config

logger = logging.getLogger(__name__)

_SUSPECTS, _REPORT = "label-errors.csv", "report.html"


def conclude(row: Row, folder: Path) -> str:
    """Write the list of likely label errors and the report, and return a summary as text.

    Args:
        row: The runs of one setting, of which at least one has finished. If they have several seeds, the
            predictions are those of the lowest seed.
        folder: The sweep's folder, in which the two files are written.
    """
    finished = sorted((run for run in row.runs if "test" in run.scores), key=lambda run: run.fold or 0)
    configs = {Path(run.folder): saved_config(RunFolder(Path(run.folder))) for run in finished}
    first = min(configs.values(), key=lambda config: config.seed)
    runs = {path: config for path, config in configs.items() if config.seed == first.seed}
    name = f" of {row.name}" if finished[0].settings else ""
    mean, each = plus_or_minus(*row.mean_and_deviation("test")), (run.scores["test"] for run in finished)
    lines = [f"Score{name} on the held-out folds: {mean} ({', '.join(f'{s:.2f}' for s in each)})"]
    if len(runs) != first.data.folds:
        lines.append(f"Only {len(runs)} of the {first.data.folds} folds have predictions.")
    if assessment := _assess_out_of_fold(runs):
        suspects = find_suspects(assessment)
        write_suspects(folder / _SUSPECTS, suspects)
        write_cross_validation(folder / _REPORT, lines, assessment, suspects)
        lines.append(f"Likely label errors, {len(suspects):,} in order of suspicion: {folder / _SUSPECTS}")
        lines.append(f"Report: {folder / _REPORT}")
    else:
        lines.append("The data has no layer that the model predicts, so no label errors are listed.")
    return "\n".join(map(escape_controls, lines))


def _assess_out_of_fold(runs: dict[Path, Config]) -> Assessment | None:
    """Run each fold's model on its held-out sentences, and score all the predictions together.

    Returns:
        The assessment, or `None` if the model does not predict labels of the data's own tokens.
    """
    logger.info("Looking for label errors in the held-out folds")
    gold: list[Sentence] = []
    predicted: list[Sentence] = []
    scored: list[set[str]] = []
    for path, config in runs.items():
        with show_messages(logging.ERROR):  # The runs have already said all there is to say about the data.
            held_out, model = read_data(config).test, load(path)
            if not any(layer in sentence.layers for sentence in held_out for layer in model.targets):
                return None
            truths, guesses, layers = predictions(model, held_out)
        gold += truths
        predicted += guesses
        scored.append(set(layers))
    # An optional layer that is rare in the data may have been learned in only some of the folds.
    shared = [layer for layer in layers if all(layer in own for own in scored)]
    assessment = assess(gold, predicted, shared, None, config.scoring, raw_text=False)
    return None if assessment.alignment else assessment
