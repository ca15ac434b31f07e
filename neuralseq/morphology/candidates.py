"""The lemmas that a word may have, each with the evidence for it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from neuralseq.morphology.scripts import EditScript, Folding

ANALOGIES = 10
CONTEXT = 4
MIN_SCRIPT = 3
BEAM = 8
KNOWN_SCAN = 60
EVIDENCE_SIZE = 8
_LEVELS = 8


class Attested(NamedTuple):
    """A word of the training data with one of its analyses."""

    word: str
    tag: str
    lemma: str
    frequency: int
    script: int


def _level(count: int) -> int:
    return min(count.bit_length(), _LEVELS - 1)


class Candidates:
    def __init__(self, dictionary: Sequence[Attested], scripts: Sequence[EditScript], fold: Folding) -> None:
        self.scripts = scripts
        self.of_word = defaultdict(dict)
        self.counts = Counter()
        self.lemma_counts = Counter()
        tags = defaultdict(Counter)
        for word, tag, lemma, count, script in dictionary:
            word, lemma = fold(word), fold(lemma)
            self.of_word[word][lemma] = script
            self.counts[word, lemma] += count
            self.lemma_counts[lemma] += count
            tags[lemma][tag] += count
        table = defaultdict(Counter)
        self.uses = Counter()
        self.forms = Counter()
        for word, lemmas in self.of_word.items():
            for lemma, number in lemmas.items():
                self.forms[lemma] += 1
                if number >= 0:
                    self.uses[number] += 1
                    s = scripts[number]
                    for n in range(
                        len(s.suffix), min(len(s.suffix) + CONTEXT, len(word) - len(s.prefix)) + 1
                    ):
                        table[s.prefix, word[len(word) - n :]][number] += 1
        self.table = {k: (v.total(), v.most_common()) for k, v in table.items()}
        self.prefixes = {p for p, _ in table}
        self.longest_prefix = max(map(len, self.prefixes), default=0)
        self.longest_suffix = max((len(s) for _, s in table), default=0)
        ids = self.ids = {None: 0}

        def add(keys):
            for k in keys:
                ids.setdefault(k, len(ids))

        self.tag = {lemma: c.most_common(1)[0][0] for lemma, c in tags.items()}
        add(("script", n) for n in range(len(scripts)) if self.uses[n] >= MIN_SCRIPT)
        add(("tag", t) for t in sorted(set(self.tag.values())))
        add((k, n) for k in ("seen", "forms", "uses") for n in range(_LEVELS))
        add(("analogy", c, n) for c in range(CONTEXT + 1) for n in range(_LEVELS))
        add(("rank", n) for n in range(ANALOGIES + 1))
        for size in (2, 3):
            add(("end", e) for e, c in sorted(Counter(l[-size:] for l in self.tag).items()) if c >= 3)
        self.size = len(ids)

    def find(self, word: str, held_out: str | None = None, unseen=False):
        own = self.of_word.get(word, {})
        gone = {l: s for l, s in own.items() if unseen or (l == held_out and self.counts[word, l] == 1)}
        gone_scripts = set(gone.values())
        prefixes = [
            word[:n]
            for n in range(min(self.longest_prefix, len(word) - 1), -1, -1)
            if word[:n] in self.prefixes
        ]
        keys = [
            (p, word[len(word) - n :])
            for p in prefixes
            for n in range(min(self.longest_suffix, len(word) - len(p)) + 1)
        ]
        keys = sorted((k for k in keys if k in self.table), key=lambda k: -len(k[0]) - len(k[1]))
        found = {}
        tried = set()
        for key in keys:
            total, listed = self.table[key]
            for place, (number, count) in enumerate(listed[:KNOWN_SCAN]):
                if number in tried:
                    continue
                if number in gone_scripts:
                    count -= 1
                    if not count:
                        continue
                tried.add(number)
                script = self.scripts[number]
                lemma = script.apply(word)
                if lemma is None or lemma in found:
                    continue
                if len(found) < ANALOGIES or self.forms[lemma] > (lemma in gone):
                    found[lemma] = (number, len(key[1]) - len(script.suffix), count)
        for lemma, number in own.items():
            if lemma not in gone and lemma not in found:
                found[lemma] = (number, 0, 0)
        found.setdefault(word, (-1, 0, 0))
        ids, rows = self.ids, []
        for rank, (lemma, (number, context, count)) in enumerate(found.items()):
            forms = self.forms[lemma] - (lemma in gone)
            seen = 0 if lemma in gone or lemma not in own else self.counts[word, lemma] - (lemma == held_out)
            rows.append(
                [
                    ids.get(("script", number), 0),
                    ids["tag", self.tag[lemma]] if forms else 0,
                    ids["seen", _level(seen)],
                    ids["forms", _level(forms)],
                    ids["analogy", context, _level(count)],
                    ids["rank", min(rank, ANALOGIES)],
                    ids.get(("end", lemma[-2:]), 0),
                    ids.get(("end", lemma[-3:]), 0),
                ]
            )
        return list(found), rows
