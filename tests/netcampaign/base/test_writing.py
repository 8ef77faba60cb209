import pytest

import netcampaign as nc
from netcampaign.base import safe_writing


def write(folder, *names, overwrite=False, then=lambda: None):
    with safe_writing.new_files(folder, ("a", "b"), overwrite=overwrite) as draft:
        for name in names:
            (draft / name).write_text("new")
        then()


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupted_folder_does_not_appear(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", "a", then=interrupt)
    assert contents(tmp_path) == {}


def test_an_interruption_keeps_the_earlier_results(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "a", "b", overwrite=True, then=interrupt)
    assert contents(tmp_path) == {"a": "old"}


def test_overwriting_removes_stale_results_and_keeps_other_files(tmp_path):
    for name in ("a", "b", "notes"):
        (tmp_path / name).write_text("old")
    write(tmp_path, "a", overwrite=True)
    assert contents(tmp_path) == {"a": "new", "notes": "old"}


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    def race():
        with safe_writing.new_file(tmp_path / "a", overwrite=False) as file:
            file.write(b"ours")
            (tmp_path / "a").write_text("theirs")

    with pytest.raises(nc.InputError, match="while it was being written"):
        race()
    assert contents(tmp_path) == {"a": "theirs"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(nc.InputError, match="is a file, not a folder"):
        write(tmp_path / "out" / "deeper", "a")
