"""What differs on Windows, as far as it can be simulated here."""

import re
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from hydroplan.base import write_together
from hydroplan.commands import COMMANDS
from hydroplan.overrides import composed

ROOT = Path(__file__).resolve().parents[2]


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@contextmanager
def open_in_excel(held):
    """Windows lets no one rename, replace or remove a file that Excel has open."""

    def guarded(method):
        def run(path, *others, **named):
            if held in map(Path, (path, *others)):
                raise PermissionError(13, "The process cannot access the file")
            return method(path, *others, **named)

        return run

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, guarded(getattr(Path, name)))
        yield


@pytest.mark.parametrize(
    ("held", "problem"),
    [("curves.csv", "day_ahead"), ("config.yaml", "day_ahead"), ("blocks.csv", "schedule")],
)
def test_a_file_that_is_open_leaves_the_old_folder_whole_and_the_new_one_beside_it(
    command, small_case, held, problem
):
    assert command("solve", *small_case, "water_value=10", "out=run").status == 0
    Path("run/notes.txt").write_text("mine")
    before, keys = (
        files_in("run"),
        [*small_case, f"problem={problem}", "water_value=40", "out=run", "overwrite=true"],
    )
    with open_in_excel(Path("run", held)):
        ended = command("solve", *keys)
    assert ended.status == 2
    assert re.search(rf"{held}: it cannot be replaced.*Close it.*files are in run-2", ended.err)
    assert files_in("run") == before
    assert command("solve", *keys).status == 0
    assert files_in("run") == files_in("run-2") | {"notes.txt": b"mine"}


@pytest.mark.parametrize("renames", range(1, 6))
def test_old_and_new_files_never_lie_together_and_an_interruption_restores_the_old(monkeypatch, renames):
    def replace(path, target):
        moved = usual(path, target)
        assert len({content for name, content in files_in("run").items() if name[0] != "."}) <= 1
        if next(done) == renames:
            raise KeyboardInterrupt
        return moved

    write_together(Path("run"), dict.fromkeys("abc", b"old"))
    usual, done = Path.replace, count(1)
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write_together(Path("run"), dict.fromkeys("ad", b"new"), stale="bc")
    assert files_in("run") == dict.fromkeys("abc", b"old")


def test_every_file_name_is_one_that_windows_has():
    ours = [
        path.relative_to(ROOT).as_posix()
        for folder in ("src", "conf", "docs", "tests")
        for path in (ROOT / folder).rglob("*")
    ]
    written = {name for command in COMMANDS.values() for name in command.keys.writes}
    for name in (*ours, *written, composed(COMMANDS["solve"].keys, [])["out"]):
        assert not re.search(
            r'[<>:"|?*\\]|[ .]$|(^|/)(con|prn|aux|nul|com\d|lpt\d)(\.|/|$)', name, re.IGNORECASE
        ), name
    assert len({name.lower() for name in ours}) == len(ours)
