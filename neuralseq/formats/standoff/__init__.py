"""Formats that hold raw text, and mark spans by character offsets or by markup.

A reader only parses its file into `spans.MarkedText`. One `aligner.Aligner` for each file then finds what the
offsets count, splits the text into sentences and tokens, and converts the offsets to token spans. The JSON
readers take the same path.
"""
