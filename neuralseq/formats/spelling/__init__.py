"""The formats of spelling errors, which give the layer `correction`: lists of words, and marked text."""
