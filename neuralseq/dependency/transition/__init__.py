"""The transition-based parser."""
