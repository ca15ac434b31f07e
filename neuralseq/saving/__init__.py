"""Saving models and opening them again, without unpickling an object or importing a name from a file."""
