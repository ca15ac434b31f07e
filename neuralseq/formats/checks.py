"""The checks of the data before training, which `neuralseq inspect` runs too.

A run says what it is about to learn, so that a wrong column is seen at once. It refuses a target from which
nothing can be learned, and warns of labels and sentences that would make its scores misleading.
"""

import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import PurePath

from neuralseq.corpus.partial import candidates
from neuralseq.corpus.schemes import OUTSIDE
from neuralseq.corpus.sentence import (
    DEFAULT_LAYER,
    DEPENDENCIES,
    LABEL,
    PRETERMINALS,
    TREE,
    WORDS,
    FileSource,
    Sentence,
    spaces_before,
)
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.formats.base import first_few
from neuralseq.formats.json.records import JsonSource
from neuralseq.formats.json.schema import layer_of
from neuralseq.formats.labels import LARGEST_TAG_SET, LayerLabels, near_duplicates
from neuralseq.formats.splits import Splits
from neuralseq.formats.tables.conllu_plus import PlusSource
from neuralseq.formats.tables.parallel import ParallelSource
from neuralseq.formats.tables.table import TableSource
from neuralseq.messages import UNSAFE

logger = logging.getLogger(__name__)

Problem = tuple[str, str]
"""The kind of a problem, and its message."""

_LABELS_SHOWN = 20
_LABELS_SHOWN_OF_MANY = 5
_EXAMPLE_CANDIDATES = 200
_EXAMPLE_TOKENS = range(4, 16)
_EXAMPLE_CHARACTERS = 200
# In a large tag set, some rare tags always turn up first in dev. Up to this share of them is not reported.
_UNSEEN_SHARE = 0.01
# Headings, dates and greetings recur in any corpus. Repeats are reported if those of at least `_LONG_REPEAT`
# words are `_LONG_REPEAT_SHARE` of a split, or if all of them are `_REPEAT_SHARE` of it.
_LONG_REPEAT = 6
_LONG_REPEAT_SHARE = 0.01
_REPEAT_SHARE = 0.5
# A model of a whole treebank has one of `_TREEBANK_TARGETS`. It also learns `_OPTIONAL_TARGETS`, which many
# treebanks fill with a placeholder.
_TREEBANK_TARGETS = {DEPENDENCIES, TREE, "lemma", "feats"}
_OPTIONAL_TARGETS = {"lemma", "feats", "xpos", PRETERMINALS, LABEL}
_CONLLU_COLUMNS = {
    "lemma": "column 3 (LEMMA)",
    "upos": "column 4 (UPOS)",
    "xpos": "column 5 (XPOS)",
    "feats": "column 6 (FEATS)",
    DEPENDENCIES: "columns 7 and 8 (HEAD and DEPREL)",
}


def check_training_data(
    splits: Splits, targets: Sequence[str], *, quiet: bool = False, warn: bool = True
) -> None:
    """Log what a run is about to learn, and warn of anything in the data that looks wrong.

    Args:
        splits: The sentences in the form that the model learns from. They all have the target layers.
        targets: The layers to learn.
        quiet: Whether to log nothing, and only raise the errors.
        warn: Whether to warn of problems. A user cannot fix those of the packaged sample.

    Raises:
        DataError: If a target has only one label.
    """
    if not splits.train:
        return
    layers = [LayerLabels(splits.train, name) for name in targets]
    constant = {layer.name: message for layer in layers if (message := single_label_message(layer))}
    may_be_constant = len(constant) < len(layers) and not _TREEBANK_TARGETS.isdisjoint(targets)
    for name, message in constant.items():
        if not (may_be_constant and name in _OPTIONAL_TARGETS):
            raise DataError(f"{message}; {_how_to_choose(splits.train[0], targets)}")
    if quiet:
        return
    sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
    logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)
    for layer in layers:
        logger.info("  %s", _describe_target(layer))
    logger.info("  Example: %s", _example(layers))
    problems = (message for _, message in find_problems(splits, layers))
    for message in chain(constant.values(), problems) if warn else ():
        logger.warning("%s", message)


def find_problems(splits: Splits, layers: Iterable[LayerLabels]) -> Iterator[Problem]:
    """Yield the problems of garbled or near-duplicate labels, labels that train lacks, and repeats.

    Args:
        splits: The data. Dev and test may be empty.
        layers: The labels in `splits.train` of each layer to check.
    """
    held_out = {name: split for name, split in (("dev", splits.dev), ("test", splits.test)) if split}
    for layer in layers:
        if unsafe := [label for label in layer.counts if UNSAFE.search(label)]:
            listed = ", ".join(first_few([_counted(label, layer.counts) for label in unsafe]))
            what = f"layer {layer.name!r} has labels with control characters"
            yield "control_characters", f"{layer.location(unsafe[0])}: {what}: {listed}"
        if not layer.is_open:
            others = {name: LayerLabels(split, layer.name) for name, split in held_out.items()}
            yield from _near_duplicate_problems([layer, *others.values()])
            for name, other in others.items():
                yield from _unseen_label_problems(layer, other, name)
    if held_out:
        first = {tuple(sentence.tokens): sentence for sentence in reversed(splits.train)}
        for name, split in held_out.items():
            yield from _repeat_problems(first, split, name)


