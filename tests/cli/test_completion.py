"""Completion, as a person gets it from the Tab key in a real shell."""

import os
import pty
import select
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jstruct
from jstruct.cli.help.overview import COMPLETION


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("jstruct a", "annotate aggregate audit"),
        ("jstruct help ev", "eval"),
        ("jstruct --v", "--version"),
        ("jstruct train x --lo", ""),
        ("jstruct train x --task=spans --lo", "--longest_span"),
        ("jstruct train x --task parse --no", "--noaveraging --nochunker --noprojective"),
        ("jstruct train --task=p", "--task=phrase --task=parse --task=pipeline"),
        ("jstruct train --task ", "tag segment phrase spans parse morph pipeline hmm clusters"),
        ("jstruct train --task=hmm --algorithm s", "sampled stepwise"),
        ("jstruct train --task=segment --format=v", "--format=vaporetto"),
        ("jstruct train --format=v", ""),
        ("jstruct train --stream_", "--stream_folder"),
        ("jstruct predict --confidence --vi", "--view"),
        ("jstruct predict --model ", ""),
        ("jstruct predict ", ""),
        ("jstruct train --task=nothing --m", ""),
        ("jstruct nothing --m", ""),
        ("jstruct eval --nothing=", ""),
    ],
)
def test_what_is_offered(cli, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", f"{line} --after the cursor")
    monkeypatch.setenv("COMP_POINT", str(len(line)))
    assert cli("--complete") == ("".join(f"{each}\n" for each in offered.split()), "")


SHELLS = {
    "bash": ("--norc", ""),
    "zsh": ("-f", "autoload -U compinit bashcompinit && compinit -u -D && bashcompinit"),
}


@pytest.mark.parametrize("shell", SHELLS)
def test_the_tab_key(shell, tmp_path, write):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    # This stands in for the installed program, and prints any other command line that it gets.
    real = f'{shlex.quote(sys.executable)} -c "from jstruct.cli.main import main; main()" "$@"'
    script = f'#!/bin/sh\nif [ "$1" = --complete ]; then exec {real}; fi\necho "$@" > typed\n'
    write(script, "jstruct").chmod(0o700)
    write("", "corpus.tsv")
    environment = os.environ | {"HOME": str(tmp_path), "TERM": "dumb", "INPUTRC": os.devnull}
    environment["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    environment["PYTHONPATH"] = str(Path(jstruct.__file__).parents[1])
    flag, preamble = SHELLS[shell]
    keys = "jstruct tr\tcor\t--task=seg\t--form\tvap\t--dev cor\t"
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    with subprocess.Popen(
        [shell, flag, "-i"], cwd=tmp_path, env=environment, start_new_session=True, **streams
    ) as process:
        try:
            os.write(ours, f"{preamble}\n{COMPLETION}\n{keys}\nexit\n".encode())
            for _ in range(600):
                if process.poll() is not None:
                    break
                while select.select([ours], [], [], 0.1)[0]:
                    os.read(ours, 4096)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert (tmp_path / "typed").read_text() == (
        "train corpus.tsv --task=segment --format vaporetto --dev corpus.tsv\n"
    )
