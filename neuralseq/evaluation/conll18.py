"""The scores of the CoNLL 2018 shared task on parsing from raw text to Universal Dependencies.

The definition is at https://universaldependencies.org/conll18/evaluation.html. The counts equal those of the
official scorer, `udeval`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.evaluation.alignment import Alignment, Tokenization
from neuralseq.evaluation.metric import percent, precision_recall_f1

CONLL18 = "conll18"
"""The key of the table in the scores."""
Table = dict[str, dict[str, Any]]
"""The scores of each row, such as `LAS`."""

_ABSENT = "_"
_ROOT, _NO_HEAD = -1, -2
_LAYERS = frozenset({"lemma", "upos", "xpos", "feats", DEPENDENCIES})
_FUNCTION_RELATIONS = frozenset({"aux", "case", "cc", "clf", "cop", "det", "mark"})
_CONTENT_RELATIONS = frozenset({
    "acl", "advcl", "advmod", "amod", "appos", "ccomp", "compound", "conj", "csubj", "dep", "discourse",
    "dislocated", "expl", "fixed", "flat", "goeswith", "iobj", "list", "nmod", "nsubj", "nummod", "obj",
    "obl", "orphan", "parataxis", "reparandum", "root", "vocative", "xcomp",
})  # fmt: skip
_UNIVERSAL_FEATURES = frozenset({
    "Abbr", "Animacy", "Aspect", "Case", "Definite", "Degree", "Evident", "Foreign", "Gender", "Mood",
    "NumType", "Number", "Person", "Polarity", "Polite", "Poss", "PronType", "Reflex", "Tense", "VerbForm",
    "Voice",
})  # fmt: skip


class _Analysis(NamedTuple):
    """What is compared of one word. Other words are named by their index among the gold words.

    Attributes:
        feats: The universal features, sorted.
        head: The syntactic head, `_ROOT`, or `_NO_HEAD` if there is none or it is not aligned.
        relation: The relation, without its subtype.
        function_words: The index, relation, UPOS tag and features of each function word that depends on it.
    """

    lemma: str
    upos: str
    xpos: str
    feats: tuple[str, ...]
    head: int
    relation: str
    function_words: list[tuple[int, str, str, tuple[str, ...]]]


def _same(*fields: str) -> Callable[[_Analysis, _Analysis], bool]:
    """Return a test of whether a gold and a predicted word agree in `fields`.

    A gold lemma of `_` agrees with any lemma.
    """

    def agrees(truth: _Analysis, guess: _Analysis) -> bool:
        for field in fields:
            expected = getattr(truth, field)
            if expected != getattr(guess, field) and (field, expected) != ("lemma", _ABSENT):
                return False
        return "head" not in fields or guess.head != _NO_HEAD

    return agrees


_TAG_ROWS = {
    "UPOS": _same("upos"),
    "XPOS": _same("xpos"),
    "UFeats": _same("feats"),
    "AllTags": _same("upos", "xpos", "feats"),
    "Lemmas": _same("lemma"),
}
_ARC_ROWS = {"UAS": _same("head"), "LAS": _same("head", "relation")}
_CONTENT_WORD_ROWS = {
    "CLAS": _same("head", "relation"),
    "MLAS": _same("head", "relation", "upos", "feats", "function_words"),
    "BLEX": _same("head", "relation", "lemma"),
}


def conll18_table(alignment: Alignment) -> Table:
    """Return the precision, recall and F1 of each row, and from `UPOS` on the accuracy on aligned words.

    A layer that one side lacks counts as `_`, as it would in a CoNLL-U file. The rows after `Words` are left
    out if the gold side has no layer of CoNLL-U, and those from `UAS` on if it has no dependencies.
    """
    gold, predicted, pairs = alignment.gold, alignment.predicted, alignment.pairs
    table = {
        "Tokens": _segment_scores(gold.token_ends, predicted.token_ends),
        "Sentences": _segment_scores(gold.sentence_ends, predicted.sentence_ends),
        "Words": precision_recall_f1(len(pairs), len(predicted.words), len(gold.words)),
    }
    layers = {layer for sentence in gold.sentences for layer in sentence.layers}
    if layers.isdisjoint(_LAYERS):
        return table
    truths = _analyses(gold, range(len(gold.words)))
    guesses = _analyses(predicted, [pairs.get(n, _NO_HEAD) for n in range(len(predicted.words))])
    aligned = [(truths[truth], guesses[guess]) for guess, truth in pairs.items()]

    def add_rows(rows: dict[str, Any], is_counted: Callable[[_Analysis], bool] = lambda _: True) -> None:
        counted = [pair for pair in aligned if is_counted(pair[0])]
        totals = sum(map(is_counted, guesses)), sum(map(is_counted, truths))
        for name, agrees in rows.items():
            correct = sum(agrees(*pair) for pair in counted)
            accuracy = {"aligned_accuracy": percent(correct, len(counted)), "aligned": len(counted)}
            table[name] = precision_recall_f1(correct, *totals) | accuracy

    add_rows(_TAG_ROWS)
    if DEPENDENCIES in layers:
        add_rows(_ARC_ROWS)
        add_rows(_CONTENT_WORD_ROWS, lambda word: word.relation in _CONTENT_RELATIONS)
    return table


def _segment_scores(gold_ends: Sequence[int], predicted_ends: Sequence[int]) -> dict[str, Any]:
    """Return the scores of tokens or of sentences, given the offsets at which they end."""
    truths, guesses = (set(pairwise([0, *ends])) for ends in (gold_ends, predicted_ends))
    return precision_recall_f1(len(truths & guesses), len(guesses), len(truths))


def _analyses(side: Tokenization, gold_indices: Sequence[int]) -> list[_Analysis]:
    """Return the analysis of each word of one side. `gold_indices` has each word's index among the gold."""
    indices = {(word.sentence, word.position + 1): index for index, word in enumerate(side.words)}
    analyses, parents = [], []
    for word in side.words:
        sentence, position = side.sentences[word.sentence], word.position
        lemma, upos, xpos, feats, relation = (
            values[position] if values else _ABSENT
            for values in (*map(sentence.tags.get, ("lemma", "upos", "xpos", "feats")), sentence.relations)
        )
        number = sentence.heads[position] if sentence.heads else _NO_HEAD
        parents.append(parent := indices.get((word.sentence, number)))
        head = gold_indices[parent] if parent is not None else _NO_HEAD if number else _ROOT
        upos = _ABSENT if upos == UNKNOWN else upos
        analyses.append(_Analysis(lemma, upos, xpos, _universal(feats), head, relation.partition(":")[0], []))
    for index, analysis, parent in zip(gold_indices, analyses, parents, strict=True):
        if parent is not None and analysis.relation in _FUNCTION_RELATIONS:
            analyses[parent].function_words.append((index, analysis.relation, analysis.upos, analysis.feats))
    return analyses


@lru_cache(maxsize=4096)
def _universal(feats: str) -> tuple[str, ...]:
    """Return the universal features of a FEATS field, sorted."""
    return tuple(sorted(f for f in feats.split("|") if f.partition("=")[0] in _UNIVERSAL_FEATURES))
