"""The user's choice among traces: `select` and `exclude`."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError

_MOST_LISTED = 6


class Selection(NamedTuple):
    select: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    def among(self, names: Sequence[str], warnings: list[str]) -> NDArray:
        """Whether each trace, by its NET.STA.LOC.CHA, or each row, by its name, is wanted."""
        wanted = np.full(len(names), not self.select)
        for option, patterns in (("select", self.select), ("exclude", self.exclude)):
            for pattern in patterns:
                found = np.array([_matches(name, pattern) for name in names], bool)
                if not found.any():
                    warnings.append(f"No trace matches {pattern!r}, given to {option}.")
                wanted[found] = option == "select"
        if len(names) and not wanted.any():
            distinct = list(dict.fromkeys(names))
            asked = (f"{name} {', '.join(each)}" for name, each in self._asdict().items() if each)
            raise InputError(
                f"No trace is left after {' and '.join(asked)}. The traces are "
                f"{', '.join(distinct[:_MOST_LISTED])}"
                f"{' and others' if len(distinct) > _MOST_LISTED else ''}."
            )
        return wanted


def checked(select: Any, exclude: Any) -> Selection:
    return Selection(_patterns("select", select), _patterns("exclude", exclude))


def _patterns(option: str, given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str | int) and str(text).strip(" ,;") for text in texts):
        raise InputError(f"{option} must be a pattern such as '*.BHZ', or several, not {given!r}.")
    parts = (part.strip() for text in texts for part in re.split("[,;]", str(text)))
    return tuple(part for part in parts if part)


def _matches(name: str, pattern: str) -> bool:
    """A pattern is for the whole name, or else for STA, CHA, NET.STA or NET.STA.LOC."""
    parts, pattern = name.upper().split("."), pattern.upper().replace(".--", ".")
    forms = [name.upper()]
    if 2 <= len(parts) <= 4:
        forms += [parts[1], ".".join(parts[:2]), ".".join(parts[:3])]
        # "B*" means stations, and would otherwise match every BHZ, or every trace of network BW.
        if "." not in pattern and "*" not in pattern:
            forms += parts[3:]
        elif "." not in pattern and not pattern.startswith("*"):
            forms = [parts[1]]
    return any(fnmatchcase(form, pattern) for form in forms)
