"""The ways to give a token a vector. Importing this registers them."""

from neuralseq.nn.embedders import affixes, characters, features, lexicon, transformer, vectors, words

__all__ = ["affixes", "characters", "features", "lexicon", "transformer", "vectors", "words"]
