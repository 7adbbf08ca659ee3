"""Builds the optional C kernel. If that fails the package still installs, and runs on its portable code."""

import platform
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("pivot_actors/crypto/kernel")
X86_ONLY = {"ifma"}
# Free-threaded Python has no stable ABI, and setuptools stops if it is asked for one.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def module_of(folder: Path) -> Extension:
    """Each folder of the kernel is a module of its own, so one that does not compile leaves the others whole."""
    return Extension(
        f"pivot_actors.crypto._{folder.name}",
        sources=sorted(map(str, folder.glob("*.c"))),
        depends=sorted(map(str, [*folder.glob("*.h"), *KERNEL.glob("*.h")])),
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        extra_compile_args=["-O2", "-g0", "-fvisibility=hidden"],
        py_limited_api=STABLE_ABI,
        optional=True,
    )


folders = sorted({source.parent for source in KERNEL.glob("*/*.c")})
if platform.machine() not in ("x86_64", "amd64"):
    folders = [folder for folder in folders if folder.name not in X86_ONLY]

if sys.platform == "win32":
    setup()
else:
    options = {"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {}
    setup(ext_modules=list(map(module_of, folders)), options=options)
