"""Nothing that was released is removed or changed. Additions pass.

`released_api.txt` has three kinds of line:

    sense(source=None, *, plan='us')        the parameters of a function, a method or a constructor
    SenseResult.channels: channel low_hz    the members of a class, or of the objects in one of its fields
    $ sense: source --plan='us'             the arguments and options of a command, with their defaults

At a release, renew it with `python -m tests.wsradio.test_released_api > tests/wsradio/released_api.txt`.
"""

import ast
import inspect
import re
import sys
import typing
from functools import cached_property
from pathlib import Path

import pytest
import typer.main

import wsradio
from tests.support import ROOT
from wsradio.cli.app import build_app

PACKAGES = ("wscore", "radio", "measure", "calibration", "alloc", "wsradio")
COMMANDS = typer.main.get_command(build_app())


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.split(".")[0] in PACKAGES


def classes_in(annotation, module):
    """Our classes that a type annotation mentions."""
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        return classes_in(eval(annotation, vars(sys.modules[module])), module)
    if typing.get_origin(annotation) is typing.Literal:
        return []
    if typing.get_origin(annotation) is typing.Annotated:
        return classes_in(typing.get_args(annotation)[0], module)
    inner = [found for part in typing.get_args(annotation) for found in classes_in(part, module)]
    return [annotation] if is_ours(annotation) else inner


def members(cls):
    """Each public member of a class: a method, or else the type of the value and the module that names it."""
    found = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        if inspect.isfunction(init := vars(base).get("__init__")) and init.__code__.co_filename[0] != "<":
            for name in re.findall(r"self\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(init)):
                found[name] = init.__annotations__.get(name), base.__module__
        for name, value in vars(base).items():
            if isinstance(value, property | cached_property):
                getter = value.fget if isinstance(value, property) else value.func
                found[name] = getter.__annotations__.get("return"), base.__module__
            else:
                found[name] = getattr(cls, name) if inspect.isroutine(value) else (None, base.__module__)
        found |= {name: (hint, base.__module__) for name, hint in inspect.get_annotations(base).items()}
    return {name: member for name, member in found.items() if not name.startswith(("_", "model_"))}


def member_at(path):
    """What a dotted path from `wsradio` leads to: a function, or the classes that a value can have."""
    first, *rest = path.split(".")
    found = getattr(wsradio, first)
    found = [found] if inspect.isclass(found) else found
    for name in rest:
        member = members_of(found)[name]
        found = member if callable(member) else classes_in(*member)
    return found


def members_of(classes):
    return {name: member for cls in classes for name, member in members(cls).items()}


def parameters(function):
    """The parameter list as source code, without types."""
    shown = []
    for each in inspect.signature(function).parameters.values():
        default = ... if repr(each.default).startswith("<") else each.default
        bare = each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else default
        )
        shown += [bare] * (each.name != "self")
    return str(inspect.Signature(shown))


def parsed(parameter_list):
    """For each parameter, its position if it has one, and its default if it has one."""
    node = ast.parse(f"def f{parameter_list}: pass").body[0].args
    positional = node.posonlyargs + node.args
    defaults = [None] * (len(positional) - len(node.defaults)) + node.defaults + node.kw_defaults
    places = [*range(len(positional)), *["keyword"] * len(node.kwonlyargs)]
    rows = zip(positional + node.kwonlyargs, places, defaults, strict=True)
    found = {each.arg: (place, default and ast.unparse(default)) for each, place, default in rows}
    return found | ({"*": ("rest", "()")} if node.vararg else {})


def options(command):
    words = []
    for each in command.params:
        default = "!" if each.required else "" if each.default in (None, ()) else f"={each.default!r}"
        first, *others = *each.opts, *each.secondary_opts
        words += [first + default.replace("=False", "").replace(" ", ""), *others]
    return words


def broken_by(line):
    """What today's API lacks of one line of the list."""
    if line.startswith("$"):
        name, words = line[2:].split(":", 1)
        return set(words.split()) - set(options(COMMANDS.commands.get(name, COMMANDS)))
    path, rest = re.fullmatch(r"([\w.]+)(.*)", line).groups()
    assert path.split(".")[0] in dir(wsradio)
    found = member_at(path)
    if rest.startswith(":"):
        return set(rest[1:].split()) - set(members_of(found))
    was, now = parsed(rest), parsed(parameters(found if callable(found) else found[0]))
    newly_required = {name for name, (_, default) in now.items() if default is None} - set(was)
    return {name for name in was if now.get(name) != was[name]} | newly_required


def listing():
    """The lines for today's API. A class that several fields hold is listed under the first."""
    waiting = dir(wsradio)
    seen = {getattr(wsradio, name) for name in waiting}
    for path in waiting:
        found = member_at(path)
        if callable(found):
            yield path + parameters(found)
        elif "." not in path or not seen.issuperset(found):
            seen.update(found)
            yield f"{path}: {' '.join(members_of(found))}".rstrip()
            made_by_us = hasattr(found[0], "_document") or issubclass(found[0], wsradio.Radio | Warning)
            if "." not in path and not made_by_us:
                yield path + parameters(found[0])
            waiting += [f"{path}.{name}" for name in members_of(found)]
    for name, command in {"wsradio": COMMANDS, **COMMANDS.commands}.items():
        yield f"$ {name}: {' '.join(options(command))}"


RELEASED = Path(__file__).with_name("released_api.txt").read_text().splitlines()


def test_all_that_was_released_is_still_there():
    assert len(RELEASED) > 200
    assert {re.split("[(:]", line)[0]: lost for line in RELEASED if (lost := broken_by(line))} == {}


@pytest.mark.parametrize(
    ("line", "lost"),
    [
        ("keygen(name, *, output=None, bits=256)", {"bits"}),
        ("keygen(name, *, output='a.key')", {"output"}),
        ("keygen(name, output=None)", {"output"}),
        ("keygen(*, output=None)", {"name"}),
        ("keygen(name)", set()),
        ("SenseResult.channels.signals: kind colour", {"colour"}),
        ("$ sense: --plan='eu' --dwell=0.05 --loud", {"--plan='eu'", "--loud"}),
    ],
)
def test_a_removal_or_a_change_is_noticed(line, lost):
    assert broken_by(line) == lost


@pytest.mark.parametrize(
    "make",
    [
        lambda: wsradio.calibrate_pathloss(ROOT / "examples/walk.csv", floor_dbm=-100),
        lambda: wsradio.extrapolate(ROOT / "examples/survey.toml"),
    ],
)
def test_a_result_can_still_be_built_from_its_public_fields(make):
    result = make()
    built = type(result)(*(value for name, value in vars(result).items() if name[0] != "_"))
    # The residuals, like the plot, need the readings.
    assert built.to_json() | {"residuals": []} == result.to_json() | {"residuals": []}
    with pytest.raises(wsradio.InputError, match="to draw"):
        built.plot()


if __name__ == "__main__":
    print(*sorted(listing(), key=lambda line: re.split("[(:]", line)[0]), sep="\n")
