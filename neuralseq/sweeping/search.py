"""Bayesian search with Optuna. Any number of workers may share one study, and may stop and restart."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import optuna
from omegaconf import DictConfig, OmegaConf
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from neuralseq.config import without_added_settings
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.files import remove, write_json
from neuralseq.locks import Lock
from neuralseq.sweeping.grid import attempt
from neuralseq.sweeping.table import Outcome, best_model, publish, rank
from neuralseq.training.cluster import is_alone, is_launched
from neuralseq.training.folder import (
    RunFolder,
    input_digests,
    pin_commits,
    refuse_pipes,
    result_affecting_settings,
)
from neuralseq.training.run import read_data, resolve, run, score_test

logger = logging.getLogger(__name__)


class _Pruned(BaseException):
    """Ends a trial early. It is not an `Exception`, which would count as a failed run."""


class Search:
    """One worker of a search with the given Hydra `settings`.

    Only the best trial is scored on the test data, after the last trial has ended.
    """

    def __init__(self, settings: DictConfig) -> None:
        self.settings, self.config = settings, resolve(settings)
        assert self.config.search is not None
        self.options, self.folder = self.config.search, Path(self.config.out).resolve()
        if self.config.data.folds is not None:
            raise ConfigError(
                "a search cannot be combined with data.folds; search first and then cross-validate the best "
                "settings, or compare settings in a grid with -m"
            )
        trainer = self.config.trainer
        if trainer.get("num_nodes", 1) > 1 or (is_launched() and not is_alone(trainer)):
            raise ConfigError(
                "a trial of a search runs on one node, and starts its own processes; to use more nodes, "
                "start a worker on each, as launcher=slurm 'search.worker=range(4)' does"
            )
        self.space = _distributions(self.options.space, self.config.settings)
        if not self.space:
            raise ConfigError("search.space is empty")
        if self.config.overwrite or RunFolder(self.folder).config.exists():
            raise ConfigError(
                f"a search replaces nothing; to start anew, choose another out= than {self.folder}"
            )
        # What is wrong with the data must be said now, and not by every trial or after the last.
        refuse_pipes(self.config, "a search")
        if not read_data(self.config).dev:
            raise ConfigError("a search needs dev data to rank its trials by; name data.dev")
        self.folder.mkdir(parents=True, exist_ok=True)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._study_lock = Lock(self.folder / ".study.lock")
        with self._study_lock:
            self.study = self._open_study()

    def run(self) -> str:
        """Run trials until the study has enough of them, and return its table of results."""
        while True:
            with self._study_lock:
                self._requeue_interrupted()
                if sum(map(_counts_as_trial, self.study.trials)) >= self.options.trials:
                    return self._conclude()
                trial, lock = self._next_trial()
            try:
                self._run_trial(trial)
            finally:
                lock.release()

    def _open_study(self) -> optuna.Study:
        """Create the study, or open it and check that its settings and data have not changed."""
        pruner = optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=self.options.prune_after or 0)
        storage = self.options.storage or _journal(self.folder / "study.log")
        try:
            study = optuna.create_study(
                storage=storage,
                study_name=self.options.name,
                direction="maximize",
                pruner=pruner,
                load_if_exists=True,
            )
        except Exception as error:  # Each database's driver has errors of its own.
            cause = _without_password(str(error.__cause__ or error).partition("\n")[0], str(storage))
            raise ConfigError(f"cannot open search.storage: {cause}") from None
        if saved := study.user_attrs.get("settings"):
            self._drop_added_settings(saved)
        searched = {"search": [self.options.space, self.options.seeds]}
        # The round trip through JSON gives the settings as they come back from the storage.
        own = json.loads(json.dumps(result_affecting_settings(self.config.settings) | searched))
        pin_commits(self.config, study.user_attrs.get("inputs", {}))
        inputs = input_digests(self.config)
        if saved is None:
            study.set_user_attr("settings", own)
            study.set_user_attr("inputs", inputs)
            given = {key: OmegaConf.select(self.settings, key) for key in self.space}
            study.enqueue_trial(
                {key: value for key, value in given.items() if _admits(self.space[key], value)}
            )
        elif different := [key for key in saved if saved[key] != own.get(key)]:
            raise ConfigError(
                f"the study was begun with other `{different[0]}` settings; choose another out and name"
            )
        for name, digest in study.user_attrs.get("inputs", {}).items():
            if inputs.get(name) != digest:
                raise ConfigError(f"{name} has changed since the study began; choose another out and name")
        return study

    def _drop_added_settings(self, saved: dict[str, Any]) -> None:
        """Leave out the settings that are newer than the study, so that all its trials stay comparable."""
        unresolved = cast(dict[str, Any], OmegaConf.to_container(self.settings))
        self.settings = OmegaConf.create(without_added_settings(unresolved, saved))
        self.config = resolve(self.settings)

    def _requeue_interrupted(self) -> None:
        """Queue again each running trial that has lost its worker. It will resume from its checkpoint."""
        for trial in self.study.get_trials(states=[TrialState.RUNNING]):
            folder = Path(trial.user_attrs.get("folder", ""))
            is_free = folder.parent == self.folder and not _is_locked(folder)
            # Asked again, as its worker may have finished it and let go just now.
            if is_free and self.study.trials[trial.number].state == TrialState.RUNNING:
                self.study.tell(trial.number, state=TrialState.FAIL)
                self.study.enqueue_trial(trial.params, {"folder": str(folder)})

    def _next_trial(self) -> tuple[optuna.Trial, Lock]:
        """Sample a trial, and return it with the lock that shows that its worker is alive."""
        # Seeded by the study's progress, or every worker and every restart would draw the same.
        seed = (self.config.seed * 100_003 + len(self.study.trials)) % 2**32
        self.study.sampler = optuna.samplers.TPESampler(
            n_startup_trials=self.options.random_trials, seed=seed
        )
        trial = self.study.ask(self.space)
        folder = Path(trial.user_attrs.get("folder", self.folder / f"trial-{trial.number}"))
        lock = _trial_lock(folder)
        lock.acquire()
        trial.set_user_attr("folder", str(folder))
        return trial, lock

    def _run_trial(self, trial: optuna.Trial) -> None:
        """Train a trial with each of the seeds, and report its mean dev score to the study."""
        shown = {
            key: f"{value:.3g}" if isinstance(value, float) else str(value)
            for key, value in trial.params.items()
        }
        folder = Path(trial.user_attrs["folder"])
        number = folder.name.removeprefix("trial-")  # One that was interrupted keeps its first number.
        logger.info("Trial %s: %s", number, " ".join(f"{key}={value}" for key, value in shown.items()))
        seeds = self.options.seeds or [self.config.seed]
        outcomes: list[Outcome] = []
        for seed in seeds:
            out = folder / f"seed-{seed}" if len(seeds) > 1 else folder
            outcomes.append(Outcome({"trial": number} | shown, str(out)))
            state = self._train(trial, seed, outcomes[-1], is_first=len(outcomes) == 1)
            if state != TrialState.COMPLETE:
                break
        trial.set_user_attr("outcomes", [asdict(outcome) for outcome in outcomes])
        mean = fmean(outcome.scores["dev"] for outcome in outcomes) if state == TrialState.COMPLETE else None
        self.study.tell(trial, mean, state)

    def _train(self, trial: optuna.Trial, seed: int, outcome: Outcome, *, is_first: bool) -> TrialState:
        """Train a trial with one `seed`, fill in its `outcome`, and return how it ended.

        The run can be pruned only if it `is_first` among the trial's seeds.
        """
        settings, folder = self.settings.copy(), RunFolder(Path(outcome.folder))
        launch = {"seed": seed, "out": outcome.folder, "resume": folder.path.exists(), "search": None}
        for key, value in (trial.params | launch).items():
            OmegaConf.update(settings, key, value, merge=False)
        observer = partial(_observe, trial) if is_first and self.options.prune_after is not None else None
        try:
            attempt(partial(run, settings, observer, scores_test=False, commits=self.config.commits), outcome)
        except _Pruned as pruned:
            outcome.note = str(pruned)
            remove(folder.checkpoints)
            return TrialState.PRUNED
        return TrialState.COMPLETE if "dev" in outcome.scores else TrialState.FAIL

    def _conclude(self) -> str:
        """Return the table of results, after scoring the best trial, unless other workers are still busy."""
        trials = self.study.trials
        rows = rank(
            [Outcome(**outcome) for trial in trials for outcome in trial.user_attrs.get("outcomes", ())]
        )
        if any(trial.state == TrialState.RUNNING for trial in trials):
            return "Other workers are still on this study; the last of them will give the table."
        if best_model(rows) is None:
            raise ConfigError(f"no trial gave a dev score; the first {rows[0].note}")
        self._score_best(rows[0].runs)
        return publish(rows, self.folder)

    def _score_best(self, outcomes: Sequence[Outcome]) -> None:
        """Score the best trial's runs on the test data, and add the scores to their `outcomes`.

        A run's scores are kept in its `test.json`, so a later worker does not compute them again.
        """
        for outcome in outcomes:
            kept = Path(outcome.folder) / "test.json"
            if not kept.exists() and (scores := score_test(RunFolder(Path(outcome.folder)))):
                write_json(kept, scores)
            if kept.exists():
                outcome.scores["test"] = json.loads(kept.read_bytes())["score"]


def _distributions(space: dict[str, Any], config: Any, prefix: str = "") -> dict[str, BaseDistribution]:
    """Return the Optuna distribution of each searched setting, by its dotted key.

    Args:
        space: The search space. It is nested like the config, with a list of choices or a range at each leaf.
            A leaf that is None is left out.
        config: The matching part of the config. A key that it does not have raises a `ConfigError`.
        prefix: The dotted key of that part, with a final dot, or "" at the top level.
    """
    found: dict[str, BaseDistribution] = {}
    for name, value in space.items():
        key, known = prefix + name, config if isinstance(config, dict) else {}
        if value is None:
            continue
        if name not in known:
            raise ConfigError(
                f"the search space has {key}, which this model does not have; {did_you_mean(name, known)}"
            )
        if isinstance(value, dict) and "low" not in value:
            found |= _distributions(value, config[name], f"{key}.")
        else:
            found[key] = _distribution(key, value)
    return found


def _distribution(key: str, value: Any) -> BaseDistribution:
    """Return the distribution for the setting `key`, from a list of choices or a `low` and `high` range."""
    try:
        if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
            return CategoricalDistribution(value)
        is_whole = isinstance(value["low"], int) and isinstance(value["high"], int)
        return (IntDistribution if is_whole else FloatDistribution)(**value)
    except (KeyError, TypeError, ValueError) as error:
        raise ConfigError(
            f"expected search.space.{key} as a list of plain values, or as low, high and log or step; "
            f"got {value!r} ({error})"
        ) from None


def _admits(distribution: BaseDistribution, value: Any) -> bool:
    """Return whether `value` is one of the distribution's choices, or lies within its range."""
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    return isinstance(value, int | float) and distribution.low <= value <= distribution.high


