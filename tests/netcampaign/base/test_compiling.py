"""When a kernel is compiled, and when it comes from the cache."""

import os
import subprocess
import sys

import pytest

from netcampaign.base.kernel_cache import cached_jit

FILES = {
    "__init__": "",
    "sizes": "STEP = 1",
    "inner": "from toy.sizes import STEP\n@kernel\ndef step(x):\n    return x + STEP",
    "outer": "from toy import (\n    inner,\n)\n@kernel\ndef run(x):\n    return 2 * inner.step(x)",
    "unrelated": "",
}


def doubled(x):
    return 2 * x


def doubled_afresh():
    """Call a new kernel, as another process would, and say where its code came from."""
    compiled = cached_jit(doubled)
    return compiled(21), "loaded" if compiled.stats.cache_hits else "compiled"


@pytest.fixture
def run(tmp_path):
    """Write files of a toy package, and run its kernel in a new process."""
    (tmp_path / "toy").mkdir()

    def run(files, **settings):
        for name, source in files.items():
            header = "from netcampaign.base.compiling import kernel\n"
            (tmp_path / "toy" / f"{name}.py").write_text(header + source)
        program = (
            "import numba, numpy, sys; from toy.outer import run;"
            "print(run(numpy.uint8(200)), numba.config.DISABLE_JIT);"
            "print('numba.np.linalg' in sys.modules)"
        )
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **settings}
        command = [sys.executable, "-B", "-c", program]
        done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        *printed, has_compiler = done.stdout.split()
        assert has_compiler == str("compiling" in done.stderr)  # a cached kernel does without it
        return printed, "compiling" in done.stderr

    return run


def test_an_edit_to_what_a_kernel_inlines_recompiles_it_and_no_other_edit_does(run):
    # As Python the answer would overflow, so the switch holds for the user's functions only.
    assert run(FILES, NUMBA_DISABLE_JIT="1") == (["402", "1"], True)
    assert run({"unrelated": "X = 1"}, NUMBA_DISABLE_JIT="0") == (["402", "0"], False)
    assert run({"sizes": "STEP = 2"}, NUMBA_DISABLE_JIT="0") == (["404", "0"], True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:600] + bytes(400) + content[1000:],  # still a valid pickle
    ],
    ids=["empty", "cut short", "machine code overwritten"],
)
def test_a_damaged_file_is_passed_over_and_replaced(damage, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert doubled_afresh() == (42, "compiled")
    [path] = (path for path in tmp_path.rglob("*") if path.is_file())
    path.write_bytes(damage(path.read_bytes()))
    assert [doubled_afresh(), doubled_afresh()] == [(42, "compiled"), (42, "loaded")]


def test_a_full_disk_stops_nothing_and_spoils_no_later_run(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        found = doubled_afresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [found, doubled_afresh()] == [(42, "compiled")] * 2
    assert doubled_afresh() == (42, "loaded")


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.caching.Cache._index_key",
        "numba.core.caching.CompileResultCacheImpl.rebuild",
        "numba.core.caching.CompileResultCacheImpl.reduce",
    ],
)
def test_a_numba_without_a_private_name_costs_only_the_cache(name, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(name, None)
    assert [doubled_afresh(), doubled_afresh()] == [(42, "compiled")] * 2
