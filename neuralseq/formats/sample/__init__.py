"""A small English corpus that ships with the package: a model-written, model-labelled demo, not a benchmark.

A file holds a block for each sentence. The first line has the tokens, their Universal POS tags and the named
entities. Each later line is `name: value`:

    [PER Ada/PROPN ] left/VERB [LOC New/PROPN York/PROPN ] ./PUNCT
    dependencies: 2:nsubj 0:root 4:compound 2:obj 2:punct
    tree: (S (NP (NNP Ada)) (VP (VBD left) (NP (NNP New) (NNP York))) (. .))
    sentiment: neutral

The files `*.ud.txt` add what only a Universal Dependencies treebank has. A block holds the raw text, and then
each word's lemma with the number of its morphological features in `features.txt`:

    Ada left New York.
    Ada/1 leave/4 New/1 York/1 ./0
"""

from collections.abc import Iterator
from importlib.resources import files
from itertools import groupby

from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import DEPENDENCIES, PRETERMINALS, TREE, Sentence, Source
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.surface import find_words

SPLITS = ("train", "dev", "test")
TREEBANK_LAYERS = frozenset({"xpos", "lemma", "feats"})
"""The layers that `load_treebank` has and `load_sample` does not."""


def load_sample(split: str) -> list[Sentence]:
    """Return the sentences of one split of the packaged sample, a small model-labelled demo corpus.

    The layers are `upos`, `pos` (Penn Treebank tags), `tag` (named entities in BIO), `dependencies`, `tree`
    (in Penn Treebank style) and `label` (the sentiment: negative, neutral or positive).

    Args:
        split: "train", "dev" or "test".
    """
    if split not in SPLITS:
        raise ConfigError(f"unknown sample split {split!r}; {did_you_mean(split, SPLITS)}")
    return [
        _read_sentence(first, dict(line.split(": ", 1) for line in rest), source)
        for source, (first, *rest) in _blocks(f"{split}.txt")
    ]


def load_treebank(split: str) -> list[Sentence]:
    """Return one split of the packaged sample as a Universal Dependencies treebank.

    The layers are `lemma`, `upos`, `xpos`, `feats` and `dependencies`. Each sentence has its raw `text` and
    `offsets`, which are counted from its own start. A word and its clitic, as in `don't` and `Maria's`, are a
    multiword token.

    Args:
        split: "train", "dev" or "test".
    """
    sentences = load_sample(split)
    bundles = dict(line.split() for _, lines in _blocks("features.txt") for line in lines)
    treebank = []
    for sentence, (_, (text, words)) in zip(sentences, _blocks(f"{split}.ud.txt"), strict=True):
        tokens, analyses = sentence.tokens, [word.rsplit("/", 1) for word in words.split()]
        tags = {
            "lemma": [lemma for lemma, _ in analyses],
            "upos": sentence.tags["upos"],
            "xpos": sentence.tags[PRETERMINALS],
            "feats": [bundles[number] for _, number in analyses],
        }
        clitics = (position for position, token in enumerate(tokens) if token.startswith(("'", "n't")))
        treebank.append(
            Sentence(
                tokens,
                tags,
                heads=sentence.heads,
                relations=sentence.relations,
                text=text,
                offsets=find_words(tokens, text),
                multiword_tokens=tuple(Span(i - 1, i + 1, tokens[i - 1] + tokens[i]) for i in clitics),
                source=sentence.source,
            )
        )
    return treebank


def _blocks(name: str) -> Iterator[tuple[Source, list[str]]]:
    """Yield the location and the lines of each block of one of the sample's files, without comments."""
    text = files(__name__).joinpath(name).read_text(encoding="utf-8")
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if not line.startswith("#")]
    for filled, group in groupby(lines, key=lambda entry: bool(entry[1].strip())):
        if filled:
            numbers, block = zip(*group, strict=True)
            yield Source(f"sample/{name}", numbers[0]), list(block)


def _read_sentence(text: str, fields: dict[str, str], source: Source) -> Sentence:
    """Build a sentence from the first line of its block (`text`) and the `name: value` lines (`fields`)."""
    tokens: list[str] = []
    upos, entities = [], []
    start, label = 0, ""
    for item in text.split():
        if "/" in item:
            token, _, tag = item.rpartition("/")
            tokens.append(token)
            upos.append(tag)
        elif item == "]":
            entities.append(Span(start, len(tokens), label))
        else:
            start, label = len(tokens), item.removeprefix("[")
    arcs = [arc.split(":", 1) for arc in fields[DEPENDENCIES].split()]
    tree = parse_tree(fields[TREE])
    penn_tags = [tag for tag in tree.tags if tag is not None]
    return Sentence(
        tokens,
        tags={"upos": upos, PRETERMINALS: penn_tags, "tag": BIO.write(entities, len(tokens))},
        spans={"tag": entities},
        heads=[int(head) for head, _ in arcs],
        relations=[relation for _, relation in arcs],
        tree=tree,
        label=fields["sentiment"],
        source=source,
    )
