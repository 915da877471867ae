"""Numba's disk cache with a checksum on each file. Damaged machine code could crash, or compute other numbers."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_SIZE = hashlib.sha256().digest_size


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """A file that fails its check counts as missing, so it is compiled and written again."""

    def save(self, key: Any, data: Any) -> None:
        # Two processes that compile different signatures at once can pick one file name, so each file says whose it is.
        super().save(key, ((key, self._source_stamp), data))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == (key, self._source_stamp) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(filepath) as file:
            # Unpickling ignores what follows the data.
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        if not _is_intact(self._data_path(name)):
            raise OSError(f"{name} is missing or damaged")
        return super()._load_data(name)


def check_cache(dispatcher: Any) -> None:
    """Make a compiled function verify its cache. Numba offers no setting for that, hence the private names."""
    files: Any = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if files is not None and type(files) is IndexDataCacheFile:
        files.__class__ = _CheckedFiles
        # Numba watches only a function's own file, though its machine code includes the functions that it calls.
        # Nor does it watch the options.
        files._source_stamp = (
            files._source_stamp,
            _compiled_sources(Path(dispatcher.py_func.__code__.co_filename).parent),
            repr(dispatcher.targetoptions),
        )


@cache
def _compiled_sources(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.py")):
        with suppress(OSError):
            source = path.read_bytes()
            digest.update(source if b"@compiled" in source else b"")
    return digest.hexdigest()


def _is_intact(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_SIZE]).digest() == content[-_SIZE:]
