"""Drawing sentences: as HTML for a notebook or a page, as SVG for a document, and as text for a terminal.

`html`, `svg` and `terminal` each draw a `View`, which `view` defines. `Sentence` and `Tree` import this
package to display themselves, so it imports neither of them.
"""
