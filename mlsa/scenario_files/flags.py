"""The arguments of `read_scenarios`, as flags on the command line."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_ARGUMENT = re.compile(r"\b(by|time|labels|columns|missing|header|sep|decimal|encoding|sheet)=")


def reading_options(flags: Mapping[str, str]) -> dict[str, Any]:
    options: dict[str, Any] = dict(flags)
    for key in {"labels", "columns"} & set(flags):
        options[key] = [name for name in flags[key].split(",") if name]
    if header := flags.get("header", "").lower():
        if header not in _ANSWERS and not header.isdecimal():
            raise ValueError(f"--header takes yes, no or a line's number, not {header!r}")
        options["header"] = _ANSWERS[header] if header in _ANSWERS else int(header)
    if flags.get("sep") in ("\\t", "tab"):
        options["sep"] = "\t"
    return options


def with_flags(message: str) -> str:
    """It names flags in place of arguments."""

    def as_word(names: re.Match[str]) -> str:
        return "'" + names[1].replace("', '", ",").strip("'") + "'"

    message = message.replace("overwrite=True", "--overwrite")
    return re.sub(r"(?<=--labels )\[(.*?)\]", as_word, _ARGUMENT.sub(r"--\1 ", message))


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None
