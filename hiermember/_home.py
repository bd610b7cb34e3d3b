"""A place for other packages' caches where the home folder is read-only, as on a compute node."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def redirect_caches() -> None:
    """Point each cache that cannot be written at a temporary folder, before anything reads it.

    ArviZ 0.23 fails on import without its own, and so does PyTensor when it first compiles.
    """
    if sys.platform == "win32":
        return
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    usual = home / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    cache = not _can_write(Path(os.environ.get("XDG_CACHE_HOME") or usual, "arviz"))
    own = "compiledir" in flags or "compiledir" in _pytensor_settings()
    pytensor = not own and not _can_write(home / ".pytensor")
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config", "matplotlib")
    # Matplotlib would warn, and list the fonts again in each process.
    fonts = not (os.environ.get("MPLCONFIGDIR") or settings.exists() or _can_write(settings))
    if not (cache or pytensor or fonts):
        return
    with suppress(OSError):  # with nowhere to write, each package will say what it lacks
        spare = _spare_folder()
        if cache:
            os.environ["XDG_CACHE_HOME"] = str(spare)
        if pytensor:
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={spare / 'pytensor'},{flags}"
        if fonts:
            os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")


def _pytensor_settings() -> str:
    with suppress(OSError, ValueError, RuntimeError):
        return Path(os.environ.get("PYTENSORRC", "~/.pytensorrc")).expanduser().read_text()
    return ""


def _can_write(folder: Path) -> bool:
    """Whether the folder can be written, or else made."""
    nearest = next(x for x in (folder, *folder.absolute().parents) if os.path.lexists(x))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _spare_folder() -> Path:
    """One that lasts from run to run, if it is this user's alone: caches hold code."""
    folder = Path(tempfile.gettempdir(), f"hiermember-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="hiermember-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
