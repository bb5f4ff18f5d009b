"""Chooses and locks the folder of a run, and checks whether the run may be resumed."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from spncn_brian import migrations
from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike, atomic, write_text
from spncn_brian.studies.config import (
    Config,
    completed,
    differences,
    read_config,
    study_name,
    to_toml,
)
from spncn_brian.studies.settings import BUILT_IN

CONFIG, METRICS, MODEL, CHECKPOINTS = "config.toml", "metrics.json", "model.npz", "checkpoints"
_LOCK, _CHECKSUM, _CODE = ".lock", "data.sha256", "study.py"


class InUse(InputError):
    """Another process has locked the folder."""


def changed_settings(folder: Path, config: Config) -> list[str]:
    """Describe how a config differs from that of the run in a folder."""
    stored, study = read_config(folder / CONFIG), config["experiment"]
    before, now = study_name(stored), Path(study).name
    if before != now:
        return [f"experiment was {before} and is {now}"]
    copy = folder / _CODE
    if isinstance(study, Path) and copy.exists() and copy.read_bytes() != study.read_bytes():
        return [f"{now} differs from its copy {copy} (delete that, if no result depends on this)"]
    return differences(completed(stored | {"experiment": study}), config)


def _has_own_source(config: Config) -> bool:
    data = config.get("data")
    return isinstance(data, dict) and data.get("source", "digits") not in BUILT_IN


def reads_own_data(config: Config) -> bool:
    """Return whether a run may read the user's own data, which can change between runs."""
    return isinstance(config["experiment"], Path) or _has_own_source(config)


def _default_folder(name: str, config: Config, resume: bool) -> Path:
    """Make the first free one of ``runs/NAME``, ``runs/NAME-2``, ..., or find the run to resume.

    That is the latest run with the same settings, or else the latest unfinished one.
    """
    started: list[Path] = []
    for number in itertools.count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        if folder.exists():
            if resume and (folder / CONFIG).exists():
                started.append(folder)
            continue
        same = [run for run in started if not changed_settings(run, config)]
        unfinished = [run for run in started if not (run / METRICS).exists()]
        if same or unfinished:
            return (same or unfinished)[-1]
        with suppress(FileExistsError):  # Another run may be quicker.
            folder.mkdir(parents=True)
            break
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder, and lock it against other runs. The lock ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, timeout=0)
        lock.acquire()
    except Timeout:
        raise InUse(
            f"Another run is writing to {folder}; wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}); choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def opened(out: PathLike | None, name: str, config: Config, resume: bool) -> Iterator[Path]:
    """Lock a run's folder. Remove it if a new run is refused before it has saved anything."""
    folder = Path("runs") if out is None else Path(out).expanduser()
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    if out is None:
        folder = _default_folder(name, config, resume)
        made.insert(0, folder)
    is_new = False
    try:
        with locked(folder):
            is_new = not _has_files(folder)
            yield folder
    except InputError:
        with suppress(OSError):
            if is_new and not (folder / MODEL).exists():
                (folder / CHECKPOINTS).rmdir()  # This fails if anything was saved.
                for file in (CONFIG, _CHECKSUM, _CODE, _LOCK):
                    (folder / file).unlink(missing_ok=True)
                for path in made:
                    path.rmdir()
        raise


def _has_files(folder: Path) -> bool:
    return any(not path.name.startswith(".") for path in folder.iterdir())


def check_data(folder: Path, checksum: str, changes: Sequence[str] = ()) -> None:
    """Record the checksum of a run's data, or refuse data other than those that it began with."""
    record = folder / _CHECKSUM
    if not record.exists():
        write_text(record, checksum)
    elif record.read_text() != checksum:
        settings = f", and so have its settings ({'; '.join(changes)})" if changes else ""
        raise InputError(
            f"Cannot resume {folder}: its data have changed{settings}, or an earlier release read "
            "them in another way; put them back, or choose another --out."
        )


def _check_resume(folder: Path, config: Config, checksum: Callable[[], str]) -> None:
    """Refuse to resume with other settings, or to return a finished result for other data."""
    migrations.upgrade_checkpoints(folder)
    changes, is_finished = changed_settings(folder, config), (folder / METRICS).exists()
    if not (folder / _CHECKSUM).exists():
        if is_finished and not changes and _has_own_source(config):
            note(f"{folder} has no record of its data; if they have changed, choose another --out.")
    elif changes:
        # Settings that were chosen from the data change with them, so the data are the cause.
        has_other_source = any(line.startswith(("data.", "experiment", "seed")) for line in changes)
        if _has_own_source(config) and not has_other_source:
            check_data(folder, checksum(), changes)
    elif is_finished and reads_own_data(config):
        check_data(folder, checksum())
    if changes:
        raise InputError(
            f"Cannot resume {folder} with other settings: {'; '.join(changes)}. "
            "Put them back, or choose another --out."
        )


def begin(
    folder: Path, config: Config, resume: bool, checksum: Callable[[], str], reasons: Sequence[str]
) -> None:
    """Start a run in a locked folder, or check that the folder's run can be resumed."""
    if resume and (folder / CONFIG).exists():
        _check_resume(folder, config, checksum)
    elif _has_files(folder):
        raise InputError(
            f"{folder} is not empty, and is never overwritten; choose another --out, or add "
            "--resume to go on with its run."
        )
    else:
        write_text(folder / CONFIG, to_toml(config, reasons))
    study = config["experiment"]
    if isinstance(study, Path) and not (folder / _CODE).exists():
        with atomic(folder / _CODE) as file:
            file.write(study.read_bytes())
    for partial in folder.glob("**/.*.partial"):
        partial.unlink()
    if not (folder / METRICS).exists():
        (folder / CHECKPOINTS).mkdir(exist_ok=True)
