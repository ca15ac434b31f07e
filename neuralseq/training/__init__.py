"""From a config to a finished run. Hydra's objects go no deeper than this package."""
