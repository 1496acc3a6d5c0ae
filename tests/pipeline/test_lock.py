import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
POSIX_ONLY = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
HOLD = """
import gc
from adjoint_ccd.pipeline.job import hold_lock
hold_lock()
gc.collect()
print("held", flush=True)
input()
"""


def attempt(folder, first=""):
    command = [sys.executable, "-c", first + HOLD]
    return subprocess.run(command, cwd=folder, input="\n", capture_output=True, text=True)


def test_a_run_keeps_others_out_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD], cwd=tmp_path, text=True, **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        assert "Another run is working in this folder" in attempt(tmp_path).stderr
        holder.kill()
    assert attempt(tmp_path).stdout == "held\n"


def test_a_run_needs_no_fcntl(tmp_path):
    assert attempt(tmp_path, "import sys; sys.modules['fcntl'] = None").stdout == "held\n"


def test_nothing_imports_a_module_that_only_posix_has():
    for file in [*ROOT.glob("src/**/*.py"), *ROOT.glob("workflow/**/*.py")]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", alias.name) for alias in node.names]
                assert POSIX_ONLY.isdisjoint(names), file
