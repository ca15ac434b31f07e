"""Training, from a config to a finished run. Hydra's objects go no deeper than this package.

`run.py` is the place to start reading. The package knows no task: it asks the registry for the `Recipe` that
builds the model, and for the metrics that score it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
