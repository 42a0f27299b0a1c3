"""What must hold for every command alike."""

import inspect
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import pytest
import typer.main

import wsradio
from tests.support import ROOT, WSRADIO, require
from wsradio.cli.app import build_app

COMMANDS = typer.main.get_command(build_app()).commands
FILE_READERS = [
    ("sense",),
    ("mask", "--channel", "30"),
    ("rssi",),
    ("calibrate-pathloss",),
    ("design",),
    ("extrapolate",),
    ("allocate",),
    ("controller",),
    ("status",),
]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_whose_options_exist(cli, name):
    assert "Example: wsradio" in cli(name, "--help").out
    known = {flag for option in COMMANDS[name].params for flag in (*option.opts, *option.secondary_opts)}
    example = shlex.split(re.search(rf"Example: wsradio {name}\b(.*)", COMMANDS[name].help)[1])
    assert {word.split("=")[0] for word in example if word.startswith("--")} <= known
    assert "--json" in known


def test_an_option_takes_the_same_kind_of_value_everywhere():
    kinds = defaultdict(set)
    for command in COMMANDS.values():
        for option in command.params:
            if option.metavar in ("FREQ", "TIME", "LENGTH", "POWER", "DB", "SHARE"):
                kinds[option.opts[0]].add(option.metavar)
    assert len(kinds) > 20
    assert {name: found for name, found in kinds.items() if len(found) > 1} == {}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_a_documented_function(name):
    function = getattr(wsradio, name.replace("-", "_"))
    returned = inspect.signature(function, eval_str=True).return_annotation
    assert function.__doc__
    assert getattr(wsradio, returned.__name__) is returned
    assert callable(returned.to_json)


@pytest.mark.parametrize("command", FILE_READERS, ids=lambda command: command[0])
@pytest.mark.parametrize("content", [None, b"", b"\0\xff\x01\0\0junk" * 99, b"just a note\n", b'{"a": [1,'])
def test_a_missing_empty_or_malformed_file_is_named(cli, tmp_path, command, content):
    path = tmp_path / "given.dat"
    if content is not None:
        path.write_bytes(content)
    result = cli(command[0], path, *command[1:], "--json")
    assert (result.status, result.out) == (2, "")
    assert f"Error: {path}" in result.err


def test_a_bad_quantity_names_its_option(cli):
    result = cli("sense", "sim", "--dwell", "soon")
    assert (result.status, result.err.splitlines()[0]) == (2, "Error: --dwell: 'soon' is not a duration.")


def test_only_a_gain_is_chosen_when_left_out(cli):
    gain, loss = cli("sense", "sim", "--gain", "auto"), cli("mask", "sim", "--loss", "auto")
    assert (gain.status, gain.err.splitlines()[1]) == (2, "Leave it out to have it chosen for you.")
    assert (loss.status, loss.err.splitlines()[1]) == (2, "Write it like 30dB or -2.5.")


def test_the_version_is_the_projects(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (cli("--version").out, wsradio.__version__) == (f"wsradio {version}\n", version)


def test_help_loads_no_heavy_library():
    code = "import sys; from wsradio.cli.app import run; run(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "typer" in loaded
    assert {"numpy", "scipy", "matplotlib", "numba", "zmq", "pydantic", "pandas"}.isdisjoint(loaded)


def test_the_shell_completes_commands():
    asked = {"_WSRADIO_COMPLETE": "complete_bash", "COMP_WORDS": "wsradio calibrate-p", "COMP_CWORD": "1"}
    done = subprocess.run(WSRADIO, env=os.environ | asked, capture_output=True, text=True)
    assert done.stdout.split() == ["calibrate-pathloss"]


def test_a_pipe_gets_plain_text_in_any_encoding():
    done = subprocess.run(
        [*WSRADIO, "design"], env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"guard_mhz" in done.stdout
    assert b"\x1b" not in done.stdout


def on_a_terminal(*arguments, **environment):
    ours, theirs = pty.openpty()
    plain = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    environment = plain | {"TERM": "xterm"} | environment
    with subprocess.Popen([*WSRADIO, *arguments], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as screen:
            while piece := screen.read(4096):
                shown += piece
    return shown.decode()


@pytest.mark.parametrize(
    "arguments", [["--help"], ["sense", str(ROOT / "examples/scan.csv")]], ids=["help", "sense"]
)
def test_no_color_leaves_plain_text_on_a_terminal(arguments):
    colour = re.compile(r"\x1b\[(\d+;)*(3\d|9\d)[;m]")
    assert colour.search(on_a_terminal(*arguments))
    plain = on_a_terminal(*arguments, NO_COLOR="1")
    assert "channel" in plain
    assert not colour.search(plain)


def test_a_watch_on_a_terminal_draws_each_sweep_and_says_what_its_marks_mean():
    shown = on_a_terminal("sense", "sim", "--channels", "30", "--dwell", "10ms", "--watch", "--count", "1")
    plain = re.sub(r"\x1b\[[\d;?]*\w", "", shown)
    assert re.search(r" 30\s+\d\d:\d\d:\d\d  # ", plain)
    assert "# occupied   . vacant   , faint   ? unknown" in plain


def test_a_terminal_breaks_lines_between_words_and_keeps_a_path_whole():
    path = "/no/such/folder/" + "x" * 40
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", on_a_terminal("design", path, COLUMNS="20"))
    assert shown.split("\r\n") == [
        "Error:",
        f"{path}:",
        "no such file.",
        "Check the name and",
        "the folder.",
        "",
    ]


@pytest.mark.parametrize("arguments", ["--help", "design", "design --json"])
def test_a_closed_pipe_is_not_a_failed_check(arguments):
    theirs, ours = os.pipe()
    os.close(theirs)
    done = subprocess.run([*WSRADIO, *arguments.split()], stdout=ours, stderr=subprocess.PIPE)
    os.close(ours)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")


def test_a_full_disk_is_named():
    require(Path("/dev/full").exists(), "there is no /dev/full")
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*WSRADIO, "design", "--json"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 2)
    assert "the disk is full" in done.stderr


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_long_work_without_a_traceback(ending):
    code = (
        "import os, threading, wsradio.api.sense; from wsradio.cli.app import main\n"
        f"threading.Timer(0.5, os.kill, (os.getpid(), {int(ending)})).start(); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "sense", "sim", "--dwell", "1s"], capture_output=True, text=True
    )
    assert done.returncode == 128 + ending
    assert "Traceback" not in done.stderr
