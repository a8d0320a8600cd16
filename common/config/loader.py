"""Reads a YAML configuration, and reports every problem by its key."""

import re
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from common.config.schema import Daemon
from common.errors import ConfigError, InputError
from common.keys.reading import UNDECODABLE, decode_text, read_file
from common.keys.validation import problems
from common.limits import MAX_CONFIG_BYTES

D = TypeVar("D", bound=Daemon)

# YAML 1.1 reads `no` as false, `0123` as 83, `12:30` as 750 and `1e-6` as text. These do not.
_PLAIN_SCALARS = {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?(?:0|[1-9][0-9_]{0,30})",
    "float": r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?",
    "merge": "<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own table)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: {key.value!r} appears twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        # A code page cannot be told from the file. In a comment it does no harm.
        if UNDECODABLE in node.value:
            raise InputError(
                f"line {node.start_mark.line + 1} is not UTF-8; save the file as UTF-8"
            )
        return super().construct_scalar(node)


for _kind, _pattern in _PLAIN_SCALARS.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_kind}", re.compile(f"(?:{_pattern})$"), None
    )


def load_config(kind: type[D], path: Path, *, read_files: bool = True) -> D:
    """Without `read_files`, the secrets and other files that it names need not be readable."""
    context = {"folder": path.parent, "read_files": read_files}
    try:
        document = _parse(decode_text(read_file(path, MAX_CONFIG_BYTES)))
        return kind.model_validate(_without_blanks(document), context=context)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None
    except ValidationError as error:
        raise ConfigError("\n  ".join([f"{path}:", *problems(error)])) from None


def _parse(text: str) -> object:
    try:
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # The error quotes the file, which may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = re.sub("'[^']{3,}'", "…", error.problem or "")
        raise InputError(f"line {line}: this is not valid YAML ({cause})") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, TypeError, RecursionError):
        raise InputError("this is not valid YAML") from None
    if not isinstance(document, dict):
        raise InputError("it holds no keys and values")
    return document


def _without_blanks(document: Any) -> Any:
    """Take a section whose keys are all commented out as absent."""
    sections = Daemon.model_fields.keys() | {"decoder"}
    return {
        key: value for key, value in document.items() if value is not None or key not in sections
    }
