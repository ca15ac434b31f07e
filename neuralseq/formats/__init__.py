"""The file formats, a module or a few for each. `known` has their table."""
