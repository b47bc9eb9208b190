"""``python docs/make_reference.py`` writes ``docs/reference/`` from the docstrings and the commands' help.

It reads only this project's own text and shows no annotation, so all versions of the dependencies give the same pages.
"""

import inspect
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import click

import spca_mpi
from spca_mpi.cli.main import cli
from spca_mpi.comm.counting.measuring import Run
from spca_mpi.core import result

FOLDER = Path(__file__).with_name("reference")
NOTICE = "<!-- Written by docs/make_reference.py from the source. Edit there, and run it again. -->"
#: The title of a docstring's section that lists keys, such as "Arrays of lasso and path".
KEYS_TITLE = re.compile(r"(Details|Arrays|History) of (.+)")
#: The methods that users call on our classes.
METHODS = ("fit", "predict", "predict_proba", "predict_log_proba", "decision_function", "step", "record")
#: An option that so many commands have alike is described once.
SHARED_BY = 3


class Entry(NamedTuple):
    """An item of a NumPy-style section: ``names : kind``, and the indented text under that."""

    names: list[str]
    kind: str
    text: str

    def row(self) -> list[str]:
        return [
            ", ".join(f"`{name}`" for name in self.names),
            f"*{self.kind}*. {self.text}" if self.kind else self.text,
        ]


class Section(NamedTuple):
    """A part of a docstring. The text before the first title has none."""

    title: str
    entries: list[Entry]
    prose: str


def sections(docstring: str) -> Iterator[Section]:
    opening, *titled = re.split(r"^(.+)\n-{3,}\n", inspect.cleandoc(docstring) + "\n", flags=re.MULTILINE)
    yield Section("", [], opening.strip())
    item = re.compile(r"^(\S.*)\n((?: +.*\n)+)", re.MULTILINE)
    for title, body in zip(titled[::2], titled[1::2], strict=True):
        entries = []
        for head, text in item.findall(body):
            names, _, kind = head.partition(" : ")
            entries.append(Entry(names.split(", "), kind, " ".join(text.split())))
        yield Section(title, entries, item.sub("", body).strip())


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def page(blocks: Iterable[str]) -> str:
    return "\n\n".join([NOTICE, *filter(None, blocks)]) + "\n"


def public(module: ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}


def heading(module: ModuleType, name: str) -> str:
    """A name as it is reached from ``spca_mpi``. That keeps `lasso` and `Lasso` apart in links."""
    return f"{module.__name__}.{name}".removeprefix("spca_mpi.")


def anchor(title: str) -> str:
    return title.lower().replace(".", "")


def signature(name: str, function: Any) -> str:
    """Without annotations or ``self``, in lines that fit the page."""
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    first, *others = f"{name}{inspect.Signature(bare)}".split(", ")
    lines = [first]
    for part in others:
        if len(lines[-1]) + len(part) > 100:
            lines[-1] += ","
            lines.append(f"    {part}")
        else:
            lines[-1] += f", {part}"
    return "\n".join(lines)


def described(docstring: str) -> Iterator[str]:
    """A docstring in Markdown, without the sections that go on the page of keys."""
    for section in sections(docstring):
        if KEYS_TITLE.fullmatch(section.title):
            continue
        if section.entries:
            yield table([section.title.lower(), ""], (entry.row() for entry in section.entries))
        yield section.prose


def python_name(name: str, value: Any) -> Iterator[str]:
    is_only_named = inspect.isclass(value) and issubclass(value, Exception | int)  # an error, or flags
    if not (is_only_named or value is Run):
        yield f"```text\n{signature(name, value)}\n```"
    yield from described(value.__doc__)
    if inspect.isclass(value):
        methods = {method: getattr(value, method) for method in METHODS if callable(getattr(value, method, None))}
        rows = [
            [f"`{signature(method, own)}`", " ".join((own.__doc__ or "").split())] for method, own in methods.items()
        ]
        yield table(["method", ""], rows) if rows else ""


def python_page() -> Iterator[str]:
    yield "# Python"
    yield "Every public name. [The keys of a result](keys.md) have their own page."
    for module in (spca_mpi, spca_mpi.estimators, spca_mpi.framework):
        names = public(module) | ({"Run": Run} if module is spca_mpi else {})  # `measure` yields one
        yield f"## {module.__name__}"
        yield " · ".join(f"[`{name}`](#{anchor(heading(module, name))})" for name in names)
        yield from described(module.__doc__)
        for name, value in names.items():
            yield f"### {heading(module, name)}"
            yield from python_name(name, value)


