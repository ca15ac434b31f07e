"""Training the default tagger with Lightning, beside Flair's own trainer."""

import json
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import flair.data
from flair.trainers import ModelTrainer
from flair.trainers.plugins import TrainerPlugin
from pytorch_lightning import Callback, LightningModule, Trainer

import neuralseq
from neuralseq import Sentence
from neuralseq.files import write_json
from neuralseq.model import Description
from neuralseq.nn.batch import Batch

from ..places import CONFIGS
from . import beside_flair
from .bench import Bench, corpus
from .results import Comparison
from .tagging import LAYER, TRAIN

_STEPS = 16
_RECORD = "epoch.json"


def epoch(bench: Bench) -> Iterator[Comparison]:
    # Both trainers remark on the missing validation, and Flair's uses an old name in torch.
    warnings.filterwarnings("ignore", message=".*(the monitored key|no best model saved|GradScaler)")
    with tempfile.TemporaryDirectory() as scratch:
        run, peer_run = Path(scratch, "ours"), Path(scratch, "flair")

        def peer_turn() -> float:
            description, sentences = neuralseq.load(run).description, _trained_on(run)
            size = round(len(sentences) / _STEPS)
            _train_flair(description, sentences[:size], size, peer_run)  # Warms it up.
            return _train_flair(description, sentences, size, peer_run)

        ours, theirs = bench.take_turns(lambda: _train_ours(run), peer_turn, rounds=2)
        tokens = sum(map(len, _trained_on(run)))
    note = (
        f"Training is an epoch of `train()`, and of Flair's `ModelTrainer`, on the same {tokens:,} tokens of "
        f"CoNLL-2003 in about {_STEPS} steps, with the whole corpus's vocabulary. Setting up, warming up, "
        "validation and checkpoints are left out on both sides. Ours has AdamW and weight averaging, and "
        "Flair its cheaper default, SGD. Neither is trained to the end, so only speed counts."
    )
    yield Comparison("Training `bilstm_crf`", "Flair", ours, theirs, tokens, least_ratio=10, note=note)


class OurStopwatch(Callback):
    """Leaves the last epoch's time and sentences in the run folder."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.rows: list[list[str]] = []
        self.started = time.perf_counter()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        self.rows += [sentence.tokens for sentence in batch.sentences]
        self.seconds = time.perf_counter() - self.started

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        write_json(Path(trainer.default_root_dir, _RECORD), {"seconds": self.seconds, "rows": self.rows})


class FlairStopwatch(TrainerPlugin):
    @TrainerPlugin.hook
    def before_training_epoch(self, **_: Any) -> None:
        self.started = time.perf_counter()

    @TrainerPlugin.hook
    def after_training_batch(self, **_: Any) -> None:
        self.seconds = time.perf_counter() - self.started


def _train_ours(run: Path) -> float:
    """The first of the two short epochs warms up. The seed fixes which sentences the second one reads."""
    neuralseq.train(
        f"out={run}",
        *("+tagging=conll2003", "data.test=null", "calibrate=false", "overwrite=true"),
        *("trainer.accelerator=cpu", "trainer.enable_progress_bar=false", "trainer.max_epochs=2"),
        *(f"+trainer.limit_train_batches={_STEPS}", "+trainer.limit_val_batches=0"),
        f"+trainer.callbacks=[{{_target_:{__name__}.{OurStopwatch.__name__}}}]",
        config_dir=CONFIGS,
        verbose=False,
    )
    return json.loads((run / _RECORD).read_bytes())["seconds"]


def _trained_on(run: Path) -> list[Sentence]:
    by_tokens = {tuple(sentence.tokens): sentence for sentence in corpus(TRAIN)}
    return [by_tokens[tuple(tokens)] for tokens in json.loads((run / _RECORD).read_bytes())["rows"]]


def _train_flair(description: Description, sentences: list[Sentence], batch_size: int, out: Path) -> float:
    data = flair.data.Corpus(train=[_for_flair(s) for s in sentences], sample_missing_splits=False)
    stopwatch = FlairStopwatch()
    # Left unshuffled, its batches are of like length, as ours are.
    ModelTrainer(beside_flair.build(description, "cpu"), data).train(
        out,
        max_epochs=1,
        mini_batch_size=batch_size,
        shuffle=False,
        save_final_model=False,
        create_file_logs=False,
        plugins=[stopwatch],
    )
    return stopwatch.seconds


def _for_flair(sentence: Sentence) -> flair.data.Sentence:
    converted = flair.data.Sentence(sentence.tokens)
    for span in sentence.spans[LAYER]:
        converted[span.start : span.end].add_label(LAYER, span.label)
    return converted
