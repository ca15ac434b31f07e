"""Exporting a neural tagger to ONNX, with a script that runs it without torch.

- `folder.py` has `export`, which writes the exported folder and checks it against the model.
- `network.py` translates a network, with its embedders and encoder, into a graph; `heads.py` adds decoding.
- `graph.py` builds the ONNX graph that they write to.
- `tag.py` is the script that is copied into every export, together with `corpus/words.py`.
"""
