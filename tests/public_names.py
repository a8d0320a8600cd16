"""Prints, as JSON, what programs may rely on in whichever installation runs this file.

Each name maps to a set of facts. A later release may add names, and facts to a name.
"""

import dataclasses
import inspect
import json
import pkgutil
from collections import defaultdict

import click
from google.protobuf import descriptor_pb2

import common.client
from common.pb import keys_v1_pb2, link_v1_pb2

facts = defaultdict(set)
REQUIRED = "required"  # the one fact that may go, and may not come


def find(side, name):
    """A side's modules are private, and have moved."""
    try:
        return pkgutil.resolve_name(f"qkd_{side}.daemon.{name}")
    except ImportError:
        return pkgutil.resolve_name(f"qkd_{side}.{name}")


def note(name, *what, required=False):
    facts[name].update(["exists", *map(str, what), *([REQUIRED] if required else [])])


def note_command(path, command):
    note(path)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        is_argument = each in arguments
        for name in [f"argument {arguments.index(each)}"] if is_argument else each.opts:
            kind = "flag" if getattr(each, "is_flag", False) else "takes a value"
            choices = getattr(each.type, "choices", ())
            repeats = ["repeatable"] if each.multiple else []
            note(f"{path} {name}", kind, *choices, *repeats, required=each.required)
    for name, subcommand in getattr(command, "commands", {}).items():
        note_command(f"{path} {name}", subcommand)


def note_config(path, schema, definitions):
    note(path, *schema.get("enum", ()), *([schema["const"]] if "const" in schema else []))
    if "$ref" in schema:
        note_config(path, definitions[schema["$ref"].rpartition("/")[2]], definitions)
    for inner in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        note_config(path, inner, definitions)
    for key, inner in schema.get("properties", {}).items():
        note(f"{path}.{key}", required=key in schema.get("required", ()))
        note_config(f"{path}.{key}", inner, definitions)


def note_protocol(module):
    file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    for message in file.message_type:
        for field in message.field:
            layout = f"number {field.number}, label {field.label}, type {field.type}"
            note(f"field {file.package}.{message.name}.{field.name}", layout + field.type_name)
    for service in file.service:
        for rpc in service.method:
            ends = rpc.input_type, rpc.client_streaming, rpc.output_type, rpc.server_streaming
            note(f"rpc {file.package}.{service.name}.{rpc.name}", ends)


def note_callable(path, function):
    note(path)
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        by_place = [] if each.kind == each.KEYWORD_ONLY else [f"in place {place}"]
        required = each.default is each.empty
        default = [] if required else [f"default {each.default!r}"]
        note(f"{path}({each.name})", *by_place, *default, required=required)


def note_class(path, kind):
    note(path, *(base.__name__ for base in kind.__mro__))
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        note(f"{path}.{field.name}")
    for name, member in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_") or name in ("__init__", "__enter__", "__exit__"):
            note_callable(f"{path}.{name}", member)


note_command("qkd-lab", pkgutil.resolve_name("qkd_lab.cli:main"))
for side in ("alice", "bob"):
    note_command(f"qkd-{side}", find(side, "cli:main"))
    schema = find(side, f"config:{side.title()}Config").model_json_schema()
    note_config(f"config {side}", schema, schema["$defs"])
# A validator checks this key against a table, which its schema does not show.
note("config bob.links.profile", *getattr(find("bob", "config:"), "PROFILE_NAMES", ()))
note_protocol(keys_v1_pb2)
note_protocol(link_v1_pb2)
for name in common.client.__all__:
    if inspect.isclass(member := getattr(common.client, name)):
        note_class(f"common.client.{name}", member)
print(json.dumps({name: sorted(what) for name, what in facts.items()}))
