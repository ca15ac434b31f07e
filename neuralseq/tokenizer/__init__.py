"""The rule-based tokenizer and sentence splitter.

`splitter` has the public class, `Splitter`. `rules` decides where words and sentences end, and `characters`
maps the characters of all scripts to the few classes that the rules use. `visible` hides invisible characters
from the rules, and `by_character` replaces them for a corpus whose tokens are characters.
"""
