"""A small English corpus that ships with the package: a model-written, model-labelled demo, not a benchmark.

A file holds a block for each sentence. The first line has the tokens, their Universal POS tags and the named
entities. Each later line is `name: value`:

    [PER Ada/PROPN ] left/VERB [LOC New/PROPN York/PROPN ] ./PUNCT
    dependencies: 2:nsubj 0:root 4:compound 2:obj 2:punct
    tree: (S (NP (NNP Ada)) (VP (VBD left) (NP (NNP New) (NNP York))) (. .))
    sentiment: neutral
"""

from importlib.resources import files
from itertools import groupby

from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import DEPENDENCIES, PRETERMINALS, TREE, Sentence, Source
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats.brackets import parse_tree

SPLITS = ("train", "dev", "test")


def load_sample(split: str) -> list[Sentence]:
    """Return the sentences of one split of the packaged sample, a small model-labelled demo corpus.

    The layers are `upos`, `pos` (Penn Treebank tags), `tag` (named entities in BIO), `dependencies`, `tree`
    (in Penn Treebank style) and `label` (the sentiment: negative, neutral or positive).

    Args:
        split: "train", "dev" or "test".
    """
    if split not in SPLITS:
        raise ConfigError(f"unknown sample split {split!r}; {did_you_mean(split, SPLITS)}")
    text = files(__name__).joinpath(f"{split}.txt").read_text(encoding="utf-8")
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if not line.startswith("#")]
    sentences = []
    for filled, block in groupby(lines, key=lambda entry: bool(entry[1].strip())):
        if filled:
            (number, first), *rest = block
            fields = dict(line.split(": ", 1) for _, line in rest)
            sentences.append(_read_sentence(first, fields, Source(f"sample/{split}.txt", number)))
    return sentences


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
