"""Docstrings that share their entries, so that each is whole and no entry is written twice."""

import re
from collections.abc import Callable
from inspect import cleandoc, signature
from typing import Any, TypeVar

Item = TypeVar("Item", bound=Callable[..., Any])


def entries_of(text: str) -> dict[str, str]:
    """Those of a section in numpydoc's format, by name."""
    return {match[1]: match[0] for match in re.finditer(r"^\**(\w+).*(?:\n +.*)*", text, re.MULTILINE)}


def completed_from(glossary: str) -> Callable[[Item], Item]:
    """A decorator. It adds the parameters that a docstring lacks, and explains its bare attributes."""
    shared = entries_of(glossary)

    def complete(item: Item) -> Item:
        if item.__doc__ is None:  # under python -OO
            return item
        summary, *parts = re.split(r"\n\n(\w+)\n---+\n", cleandoc(item.__doc__))
        sections = {"Parameters": ""} | dict(zip(parts[::2], parts[1::2], strict=True))
        known = shared | entries_of(sections["Parameters"])
        sections["Parameters"] = "\n".join(
            known[name] for name in signature(item).parameters if name != "self"
        )
        if "Attributes" in sections:
            own = entries_of(sections["Attributes"])
            sections["Attributes"] = "\n".join(
                shared[name] if own[name] == name else own[name] for name in own
            )
        titled = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items())
        item.__doc__ = "\n\n".join([summary, *titled])
        return item

    return complete
