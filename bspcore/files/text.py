"""From a file's bytes to text."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from bspcore import limits
from bspcore.errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PLAIN_FORMS = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}


def read_text(path: Path, save_as: str = "CSV") -> str:
    """Return the file's text, with plain line ends, spaces and minus signs."""
    content = _read_bytes(path)
    if content.startswith(_WORKBOOK_MAGICS):
        raise InputError(f"{path}: this is a workbook or a zip archive. Save it as {save_as}.")
    text = _decode(content)
    if text is None or "\0" in text:
        raise InputError(f"{path}: this is binary data or an unknown encoding. Save it as {save_as} in UTF-8.")
    for form, plain in _PLAIN_FORMS.items():
        text = text.replace(form, plain)
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Fill it, or name another.")
    return text


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path}: this is a directory. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = _within_limit(path, file, path.stat().st_size)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}. Check the path and its permissions.") from error
    try:
        return _within_limit(path, gzip.open(io.BytesIO(content))) if content.startswith(_GZIP_MAGIC) else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is broken ({error}). Fetch the file again.") from error


def _within_limit(path: Path, file: io.BufferedIOBase, size_bytes: int = 0) -> bytes:
    """A pipe or an archive does not say how much it holds."""
    chunks = []
    while size_bytes <= limits.FILE_BYTES and (chunk := file.read(limits.MIB)):
        chunks.append(chunk)
        size_bytes = max(size_bytes, (len(chunks) - 1) * limits.MIB + len(chunk))
    if size_bytes > limits.FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.size_text(limits.FILE_BYTES)}. Cut it to what is needed."
        )
    return b"".join(chunks)


def _decode(content: bytes) -> str | None:
    encodings = ["utf-8", "cp1252"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in content[:2]:  # UTF-16 without a mark: one byte of each ASCII character is zero.
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
