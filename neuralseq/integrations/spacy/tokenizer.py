"""The tokenizer of a model as the tokenizer of a spaCy pipeline."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from spacy.scorer import Scorer
from spacy.tokens import Doc
from spacy.training import Example
from spacy.vocab import Vocab

from neuralseq.corpus.sentence import WORDS
from neuralseq.formats.spacy.segments import make_doc
from neuralseq.integrations.spacy.holder import ModelHolder


class Tokenizer(ModelHolder):
    """Makes a Doc with the sentences and tokens that a model finds in a text.

    The Doc has exactly that text. So a multiword token stays one token if its words do not join up to it.

    Args:
        vocab: The vocabulary of the pipeline.
        path: A segmenter, a tokenizer, or any other model, whose `splitter` is used.
        options: The keyword arguments of `neuralseq.load`.
    """

    def __init__(self, vocab: Vocab, path: str | None, options: Mapping[str, Any]) -> None:
        self.vocab = vocab
        super().__init__(path, options)

    def __call__(self, text: str) -> Doc:
        """Return a Doc with the tokens and the sentence boundaries of `text`."""
        model = self.get_model()
        splitter = model.as_splitter("the tokenizer") if WORDS in model.targets else model.splitter
        return make_doc(self.vocab, text, list(filter(None, splitter.split(text))))[0]

    def pipe(self, texts: Iterable[str], batch_size: int = 1000) -> Iterator[Doc]:
        """Yield a Doc for each text. As in spaCy's own tokenizer, `batch_size` has no effect."""
        return map(self, texts)

    def score(self, examples: Iterable[Example], **options: Any) -> dict[str, Any]:
        """Return spaCy's scores of tokenization, for `nlp.evaluate`."""
        return Scorer.score_tokenization(examples)
