"""How much memory the ranks on this node can still take."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def room_for_each(ranks_on_node: int) -> float:
    """Count the bytes that a rank can add to what it holds, if all ranks on the node add as much."""
    own = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available / ranks_on_node]
    room += [limit / ranks_on_node - own.rss for limit in _cgroup_limits()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - own.vms)
    return max(0.0, float(min(room)))


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits that Slurm or a container sets, on our control group or any above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            below_root = Path(group.lstrip("/"))
            for folder in (below_root, *below_root.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((_CGROUPS / controllers / folder / name).read_text())
