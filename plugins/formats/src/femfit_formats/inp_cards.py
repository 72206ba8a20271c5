"""The cards of a CalculiX or Abaqus input deck."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import femfit_core as ff

from .common import decoded
from .content import whole_text


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: bytes


def _options(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *rest = decoded(line).split(",")
    pairs = (word.partition("=") for word in rest)
    options = {key.replace(" ", "").upper(): value.strip(' "') for key, _, value in pairs}
    return keyword.replace(" ", "").upper(), options


def _expanded(path: Path, depth: int = 0) -> bytes:
    """Without comments, and with the files that it includes."""
    if depth > 20:
        raise ff.FemfitError("its *INCLUDE cards go round in a circle")

    def include(match: re.Match[bytes]) -> bytes:
        return _expanded(path.parent / _options(match[0])[1]["INPUT"].replace("\\", "/"), depth + 1)

    text = b"\n" + whole_text(path).removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"")
    text = re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", text)
    return re.sub(rb"(?i)\n[ \t]*\*INCLUDE[^\n]*", include, text)


def read_cards(path: Path) -> Iterator[Card]:
    for part in re.split(rb"\n[ \t]*\*", _expanded(path))[1:]:
        line, _, body = part.partition(b"\n")
        while line.rstrip().endswith(b",") and b"=" in body.partition(b"\n")[0]:
            more, _, body = body.partition(b"\n")
            line += more
        keyword, options = _options(line)
        if keyword in ("NODE", "ELEMENT") and "INPUT" in options:
            body = _expanded(path.parent / options["INPUT"])
        yield Card(keyword, options, body)
