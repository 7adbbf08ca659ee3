"""A small disk of one's own under a folder, to fill up. Mounting it needs Linux and root."""

import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path


def can_mount():
    with tempfile.TemporaryDirectory() as scratch, suppress(OSError, subprocess.CalledProcessError):
        (folder := Path(scratch, "disk")).mkdir()
        with SmallDisk(folder):
            return True
    return False


class SmallDisk:
    """Use it with `with`. The folder's files move onto a tmpfs, and in the end back."""

    def __init__(self, folder, megabytes=64):
        self._folder = Path(folder)
        self._ballast = self._folder / "ballast"
        self._options = f"size={megabytes}m,mode=700"

    def __enter__(self):
        self._keeping_files("mount", "-t", "tmpfs", "-o", self._options, "tmpfs")
        return self

    def __exit__(self, *exception):
        self.free()
        self._keeping_files("umount", "--lazy")

    def fill(self):
        """Take all the room that is free now."""
        with self._ballast.open("ab") as ballast:
            while room := shutil.disk_usage(self._folder).free:
                with suppress(OSError):  # Another writer took some of it.
                    os.posix_fallocate(ballast.fileno(), os.fstat(ballast.fileno()).st_size, room)

    def free(self):
        self._ballast.unlink(missing_ok=True)

    def _keeping_files(self, *command):
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(self._folder, Path(scratch, "copy"))
            subprocess.run([*command, self._folder], check=True, capture_output=True)
            shutil.copytree(copy, self._folder, dirs_exist_ok=True)
