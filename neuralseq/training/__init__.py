"""From a config to a finished run. Hydra's objects go no deeper than this package."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
