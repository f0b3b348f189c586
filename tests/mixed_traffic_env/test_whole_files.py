import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mixed_traffic_env import InputError
from mixed_traffic_env.support.files import check_writable, write_whole
from mixed_traffic_env.support.folders import finish, replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs modes, pipes and fork")


def test_a_replaced_file_keeps_its_mode(tmp_path):
    (tmp_path / "a").touch(mode=0o600)
    write_whole(tmp_path / "a", "once")
    with replacing(tmp_path, lambda _: []) as draft:
        write_whole(draft / "a", "twice")
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o600
    assert (tmp_path / "a").read_text() == "twice"


def test_a_pipe_is_refused_and_stays_one(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    for name in ("pipe", "link"):
        with pytest.raises(InputError, match="pipe, socket or device"):
            write_whole(tmp_path / name, "text")
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize(
    "name", ["x" * 300, f"new/{'x' * 300}/a", "a\0b", "loop/a", "/".join("x" * 3000)], ids=len
)
def test_a_path_that_the_system_cannot_hold_is_refused_before_any_work(name, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="cannot write") as error:
        check_writable(tmp_path / name)
    assert len(str(error.value)) < 1000


def test_a_name_that_is_not_utf8_can_be_written_about(tmp_path):
    write_whole(tmp_path / "a", os.fsdecode(b"caf\xe9"))
    assert (tmp_path / "a").read_text().startswith("caf")


def contents(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(path): (folder / path).read_text() for path in paths if str(path)[0] != "."}


KILLED = """
import itertools, os, sys
from pathlib import Path
from mixed_traffic_env.support.files import write_whole
from mixed_traffic_env.support.folders import replacing
for last in itertools.count():
    folder = Path(sys.argv[1], str(last))
    for name, text in {"a": "old", "gone/b": "old", "notes": "mine"}.items():
        write_whole(folder / name, text)
    if not os.fork():
        events = itertools.count()
        def kill(event, _):
            if event in ("os.rename", "os.remove", "os.rmdir") and next(events) == last:
                os._exit(9)
        sys.addaudithook(kill)
        with replacing(folder, lambda _: ["a", "gone/b"]) as draft:
            write_whole(draft / "a", "new")
            write_whole(draft / "more/c", "new")
        os._exit(0)
    if not os.wait()[1]:
        break
"""


def test_a_kill_at_any_step_mixes_no_runs_and_loses_none(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=True)
    old, new = {"a": "old", "gone/b": "old"}, {"a": "new", "more/c": "new"}
    ends = []
    for folder in tmp_path.iterdir():
        assert not {"old", "new"} <= set(contents(folder).values())
        finish(folder)
        ends.append(contents(folder))
        assert ends[-1].pop("notes") == "mine"
    assert len(ends) == ends.count(old) + ends.count(new) > 8 and old in ends and new in ends


def test_runs_side_by_side_take_turns(tmp_path):
    def run(name):
        with replacing(tmp_path, contents) as draft:
            for part in ("shared", name):
                write_whole(draft / part, name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, "abcdefgh"))
    last = (tmp_path / "shared").read_text()
    assert contents(tmp_path) == {"shared": last, last: last}
