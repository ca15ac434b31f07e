"""Training sentences that a model labels: raw text for distillation, and partly marked sentences."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from neuralseq.corpus.annotated import AnnotatedLabels
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.corpus.words import normal_form
from neuralseq.formats.paths import list_inputs
from neuralseq.model import Model, chunks
from neuralseq.nn.soft_labels import Marginals, SoftSentence
from neuralseq.pretraining.cache import cached, digest

logger = logging.getLogger(__name__)

_VERSION = 1  # Raise it whenever the cached labels change.
_CHUNK_TOKENS = 25_000
_LONG_SENTENCE = 200  # A raw "sentence" with more tokens than this, and than any labelled one, is left out.
_GOLD_SHARE, _MOST_COPIES = 0.2, 5


def smallest_first(texts: str | Sequence[str]) -> list[str]:
    """Return the names of raw texts by their size on disk. A small text is taken to be nearest the domain."""
    names = [texts] if isinstance(texts, str) else texts
    return sorted(names, key=lambda name: sum(Path(each.path).stat().st_size for each in list_inputs(name)))


def choose_text(
    labelled: Sequence[Sentence], raw: Iterable[Iterable[Sentence]], held_out: Iterable[Sentence], tokens: int
) -> list[Sentence]:
    """Return the distinct sentences for a teacher to label: the `labelled` ones, and then `raw` ones.

    Args:
        labelled: The training sentences.
        raw: The sentences of each raw text, of which only as many are read as are needed. A later text is
            further from the domain, so it is begun only if less than half of `tokens` has been taken.
        held_out: The dev and test sentences. A sentence with the same text is left out.
        tokens: About the most tokens to take from `raw`.
    """
    forbidden, longest = set(map(_text, held_out)), max(_LONG_SENTENCE, *map(len, labelled))
    chosen: dict[str, Sentence] = {}
    left_out: Counter[str] = Counter()
    half = tokens / 2
    texts = takewhile(lambda _: tokens > half, raw)  # It is lazy, and so sees `tokens` fall.
    for index, sentence in enumerate(chain(labelled, chain.from_iterable(texts))):
        is_raw, text = index >= len(labelled), _text(sentence)
        if is_raw and tokens <= 0:
            logger.info("The teacher stops at %s; a larger teacher_tokens would go on", sentence.place)
            break
        if text in forbidden:
            left_out["are in the dev or test data"] += 1
        elif len(sentence) > longest:
            left_out[f"have over {longest} tokens"] += 1
        elif text not in chosen:
            chosen[text] = sentence
            tokens -= len(sentence) * is_raw
    for reason, count in left_out.items():
        logger.info("The teacher leaves out %s sentences that %s", f"{count:,}", reason)
    return list(chosen.values())


def taught(teacher: Model, sentences: Sequence[Sentence]) -> list[SoftSentence]:
    """Return `sentences` with the `teacher`'s labels and marginals, which are cached for other runs."""
    if not sentences:
        return []

    def make(path: Path) -> None:
        with path.open("w", encoding="ascii") as file:
            for index, result in enumerate(_label(teacher, sentences)):
                if index == 0:  # The first line holds the names that the marginals of all sentences share.
                    print(json.dumps({k: each.labels for k, each in result.marginals.items()}), file=file)
                print(json.dumps(_as_record(result)), file=file)

    inputs = digest([[sentence.tokens, sentence.tags, sentence.document] for sentence in sentences])
    path = cached("labels.jsonl", [_VERSION, _fingerprint(teacher), inputs], make)
    logger.info("The teacher's labels are in %s", path)
    with path.open(encoding="ascii") as file:
        labels = {layer: tuple(names) for layer, names in json.loads(next(file)).items()}
        return [_from_record(json.loads(line), s, labels) for line, s in zip(file, sentences, strict=True)]


def _label(teacher: Model, sentences: Sequence[Sentence]) -> Iterator[SoftSentence]:
    """Yield the teacher's predictions with their marginals, and log the progress."""
    done, total = 0, sum(map(len, sentences))
    logger.info("The teacher labels %s sentences with %s tokens", f"{len(sentences):,}", f"{total:,}")
    for chunk in chunks(sentences, _CHUNK_TOKENS, by_document=True):
        yield from cast(Iterator[SoftSentence], teacher.stream(map(SoftSentence.of, chunk)))
        done += sum(map(len, chunk))
        logger.info("Labelling: %s", f"{done / total:.0%}")


def with_enough_gold(gold: Sequence[Sentence], others: Sequence[Sentence]) -> list[Sentence]:
    """Return the sentences of an epoch. The `gold` ones are repeated so that `others` do not drown them."""
    wanted = sum(map(len, others)) * _GOLD_SHARE / (1 - _GOLD_SHARE)
    return [*gold] * min(max(round(wanted / sum(map(len, gold))), 1), _MOST_COPIES) + [*others]


def completed(model: Model, gold: Sequence[Sentence], annotated: AnnotatedLabels) -> Iterator[SoftSentence]:
    """Yield partly marked `gold` sentences with the model's distribution over all that they leave open."""
    questions = list(map(SoftSentence.of, gold))
    for question in questions:
        question.fixed = annotated.partial_tags(question)
    for sentence, answer in zip(gold, model.stream(questions), strict=True):
        assert isinstance(answer, SoftSentence)
        result, layers = SoftSentence.of(sentence), annotated.others
        result.tags = sentence.tags | {layer: answer.tags[layer] for layer in layers}
        result.spans = sentence.spans | {layer: answer.spans[layer] for layer in layers}
        result.marginals = {layer: answer.marginals[layer] for layer in layers}
        yield result


def _text(sentence: Sentence) -> str:
    """Return a sentence's normalised characters without spaces, which its tokenization does not affect."""
    return "".join("".join(map(normal_form, sentence.tokens)).split())


def _fingerprint(model: Model) -> str:
    """Return a hash of all that decides a model's predictions."""
    content = hashlib.sha256(digest([model.description, model.rules and model.rules.phrases]).encode())
    for _, tensor in sorted(model.weights().items()):
        content.update(tensor.flatten().contiguous().view(torch.uint8).numpy(force=True).data)
    return content.hexdigest()


def _as_record(sentence: SoftSentence) -> dict[str, Any]:
    """Return the labels and marginals of a predicted sentence as JSON data."""

    def plain(spans: Iterable[Span]) -> list[tuple[int, int, str]]:
        return [(span.start, span.end, span.label) for span in spans]

    return {
        **{name: getattr(sentence, name) for name in ("tags", "heads", "relations", "label")},
        "spans": {layer: plain(spans) for layer, spans in sentence.spans.items()},
        "tree": sentence.tree and plain(sentence.tree.nodes),
        "marginals": {
            layer: (parts.T.tolist(), probabilities.astype(float).round(5).tolist())
            for layer, (parts, probabilities, _) in sentence.marginals.items()
        },
    }


def _from_record(
    record: dict[str, Any], sentence: Sentence, labels: dict[str, tuple[str, ...]]
) -> SoftSentence:
    """Return `sentence` with the contents of a `record` from `_as_record`, and each layer's `labels`."""
    tokens, source = sentence.tokens, sentence.source
    record["spans"] = {layer: [Span(*span) for span in spans] for layer, spans in record["spans"].items()}
    record["tree"] = record["tree"] and Tree(tuple(tokens), tuple(Span(*node) for node in record["tree"]))
    record["marginals"] = {
        layer: Marginals(np.array(parts, np.int32).T, np.array(probabilities, np.float32), labels[layer])
        for layer, (parts, probabilities) in record["marginals"].items()
    }
    return SoftSentence(tokens, source=source, **record)