def key_sections() -> dict[str, list[tuple[str, Entry]]]:
    """By the problems that have them: the documented keys, each with its place in a result."""
    found = defaultdict(list)
    (attributes,) = (section for section in sections(spca_mpi.Result.__doc__) if section.entries)
    found["every result"] = [("attributes", entry) for entry in attributes.entries]
    for owner in (result, *public(spca_mpi).values()):
        for section in sections(owner.__doc__):
            if title := KEYS_TITLE.fullmatch(section.title):
                found[title[2]] += [(title[1].lower(), entry) for entry in section.entries]
    return found


def keys_page() -> Iterator[str]:
    yield "# Keys of a result"
    yield "A result has the keys of the first section, and of every other that names its `problem`."
    places = [
        ["attributes", "`result.KEY`", "`result.json`; but `x.npy`, `history.csv` and `trace.json` for those three"],
        ["details", "`result.KEY` or `result.details[KEY]`", "`result.json`. A number that is not finite is `null`"],
        ["arrays", "`result.KEY` or `result.arrays[KEY]`", "`KEY.npy`, or `KEY.npz` if it is sparse"],
        ["history", "`result.history[KEY]`", "a column of `history.csv`"],
    ]
    yield table(["among the", "in Python", "in [a result folder](../results.md#save-and-open-a-result)"], places)
    for problems, keys in key_sections().items():
        yield f"## {problems}"
        yield table(["among the", "key", "meaning"], ([place, *entry.row()] for place, entry in keys))


def placeholder(parameter: click.Parameter) -> str:
    """What stands for a parameter's value: its choices, or a word in capitals."""
    is_list = hasattr(parameter.type, "item")
    kind = parameter.type.item if is_list else parameter.type
    if parameter.metavar:
        return parameter.metavar
    if isinstance(kind, click.Choice):
        return "|".join(kind.choices) + (",…" if is_list else "")
    word = parameter.name if isinstance(parameter, click.Argument) else kind.name.removesuffix(" range")
    return word.upper() + (",…" if is_list else "")


def option_row(option: click.Option) -> tuple[str, str, str]:
    """Its flags, its help and its default. Help text may state a default that the code works out."""
    flags = ", ".join([*option.opts, *option.secondary_opts])
    text, _, default = (option.help or "").partition("[default: ")
    if option.secondary_opts and option.default is True:
        default = option.opts[0]
    elif not (default or option.is_flag) and isinstance(option.default, str | int | float):
        default = str(option.default)
    usage = flags if option.is_flag else f"{flags} {placeholder(option)}"
    return f"`{usage}`", text.strip(), default.removesuffix("]")


def help_text(command: click.Command) -> Iterator[str]:
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        is_verbatim = paragraph.startswith("\b")  # click's mark
        yield f"```text\n{inspect.cleandoc(paragraph[1:])}\n```" if is_verbatim else paragraph


def commands_page() -> Iterator[str]:
    header = ["option", "", "default"]
    options = {
        name: {option_row(option): option.opts[0] for option in command.params if isinstance(option, click.Option)}
        for name, command in cli.commands.items()
    }
    uses = Counter(row for rows in options.values() for row in rows)
    shared = [row for row, count in uses.items() if count >= SHARED_BY]

    yield "# Commands"
    yield from help_text(cli)
    yield "`spca-mpi --version` prints the version, and `spca-mpi COMMAND --help` what is on this page."
    yield " · ".join(f"[`{name}`](#{name})" for name in cli.commands)
    for name, command in cli.commands.items():
        arguments = [argument for argument in command.params if isinstance(argument, click.Argument)]
        words = [placeholder(one) if one.required or one.metavar else f"[{placeholder(one)}]" for one in arguments]
        yield f"## {name}"
        yield f"```text\n{' '.join(['spca-mpi', name, '[OPTIONS]', *words])}\n```"
        yield from help_text(command)
        if own := [list(row) for row in options[name] if row not in shared]:
            yield table(header, own)
        if flags := [f"`{flag}`" for row, flag in options[name].items() if row in shared]:
            yield f"[Shared options](#shared-options): {', '.join(flags)}."
    yield "## Shared options"
    yield table(header, map(list, shared))


def pages() -> dict[str, str]:
    """The reference's text, by file name."""
    return {"commands.md": page(commands_page()), "python.md": page(python_page()), "keys.md": page(keys_page())}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, content in pages().items():
        (FOLDER / file).write_text(content, "utf-8")
