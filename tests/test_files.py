"""A batch of files is whole or absent, and shares content only with a file that is ours alone."""

import os

import psutil
import pytest

from common.store.files import FileBatch, Folder

DATA = os.urandom(100_000)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "folder")


def test_a_long_batch_is_written_privately_and_leaves_nothing_open(folder):
    names, descriptors = [str(number) for number in range(70)], psutil.Process().num_fds()
    with FileBatch(folder) as batch:
        for name in names:
            batch.write(name, name.encode() + DATA)
    assert psutil.Process().num_fds() <= descriptors
    assert all(folder.read(name) == name.encode() + DATA for name in names)
    assert {path.stat().st_mode & 0o777 for path in folder.path.iterdir()} == {0o600}


def test_a_batch_that_fails_leaves_no_file(folder):
    with pytest.raises(OSError, match="folder"), FileBatch(folder) as batch:
        for name in (*map(str, range(40)), "x" * 300):
            batch.write(name, DATA)
    assert folder.names() == []


def test_overwriting_spares_another_name_of_the_file(folder, tmp_path):
    (other := tmp_path / "other").write_bytes(b"old")
    (folder.path / "a").hardlink_to(other)
    with FileBatch(folder) as batch:
        batch.write("a", b"new")
    assert (other.read_bytes(), folder.read("a")) == (b"old", b"new")


@pytest.mark.parametrize("kind", ["same", "changed", "longer", "shared", "symbolic", "missing"])
def test_a_file_is_linked_only_if_it_is_the_same_and_has_no_other_name(folder, tmp_path, kind):
    source, other = tmp_path / "source", tmp_path / "other"
    contents = {"changed": DATA[:-1] + bytes([DATA[-1] ^ 1]), "longer": DATA + b"\0"}
    other.write_bytes(contents.get(kind, DATA))
    if kind == "shared":
        source.hardlink_to(other)
    elif kind == "symbolic":
        source.symlink_to(other)
    elif kind != "missing":
        other.rename(source)
    with FileBatch(folder) as batch:
        batch.write("a", DATA, str(source))
    assert folder.read("a") == DATA
    assert (folder.path / "a").lstat().st_nlink == (2 if kind == "same" else 1)


def test_only_a_file_of_the_given_size_is_read(folder):
    (folder.path / "a").write_bytes(DATA)
    sizes = [len(DATA) - 1, len(DATA), len(DATA) + 1]
    assert [folder.read_sized("a", size) for size in sizes] == [None, DATA, None]
    assert folder.read_sized("b", 0) is None


def test_a_listing_leaves_out_folders_and_links_to_them(folder):
    names = [f"{number:0200}" for number in range(400)] + [os.fsdecode(b"\xff")]
    for name in names:
        (folder.path / name).touch()
    (folder.path / "inner").mkdir()
    (folder.path / "link").symlink_to("inner")
    (folder.path / "dangling").symlink_to("nothing")
    assert sorted(folder.names()) == sorted([*names, "dangling"])