def _without_password(message: str, url: str) -> str:
    """Return `message` with the password of the database `url` hidden."""
    password = re.search(r"//[^:/@]*:(.+)@", url)
    return message.replace(password[1], "***") if password else message


def _observe(trial: optuna.Trial, epoch: int, score: float) -> None:
    """Report an epoch's dev score to Optuna, and raise `_Pruned` if the trial should stop."""
    trial.report(score, epoch)
    if trial.should_prune():
        raise _Pruned(f"pruned at epoch {epoch}, with {score:.2f}")


def _counts_as_trial(trial: FrozenTrial) -> bool:
    """Return whether a trial counts towards `search.trials`. An interrupted one counts when it is rerun."""
    return trial.state == TrialState.RUNNING or "outcomes" in trial.user_attrs


def _journal(path: Path) -> JournalStorage:
    """Return a storage for a study in the file `path`.

    Optuna's own lock is a symbolic link, which Windows does not let an ordinary user make.
    """
    lock = cast(Any, Lock(path.with_name(f".{path.name}.lock")))
    return JournalStorage(JournalFileBackend(str(path), lock))


def _trial_lock(folder: Path) -> Lock:
    """Return the lock that a worker holds while it runs the trial in `folder`."""
    return Lock(folder.with_name(f".{folder.name}.lock"))


def _is_locked(folder: Path) -> bool:
    """Return whether a live worker holds the lock of the trial in `folder`."""
    lock = _trial_lock(folder)
    if is_free := lock.try_acquire():
        lock.release()
    return not is_free
