"""The statistics and the likely annotation errors of a corpus, as `neuralseq inspect` prints them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import mean, median
from textwrap import fill
from typing import Any

from neuralseq.corpus.schemes import read_spans
from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, TREE, FileSource, Sentence, token_location
from neuralseq.corpus.span import can_nest
from neuralseq.corpus.span_layers import layer_scheme, span_tag_warning
from neuralseq.corpus.tree import WRAPPERS, Tree
from neuralseq.formats.writing import whole_sentence_layers

_LONG_SENTENCE = 250
# A label is reported if it occurs at most `_RARE_COUNT` times among at least `_RARE_AMONG` labels, in a layer
# with at most `_LARGEST_TAG_SET` distinct labels. A larger layer, such as lemmas, is not a closed tag set.
_RARE_COUNT = 2
_RARE_AMONG = 500
_LARGEST_TAG_SET = 100
_LABELS_SHOWN = 20
_SUSPECT_TOKENS = {
    "blank_tokens": ("blank tokens", re.compile(r"\A\s*\Z")),
    "stray_boms": ("tokens with a byte-order mark (U+FEFF)", re.compile("\ufeff")),
    "lost_characters": ("tokens with the replacement character (U+FFFD)", re.compile("\ufffd")),
}

Summary = dict[str, Any]
Problem = tuple[str, str]  # The kind of problem, and its message.


def summarise(sentences: Iterable[Sentence]) -> Summary:
    """Return the counts, sentence lengths, layers and problems of a corpus, as a dict that is ready for JSON.

    Each problem has a `kind` and a `message`.
    """
    sentences = list(sentences)
    lengths = [len(sentence) for sentence in sentences] or [0]
    source = sentences[0].source if sentences else None
    layers: dict[str, Summary] = {}
    problems: list[Problem] = []
    for name in dict.fromkeys(name for sentence in sentences for name in sentence.layers):
        layers[name] = _summarise_layer(sentences, name, problems)
    problems += [*_sentence_problems(sentences), *_token_problems(sentences)]
    return {
        "format": source.format if isinstance(source, FileSource) else None,
        "sentences": len(sentences),
        "tokens": sum(lengths),
        "types": len({token for sentence in sentences for token in sentence.tokens}),
        "lengths": _statistics(lengths),
        "layers": layers,
        "problems": [{"kind": kind, "message": message} for kind, message in problems],
    }


def _statistics(values: Sequence[int]) -> Summary:
    """Return the minimum, median, mean and maximum of the values."""
    return {"min": min(values), "median": median(values), "mean": round(mean(values), 1), "max": max(values)}


def _summarise_layer(sentences: Sequence[Sentence], name: str, problems: list[Problem]) -> Summary:
    """Return the kind, tag scheme and label counts of the layer `name`, and append to `problems`."""
    with_layer = [sentence for sentence in sentences if name in sentence.layers]
    tagged = [sentence for sentence in with_layer if name in sentence.tags]
    scheme = layer_scheme(tagged, name)
    has_spans = scheme is not None or any(name in sentence.spans for sentence in with_layer)
    kind = "spans" if has_spans else "tags"
    if name == DEPENDENCIES:
        kind = "dependencies"
    elif name in whole_sentence_layers(with_layer[0]):
        kind = "nodes" if name == TREE else "sentence labels"

    def labels(sentence: Sentence) -> Iterable[tuple[int, str]]:
        """Return the token position and the label of each tag, span, arc or node of the layer."""
        if name == DEPENDENCIES:
            return enumerate(sentence.relations or ())
        if name == TREE and sentence.tree is not None:
            return _node_labels(sentence.tree)
        if name == LABEL and sentence.label is not None:
            return [(0, sentence.label)]
        if not has_spans:
            return enumerate(sentence.tags[name])
        spans = sentence.spans[name] if name in sentence.spans else read_spans(sentence.tags[name])
        return ((span.start, span.label) for span in spans)

    counts = Counter(label for sentence in with_layer for _, label in labels(sentence))
    if problem := span_tag_warning(tagged, name, scheme):
        problems.append(("ill_formed_spans" if scheme else "stray_tags", problem))
    rare = [label for label, count in counts.items() if count <= _RARE_COUNT]
    if rare and counts.total() >= _RARE_AMONG and len(counts) <= _LARGEST_TAG_SET:
        location = next(
            token_location(s, n) for s in with_layer for n, label in labels(s) if label == rare[0]
        )
        listed = ", ".join(f"{label!r} ({counts[label]})" for label in rare)
        problems.append(("rare_labels", f"{location}: layer {name!r} has very rare labels: {listed}"))
    lacking = [sentence.place for sentence in sentences if sentence.tokens and name not in sentence.layers]
    problems += _problem_at("missing_layer", f"sentences without the layer {name!r}", lacking)
    crossing = [sentence.place for sentence in with_layer if not can_nest(sentence.spans.get(name, ()))]
    problems += _problem_at("crossing_spans", f"sentences whose {name!r} spans cross", crossing)
    summary = {
        "kind": kind,
        "scheme": scheme.name if scheme and not crossing else None,
        "sentences": len(with_layer),
        "labels": dict(counts.most_common()),
    }
    return summary | _summarise_trees(with_layer, problems) if kind == "nodes" else summary


def _node_labels(tree: Tree) -> Iterable[tuple[int, str]]:
    """Return the first token and the label of each node, leaving out wrappers such as ROOT.

    For a syntactic tree only phrases are returned, because its preterminals are a layer of their own.
    """
    nodes = tree.without_function_tags().phrases if tree.is_syntactic else tree.nodes
    return ((node.start, node.label) for node in nodes if node.label not in WRAPPERS)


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
    shown = [f"{label or '(unlabelled)'}={count:,}" for label, count in list(labels.items())[:_LABELS_SHOWN]]
    if len(labels) > _LABELS_SHOWN:
        shown.append(f"and {len(labels) - _LABELS_SHOWN:,} more")
    heading = (
        f"Layer {name}: {sum(labels.values()):,} {layer['kind']}{scheme}, {len(labels):,} distinct labels"
    )
    if depths := layer.get("depths"):
        heading += f", in {layer['sentences']:,} trees of depth {_describe_range(depths)}"
    listing = fill(
        "  ".join(shown),
        100,
        initial_indent="  ",
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    return [heading, listing] if shown else [heading]
