"""Exporting a neural tagger to ONNX, with what it takes to run it without torch."""
