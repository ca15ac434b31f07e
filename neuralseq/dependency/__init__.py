"""Dependency parsing: predicting the syntactic head and the relation of each word.

There are two parsers. `biaffine.py` is graph-based: it scores every arc, and `structures.spanning_tree` finds
the best tree. `transition/` is transition-based, and has its own search. `head.py` has their base class.

The word "head" has two senses in this package, so it is always qualified. A network head is the last part of
a network, a subclass of `nn.Head`; each parser is one. A syntactic head is the word that another word, its
child (or dependent), is attached to. A variable named `heads` always holds syntactic heads, numbered as in
CoNLL-U: words count from 1, and 0 is the root.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
