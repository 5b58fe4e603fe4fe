"""What a killed run leaves is cleared by the next, and what a live one is writing is not."""

import os
import subprocess
import sys

from stanmm.common.files import replacing

WRITER = """
import runpy, sys, pathlib
with runpy.run_path(sys.argv[1])["replacing"](pathlib.Path(sys.argv[2])) as path:
    path.write_text("half")
    print(path, flush=True)
    sys.stdin.read()
"""


def write(path):
    with replacing(path) as temporary:
        temporary.write_text("whole")


def test_only_a_dead_process_loses_its_files(tmp_path):
    module = sys.modules[replacing.__module__].__file__
    command = [sys.executable, "-c", WRITER, module, tmp_path / "theirs"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            theirs = tmp_path / process.stdout.readline().decode().strip()
            write(tmp_path / "ours")
            assert theirs.read_text() == "half"
        finally:
            process.kill()
    assert theirs.exists()
    write(tmp_path / "ours")
    assert [path.name for path in tmp_path.iterdir()] == ["ours"]


def test_writes_within_one_process_leave_each_other_alone(tmp_path):
    with replacing(tmp_path / "outer") as temporary:
        temporary.write_text("whole")
        write(tmp_path / "inner")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {
        "outer": "whole",
        "inner": "whole",
    }


def test_a_folder_with_no_lock_is_cleared_only_when_old(tmp_path):
    for name in (".partial-new", ".partial-old"):
        (tmp_path / name).mkdir()
    os.utime(tmp_path / ".partial-old", (0, 0))
    write(tmp_path / "ours")
    assert {path.name for path in tmp_path.iterdir()} == {".partial-new", "ours"}
