"""The CoNLL 2018 table, against the official scorer on randomly corrupted treebanks."""

import random
from itertools import islice, pairwise

import pytest
from udtools import udeval

import neuralseq
from neuralseq import Sentence, Span
from neuralseq.evaluation.alignment import Alignment
from neuralseq.evaluation.conll18 import conll18_table
from neuralseq.formats.sample import load_treebank
from neuralseq.formats.surface import surface_tokens

ROWS = "Tokens Sentences Words UPOS XPOS UFeats AllTags Lemmas UAS LAS CLAS MLAS BLEX".split()  # noqa: SIM905
LAYERS = ("lemma", "upos", "xpos", "feats")
OTHER_LABELS = {
    "lemma": ["_", "be"],
    "upos": ["NOUN", "_"],
    "xpos": ["NN", "_"],
    "feats": ["_", "Typo=Yes", "Number=Sing|Typo=Yes", "Number=Sing|Case=Nom"],
    "relation": ["det", "nmod", "nmod:poss", "punct", "case"],
}


def tokens_of(sentences):
    """Each surface token as its form and its words. A word is a dict that knows its id and its head's."""
    for index, s in enumerate(sentences):
        for token in surface_tokens(s):
            words = [
                {layer: s.tags[layer][n] if layer in s.tags else "_" for layer in LAYERS}
                | {"form": s.tokens[n], "relation": s.relations[n], "id": (index, n + 1)}
                | {"head": (index, s.heads[n]), "ends": n + 1 == len(s)}
                for n in range(token.start, token.end)
            ]
            yield token.label, words


def retokenized(tokens, rate, rng):
    """Merge, split, collapse and expand tokens, and change the words of multiword tokens."""
    result = []
    for form, words in tokens:
        change = rng.choice("msceew") if rng.random() < rate else None
        letters = "".join(form.split())
        cut = rng.randrange(1, len(letters)) if len(letters) > 1 else 0
        halves = [words[0] | {"form": letters[:cut], "ends": False}, words[-1] | {"form": letters[cut:]}]
        if change == "m" and result:
            before, earlier = result.pop()
            merged = earlier + words if rng.random() < 0.5 else [words[-1] | {"form": before + form}]
            result.append((before + form, merged))
        elif change == "s" and cut:
            result += [(half["form"], [half] * rng.choice([1, 1, 2])) for half in halves]
        elif change == "c":
            result.append((form, [words[-1] | {"form": form}]))
        elif change == "e" and cut:
            result.append((form, halves))
        elif change == "w":
            extra = rng.choice(words) | {"form": rng.choice([form.upper(), words[-1]["form"], "de"])}
            result.append((form, rng.sample([*words, extra], len(words) + 1)))
        else:
            result.append((form, words))
    return result


def built(tokens, rate, rng):
    """A sentence of these tokens, with some wrong labels, and with heads that form a tree."""
    words = [word for _, own in tokens for word in own]
    numbers = {word["id"]: number for number, word in enumerate(words, 1)}
    heads = [numbers.get(w["head"], 0) if rng.random() >= rate else rng.randint(1, len(words)) for w in words]
    root = heads.index(0) + 1 if 0 in heads else 1
    heads = [0 if number == root else head or root for number, head in enumerate(heads, 1)]
    for start in range(1, len(words) + 1):
        seen, node = set(), start
        while node and node not in seen:
            seen.add(node)
            node = heads[node - 1]
        if node:
            heads[node - 1] = root
    labels = {
        name: [word[name] if rng.random() >= rate else rng.choice(others) for word in words]
        for name, others in OTHER_LABELS.items()
    }
    sentence = Sentence([word["form"] for word in words], heads=heads, relations=labels.pop("relation"))
    sentence.tags, start = labels, 0
    for form, own in tokens:
        if len(own) > 1:
            sentence.multiword_tokens += (Span(start, start + len(own), form),)
        start += len(own)
    return sentence


def corrupted(sentences, rate, seed):
    rng = random.Random(seed)
    tokens = retokenized(retokenized(tokens_of(sentences), rate, rng), rate, rng)
    ends = [
        n
        for n, (_, words) in enumerate(tokens[:-1], 1)
        if (rng.random() >= rate if words[-1]["ends"] else rng.random() < rate / 10)
    ]
    return [built(tokens[start:end], rate, rng) for start, end in pairwise([0, *ends, len(tokens)])]


def check_against_udeval(gold_path, predicted_path):
    official = udeval.evaluate(*(udeval.load_conllu_file(str(path)) for path in (gold_path, predicted_path)))
    table = conll18_table(Alignment(neuralseq.read(gold_path), neuralseq.read(predicted_path)))
    assert list(table) == ROWS
    for name, row in table.items():
        peer = official[name]
        counts = (peer.correct, peer.system_total, peer.gold_total, peer.aligned_total)
        assert (row["correct"], row["predicted"], row["gold"], row.get("aligned")) == counts, name
        shares = [row["precision"], row["recall"], row["f1"], row.get("aligned_accuracy", 0)]
        expected = [peer.precision, peer.recall, peer.f1, peer.aligned_accuracy or 0]
        assert shares == pytest.approx([100 * share for share in expected]), name
    return table


@pytest.mark.parametrize("rate", [0.03, 0.2, 0.6])
@pytest.mark.parametrize("seed", range(3))
def test_the_sample_is_counted_as_udeval_counts_it(tmp_path, rate, seed):
    gold = load_treebank("dev")
    # With the later seeds, the gold side has odd multiword tokens and missing labels too.
    neuralseq.write(corrupted(gold, rate, -seed - 9) if seed else gold, tmp_path / "gold.conllu")
    neuralseq.write(corrupted(gold, rate, seed), tmp_path / "system.conllu")
    table = check_against_udeval(tmp_path / "gold.conllu", tmp_path / "system.conllu")
    assert 0 < table["Words"]["f1"] < 100


@pytest.mark.slow
def test_real_treebanks_are_counted_as_udeval_counts_them(corpora, tmp_path):
    paths = sorted(corpora.glob("ud_*/train.conllu"))
    assert paths
    for seed, path in enumerate(paths):
        blocks = islice(path.read_text("utf-8").split("\n\n"), 150)
        (tmp_path / "gold.conllu").write_text("".join(f"{block}\n\n" for block in blocks), "utf-8")
        gold = neuralseq.read(tmp_path / "gold.conllu")
        neuralseq.write(corrupted(gold, 0.1, seed), tmp_path / "system.conllu")
        check_against_udeval(tmp_path / "gold.conllu", tmp_path / "system.conllu")


def test_layers_that_a_side_lacks():
    parsed = Sentence(["a", "b"], {"upos": ["X", "X"]}, heads=[0, 1], relations=["root", "dep"])
    tagged, bare = Sentence(parsed.tokens, parsed.tags), Sentence(parsed.tokens)
    assert list(conll18_table(Alignment([bare], [parsed]))) == ROWS[:3]
    assert list(conll18_table(Alignment([tagged], [parsed]))) == ROWS[:8]
    table = conll18_table(Alignment([parsed], [bare]))
    assert [name for name, row in table.items() if row["f1"]] == [*ROWS[:3], "XPOS", "UFeats", "Lemmas"]
