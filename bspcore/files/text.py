"""Reads a file's bytes within a limit of size, unpacks them, and decodes them as text."""

import codecs
import gzip
import io
import zipfile
import zlib
from pathlib import Path

from bspcore import limits
from bspcore.errors import InputError
from bspcore.files.code_page import decode_code_page

_GZIP_MAGIC = b"\x1f\x8b"
ZIP_MAGIC = b"PK\x03\x04"
_OLD_WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"
_PLAIN_FORMS = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
"""Line ends, the byte order mark, typographic spaces and the minus sign, and what replaces each."""


def read_text(path: Path, save_as: str = "CSV") -> str:
    """Return the file's text, with plain line ends, spaces and minus signs."""
    return to_utf8(path, read_bytes(path), save_as).decode()


def to_utf8(path: Path, content: bytes, save_as: str) -> bytes:
    """Return the content as plain text in UTF-8. `save_as` is the format that an error tells the user to save it in."""
    if content.startswith((ZIP_MAGIC, _OLD_WORKBOOK_MAGIC)):
        raise InputError(f"{path}: this is a workbook or an archive of a kind that is not read. Save it as {save_as}.")
    text = _recoded(content)
    if text is None or 0 in text:
        raise InputError(f"{path}: this is binary data or an unknown encoding. Save it as {save_as} in UTF-8.")
    for form, plain in _PLAIN_FORMS.items():
        if form.encode()[0] in text:  # One byte is sought many times faster than several.
            text = text.replace(form.encode(), plain.encode())
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Fill it, or name another.")
    return text.rstrip(b"\x1a")  # DOS's end of file.


def read_bytes(path: Path) -> bytes:
    """Return the file's content, unpacked if it is gzip or a zip archive of one file."""
    if path.is_dir():
        raise InputError(f"{path}: this is a directory. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = _read_within_limit(path, file, path.stat().st_size)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}. Check the path and its permissions.") from error
    try:
        if content.startswith(_GZIP_MAGIC):
            content = _read_within_limit(path, gzip.GzipFile(fileobj=io.BytesIO(content)))
        return _only_member(path, content) if content.startswith(ZIP_MAGIC) else content
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: the gzip, zip or workbook data is broken ({error}). Fetch the file again."
        ) from error


def _only_member(path: Path, content: bytes) -> bytes:
    """Return the one file in a zip archive. An archive of several, such as a workbook, is returned as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = [member for member in archive.infolist() if not member.is_dir()]
        members = [member for member in files if not member.filename.startswith("__MACOSX")]
        _require_within_limit(path, sum(member.file_size for member in members))
        return archive.read(members[0]) if len(members) == 1 else content


def _read_within_limit(path: Path, file: io.BufferedIOBase, size_bytes: int = 0) -> bytes:
    """Read a file in chunks and stop at the limit, since a pipe or an archive does not say how much it holds."""
    _require_within_limit(path, size_bytes)
    chunks = [file.read(size_bytes)]  # All of an ordinary file, which then need not be copied.
    size_bytes = len(chunks[0])
    while size_bytes <= limits.FILE_BYTES and (chunk := file.read(limits.MIB)):
        chunks.append(chunk)
        size_bytes += len(chunk)
    _require_within_limit(path, size_bytes)
    return b"".join(chunks)


def _require_within_limit(path: Path, size_bytes: int) -> None:
    if size_bytes > limits.FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.size_text(limits.FILE_BYTES)}. Cut it to what is needed."
        )


def _recoded(content: bytes) -> bytes | None:
    """Return UTF-8 from the encoding that the first bytes show, or else from a code page. None if that does not fit."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:  # UTF-16 without a mark: one byte of each ASCII character is zero.
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        return content if _is_utf8(content) else decode_code_page(content).encode()
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError:
        return None


def _is_utf8(content: bytes) -> bool:
    """Tell it a chunk at a time, since one wide character would make a decoded copy four times the size."""
    chunks = (content[start : start + limits.MIB] for start in range(0, len(content), limits.MIB))
    try:
        return content.isascii() or all(codecs.iterdecode(chunks, "utf-8"))
    except UnicodeDecodeError:
        return False
