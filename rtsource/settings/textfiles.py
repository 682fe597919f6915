"""The one place that decodes and validates text files written by users."""

import codecs
import difflib
import logging
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from rtsource.errors import RtsourceError, reading

Model = TypeVar("Model", bound=BaseModel)

log = logging.getLogger(__name__)

_OPTIONS_ONLY = (
    *("stream", "out", "record", "record_samples", "record_folder", "lsl_out", "osc", "host", "port", "mqtt"),
    *("mqtt_port", "mqtt_ca", "station", "tls_cert", "tls_key", "allow_origin", "allow_host", "allow_anonymous"),
)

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
        return decoded(path.read_bytes(), str(path))


def decoded(data: bytes, name: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        log.warning("Line %d of %s is not UTF-8, so it is read as Windows-1252; check any accents.", line, name)
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    return parse_toml(read_text(path, kind), f"{kind} {path}")


def parse_toml(text: str, what: str) -> dict[str, Any]:
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " " * found[0].isspace(), text)
    text = _DECIMAL_COMMA.sub(r"\1.", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[min(int(number[1]), text.rstrip().count("\n") + 1) - 1 if number else -1]
        raise RtsourceError(f"The {what} is not valid TOML: {error}; {_remedy(line, str(error))}.") from None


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


def _instead_of(model: type[BaseModel], place: tuple[int | str, ...]) -> str:
    """A near miss is named only if it is very near: a wrong hint is worse than none."""
    key, known = str(place[-1]), _keys_at(model, place[:-1])
    if len(place) > 1 and key in model.model_fields:
        return "move it above the first [table]"
    if key in _OPTIONS_ONLY and "band" in model.model_fields:
        return f"it is no setting, so give it on the command line as --{key.replace('_', '-')}"
    if close := difflib.get_close_matches(key, known, n=1, cutoff=0.75):
        return f"write {close[0]!r} if you meant that"
    return f"remove it, or choose from {', '.join(known)}" if 0 < len(known) <= 12 else "remove it"


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    """Of the table at that place, whose parts are keys, names and numbers."""
    for part in place:
        if field := model.model_fields.get(str(part)):
            model = next(_models_in(field.annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _complaint(model: type[BaseModel], error: ValidationError) -> str:
    problem = error.errors()[0]
    name = ".".join(str(part) for part in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{name!r} is not known; {_instead_of(model, problem['loc'])}"
    if problem["type"] == "missing":
        return f"{name} is missing; add it"
    if not name:
        return message
    if isinstance(problem["input"], dict | list) and problem["type"] == "value_error":
        return message if message.startswith("in entry") else f"in {name}, {message}"
    return f"{name} cannot be {problem['input']!r:.80}; {message[0].lower()}{message[1:]}"
