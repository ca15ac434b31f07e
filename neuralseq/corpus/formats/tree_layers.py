"""What the formats that hold a constituency tree share."""

from neuralseq.corpus.formats.tree_parser import BracketError, parse_bracketing
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError


def preterminals(tree: Tree) -> list[str] | None:
    """The tags of a syntactic tree in which every token has one."""
    tags = [tag for tag in tree.tags if tag]
    return tags if len(tags) == len(tree.tokens) and tree.is_syntactic else None


def add_tree(sentence: Sentence, tree: Tree) -> None:
    """Give a sentence its tree, and the tags or the label that the tree holds, unless it has its own."""
    sentence.tree = tree
    if tags := preterminals(tree):
        sentence.tags.setdefault(PRETERMINALS, tags)
    elif sentence.label is None and not tree.is_syntactic:
        sentence.label = tree.label


def brackets(tree: Tree, sentence: Sentence) -> str:
    """A tree on one line, which is sure to read back with the same nodes."""
    text = str(tree)
    try:
        if "\n" not in text and "\r" not in text:
            found = parse_bracketing(text).spelt
            if found.nodes == tree.nodes and len(found.tokens) == len(tree.tokens):
                return text
    except BracketError:
        pass
    raise DataError(
        f"{sentence.place}: the tree {text[:80]!r} would not read back; look for an empty token, a line "
        "break, or a label that is empty, is -NONE- or holds a bracket or a blank"
    )
