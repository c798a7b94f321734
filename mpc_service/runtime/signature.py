"""Writes a method's parameters from a dataclass, in the way that `dataclass` writes an __init__.

`*args` and `**kwargs` would hide them from `help`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Concatenate, ParamSpec, TypeVar, cast, get_type_hints

P = ParamSpec("P")
Owner = TypeVar("Owner")
Arguments = TypeVar("Arguments")
Reply = TypeVar("Reply")

_SOURCE = """
def written(self, {by_place}, *, {by_name}):
    return method(self, declared({keywords}))
"""


def takes_fields_of(
    declared: Callable[P, Arguments],
) -> Callable[[Callable[[Owner, Arguments], Reply]], Callable[Concatenate[Owner, P], Reply]]:
    """Callers give the fields, and the method gets an instance."""
    members = fields(cast(Any, declared))
    source = _SOURCE.format(
        by_place=", ".join(f"{each.name}={each.default!r}" for each in members if not each.kw_only),
        by_name=", ".join(f"{each.name}={each.default!r}" for each in members if each.kw_only),
        keywords=", ".join(f"{each.name}={each.name}" for each in members),
    )

    def decorate(method: Any) -> Any:
        scope = {"method": method, "declared": declared}
        exec(source, scope)
        written, types = scope["written"], get_type_hints(declared)
        for name in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(written, name, getattr(method, name))
        written.__annotations__ = {each.name: types[each.name] for each in members}
        written.__annotations__["return"] = method.__annotations__["return"]
        return written

    return decorate
