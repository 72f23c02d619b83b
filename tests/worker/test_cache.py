import os

import numpy as np
import pytest

import gramian
from worker.tasks.cache import DiskCache

MEGABYTE = np.ones(2**17)


@pytest.fixture
def cache(tmp_path):
    return DiskCache(tmp_path / "cache", int(3.5 * 2**20), tmp_path)


def test_an_entry_comes_back_as_it_was_and_writing_to_it_changes_no_file(cache):
    entry = {
        "Z": np.asfortranarray(np.arange(2.0**18).reshape(512, -1)),
        "ok": np.asarray(True),
        "a/b": np.empty((3, 0)),
    }
    cache["aa"] = entry
    cache.get("aa")["Z"][0, 0] = 7
    found = cache.get("aa")
    np.testing.assert_equal(found, entry)
    assert isinstance(found["Z"].base, np.memmap) and found["ok"].item() is True


def test_an_entry_can_be_replaced(cache):
    for value in (1, 2):
        cache["aa"] = {"x": np.asarray(value)}
    assert cache.get("aa")["x"] == 2


def test_a_result_shares_a_cached_file_only_if_it_holds_the_same_array(cache, tmp_path):
    cache["aa"] = {"P": MEGABYTE, "Q": 2 * MEGABYTE}
    assert not cache.link(3 * MEGABYTE, tmp_path / "other.npy") and not (tmp_path / "other.npy").exists()
    assert cache.link(2 * MEGABYTE, tmp_path / "Q.npy")
    assert (tmp_path / "Q.npy").samefile(tmp_path / "cache" / "aa" / "1.npy")
    cache["aa"] = {"P": MEGABYTE, "Q": MEGABYTE}
    assert not cache.link(2 * MEGABYTE, tmp_path / "late.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "Q.npy"), 2 * MEGABYTE)


def test_the_least_recently_used_entry_makes_room(cache, tmp_path):
    for age, key in enumerate(["aa", "bb", "cc"]):
        cache[key] = {"x": MEGABYTE}
        os.utime(tmp_path / "cache" / key, (age, age))
    cache.get("aa")
    cache["dd"] = {"x": MEGABYTE}
    cache["ee"] = {"larger than the cache": np.tile(MEGABYTE, 4)}
    assert sorted(path.name for path in (tmp_path / "cache").iterdir()) == ["aa", "cc", "dd"]


@pytest.mark.parametrize(
    "damage", [os.unlink, lambda path: os.truncate(path, 0), lambda path: os.truncate(path, 200)]
)
def test_a_damaged_entry_is_a_miss(cache, tmp_path, damage):
    cache["aa"] = {"x": MEGABYTE, "y": MEGABYTE}
    damage(tmp_path / "cache" / "aa" / "1.npy")
    assert cache.get("aa") is None


def test_a_second_order_solves_no_gramian_again(tmp_path):
    system, solved = gramian.examples.heat(), []

    class Counting(DiskCache):
        def __setitem__(self, key, entry):
            solved.append(key)
            super().__setitem__(key, entry)

    gramian.reduce(system, order=10, cache=Counting(tmp_path / "cache", 2**30, tmp_path))
    assert solved
    solved.clear()
    second = gramian.reduce(system, order=5, cache=Counting(tmp_path / "cache", 2**30, tmp_path))
    assert not solved
    assert second.bounds["h2"].value == pytest.approx(4.44723e-2, rel=1e-5)
