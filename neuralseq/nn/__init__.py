"""The neural network that all neural models share: embedders, then an encoder, then heads.

Start with `parts.py`, which defines the three kinds of part, and `network.py`, which joins them. The built-in
embedders are in `embedders/` and the encoders in `encoders.py`. Each head is in the package of its task.
`fast_inference/` and `fast_training/` only add speed, and are not needed to understand a model.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
