"""Sequence labelling and parsing in PyTorch.

The public names are those of the `__init__.pyi` files, here and in a few subpackages, and docs/api.md says
what is promised of each. Every other module and name is private. A public name is imported when it is first
used, as torch takes seconds and reading a file should not wait for it.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
