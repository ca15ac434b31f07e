"""The data model: sentences and their annotations. Nothing here imports torch or reads files.

- `sentence`, `span` and `tree` define `Sentence`, `Span` and `Tree`. Start with `sentence`.
- `schemes` converts between spans and tags (BIO, BIOES and others), `partial` handles tags that are only
  partly known, and `span_layers` finds the layers of a corpus that hold spans.
- `dependencies` checks dependency trees, and `head_rules` makes them from constituency trees.
- `corrections` handles spelling errors, and `words` gives a word's normalised forms, shape and affixes.
- `limits` bounds the size of the input, and `drawing` draws sentences as text, HTML and SVG.
"""
