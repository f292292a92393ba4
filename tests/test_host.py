"""A call leaves its process as it found it, and reads that process's limits rightly."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import sics
from joblib import parallel_config
from sics._runtime import memory, progress
from sics._runtime.threads import thread_count

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs affinity and ulimit")
X = sics.datasets.make_sparse_ica(300, 4, 3).X


def run(code, **variables):
    """What the code prints in a new process."""
    kept = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=kept | variables, text=True).split()


def test_omp_num_threads_counts_as_it_was_at_start_up(monkeypatch):
    before = thread_count(None)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # as a closed Dask client leaves it
    assert thread_count(None) == before
    code = "from sics._runtime.threads import thread_count; print(thread_count(None))"
    assert run(code, OMP_NUM_THREADS="1") == ["1"]


PINNED = """
import os
cores = os.sched_getaffinity(0)
import sics
pinned = os.sched_getaffinity(0)
others = set(os.listdir("/proc/self/task"))
sics.SICS().fit(sics.datasets.make_sparse_ica(300, 4, 3).X)
ours = [int(task) for task in os.listdir("/proc/self/task") if task not in others]
print(len(ours), all(os.sched_getaffinity(task) == cores for task in ours))
print(os.sched_getaffinity(0) == pinned)
"""


@linux_only
def test_openmp_does_not_pin_our_threads():
    assert run(PINNED, OMP_PROC_BIND="true") == [run(PINNED)[0], "True", "True"]


def test_threads_leave_no_warning_filter_behind():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        before = list(warnings.filters)
        with parallel_config(backend="threading", n_jobs=4):
            sics.stability_selection(X, scatter=(lambda X: np.cov(X.T), "t"), n_subsamples=64)
        assert warnings.filters == before


def test_a_bar_exists_only_once_it_is_shown(monkeypatch):
    monkeypatch.setattr(progress, "_is_interactive", lambda: True)
    monkeypatch.setattr(progress, "_DELAY", 1e9)
    monkeypatch.setattr(progress, "_bar_type", lambda: pytest.fail("a bar was made"))
    assert sics.SICS().fit(X).converged_


def test_a_shown_bar_leaves_the_start_method_open():
    code = "import multiprocessing, sics; X = sics.datasets.make_sparse_ica().X\n"
    code += "sics.RefinedSICS(progress=True).fit(X); print(multiprocessing.get_start_method(True))"
    assert run(code) == ["None"]


@pytest.mark.parametrize(
    ("entry", "mount", "cap", "stat"),
    [
        ("0::/job/step", "", "memory.max", "anon 100\nfile 500\nshmem 50"),
        (
            "4:cpu,memory:/job/step",
            "memory",
            "memory.limit_in_bytes",
            "total_rss 90\ntotal_shmem 60",
        ),
    ],
)
def test_nested_cgroups_and_shared_memory_count(entry, mount, cap, stat, tmp_path):
    job = tmp_path / "sys/fs/cgroup" / mount / "job"
    (job / "step").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"1:name=systemd:/\n{entry}\n")
    (job / "step" / cap).write_text("max\n")
    (job / cap).write_text("1000\n")
    (job / "memory.stat").write_text(stat)
    assert list(memory.cgroup_limits(tmp_path)) == [850]


CAPPED = """
import resource, numpy as np, psutil, sics
X = np.random.default_rng(0).laplace(size=(400_000, 20))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 450 * 2**20,) * 2)
try:
    sics.RefinedSICS(n_jobs=8).fit(X)
except sics.InputError as error:
    print("n_jobs" in str(error))
print(sics.RefinedSICS(n_jobs=1).fit(X).converged_)
"""


@linux_only
def test_the_address_space_of_threads_counts():
    assert run(CAPPED) == ["True", "True"]
