"""The labels of a tokenizer, which say what ends after a grapheme."""

INSIDE = 0
"""Nothing ends."""
WORD_END = 1
"""A word of a multiword token ends, and the token goes on."""
TOKEN_END = 2
"""A token ends."""
MULTIWORD_END = 3
"""A multiword token ends."""
SENTENCE_END = 4
"""A sentence ends too. This bit is added to `TOKEN_END` or `MULTIWORD_END`."""

OUTPUTS = SENTENCE_END + 1
"""The number of scores of a grapheme: one for each of the four exclusive labels, and `SENTENCE_END`."""
EXPANSION_SHIFT = 3
"""The bits of a label from this one up hold the number, from 1, of the user's expansion that applies."""
