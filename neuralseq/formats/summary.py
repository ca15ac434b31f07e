"""The statistics and the likely annotation errors of a corpus, as `neuralseq inspect` prints them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import mean, median
from textwrap import fill
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, FileSource, Sentence, token_location
from neuralseq.corpus.span import can_nest
from neuralseq.corpus.span_layers import span_tag_warning
from neuralseq.formats.base import first_few
from neuralseq.formats.checks import Problem, find_problems, single_label_message
from neuralseq.formats.labels import LARGEST_TAG_SET, LayerLabels
from neuralseq.formats.splits import Splits

_LONG_SENTENCE = 250
# A label is reported if it occurs at most `_RARE_COUNT` times among at least `_RARE_AMONG` labels, in a layer
# with at most `LARGEST_TAG_SET` distinct labels. A larger layer, such as lemmas, is not a closed tag set.
_RARE_COUNT = 2
_RARE_AMONG = 500
_LABELS_SHOWN = 20
_SUSPECT_TOKENS = {
    "blank_tokens": ("blank tokens", re.compile(r"\A\s*\Z")),
    "stray_boms": ("tokens with a byte-order mark (U+FEFF)", re.compile("\ufeff")),
    "lost_characters": ("tokens with the replacement character (U+FFFD)", re.compile("\ufffd")),
}

Summary = dict[str, Any]


def summarise(
    sentences: Iterable[Sentence],
    dev: Iterable[Sentence] = (),
    test: Iterable[Sentence] = (),
    *,
    warnings: Iterable[str] = (),
) -> Summary:
    """Return the counts, sentence lengths, layers and problems of a corpus, as a dict that is ready for JSON.

    The problems include those that the check before training finds. Each has a `kind` and a `message`.

    Args:
        sentences: The corpus.
        dev: Dev data to check against the corpus. Its own counts are returned under the key `dev`.
        test: Test data to check against the corpus. Its own counts are returned under the key `test`.
        warnings: The warnings that reading gave, which are listed as the first problems.
    """
    splits = Splits(list(sentences), list(dev), list(test))
    problems: list[Problem] = []
    layers = _layers_of(splits.train)
    summary = _summarise_split(splits.train, layers, problems)
    for name, split in (("dev", splits.dev), ("test", splits.test)):
        if split:
            found: list[Problem] = []
            summary[name] = _summarise_split(split, _layers_of(split), found)
            problems += [problem for problem in found if problem[0] != "rare_labels"]
            lacking = [repr(layer) for layer in layers if layer not in summary[name]["layers"]]
            if lacking:
                message = f"{split[0].place}: {name} lacks layers that train has: {', '.join(lacking)}"
                problems.append(("missing_layer", message))
    # Only the default target must vary. Other columns often hold a placeholder or an annotator's name.
    target = next(
        (name for name in (DEFAULT_LAYER, "upos", LABEL, *reversed(layers)) if name in layers), None
    )
    if target and (constant := single_label_message(layers[target])):
        problems.append(("single_label", constant))
    alias = getattr(splits.train[0].source, "alias", None) if splits.train else None
    problems += find_problems(splits, (layer for name, layer in layers.items() if name != alias))
    known = {message for _, message in problems}
    problems[:0] = [("reading", warning) for warning in dict.fromkeys(warnings) if warning not in known]
    return summary | {"problems": [{"kind": kind, "message": message} for kind, message in problems]}


def _layers_of(sentences: Sequence[Sentence]) -> dict[str, LayerLabels]:
    """Return the labels of each layer that any of the sentences has."""
    names = dict.fromkeys(name for sentence in sentences for name in sentence.layers)
    return {name: LayerLabels(sentences, name) for name in names}


def _summarise_split(
    sentences: Sequence[Sentence], layers: dict[str, LayerLabels], problems: list[Problem]
) -> Summary:
    """Return the counts, sentence lengths and `layers` of one split, and append to `problems`."""
    lengths = [len(sentence) for sentence in sentences] or [0]
    source = sentences[0].source if sentences else None
    summaries = {name: _summarise_layer(sentences, layer, problems) for name, layer in layers.items()}
    problems += [*_sentence_problems(sentences), *_token_problems(sentences)]
    return {
        "format": source.format if isinstance(source, FileSource) else None,
        "sentences": len(sentences),
        "tokens": sum(lengths),
        "types": len({token for sentence in sentences for token in sentence.tokens}),
        "lengths": _statistics(lengths),
        "layers": summaries,
    }


def _statistics(values: Sequence[int]) -> Summary:
    """Return the minimum, median, mean and maximum of the values."""
    return {"min": min(values), "median": median(values), "mean": round(mean(values), 1), "max": max(values)}


def _summarise_layer(sentences: Sequence[Sentence], layer: LayerLabels, problems: list[Problem]) -> Summary:
    """Return the kind, tag scheme and label counts of a layer of `sentences`, and append to `problems`."""
    name, scheme, counts, with_layer = layer.name, layer.scheme, layer.counts, layer.sentences
    tagged = [sentence for sentence in with_layer if name in sentence.tags]
    if problem := span_tag_warning(tagged, name, scheme):
        problems.append(("ill_formed_spans" if scheme else "stray_tags", problem))
    rare = [label for label, count in counts.items() if count <= _RARE_COUNT]
    if rare and counts.total() >= _RARE_AMONG and len(counts) <= LARGEST_TAG_SET:
        location = layer.location(rare[0])
        listed = ", ".join(f"{label!r} ({counts[label]})" for label in rare)
        problems.append(("rare_labels", f"{location}: layer {name!r} has very rare labels: {listed}"))
    lacking = [sentence.place for sentence in sentences if sentence.tokens and name not in sentence.layers]
    problems += _problem_at("missing_layer", f"sentences without the layer {name!r}", lacking)
    crossing = [sentence.place for sentence in with_layer if not can_nest(sentence.spans.get(name, ()))]
    problems += _problem_at("crossing_spans", f"sentences whose {name!r} spans cross", crossing)
    summary = {
        "kind": layer.kind,
        "scheme": scheme.name if scheme and not crossing else None,
        "sentences": len(with_layer),
        "labels": dict(counts.most_common()),
    }
    return summary | _summarise_trees(with_layer, problems) if layer.kind == "nodes" else summary


def _summarise_trees(sentences: Sequence[Sentence], problems: list[Problem]) -> Summary:
    """Return the statistics of tree depth, and append to `problems` if there are fallback trees."""
    fallbacks = [sentence.place for sentence in sentences if sentence.tree and sentence.tree.is_fallback]
    problems += _problem_at("fallback_trees", "flat trees where a parser failed", fallbacks)
    return {"depths": _statistics([sentence.tree.depth for sentence in sentences if sentence.tree])}


def _problem_at(kind: str, what: str, locations: list[str]) -> list[Problem]:
    """Return a list of one problem with the first of `locations` and their count, or an empty list."""
    return [(kind, f"{locations[0]}: {what}: {len(locations):,}, the first here")] if locations else []


def _sentence_problems(sentences: Sequence[Sentence]) -> Iterator[Problem]:
    """Yield the problems of duplicate, empty and very long sentences."""
    first: dict[tuple[str, ...], Sentence] = {}
    repeats: list[str] = []
    conflicts: list[str] = []
    for sentence in filter(None, sentences):
        earlier = first.get(tuple(sentence.tokens))
        if earlier is None:
            first[tuple(sentence.tokens)] = sentence
        else:
            (repeats if earlier == sentence else conflicts).append(sentence.place)
    yield from _problem_at("duplicates", "sentences that repeat an earlier one", repeats)
    yield from _problem_at("conflicting_duplicates", "repeated sentences with other labels", conflicts)
    yield from _problem_at("empty_sentences", "empty sentences", [s.place for s in sentences if not s.tokens])
    long = [sentence.place for sentence in sentences if len(sentence) > _LONG_SENTENCE]
    yield from _problem_at("long_sentences", f"sentences of over {_LONG_SENTENCE} tokens", long)


def _token_problems(sentences: Sequence[Sentence]) -> Iterator[Problem]:
    """Yield the problems of tokens that are blank or show signs of a wrong encoding."""
    for kind, (what, pattern) in _SUSPECT_TOKENS.items():
        found = [(s, n) for s in sentences for n, token in enumerate(s.tokens) if pattern.search(token)]
        yield from _problem_at(
            kind, what, [token_location(sentence, position) for sentence, position in found]
        )


def describe(summary: Summary) -> str:
    """Format the result of `summarise` as text for a person to read."""
    lines = [f"Format: {summary['format']}"] if summary["format"] else []
    lines += [
        f"Sentences: {summary['sentences']:,}",
        f"Tokens: {summary['tokens']:,} ({summary['types']:,} distinct)",
        f"Sentence length: {_describe_range(summary['lengths'])}",
    ]
    for name, layer in summary["layers"].items():
        lines += ["", *_describe_layer(name, layer)]
    held_out = [(name.title(), summary[name]) for name in ("dev", "test") if name in summary]
    if held_out:
        lines += [
            "",
            *(f"{name}: {s['sentences']:,} sentences, {s['tokens']:,} tokens" for name, s in held_out),
        ]
    lines += ["", "Worth a look:" if summary["problems"] else "Nothing looks wrong."]
    lines += [f"  {problem['message']}" for problem in summary["problems"]]
    return "\n".join(lines)


def _describe_range(statistics: Summary) -> str:
    """Format the result of `_statistics`, as in "1 to 40, median 12"."""
    return f"{statistics['min']} to {statistics['max']}, median {statistics['median']:g}"


def _describe_layer(name: str, layer: Summary) -> list[str]:
    """Return the heading and the list of most frequent labels for one layer of a summary."""
    labels = layer["labels"]
    scheme = f" in {layer['scheme'].upper()}" if layer["scheme"] else ""
    counted = [f"{label or '(unlabelled)'}={count:,}" for label, count in labels.items()]
    heading = (
        f"Layer {name}: {sum(labels.values()):,} {layer['kind']}{scheme}, {len(labels):,} distinct labels"
    )
    if depths := layer.get("depths"):
        heading += f", in {layer['sentences']:,} trees of depth {_describe_range(depths)}"
    listing = fill(
        "  ".join(first_few(counted, _LABELS_SHOWN)),
        100,
        initial_indent="  ",
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    return [heading, listing] if labels else [heading]
