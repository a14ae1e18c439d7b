"""The command stops cleanly, wherever a signal lands."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no interval timer")
PROGRAM = """
import contextlib, os, shutil, signal, sys, time, weakref
from jeek_connectome.cli import commands, main
from jeek_connectome.utils.storage import temporary_folder

class Owner:
    pass

def cancel(*_):
    signal.raise_signal(signal.{name})

def in_a_finalizer():
    weakref.finalize(Owner(), cancel)

def under_a_bare_except():
    with contextlib.suppress(BaseException):
        cancel()

def as_a_class_is_made():
    type("Made", (), dict(field=type("Field", (), dict(__set_name__=cancel))()))

def as_a_store_is_removed(remove=shutil.rmtree):
    shutil.rmtree = lambda *a, **k: (cancel(), remove(*a, **k))
    temporary_folder(Owner())

def execute(args):
    try:
        {where}()
        time.sleep({seconds})
        print("went on")
    finally:
        time.sleep(0.3)
        print("cleaned up")

signal.signal(signal.SIGINT, signal.{on_ctrl_c})
commands.execute, sys.argv[1:] = execute, ["demo"]
sys.exit(main())
"""


def run(where, name, seconds=30, on_ctrl_c="default_int_handler"):
    code = PROGRAM.format(**locals())
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return ended.returncode, ended.stdout, ended.stderr


@pytest.mark.parametrize(
    ("where", "name"),
    [
        ("cancel", "SIGINT"),
        ("in_a_finalizer", "SIGTERM"),
        ("under_a_bare_except", "SIGINT"),
        ("as_a_class_is_made", "SIGTERM"),
        ("as_a_store_is_removed", "SIGTERM"),
    ],
)
def test_no_interrupt_is_lost_or_cuts_the_cleanup_short(where, name, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert run(where, name) == (
        130,
        "cleaned up\n",
        "Interrupted. Earlier results are untouched.\n",
    )
    assert not list(tmp_path.glob("*/store-*"))


def test_a_background_job_still_ignores_ctrl_c():
    assert run("cancel", "SIGINT", 0, "SIG_IGN") == (0, "went on\ncleaned up\n", "")
