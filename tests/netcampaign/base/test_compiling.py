"""When a kernel is compiled, and when it comes from the cache."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__": "",
    "sizes": "STEP = 1",
    "inner": "from toy.sizes import STEP\n@kernel\ndef step(x):\n    return x + STEP",
    "outer": "from toy import (\n    inner,\n)\n@kernel\ndef run(x):\n    return 2 * inner.step(x)",
    "unrelated": "",
}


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
