"""Stand-ins for what Linux tells a process of its control groups and its memory."""

from pivot_actors import machine


def pretend_system(monkeypatch, folder, groups, mounts, files):
    """In `mounts`, `{}` stands for `folder`. `files` maps paths below it to their contents."""
    folder = folder.resolve()
    for name, content in (files | {"self/cgroup": groups, "self/mountinfo": mounts.replace("{}", str(folder))}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "PROCESS", folder / "self")


def pretend_service(monkeypatch, folder, limit, in_use=0):
    """A service with `MemoryMax=limit`, which holds `in_use` bytes."""
    files = {"groups/pivot.service/memory.max": limit, "self/status": f"RssAnon:\t{in_use // 1024} kB"}
    pretend_system(monkeypatch, folder, "0::/pivot.service", "1 0 0:1 / {}/groups rw - cgroup2 cgroup2 rw", files)
