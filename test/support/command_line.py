"""Runs `sweep-slam` in this process, through its real entry point."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from sweep_slam.cli.app import main


class Answer(NamedTuple):
    code: int
    out: str
    err: str


def sweep_slam(*words):
    out, err = io.StringIO(), io.StringIO()
    argv = patch.object(sys, "argv", ["sweep-slam", *map(str, words)])
    with argv, redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as end:
            return Answer(end.code or 0, out.getvalue(), err.getvalue())
    return Answer(0, out.getvalue(), err.getvalue())


def refusal(*words):
    """The one message of a command that must exit with 2."""
    code, out, err = sweep_slam(*words)
    assert (code, out) == (2, "")
    assert err.startswith("error: ")
    assert err.count("error: ") == 1
    return err