# Labels


def single_label_message(layer: LayerLabels) -> str | None:
    """Return a message if `layer` has only one label, so that nothing can be learned, or else None.

    Spans of one type, and arcs or brackets without labels, still have a structure to learn. A layer whose
    tags are all unknown (`?`) is for unsupervised learning.
    """
    if layer.kind in ("dependencies", "nodes") or not layer.sentences:
        return None
    if layer.kind == "sentence labels":
        labels, unit = set(layer.counts), "sentence"
    elif all(layer.name in sentence.tags for sentence in layer.sentences):
        tags = set().union(*(sentence.tags[layer.name] for sentence in layer.sentences))
        labels, unit = {member for tag in tags for member in candidates(tag)}, "labelled token"
    else:
        labels, unit = set() if layer.counts else {OUTSIDE}, "token"
    if len(labels) != 1:
        return None
    [label], first = labels, layer.sentences[0]
    origin = f", {origin}," if (origin := _origin(first, layer.name)) else ""
    what = "marks no spans" if label == OUTSIDE else f"is {label!r} for every {unit}"
    return (
        f"{_file_of(first, layer.name) or 'the training data'}: layer {layer.name!r}{origin} has "
        f"only one label: it {what}, so there is nothing to learn from it"
    )


def _how_to_choose(sentence: Sentence, targets: Sequence[str]) -> str:
    """Return the end of an error message about a useless target: how to learn another layer instead."""
    others = [name for name in sentence.layers if name not in targets]
    if others:
        return f"set target= to the layers to learn (the others are {', '.join(others)})"
    return "check the labels with `neuralseq inspect`, and leave this layer out of target="


def _known_counts(layer: LayerLabels) -> Counter[str]:
    """Return the label counts without the unknown tag `?`, and with each member of a partial tag's set."""
    if layer.kind != "tags":
        return layer.counts
    counts: Counter[str] = Counter()
    for tag, count in layer.counts.items():
        counts.update(dict.fromkeys(candidates(tag), count))
    return counts


def _first_location(layers: Iterable[LayerLabels], label: str) -> str:
    """Return the file and line at which `label` first occurs, alone or as a member of a partial tag."""
    return next(
        layer.location(written)
        for layer in layers
        for written in layer.counts
        if label == written or label in candidates(written)
    )


def _near_duplicate_problems(splits: Sequence[LayerLabels]) -> Iterator[Problem]:
    """Yield a problem if one layer, in all its `splits` together, has labels that are nearly the same."""
    counts = sum(map(_known_counts, splits), Counter())
    if pairs := near_duplicates(counts, are_names=splits[0].kind in ("spans", "sentence labels")):
        listed = "; ".join(first_few([f"{_counted(a, counts)} and {_counted(b, counts)}" for a, b in pairs]))
        yield (
            "similar_labels",
            f"{_first_location(splits, pairs[0][0])}: layer {splits[0].name!r} has labels that are nearly "
            f"the same, and are learned as different ones: {listed}",
        )


def _unseen_label_problems(train: LayerLabels, other: LayerLabels, split: str) -> Iterator[Problem]:
    """Yield a problem if `other`, the layer in the dev or test `split`, has labels that `train` lacks."""
    known, counts = _known_counts(train), _known_counts(other)
    unseen = Counter({label: count for label, count in counts.items() if label not in known})
    is_large = train.kind == "tags" and (len(known) > LARGEST_TAG_SET or train.name == "feats")
    if known and unseen.total() > is_large * _UNSEEN_SHARE * counts.total():
        labels = [label for label, _ in unseen.most_common()]
        yield (
            "unseen_labels",
            f"{_first_location([other], labels[0])}: layer {train.name!r} has labels in {split} that train "
            f"lacks: {', '.join(first_few([_counted(label, unseen) for label in labels]))}",
        )


def _counted(label: str, counts: Mapping[str, int]) -> str:
    """Format a label and its count, as in `'PER' (12)`. A label that mixes alphabets is spelt in ASCII."""
    is_mixed = len({character.isascii() for character in label if character.isalpha()}) > 1
    return f"{ascii(label) if is_mixed else repr(label)} ({counts[label]:,})"


# Repeated sentences


