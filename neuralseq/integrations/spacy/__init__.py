"""A trained model as a component of a spaCy pipeline, and its tokenizer as the pipeline's tokenizer.

spaCy finds these factories through entry points, and imports this module whenever it makes any pipeline. So
the rest of the package is imported only when a factory is called.
"""

from collections.abc import Callable
from typing import Any

from neuralseq.extras import needs_extra

with needs_extra("spacy", "the spaCy component"):
    from spacy.language import Language
    from spacy.util import registry

# spaCy keeps one list for a factory, so it has whatever any model can fill in.
_DOC_ATTRIBUTES = ("ents", "spans", "cats", "sents")
_TOKEN_ATTRIBUTES = ("ent_iob", "ent_type", "is_sent_start", "tag", "pos", "lemma", "morph", "head", "dep")
_ASSIGNS = [*(f"doc.{name}" for name in _DOC_ATTRIBUTES), *(f"token.{name}" for name in _TOKEN_ATTRIBUTES)]


@Language.factory("neuralseq", default_config={"model": None, "options": {}, "layers": {}}, assigns=_ASSIGNS)
def make_component(
    nlp: Language, name: str, model: str | list[str] | None, options: dict[str, Any], layers: dict[str, str]
) -> Any:
    """Return the component for `nlp.add_pipe("neuralseq", config=...)`.

    Args:
        nlp: The pipeline.
        name: The name of the component in it.
        model: A saved model, or a list of them for an ensemble. It may be None if `from_disk` follows.
        options: The keyword arguments of `neuralseq.load`.
        layers: The attribute of the Doc for each layer that should not have its usual one.
    """
    from neuralseq.integrations.spacy.component import Component

    return Component(name, model, options, layers)


@registry.tokenizers("neuralseq.Tokenizer.v1")
def make_tokenizer(
    model: str | None = None, options: dict[str, Any] | None = None
) -> Callable[[Language], Any]:
    """Return a function that makes a pipeline's tokenizer. The arguments are those of `make_component`."""
    from neuralseq.integrations.spacy.tokenizer import Tokenizer

    return lambda nlp: Tokenizer(nlp.vocab, model, options or {})
