"""YAML as people mean it: 1e-6 is a number, 010 is ten, and "0012" in quotes is text."""

import math
import re
from typing import Any

import yaml

from adjoint_ccd.errors import InputError

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_FOR_NUMBERS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TAG = "tag:yaml.org,2002:"
_TEXT, _MERGE, _SPELLED = f"{_TAG}str", f"{_TAG}merge", "!spelled"


def spelled(text: str) -> Any:
    """The number, boolean or null that `text` spells, or else the text."""
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return (_WORDS | _WORDS_FOR_NUMBERS).get(text.lower(), text)


def parse(text: str, source: object, as_snakemake: bool = False) -> Any:
    """The content, with keys as text. A repeated key is an error, which names `source`.

    With `as_snakemake`, YAML 1.1's other booleans and numbers count too: `off`, `1_000`.
    """
    try:
        return yaml.load(text, _SnakemakeLoader if as_snakemake else _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = " Indent with spaces, not tabs." * ("\\t" in str(error.problem))
        raise InputError(f"In {source}, line {line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, ValueError, KeyError) as error:  # The last two: as in `!!int ten`.
        raise InputError(f"{source} is not YAML: {error}") from None


def dump(content: Any) -> str:
    """Text that gives `content` again, through `parse` as through PyYAML."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _Loader(yaml.SafeLoader):
    inferred: tuple[str, ...] = ("merge",)  # what YAML 1.1 may make of a word that spells nothing

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = super().resolve(kind, value, implicit)
        if kind is not yaml.ScalarNode or not implicit[0]:  # a collection, or in quotes
            return tag
        if not isinstance(spelled(value), str):
            return _SPELLED
        return tag if tag.removeprefix(_TAG) in self.inferred else _TEXT

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """This sees the keys as written: one of them may well replace one that `<<` brings."""
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for index, (key, value) in enumerate(node.value):
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in lines:
                problem = f"the key {key.value!r} repeats line {lines[key.value]}; keep one of them"
                problem += ", as in `<<: [*a, *b]`" * (key.tag == _MERGE)
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            lines[key.value] = key.start_mark.line + 1
            if key.tag != _MERGE:
                node.value[index] = yaml.ScalarNode(_TEXT, key.value), value
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        return super().construct_object(node, deep=True)  # which refuses a value that holds itself


class _SnakemakeLoader(_Loader):
    inferred = ("merge", "bool", "int", "float")


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        quote = None if isinstance(spelled(data), str) else "'"
        return self.represent_scalar(_TEXT, data, style=quote)


_Loader.add_constructor(_SPELLED, lambda _, node: spelled(node.value))
_Dumper.add_representer(str, _Dumper.represent_str)
