"""Settings that describe and check themselves, so that keywords and flags are defined once."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np

from jstruct.errors import InputError, unknown_name, warn

Group = TypeVar("Group")


def setting(default: Any, kind: type, help: str, **rules: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **rules})


@dataclass_transform(frozen_default=True)
def group(cls: type[Group]) -> type[Group]:
    """A frozen dataclass. Generating the methods that it lacks would delay every command."""
    return dataclass(frozen=True, eq=False, repr=False)(cls)


@group
class Fields:
    """Each field's metadata holds its type, its help text, its limits and what it is `only` for."""

    inputs: ClassVar[tuple[str, ...]] = ()  # The keywords that `train` takes besides these.

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not None or each.default is not None:
                object.__setattr__(self, each.name, _checked(each.name, value, each.metadata))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Like the constructor, with advice on a name that is misspelt."""
        known = [each.name for each in fields(cls)]
        by_alias = {each.metadata.get("alias"): each.name for each in fields(cls)}
        for name in given:
            if name in by_alias:
                raise InputError(f"in Python, the keyword for --{name} is `{by_alias[name]}`")
            if name not in known:
                raise InputError(unknown_name("setting", name, known))
        return cls(**given)

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        return (*cls.inputs, *(each.name for each in fields(cls)))

    def in_effect(self) -> dict[str, Any]:
        """The settings that the algorithm uses."""
        algorithm = getattr(self, "algorithm", None)
        return {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if algorithm in each.metadata.get("only", [algorithm])
        }

    def recorded(self) -> dict[str, Any]:
        """Those in effect that a model keeps.

        It lacks where and how often files are written, and `optional` ones at their default.
        """
        left_out = {
            each.name
            for each in fields(self)
            if each.metadata.get("passing")
            or (each.metadata.get("optional") and getattr(self, each.name) == each.default)
        }
        return {name: value for name, value in self.in_effect().items() if name not in left_out}

    def warn_of_idle(self, given: Mapping[str, Any]) -> None:
        """Warns of each given setting that the algorithm does not use."""
        for name in sorted(given.keys() - self.in_effect().keys()):
            if given[name]:
                message = f"--{name} has no effect with --algorithm={vars(self)['algorithm']}"
                warn(message)


def _checked(name: str, value: Any, rules: Mapping[str, Any]) -> Any:
    if "parse" in rules:
        return rules["parse"](value)
    kind = rules["kind"]
    accepted: dict[type, Any] = {
        int: numbers.Integral,
        float: numbers.Real,
        str: (str, os.PathLike, rules.get("also", str)),
        bool: (bool, np.bool_),
    }
    if not isinstance(value, accepted[kind]) or (kind is float and not math.isfinite(value)):
        expected = {int: "a whole number", float: "a finite number", str: "text", bool: "a bool"}
        raise InputError(f"{name} must be {expected[kind]}, not {value!r}")
    is_object = isinstance(value, rules.get("also", ()))
    if "choices" in rules and value not in rules["choices"] and not is_object:
        raise InputError(unknown_name(f"value of {name}", value, rules["choices"]))
    if "least" in rules and value < rules["least"]:
        raise InputError(f"{name} must be at least {rules['least']}, not {value}")
    if "most" in rules and value > rules["most"]:
        raise InputError(f"{name} must be at most {rules['most']}, not {value}")
    return value if kind is str else kind(value)
