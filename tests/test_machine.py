import os

import pytest

from pivot_actors import machine
from tests.support.machines import pretend_system

MIB = 2**20
V2 = "30 24 0:26 / {}/unified rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = "40 36 0:36 / {}/memory rw - cgroup cgroup rw,memory\n41 36 0:37 / {}/cpu rw - cgroup cgroup rw,cpu"
SERVICE = "system.slice/pivot.service"
SYSTEMS = {
    "a service's own limit": (
        f"0::/{SERVICE}",
        V2,
        {f"unified/{SERVICE}/memory.max": 300 * MIB, "unified/system.slice/memory.max": "max"},
    ),
    "the limit of its slice": (
        f"0::/{SERVICE}",
        V2,
        {
            f"unified/{SERVICE}/memory.max": 500 * MIB,
            "unified/system.slice/memory.max": 300 * MIB,
            "unified/system.slice/other.service/memory.max": 100 * MIB,
        },
    ),
    "a limit that throttles": (
        f"0::/{SERVICE}",
        V2,
        {f"unified/{SERVICE}/memory.max": "max", f"unified/{SERVICE}/memory.high": 300 * MIB},
    ),
    "a container with a namespace": ("0::/", V2, {"unified/memory.max": 300 * MIB}),
    "version 1, beside an empty version 2": (
        f"5:cpu:/other\n4:memory:/{SERVICE}\n0::/",
        f"{V2}\n{V1}",
        {
            f"memory/{SERVICE}/memory.limit_in_bytes": 2**63 - 4096,
            "memory/system.slice/memory.limit_in_bytes": 300 * MIB,
            "memory/other/memory.limit_in_bytes": 100 * MIB,
        },
    ),
    "a container that sees its own part of version 1": (
        "4:memory:/docker/1f/worker",
        r"40 36 0:36 /docker/1f {}/my\040groups rw - cgroup cgroup rw,memory",
        {"my groups/memory.limit_in_bytes": 400 * MIB, "my groups/worker/memory.limit_in_bytes": 300 * MIB},
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_limit_is_the_lowest_of_this_process_s_group_and_its_ancestors(monkeypatch, tmp_path, name):
    pretend_system(monkeypatch, tmp_path, *SYSTEMS[name])
    assert machine.memory_limit() == 300 * MIB


def test_without_control_groups_the_limit_is_the_machine_s_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    assert machine.memory_limit() == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert (machine.memory_in_use(), machine.temporary_files_take_memory()) == (0, False)


@pytest.mark.parametrize(("inner", "in_memory"), [("tmpfs", True), ("ext4", False)])
def test_the_nearest_mount_says_whether_temporary_files_take_memory(monkeypatch, tmp_path, inner, in_memory):
    pretend_system(
        monkeypatch, tmp_path, "", f"1 0 0:1 / / rw - tmpfs none rw\n2 1 0:2 / {{}} rw - {inner} none rw", {}
    )
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    assert machine.temporary_files_take_memory() == in_memory
