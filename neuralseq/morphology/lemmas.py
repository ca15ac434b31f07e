"""The head that predicts lemmas."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.morphology.candidates import Attested, Candidates
from neuralseq.morphology.scripts import CASINGS, EditScript, Folding, marks_absent_from_lemmas, recase
from neuralseq.nn.batch import Tensors
from neuralseq.nn.parts import Head
from neuralseq.registry import register

RARE, UNSEEN = 10, 0


@register("lemma")
class LemmaHead(Head):
    """Predicts each word's lemma."""

    def __init__(
        self, *, input_size: int, layer: str, dictionary: list, scripts: list, marks: str, size: int = 64
    ) -> None:
        super().__init__()
        self.layer, self.fold = layer, Folding(marks)
        attested = [Attested(*row) for row in dictionary]
        self.candidates = Candidates(attested, [EditScript(*s) for s in scripts], self.fold)
        lemmas = defaultdict(set)
        for row in attested:
            lemmas[row.word, row.tag].add(row.lemma)
            lemmas[row.word, None].add(row.lemma)
        self.sure = {key: min(found) for key, found in lemmas.items() if len(found) == 1}
        self.query = nn.Linear(input_size, size)
        self.evidence = nn.EmbeddingBag(self.candidates.size, size, mode="sum", padding_idx=0)
        self.bias = nn.EmbeddingBag(self.candidates.size, 1, mode="sum", padding_idx=0)
        nn.init.normal_(self.evidence.weight, std=0.02)
        nn.init.zeros_(self.bias.weight)
        self.casing = nn.Linear(input_size, len(CASINGS))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        counts = Counter(
            (word, tag, lemma)
            for s in corpus
            for word, tag, lemma in zip(
                s.tokens, s.tags.get("upos", "_" * len(s)), s.tags[options["layer"]], strict=True
            )
            if lemma != "_" or word == "_"
        )
        marks = marks_absent_from_lemmas({(word, lemma) for word, _, lemma in counts})
        fold, scripts, dictionary = Folding(marks), {}, []
        for (word, tag, lemma), count in sorted(counts.items()):
            script = EditScript.between(fold(word), fold(lemma))
            dictionary.append(
                [word, tag, lemma, count, -1 if script is None else scripts.setdefault(script, len(scripts))]
            )
        return {**options, "dictionary": dictionary, "scripts": list(scripts), "marks": marks}

    def example(self, sentence: Sentence) -> Any:
        casings, choices = [], []
        for position, (word, lemma) in enumerate(
            zip(sentence.tokens, sentence.tags[self.layer], strict=True)
        ):
            folded, base = self.fold(word), self.fold(lemma)
            allowed = [recase(base, word, casing) == lemma for casing in CASINGS]
            casings.append(allowed if any(allowed) else [True] * len(CASINGS))
            count = self.candidates.counts[folded, base]
            if count and (count <= RARE or len(self.candidates.of_word[folded]) > 1):
                for unseen in [False, True][: 1 + (1 < count <= UNSEEN)]:
                    lemmas, rows = self.candidates.find(folded, base, unseen)
                    if base in lemmas:
                        choices.append((position, np.array(rows), lemmas.index(base)))
        return np.array(casings), choices

    def collate(self, examples: Sequence[Any]) -> Tensors:
        choices, start = [], 0
        for casings, listed in examples:
            choices += [(start + position, rows, gold) for position, rows, gold in listed]
            start += len(casings)
        return {
            "casings": torch.from_numpy(np.concatenate([casings for casings, _ in examples])),
            "tokens": torch.tensor([c[0] for c in choices], dtype=torch.long),
            "sizes": torch.tensor([len(c[1]) for c in choices], dtype=torch.long),
            "evidence": torch.from_numpy(np.concatenate([c[1] for c in choices] or [np.zeros((0, 1), int)])),
            "gold": torch.tensor([c[2] for c in choices], dtype=torch.long),
        }

    def _scores(self, states: Tensor, evidence: Tensor, sizes: Tensor) -> Tensor:
        queries = self.query(states).repeat_interleave(sizes, 0)
        scores = (queries * self.evidence(evidence)).sum(1) + self.bias(evidence)[:, 0]
        exists = torch.arange(int(sizes.max()), device=sizes.device) < sizes[:, None]
        return scores.new_full(exists.shape, -torch.inf).masked_scatter(exists, scores)

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        states = states[mask]
        loss = (
            -self.casing(states).log_softmax(1).masked_fill(~gold["casings"], -torch.inf).logsumexp(1).sum()
        )
        if len(gold["tokens"]):
            scores = self._scores(states[gold["tokens"]], gold["evidence"], gold["sizes"])
            loss = loss + nn.functional.cross_entropy(scores, gold["gold"], reduction="sum")
        return loss

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        places = []
        for row, sentence in enumerate(sentences):
            tags = sentence.tags.get("upos") if "upos" in sentence.predicted else None
            lemmas = list(
                map(self.sure.get, zip(sentence.tokens, tags or [None] * len(sentence), strict=True))
            )
            sentence.tags[self.layer], sentence.confidences[self.layer] = lemmas, [1.0] * len(lemmas)
            places += [(row, position) for position, lemma in enumerate(lemmas) if lemma is None]
        if not places:
            return
        found = [self.candidates.find(self.fold(sentences[row].tokens[position])) for row, position in places]
        states = states[tuple(torch.tensor(places).T)]
        evidence = torch.tensor([row for _, rows in found for row in rows])
        confidences, best = (
            self._scores(states, evidence, torch.tensor([len(f[0]) for f in found])).softmax(1).max(1)
        )
        rows = zip(
            places,
            found,
            best.tolist(),
            confidences.tolist(),
            self.casing(states).argmax(1).tolist(),
            strict=True,
        )
        for (row, position), (lemmas, _), choice, confidence, casing in rows:
            sentence = sentences[row]
            sentence.tags[self.layer][position] = recase(
                lemmas[choice], sentence.tokens[position], CASINGS[casing]
            )
            sentence.confidences[self.layer][position] = confidence

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tags[self.layer], sentence.confidences[self.layer] = [], []
