"""The commands that follow ``spca-mpi scale --``, found and checked before any of them runs."""

from itertools import pairwise
from typing import Any

import click
from click.core import ParameterSource

from spca_mpi.core.errors import InputError

#: Options of `scale` that describe a generated problem.
_GENERATING = ("problem", "methods", "topologies", "rows", "size", "max_iter", "seed", "monitor")
#: Options of a command that the study sets for each point, or that would make its points depend on each other.
_THE_STUDYS = ("emulate", "repeats", "cluster", "latency", "bandwidth", "out", "overwrite")
_NOT_IN_A_STUDY = ("resume", "checkpoint_every", "trace")


class WithCommands(click.Command):
    """Keeps the words after the first ``--`` for `studied_commands`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "--" in args:
            ctx.meta["studied"], args = args[args.index("--") :], args[: args.index("--")]
        typed = list(args)  # the parser uses them up
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if "studied" not in ctx.meta and _names_a_command(ctx, typed):
                raise click.UsageError(
                    f"{error.format_message().rstrip('.')}. To study a command, put -- before it", ctx
                ) from None
            raise

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- COMMAND [ARGS]...]..."]


def studied_commands(context: click.Context) -> list[tuple[str, ...]]:
    """A further ``--`` starts another command only if a command's name follows it, and is else an argument."""
    words, known, commands = context.meta.get("studied", []), _solving(context), list[list[str]]()
    for word, following in zip(words, [*words[1:], None], strict=False):
        if word == "--" and (not commands or following in (*known, "spca-mpi")):
            commands.append([])
        elif commands[-1] or word != "spca-mpi":
            commands[-1].append(word)
    if commands and (given := _given(context, _GENERATING)):
        raise InputError(f"{given} is for a generated problem; a command's own options go after its name")
    for command in commands:
        _check(context, command, known)
    return list(dict.fromkeys(map(tuple, commands)))


def _solving(context: click.Context) -> dict[str, click.Command]:
    """Those that can be emulated."""
    group: Any = context.find_root().command
    return {
        name: command
        for name, command in group.commands.items()
        if command is not context.command and any(parameter.name == "emulate" for parameter in command.params)
    }


def _names_a_command(context: click.Context, words: list[str]) -> bool:
    """Whether a command's name is followed by more than options."""
    return any(word in _solving(context) and not following.startswith("-") for word, following in pairwise(words))


def _check(context: click.Context, words: list[str], known: dict[str, click.Command]) -> None:
    from spca_mpi.studies.scaling.commands import RANKS, on_ranks

    if not words or words[0] not in known:
        found = f"got {words[0]!r}" if words else "none is given"
        raise InputError(f"after -- comes one of {', '.join(known)}; {found}. A script is studied as: -- run SCRIPT")
    name, *arguments = on_ranks(tuple(words), 1)
    parsed = known[name].make_context(name, arguments, parent=context.parent)
    if given := _given(parsed, _THE_STUDYS):
        raise InputError(f"{given} is the study's own option, so it goes before the first --")
    if given := _given(parsed, _NOT_IN_A_STUDY):
        raise InputError(f"a study keeps no result folders, so its commands take no {given}")
    is_weak = "weak" in context.params["modes"]
    if is_weak and name != "run" and not any(RANKS in word for word in words):
        raise InputError(f"in a weak study the problem grows, so {name} needs {RANKS} in it, as in A-{RANKS}.npy")


def _given(context: click.Context, names: tuple[str, ...]) -> str | None:
    """The flag of the first of these that was typed."""
    for parameter in context.command.params:
        if parameter.name in names and context.get_parameter_source(parameter.name) == ParameterSource.COMMANDLINE:
            return parameter.opts[0] if isinstance(parameter, click.Option) else context.params[parameter.name]
    return None
