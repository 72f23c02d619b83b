"""One user's Gramians on disk. An entry is a folder of .npy files; the least recently used go first."""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from gramian.arrays import Array
from gramian.context import Entry
from gramian.io.output import replacing

#: Lists an entry's arrays, so that one that is half deleted is a miss and never a smaller entry.
_INDEX = "index.json"
_MAPPED_FROM_BYTES = 1 << 20
_BLOCK_BYTES = 4096
#: Bounds the time that making room takes.
_MOST_ENTRIES = 500


class DiskCache:
    """Any number of processes may share the folder. No fault of the disk or of an entry fails a job."""

    def __init__(self, folder: Path, limit_bytes: int, scratch: Path) -> None:
        self._folder, self._limit, self._scratch = folder, limit_bytes, scratch
        #: The large files that this process has read or written, and their arrays' shapes.
        self._large: dict[Path, tuple[int, ...]] = {}

    def get(self, key: str, /) -> Entry | None:
        place = self._folder / key
        try:
            names = json.loads((place / _INDEX).read_text())
            entry = {name: _load(place / f"{i}.npy") for i, name in enumerate(names)}
            os.utime(place)
        except (OSError, ValueError, EOFError):
            return None
        self._note(key, entry)
        return entry

    def __setitem__(self, key: str, entry: Entry, /) -> None:
        size = sum(np.asarray(X).nbytes + _BLOCK_BYTES for X in entry.values())
        if size > self._limit:
            return
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._scratch) as temporary:
            self._folder.mkdir(parents=True, exist_ok=True)
            if 2 * size > shutil.disk_usage(self._folder).free:
                return
            draft = Path(temporary) / "new"
            _write(entry, draft)
            self._make_room(size)
            with suppress(FileNotFoundError):
                (self._folder / key).rename(Path(temporary) / "old")
            draft.rename(self._folder / key)
            self._note(key, entry)

    def link(self, X: Array, target: Path) -> bool:
        """If a file of the cache holds `X`, make `target` a hard link to it: a factor is written only once."""
        for path in [path for path, shape in self._large.items() if shape == X.shape]:
            with suppress(OSError, ValueError, EOFError):
                target.hardlink_to(path)
                # Compared through the link, because another process may have replaced the entry.
                if (stored := _load(target)).dtype == X.dtype and np.array_equal(stored, X):
                    return True
            target.unlink(missing_ok=True)
        return False

    def _note(self, key: str, entry: Entry) -> None:
        for i, X in enumerate(map(np.asarray, entry.values())):
            if X.nbytes >= _MAPPED_FROM_BYTES:
                self._large[self._folder / key / f"{i}.npy"] = X.shape

    def _make_room(self, size: int) -> None:
        entries = []
        for place in self._folder.iterdir():
            with suppress(OSError):
                taken = sum(file.stat().st_size for file in place.iterdir())
                entries.append((place.stat().st_mtime_ns, taken, place))
        for count, (_, taken, place) in enumerate(sorted(entries, reverse=True), 1):
            size += taken
            if size > self._limit or count >= _MOST_ENTRIES:
                shutil.rmtree(place, ignore_errors=True)


def _write(entry: Entry, place: Path) -> None:
    # `replacing` syncs: after a power cut a file of zeros would give a wrong bound.
    place.mkdir()
    for i, X in enumerate(entry.values()):
        with replacing(place / f"{i}.npy") as file:
            np.save(file, X, allow_pickle=False)
    (place / _INDEX).write_text(json.dumps(list(entry)))


def _load(path: Path) -> Array:
    # Copy-on-write, because some LAPACK wrappers write to their arguments.
    mapped = path.stat().st_size >= _MAPPED_FROM_BYTES
    return np.asarray(np.load(path, mmap_mode="c" if mapped else None, allow_pickle=False))
