"""The one place where input files become text."""

import codecs
import gzip
import zlib
from pathlib import Path

from toolkit.errors import InputError

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: Path) -> list[str]:
    """The lines of a file, which may be gzipped, in UTF-8, UTF-16 or Latin-1."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        text = _decoded(content)
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    # Not splitlines(), which also breaks at characters that Latin-1 comments contain.
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return content.decode(encoding)
    if content[1:4:2] == b"\0\0" or content[0:3:2] == b"\0\0":
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")
