"""The labels of one layer of a corpus: their kind and counts, and the pairs that are probably one label."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, combinations, islice

from neuralseq.corpus.partial import certain_spans
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE, Sentence, token_location
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.corpus.tree import WRAPPERS, Tree
from neuralseq.formats.writing import whole_sentence_layers

LARGEST_TAG_SET = 100
"""The most labels of a layer in which a rare label is a surprise. Morphological tag sets are larger."""

_OPEN_LAYERS = ("lemma", CORRECTION)
_OPEN_SAMPLE = 2000
_MOST_LABELS_COMPARED = 1000
# A tag set with more pairs of tags that are one letter apart is a positional code, in which that is normal.
_MOST_MISSPELT_TAGS = 3
# A typing slip occurs at most `_SLIP_COUNT` times, and the intended label `_SLIP_RATIO` times as often.
_SLIP_COUNT = 2
_SLIP_RATIO = 5
# Cyrillic and Greek letters that look like Latin ones, and those Latin letters.
_HOMOGLYPHS = str.maketrans(
    "АВЕКМНОРСТХУІЈЅаеорсхуіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧο",
    "ABEKMHOPCTXYIJSaeopcxyijsABEZHIKMNOPTYXo",
)
_ABBREVIATIONS = {
    "person": "per",
    "location": "loc",
    "organisation": "org",
    "organization": "org",
    "miscellaneous": "misc",
}
_ZERO_IN_A_WORD = re.compile(r"(?<=[A-Z])0(?=[A-Z]+\Z)")
_SEPARATOR_OF_WORDS = re.compile(r"(?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})")
_ASCII_NON_LETTERS = re.compile(r"([\x00-@\[-`{-\x7f]+)")
_UNPRONOUNCEABLE = re.compile(r"\A[b-df-hj-np-tv-xz]{4}|[b-df-hj-np-tv-xz]{3}\Z")


class LayerLabels:
    """The labels that one layer has in a corpus.

    Args:
        sentences: The corpus. Sentences without the layer are passed over.
        name: The name of the layer.

    Attributes:
        sentences: The sentences that have the layer.
        scheme: The layer's tag scheme, or None if it has no span tags.
        kind: What is labelled: "tags", "spans", "dependencies", "nodes" or "sentence labels".
        counts: How often each label occurs. A span, an arc or a node counts once.
    """

    def __init__(self, sentences: Iterable[Sentence], name: str) -> None:
        self.name = name
        self.sentences = [s for s in sentences if name in s.tags or name in s.layers]
        self.scheme = layer_scheme([s for s in self.sentences if name in s.tags], name)
        if name == DEPENDENCIES:
            self.kind = "dependencies"
        elif self.sentences and name in whole_sentence_layers(self.sentences[0]):
            self.kind = "nodes" if name == TREE else "sentence labels"
        else:
            self.kind = "spans" if self.scheme or any(name in s.spans for s in self.sentences) else "tags"
        self.counts = Counter(label for sentence in self.sentences for _, label in self.of(sentence))

    def of(self, sentence: Sentence) -> Iterable[tuple[int, str]]:
        """Return the token position and the label of each tag, span, arc or node in `sentence`."""
        name = self.name
        if name == DEPENDENCIES:
            return enumerate(sentence.relations or ())
        if name == TREE and sentence.tree is not None:
            return _node_labels(sentence.tree)
        if name == LABEL and sentence.label is not None:
            return [(0, sentence.label)]
        if self.kind != "spans":
            return enumerate(sentence.tags.get(name, ()))
        spans = sentence.spans[name] if name in sentence.spans else certain_spans(sentence.tags[name])
        return ((span.start, span.label) for span in spans)

    def location(self, label: str) -> str:
        """Return the file and line of the first occurrence of `label`, which must be in `counts`."""
        return next(token_location(s, n) for s in self.sentences for n, found in self.of(s) if found == label)

    @property
    def is_open(self) -> bool:
        """Whether the labels are words, such as lemmas or corrections, and not members of a tag set.

        Under any other name, such a layer is recognised by tags that mostly begin as their tokens do.
        """
        if self.name in _OPEN_LAYERS or self.kind != "tags":
            return self.name in _OPEN_LAYERS
        tokens = chain.from_iterable(sentence.tokens for sentence in self.sentences)
        return are_word_forms(tokens, chain.from_iterable(s.tags[self.name] for s in self.sentences))


def are_word_forms(tokens: Iterable[str], tags: Iterable[str]) -> bool:
    """Return whether most of the tags begin as their tokens do, as lemmas and corrections do."""
    pairs = islice(zip(tokens, tags, strict=False), _OPEN_SAMPLE)
    alike = [token[:2].lower() == tag[:2].lower() for token, tag in pairs]
    return 2 * sum(alike) > len(alike)


def _node_labels(tree: Tree) -> Iterable[tuple[int, str]]:
    """Return the first token and the label of each node, leaving out wrappers such as ROOT.

    For a syntactic tree only phrases are returned, because its preterminals are a layer of their own.
    """
    nodes = tree.without_function_tags().phrases if tree.is_syntactic else tree.nodes
    return ((node.start, node.label) for node in nodes if node.label not in WRAPPERS)


def near_duplicates(counts: Mapping[str, int], *, are_names: bool) -> list[tuple[str, str]]:
    """Return the pairs of labels that are probably two spellings of one label, the rarer one first.

    They differ in case, in spacing, in letters that look alike, or by a typing slip. Tag sets are full of
    similar codes, such as NN and NNS or nsubj and csubj, and those are not returned.

    Args:
        counts: How often each label occurs.
        are_names: Whether the labels are names that an annotator chose, as types of entity are, and not the
            codes of a tag set.
    """
    labels = sorted(counts, key=lambda label: -counts[label])
    forms = {label: _visible_form(label) for label in labels}
    joined = {label: "".join(_SEPARATOR_OF_WORDS.sub("", form).split()) for label, form in forms.items()}
    groups = defaultdict(list)
    for label, form in joined.items():
        groups[_ABBREVIATIONS.get(form.casefold(), form.casefold())].append(label)
    intended = {
        rarer: commoner
        for group in groups.values()
        for commoner, rarer in reversed(list(combinations(group, 2)))
        if are_names or not _is_case_distinctive(joined[commoner], joined[rarer])
    }
    misspelt = {}
    if len(labels) <= (_MOST_LABELS_COMPARED if are_names else LARGEST_TAG_SET):
        for commoner, rarer in _similar_pairs([group[0] for group in groups.values()], forms):
            is_rare = counts[rarer] <= min(_SLIP_COUNT, counts[commoner] / _SLIP_RATIO)
            if _is_misspelling(forms[rarer].casefold(), forms[commoner].casefold(), is_rare=is_rare):
                misspelt[rarer] = commoner
    return list(((misspelt if are_names or len(misspelt) <= _MOST_MISSPELT_TAGS else {}) | intended).items())


def _visible_form(label: str) -> str:
    """Return `label` without invisible characters or outer spaces, and with look-alikes as Latin letters."""
    text = unicodedata.normalize("NFKC", label).translate(_HOMOGLYPHS)
    text = "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf"))
    return _ZERO_IN_A_WORD.sub("O", text.strip())


def _is_case_distinctive(first: str, second: str) -> bool:
    """Return whether two tags that are equal but for case may be different codes, as Np and NP are."""
    if first == second:
        return False
    letters = sum(map(str.isalpha, first))
    if letters < 3:
        return letters < 2 or not {first, second} <= {first.upper(), first.lower()}
    return not all(tag.isupper() or tag.islower() or tag.istitle() for tag in (first, second))


def _similar_pairs(labels: Iterable[str], forms: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield, in the order of `labels`, the pairs whose `forms` are equal once each loses at most a letter."""
    earlier: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        form = forms[label].casefold()[:100]
        keys = dict.fromkeys(form[:n] + form[n + 1 :] for n in range(len(form) + 1))
        yield from ((other, label) for other in dict.fromkeys(o for key in keys for o in earlier[key]))
        for key in keys:
            earlier[key].append(label)


def _is_misspelling(typed: str, intended: str, *, is_rare: bool) -> bool:
    """Return whether two labels differ by one slip in one of their words, after its first letter.

    In a word that is long and can be pronounced, any one edit is a slip. In a short code, only two swapped
    letters are, and only if the label `is_rare`.
    """
    ours, theirs = _ASCII_NON_LETTERS.split(typed), _ASCII_NON_LETTERS.split(intended)
    different = [(a, b) for a, b in zip(ours, theirs, strict=False) if a != b]
    if len(ours) != len(theirs) or len(different) != 1:
        return False
    [(word, other)] = different
    if word[:1] != other[:1] or _ASCII_NON_LETTERS.match(word):
        return False
    is_long = max(len(word), len(other)) >= 6 and not _UNPRONOUNCEABLE.search(other)
    start = next((n for n, (a, b) in enumerate(zip(word, other, strict=False)) if a != b), None)
    if start is None:
        return is_long
    rest, other_rest = word[start:], other[start:]
    if rest[1::-1] + rest[2:] == other_rest:
        return is_long or is_rare
    return is_long and (rest[1:] in (other_rest, other_rest[1:]) or rest == other_rest[1:])
