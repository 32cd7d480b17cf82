"""Decodes text that is not valid UTF-8: a file in a Windows code page, or one in UTF-8 with stray bytes of one.

Times and numbers are the same in every such code page, so a wrong one can only garble a name.
"""

import re

_ESCAPE = 0xDC00
"""Python's surrogateescape turns a byte that is not UTF-8 into the character with this number plus the byte's."""
_SIGNS_OF_UTF_8 = re.compile(
    # A Latin letter, unless it ends a word in capitals: that may be a code page's capital and a closing quote.
    "(?<![A-Z])[\xa0-\u024f]|[\xa0-\u024f][A-Za-z]"
    # Typographic punctuation, the euro and other symbols, the byte order mark, and emoji.
    "|[\u2000-\u2bff\ufeff\U0001f000-\U0001faff]"
    # Two letters of any other script.
    "|[\u0250-\ud7ff]{2}"
)
"""What a code page's bytes hardly ever spell by chance. They do spell other things: `ß“` is U+07D3 in UTF-8."""


def decode_code_page(content: bytes) -> str:
    """Return the content as Windows-1252, except for what is clearly UTF-8 in it. Each pass is made in C."""
    if not content.decode("utf-8", "ignore").isascii():
        text = content.decode("utf-8", "surrogateescape")
        if _SIGNS_OF_UTF_8.search(text):
            for byte in range(0x80, 0x100):
                text = text.replace(chr(_ESCAPE + byte), _as_code_page(bytes([byte])))
            return text
    return _as_code_page(content)


def _as_code_page(content: bytes) -> str:
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:  # Five bytes mean nothing in it.
        return content.decode("latin-1")
