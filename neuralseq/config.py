"""The settings of one run, as a typed and checked object. The files in conf/ explain each setting."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Annotated, Any, Self, TypeVar, get_args

from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.options import Expected, check_value

T = TypeVar("T")
NoneType = type(None)

Options = Annotated[dict[str, Any], Expected("a group of settings", (dict,))]
"""A registered `name` and its options. The class of that name checks them when it is built."""
Name = Annotated[str | None, Expected("a name", (str, int, NoneType))]
Folder = Annotated[str, Expected("a name", (str, int))]
Names = Annotated[list[str], Expected("a name or a list of names", (str, list, NoneType))]
Share = Annotated[float, Expected("a number from 0 to 1", (int, float), maximum=1)]
Size = Annotated[int, Expected("a whole number of at least 1", (int,), minimum=1)]
Files = Annotated[str | list[str] | None, Expected("a file or a list of files", (str, int, list, NoneType))]

ADDED_SETTINGS = (
    "data.by_document",
    "data.normalise",
    "data.plain_labels",
    "data.offsets",
    "choose_heads",
    "data.folds",
    "data.fold",
    "augment",
    "gazetteers",
    "data.unlabelled",
    "data.annotated",
    "init",
    "teacher",
    "teacher_tokens",
    "model.edit_length",
    "model.confusion_sets",
    "model.confusion_words",
    "model.capitals_mark_names",
    "model.split_odds",
    "model.trigram_weight",
    "model.confusion_weight",
    "document_context",
    "self_training",
    "schedule.gpu_batch_factor",
)
"""The keys that the first release did not have. Leaving such a key out must give the earlier behaviour."""

# The number of epochs cannot be Lightning's -1, because the learning rate schedule needs to know the end.
_TRAINER_SETTINGS = {
    "num_nodes": Size,
    "accumulate_grad_batches": Size,
    "max_epochs": Annotated[int | None, Expected("a whole number of at least 1", (int, NoneType), minimum=1)],
}


@dataclass(frozen=True, kw_only=True)
class DataConfig:
    """The group `data`: where the sentences are, and how to read them.

    The defaults here are the behaviour of the first release. Those of a new run are in conf/data/files.yaml.
    """

    train: Files
    dev: Files
    test: Files
    held_out: Share
    format: Name
    encoding: Name
    columns: Annotated[Any, Expected("a list, as [word,pos,ner]", (list, dict, NoneType))]
    limits: Annotated[dict[str, int | None], Expected("limits on line, token, sentence and depth", (dict,))]
    dataset: Name
    name: Name
    revision: Name
    by_document: bool = False
    normalise: bool = False
    plain_labels: bool = True
    offsets: Name = None
    folds: int | None = None
    fold: int | None = None
    unlabelled: Files = None
    annotated: Names = field(default_factory=list)
    errors: Names = field(default_factory=list)
    bigrams: Name = None


@dataclass(frozen=True, kw_only=True)
class ScoringConfig:
    """The group `scoring`: which dependency arcs count. The defaults are the CoNLL 2018 shared task's.

    Attributes:
        punctuation: Whether to count words whose gold relation is `punct` or whose gold UPOS is `PUNCT`.
        subtypes: Whether `nmod:poss` differs from `nmod`.
    """

    punctuation: bool = True
    subtypes: bool = False


@dataclass(frozen=True, kw_only=True)
class OptimizerConfig:
    """The group `optimizer`: AdamW and the warm-up of its learning rate."""

    learning_rate: float
    beta2: Annotated[float, Expected("a number from 0 to below 1", (int, float), 0, math.nextafter(1, 0))]
    weight_decay: float
    warmup: Share


@dataclass(frozen=True, kw_only=True)
class ScheduleConfig:
    """The group `schedule`: batch size, number of epochs, early stopping and weight averaging."""

    batch_tokens: Size
    tokens: float
    min_epochs: Size
    max_epochs: Size
    patience: int
    averaging: Share
    gpu_batch_factor: Size = 1


@dataclass(frozen=True, kw_only=True)
class AugmentConfig:
    """The group `augment`: random changes to the training sentences of a network."""

    case: Annotated[float | None, Expected("a number from 0 to 1", (int, float, NoneType), maximum=1)] = 0.0


@dataclass(frozen=True, kw_only=True)
class ChannelConfig:
    """The group `channel`: the error model of the spelling models."""

    keyboards: Sequence[str]
    iterations: int
    error_rate: Share
    copies: int


@dataclass(frozen=True, kw_only=True)
class SearchConfig:
    """The group `search`: a Bayesian hyperparameter search."""

    trials: Size
    random_trials: int
    prune_after: int | None
    seeds: Annotated[list[int], Expected("a list of seeds", (list,))]
    storage: Name
    name: Name
    worker: Name
    space: Annotated[dict[str, Any], Expected("a group of settings, with choices or ranges", (dict,))]


@dataclass(frozen=True, kw_only=True)
class Config:
    """All the settings of a run. A group that the chosen model does not use is empty or `None`.

    Attributes:
        head: The head of every target that is not in `heads`.
        heads: The targets that have a head of their own, with its options. These layers are always learned.
            The groups `model`, `parser` and `classifier` are listed here too if they name a `layer`.
        settings: The plain data that this object was made from, which the run folder keeps.
        commits: The commit that the run uses of each of its `saved_models` that is on the Hugging Face Hub.
            The run fills this in.
    """

    data: DataConfig
    model: Options
    target: Names
    features: Names
    vectors: Name
    segmenter: Name
    calibrate: bool
    plugins: Annotated[list[str], Expected("a list of files", (list,))]
    seed: Annotated[int, Expected("a whole number from 0 to 4294967295", (int,), maximum=2**32 - 1)]
    out: Folder
    resume: bool
    overwrite: bool
    scoring: ScoringConfig
    embedders: Options = field(default_factory=dict)
    feature_embedder: Options = field(default_factory=dict)
    vector_embedder: Options = field(default_factory=dict)
    encoder: Options = field(default_factory=dict)
    head: Options = field(default_factory=dict)
    heads: Options = field(default_factory=dict)
    choose_heads: bool = False
    document_context: bool = False
    gazetteers: Options = field(default_factory=dict)
    init: Name = None
    teacher: Names = field(default_factory=list)
    teacher_tokens: int = 0
    self_training: bool = False
    augment: AugmentConfig = field(default_factory=AugmentConfig)
    tokenizer: Annotated[
        dict[str, Any] | None, Expected("a group of settings, or null", (dict, NoneType))
    ] = None
    trainer: Options = field(default_factory=dict)
    logger: Options = field(default_factory=dict)
    optimizer: OptimizerConfig | None = None
    schedule: ScheduleConfig | None = None
    channel: ChannelConfig | None = None
    search: SearchConfig | None = None
    settings: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    commits: dict[str, str] = field(default_factory=dict, init=False, repr=False)

    @property
    def saved_models(self) -> list[str]:
        """The names of the trained models that the run loads."""
        names = (self.init, *self.teacher, self.segmenter, self.model.get("detector"))
        return [str(name) for name in names if name]

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Check the plain `settings` of a resolved Hydra config, and return them as a typed object."""
        known = {key: value for key, value in settings.items() if key not in ("parser", "classifier")}
        config = _parse(cls, known | {"heads": _heads_by_target(settings)})
        for key in config.trainer.keys() & _TRAINER_SETTINGS.keys():
            check_value(_TRAINER_SETTINGS[key], config.trainer[key], f"trainer.{key}")
        config.settings.update(settings)
        return config


