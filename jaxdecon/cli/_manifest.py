"""An analysis's options as text elsewhere than in its flags: in --over, and in a manifest."""

import argparse
import re
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.cli import _options

_SWITCH = dict.fromkeys(("true", "yes", "y", "1", "on", "x"), True)
_SWITCH |= dict.fromkeys(("false", "no", "n", "0", "off"), False)
_BLANK = ("", "na", "n/a", "nan", "none", "null", "-")


class Options:
    """Reads each value as the option's flag would. An option goes by its flag or its keyword."""

    def __init__(self, command: Any) -> None:
        actions = _options.of_fit(command)
        self._flags = {_key(each.option_strings[0]): each for each in actions}
        self._keywords = {_key(each.dest): each for each in reversed(actions)}

    def swept(self, text: str) -> tuple[str, list[Any]]:
        """The keyword and values of NAME=VALUES."""
        name, _, values = text.partition("=")
        if not values.strip():
            raise InputError(f"--over {text}: write a name and its values, as in order=1-6.")
        try:
            action, found = self._action(name), []
            for part in (each.strip() for each in values.split(",")):
                ranged = action.nargs is None and re.fullmatch(r"\d+-\d+", part)
                numbers = _options.candidates(part) if ranged else part
                texts = map(str, numbers if isinstance(numbers, tuple) else [numbers])
                found += [self._value(name, each) for each in texts]
        except (argparse.ArgumentTypeError, ValueError) as error:
            raise InputError(f"--over {text}: {str(error).rstrip('.')}.") from None
        return action.dest, found

    def manifest(self, path: Path) -> list[dict[str, Any]]:
        """A recording for each row, as `jaxdecon.sweep` takes it. Paths are from the manifest."""
        from jaxdecon._sweep._recordings import matching
        from jaxdecon.io.tables._table import read_table

        table = read_table(path, role="manifest")
        file, label = table.find("file", "files", "path"), table.find("name")
        if file is None:
            raise InputError(f"{path}: a manifest needs a header with a column named file.")
        recordings = []
        for index, row in enumerate(table.cells.tolist()):
            found: dict[str, Any] = {}
            for column, (name, cell) in enumerate(zip(table.names or [], row, strict=True)):
                if column in (file, label) or cell.lower() in _BLANK:
                    continue
                try:
                    value = self._value(name, cell)
                except (argparse.ArgumentTypeError, ValueError) as error:
                    raise table.error(index, column, f"{str(error).rstrip('.')}.") from None
                if value is not None:
                    keyword = self._action(name).dest
                    found[keyword] = path.parent / value if isinstance(value, Path) else value
            if not row[file]:
                raise table.error(index, file, "the row names no file.")
            found["name"] = (label is not None and row[label]) or row[file]
            recordings.append(found | {"file": matching(row[file], path.parent)})
        return recordings

    def _action(self, name: str) -> argparse.Action:
        if action := self._flags.get(_key(name)) or self._keywords.get(_key(name)):
            return action
        flags = sorted(each.option_strings[0][2:] for each in self._flags.values())
        raise ValueError(f"there is no option {name!r}. There are {', '.join(flags)}")

    def _value(self, name: str, text: str) -> Any:
        action = self._action(name)
        if action.nargs == 0:
            if text.lower() not in _SWITCH:
                raise ValueError(f"{text!r} is neither yes nor no")
            # A flag such as no-seasonal turns its keyword off.
            negated = _key(name) != _key(action.dest)
            return (
                (action.const if _SWITCH[text.lower()] else None)
                if negated
                else _SWITCH[text.lower()]
            )
        convert: Any = action.type or str
        if action.nargs == 2:
            parts = (
                re.split(r"\s*[ :;]\s*|(?<=\d)-", text) if "," not in text or " " in text else []
            )
            parts = [each.rstrip(",") for each in parts or text.split(",")]
            if len(parts) != 2:
                raise ValueError(f"{text!r} is not two numbers, such as 1:3")
            return tuple(map(convert, parts))
        value = convert(text.lower() if action.choices else text)
        if action.choices and value not in action.choices:
            raise ValueError(f"{text!r} is not one of {', '.join(map(str, action.choices))}")
        return value


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())
