"""A colour for each label, the same in every drawing. They are mid-tones, to show on light and on dark."""

from zlib import crc32

# A hash would give some of the commonest kinds of entity the same colour.
_USUAL = {"PER": "#e8710a", "LOC": "#2e9e4f", "ORG": "#3b82f6"}
_OTHERS = ("#a855f7", "#0ea5a5", "#c49a06", "#ec4899", "#7c9a1e", "#e5484d", "#7c7fe8", "#a9765a", "#1d9bd1")


def colour_of(label: str) -> str:
    """As `#rrggbb`."""
    data = label.encode(errors="replace")
    number = data[0] if len(data) == 1 else crc32(data)  # So that the classes 0 to 4 all differ.
    return _USUAL.get(label[:3].upper()) or _OTHERS[number % len(_OTHERS)]


def painted(text: str, label: str) -> str:
    """`text` in the nearest of a terminal's 6 × 6 × 6 colours to that of `label`."""
    red, green, blue = (max(0, round((level - 55) / 40)) for level in bytes.fromhex(colour_of(label)[1:]))
    return f"\x1b[38;5;{16 + 36 * red + 6 * green + blue}m{text}\x1b[0m"
