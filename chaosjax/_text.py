"""Text files as editors and spreadsheets save them."""

import json


def decoded(content: bytes) -> str:
    """From UTF-8, UTF-16 or UTF-32. What is none of these becomes U+FFFD."""
    # JSON's detection fits: it reads byte-order marks, and the NULs of UTF-16 and UTF-32 without.
    return content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff")
