"""Finished stages of a fit, kept beside its run folder until the run is saved."""

import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from hiermember._files import Overtaken
from hiermember._runs.folder.digests import DIGESTS, faults, read_digests
from hiermember._runs.folder.replacing import remove_own, replacing, settled

Stage = TypeVar("Stage")

_STAGE = re.compile(r"\.?(em|bayes)-(?P<fingerprint>[0-9a-f]{16})(\.(writing|replaced)-.*)?")
_FILES = ("em.npz", "frame.npz", "posterior.nc", DIGESTS)


@dataclass(frozen=True)
class Checkpoints:
    """``fingerprint`` names the input, seeds and settings; another fit's stages are not reused."""

    folder: Path | None = None
    fingerprint: str = ""
    resume: bool = False
    began: float = field(default_factory=time.time)

    @classmethod
    def beside(cls, target: os.PathLike, fingerprint: str, resume: bool) -> "Checkpoints":
        """For the run that will be written to ``target``. None is kept if a file is in the way."""
        folder = Path(f"{os.fspath(target)}.unfinished")
        return cls(None if folder.is_file() else folder, fingerprint[:16], resume)

    def read(self, name: str, read: Callable[[Path], Stage]) -> Stage | None:
        """The stage that an earlier attempt finished, if it is whole and is to be resumed."""
        if self.folder is None or not self.resume:
            return None
        saved = settled(self.folder / f"{name}-{self.fingerprint}")
        if not saved.is_dir() or not (listed := read_digests(saved)):
            return None
        names = {file.name for file in saved.iterdir() if file.name in _FILES} - {DIGESTS}
        return None if faults(saved, names | listed.keys()) else read(saved)

    def write(self, name: str, write: Callable[[Path, Stage], None], outcome: Stage) -> None:
        """Keep a stage that is finished, and that no check has rejected."""
        if self.folder is None:
            return
        try:
            with replacing(self.folder / f"{name}-{self.fingerprint}", _FILES) as draft:
                write(draft, outcome)
        except Overtaken as error:  # by the same fit, which has the same numbers
            shutil.rmtree(error.kept)

    def discard(self) -> None:
        """Once the run is safe, remove its stages and those of attempts that came before it."""
        if self.folder is None:
            return
        with suppress(OSError):  # another fit may be using the folder
            for stage in self.folder.iterdir():
                named = _STAGE.fullmatch(stage.name)
                if named and (
                    named["fingerprint"] == self.fingerprint or stage.stat().st_mtime < self.began
                ):
                    remove_own(stage, _FILES)
            self.folder.rmdir()
