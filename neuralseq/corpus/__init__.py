"""The data model: sentences and their annotations. Nothing here imports torch or reads files.

- `sentence`, `span` and `tree` define `Sentence`, `Span` and `Tree`. Start with `sentence`.
- `schemes` converts between spans and tags (BIO, BIOES and others), `partial` handles tags that are only
  partly known, and `span_layers` finds the layers of a corpus that hold spans.
- `notation` handles other spellings of span tags, such as `PER-B`, and `annotated` handles data in which
  only some labels are marked.
- `gazetteer` finds listed names in a sentence, and `span_rules` turns them into fixed tags.
- `dependencies` checks dependency trees, and `head_rules` makes them from constituency trees.
- `corrections` handles spelling errors, and `words` gives a word's normalised forms, shape and affixes.
- `casing` changes and detects the case of text.
- `limits` bounds the size of the input, and `drawing` draws sentences as text, HTML and SVG.
"""