def _repeat_problems(
    train: Mapping[tuple[str, ...], Sentence], sentences: Sequence[Sentence], split: str
) -> Iterator[Problem]:
    """Yield a problem if the dev or test `split` repeats more than a few short training sentences.

    Args:
        train: The training sentences by their tokens.
        sentences: The sentences of the split.
        split: The name of the split.
    """
    repeats = [sentence for sentence in sentences if sentence.tokens and tuple(sentence.tokens) in train]
    long = [s for s in repeats if len(s.spans.get(WORDS, s.tokens)) >= _LONG_REPEAT]
    if len(long) >= _LONG_REPEAT_SHARE * len(sentences) or len(repeats) >= _REPEAT_SHARE * len(sentences):
        example = (long or repeats)[0]
        short = f" ({len(repeats) - len(long):,} under {_LONG_REPEAT} words)" * (len(long) < len(repeats))
        yield (
            "repeats_of_training",
            f"{example.place}: {len(repeats):,} of the {len(sentences):,} {split} sentences "
            f"repeat{'s' * (len(repeats) == 1)} a training sentence{short}, which can make the {split} score "
            f"too high; this one repeats {train[tuple(example.tokens)].place}",
        )


# Saying what is learned


def _describe_target(layer: LayerLabels) -> str:
    """Return a line with a target's place in the file, its kind, and its most frequent labels."""
    first, counts = layer.sentences[0], layer.counts
    origin = _origin(first, layer.name)
    file = PurePath(_file_of(first, layer.name)).name if isinstance(first.source, FileSource) else None
    where = "" if file is None else f", {origin} of {file}" if origin else f", from {file}"
    if not any(counts):
        total = sum(map(len, layer.sentences)) if layer.kind == "dependencies" else counts.total()
        return f"{layer.name}{where}: {total:,} unlabelled {layer.kind}"
    scheme = f" in {layer.scheme.name.upper()}" if layer.scheme else ""
    shown = _LABELS_SHOWN if len(counts) <= LARGEST_TAG_SET else _LABELS_SHOWN_OF_MANY
    listed = ", ".join(first_few([f"{label} ({count:,})" for label, count in counts.most_common()], shown))
    labels = f"{len(counts):,} label{'s' * (len(counts) > 1)}"
    return f"{layer.name}{where}: {counts.total():,} {layer.kind}{scheme}, {labels}: {listed}"


def _file_of(sentence: Sentence, name: str) -> str:
    """Return the name of the input that the layer `name` was read from, or "" if that is not known."""
    source = sentence.source
    if isinstance(source, ParallelSource):
        return source.layer_files.get(name, source.name)
    return source.name if source else ""


def _origin(sentence: Sentence, name: str) -> str | None:
    """Return the column or field that the layer `name` was read from, or None if its format has neither."""
    source = sentence.source
    if isinstance(source, ParallelSource):
        return None
    if isinstance(source, TableSource) and name in (table := source.table).layers:
        numbers = [str(column + 1) for column in (table.layers[name], *table.inner.get(name, ()))]
        has_heading = table.alias and table.alias != f"column{numbers[0]}"
        heading = f" ({table.alias})" if name == DEFAULT_LAYER and has_heading else ""
        return f"column{'s' * (len(numbers) > 1)} {' and '.join(numbers)}{heading}"
    if isinstance(source, PlusSource):
        wanted = (source.alias or name) if name == DEFAULT_LAYER else name
        columns = enumerate(source.declaration.names, 1)
        return next((f"column {n} ({c})" for n, c in columns if f":{c}".lower().endswith(f":{wanted}")), None)
    if isinstance(source, JsonSource) and isinstance(record := json.loads(source.text), dict):
        return next((f"field {key!r}" for key in record if layer_of(key) == name), None)
    if isinstance(source, FileSource) and source.format == "conllu" and name != WORDS:
        return _CONLLU_COLUMNS.get(name, "column 10 (MISC)")
    return None


def _example(layers: Sequence[LayerLabels]) -> str:
    """Return one line that shows an early training sentence with its labels, a short one if possible."""

    def merit(sentence: Sentence) -> tuple[bool, bool]:
        has_labels = all(any(True for _ in layer.of(sentence)) for layer in layers)
        return has_labels, len(sentence) in _EXAMPLE_TOKENS

    sentence = max(islice(layers[0].sentences, _EXAMPLE_CANDIDATES), key=merit)
    words = list(sentence.tokens)
    for layer in layers:
        if layer.kind in ("tags", "dependencies") and not (layer.name == PRETERMINALS and sentence.tree):
            for position, label in layer.of(sentence):
                words[position] += f"/{label}"
    spans = (span for layer in layers for span in sentence.spans.get(layer.name, ()))
    for span in reversed(in_order(spans)):
        words[span.start] = f"[{words[span.start]}"
        words[span.end - 1] += f" {span.label}]" if span.label and WORDS not in sentence.spans else "]"
    text = "".join(chain.from_iterable(zip(spaces_before(sentence), words, strict=True)))
    kinds = {layer.kind for layer in layers}
    if "nodes" in kinds:
        text = str(sentence.tree)
    elif kinds & {"tags", "dependencies"}:
        text = " ".join(words)
    if "sentence labels" in kinds:
        text = f"{sentence.label}: {text}"
    return text if len(text) <= _EXAMPLE_CHARACTERS else f"{text[:_EXAMPLE_CHARACTERS]} ..."
