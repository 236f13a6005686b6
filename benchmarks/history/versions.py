"""Run today's benchmarks in a fresh process, on the package of today or of a past commit."""

import compileall
import os
import subprocess
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

TODAY = Path(__file__).resolve().parents[2]
"""The folder that holds today's package. A version of the package is named by such a folder."""


@contextmanager
def unpacked(commit):
    """Yield a temporary folder that holds the package as it was at a commit.

    Raises:
        LookupError: If git cannot find the package at that commit.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        archive = folder / "package.zip"
        command = ["git", "archive", f"--output={archive}", commit, "qiskit_rank1"]
        git = subprocess.run(command, cwd=TODAY, capture_output=True, text=True)
        if git.returncode:
            raise LookupError(
                f"git cannot unpack the commit {commit!r} ({git.stderr.strip()}). Name a commit "
                "of this repository, and run `git fetch --unshallow` if the clone is shallow."
            )
        with zipfile.ZipFile(archive) as package:
            package.extractall(folder)
        yield folder


def compile_bytecode(folder):
    """Compile a version as an installation would, so that no timed import has to."""
    compileall.compile_dir(folder / "qiskit_rank1", quiet=1)


def run_python(folder, *arguments):
    """Run Python so that it imports the package from ``folder``, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(TODAY)])}
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
