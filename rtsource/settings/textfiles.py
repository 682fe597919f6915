"""The one place that decodes and validates text files written by users."""

import codecs
import difflib
import logging
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rtsource.errors import RtsourceError, reading

Model = TypeVar("Model", bound=BaseModel)

log = logging.getLogger(__name__)

# A lone number, as in `rate = 2,5`. With three digits after it, the comma may mark thousands instead.
_DECIMAL_COMMA = re.compile(r"^(\s*[\w-]+\s*=\s*[+-]?\d+),(?=(\d{1,2}|\d{4,})\s*(#|$))", re.MULTILINE)

# Word processors and web pages leave spaces that TOML does not know. Inside quotes they are a name's own.
_QUOTED_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[^\S\n\t ]|[\u200b-\u200f\u2060\ufeff]""")

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, kind: str) -> str:
    """Decode by the byte-order mark, else as UTF-8. Failing both, it says that it takes Windows-1252."""
    with reading(path, kind):
        data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        log.warning("Line %d of %s is not UTF-8, so it is read as Windows-1252; check any accents.", line, path)
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " " * found[0].isspace(), read_text(path, kind))
    text = _DECIMAL_COMMA.sub(r"\1.", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[min(int(number[1]), text.rstrip().count("\n") + 1) - 1 if number else -1]
        raise RtsourceError(f"The {kind} {path} is not valid TOML: {error}; {_remedy(line, str(error))}.") from None


def _remedy(line: str, complaint: str) -> str:
    if "overwrite" in complaint or "twice" in complaint:
        return "give each key and each [table] once"
    if re.search("[\u2018\u2019\u201c-\u201e]", line):
        return "write straight quotes in place of curly ones"
    if "\\" in line:
        return "put a path with backslashes in single quotes"
    if "=" not in line and re.match(r"\s*[\w-]+(\s*:|\s+\S)", line):
        return "write each setting as key = value"
    if line.count("[") != line.count("]") or line.count('"') % 2 or "Unclosed" in complaint:
        return "close each bracket and quote, and put commas between a list's items"
    return "quote text, write numbers with a decimal point, and true and false in lower case"


def validated(model: type[Model], values: Mapping[str, Any], where: str) -> Model:
    """Build `model`, with pydantic's first complaint as one sentence."""
    try:
        return model.model_validate({key.lower().replace("-", "_"): value for key, value in values.items()})
    except ValidationError as error:
        raise RtsourceError(f"{where}: {_complaint(model, error)}.") from None


def _complaint(model: type[BaseModel], error: ValidationError) -> str:
    problem = error.errors()[0]
    name = ".".join(str(part) for part in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name, model.model_fields, n=1)
        return f"{name!r} is not known; " + (f"write {close[0]!r} if you meant that" if close else "remove it")
    if problem["type"] == "missing":
        return f"{name} is missing; add it"
    if not name:
        return message
    return f"{name} cannot be {problem['input']!r:.80}; {message[0].lower()}{message[1:]}"
