"""Pictures: HTML for a notebook or a page, SVG for a document, and text for a terminal.

They are drawn from a `View`. Sentences and trees show themselves through this package, so it knows neither.
"""
