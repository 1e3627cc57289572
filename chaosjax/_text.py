"""Decode the text files that users bring, and make their labels safe to print."""

import json
import re

# Control characters but tabs and line ends; controls of writing direction; and what XML forbids.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def decoded(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bytes that are none of these become U+FFFD."""
    # JSON's detection fits: it reads byte-order marks, and the NULs of UTF-16 and UTF-32 without.
    return content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff")


def printable(text: str) -> str:
    r"""Spell out control characters, as in \x1b. Dropping them could make two labels one."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    """`printable(text)`, with a space for each tab or line end."""
    return re.sub(r"\r\n|[\t\n\r]", " ", printable(text))