def without_added_settings(settings: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `settings` without the keys that did not exist when `earlier` was saved.

    A run or a study that an earlier release began thus goes on as that release would have done it.
    """
    kept = deepcopy(dict(settings))
    for *groups, name in (key.split(".") for key in ADDED_SETTINGS):
        now, then = kept, earlier
        for group in groups:
            now, then = now.get(group) or {}, then.get(group) or {}
        if name not in then:
            now.pop(name, None)
    return kept


def _heads_by_target(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Gather the four ways to choose a target's head into one mapping from the layer to the options."""
    check_value(Options, given := settings.get("heads", {}), "heads")
    heads = {}
    for layer, head in given.items():
        heads[str(layer)] = {"name": head} if isinstance(head, str) else head
        if head is not None and not (isinstance(heads[str(layer)], dict) and "name" in heads[str(layer)]):
            raise ConfigError(f"expected heads.{layer} to name a head, as in +heads.{layer}.name=softmax")
    for group in ("model", "parser", "classifier"):
        check_value(Options, options := settings.get(group, {}), group)
        if "layer" in options:
            heads[options["layer"]] = options
        elif group != "model" and group in settings:
            raise ConfigError(f"the {group} has no layer; set {group}.layer to the layer that it predicts")
    return {layer: head for layer, head in heads.items() if head is not None}


def _parse(kind: type[T], values: Any, prefix: str = "") -> T:
    """Build the dataclass `kind` from a dict, checking each value. `prefix` is the group's dotted name."""
    check_value(Options, values, prefix.rstrip("."))
    known = {item.name: item for item in fields(kind) if item.init}  # type: ignore[arg-type]
    for name in values.keys() - known.keys():
        key = f"{prefix}{name}"
        raise ConfigError(f"unknown setting {key!r}; {did_you_mean(key, (prefix + k for k in known))}")
    for name in known.keys() - values.keys():
        if known[name].default is known[name].default_factory is MISSING:
            raise ConfigError(f"the setting {prefix}{name} is missing")
    return kind(**{name: _parse_value(known[name].type, v, prefix + name) for name, v in values.items()})


def _parse_value(annotation: Any, value: Any, key: str) -> Any:
    """Return one checked setting: a group as its dataclass, a name as a string, and names as a list."""
    if group := next(filter(is_dataclass, (annotation, *get_args(annotation))), None):
        return None if value is None and group is not annotation else _parse(group, value, f"{key}.")  # type: ignore[arg-type]
    check_value(annotation, value, key)
    if annotation is Names or (annotation is Files and isinstance(value, list)):
        names = [] if value is None else value if isinstance(value, list) else [value]
        return list(dict.fromkeys(map(str, names)))
    # YAML reads a name such as 2024 as a number.
    return str(value) if annotation in (Name, Folder, Files) and value is not None else value
