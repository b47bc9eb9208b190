"""Describes the public interface. ``python tests/interface.py`` adds today's to the record that releases must keep."""

import inspect
import json
from pathlib import Path

import click

import spca_mpi
from spca_mpi.cli.main import cli

RECORD = Path(__file__).with_name("fixtures") / "interface.json"


def signature(function):
    """The positional parameters in order, and each parameter's default."""
    positional, named = [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            positional.append(name)
        named["**" if parameter.kind == parameter.VAR_KEYWORD else name] = default
    return {"positional": " ".join(positional), "defaults": named}


def python_names():
    found = {}
    for prefix, module in (("", spca_mpi), ("estimators.", spca_mpi.estimators), ("framework.", spca_mpi.framework)):
        for name in module.__all__:
            value = getattr(module, name)
            only_named = inspect.isclass(value) and issubclass(value, Exception | int)  # an error, or flags
            found[prefix + name] = {"positional": "", "defaults": {}} if only_named else signature(value)
            for method in ("fit", "predict") if prefix == "estimators." else ():
                found[f"{prefix}{name}.{method}"] = signature(getattr(value, method))
    return found


def commands():
    """Each command's arguments in order, and each flag's default; and its choices, as flags of their own."""
    found, context = {}, click.Context(cli)
    for name in cli.list_commands(context):
        positional, flags = [], {}
        for parameter in cli.get_command(context, name).params:
            default = parameter.default if isinstance(parameter.default, str | int | float) else None
            if isinstance(parameter, click.Argument):
                positional.append(parameter.name)
            for flag in (*parameter.opts, *parameter.secondary_opts):
                flags[flag] = "required" if parameter.required else repr(default or None)
                choices = getattr(getattr(parameter.type, "item", parameter.type), "choices", ())
                flags.update({f"{flag} {choice}": "choice" for choice in choices})
        found[f"spca-mpi {name}"] = {"positional": " ".join(positional), "defaults": flags}
    return found


def describe():
    return python_names() | commands()


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, now in describe().items():
        kept = record.setdefault(name, now)
        kept["defaults"] = now["defaults"] | kept["defaults"]
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
