"""Embedders, which give each token a vector: from the word, its characters, its affixes or a transformer."""
