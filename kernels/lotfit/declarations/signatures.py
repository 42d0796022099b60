"""Show the declared options in a function's signature and docstring, for `help` and notebooks."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from lotfit.declarations.options import Declaration, declared_for
from lotfit.declarations.values import Choice

Function = TypeVar("Function", bound=Callable[..., Any])

_WIDTH = 88


def takes_options(*jobs: str) -> Callable[[Function], Function]:
    """For a function that ends in `**options`. Type checkers read `keywords` instead."""

    def decorate(function: Function) -> Function:
        declared, signature = declared_for(*jobs), inspect.signature(function)
        *own, rest = signature.parameters.values()
        rest = rest.replace(annotation=rest.empty)
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for name, each in declared.items()
        ]
        function.__signature__ = signature.replace(parameters=[*own, *added, rest])  # type: ignore[attr-defined]
        lines = (line for name, each in declared.items() for line in _described(name, each))
        before, *after = re.split(r"(?=\n\nReturns:)", inspect.getdoc(function) or "", maxsplit=1)
        function.__doc__ = "\n".join([before, "", "Options:", *lines]) + "".join(after)
        return function

    return decorate


def _described(name: str, declared: Declaration) -> Iterator[str]:
    text = f"{name}: {declared.help}"
    if isinstance(declared.kind, Choice):
        first, *others = (f'"{word}"' for word in declared.kind.words)
        text += f" {first} (the default), {', '.join(others)}."
    elif (default := declared.default) not in (None, ()) and default is not False:
        text += f" Default {list(default) if isinstance(default, tuple) else default}."
    yield from textwrap.wrap(text, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
