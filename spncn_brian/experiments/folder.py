"""The folder of a run: choosing it, holding it, and knowing whether it may be resumed."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spncn_brian import migrations
from spncn_brian.errors import InputError, note
from spncn_brian.experiments.config import BUILT_IN, completed, differences, read_config, to_toml
from spncn_brian.experiments.experiment import Config
from spncn_brian.files import write_text

CONFIG, METRICS, MODEL, CHECKPOINTS = "config.toml", "metrics.json", "model.npz", "checkpoints"
_LOCK, _CHECKSUM = ".lock", "data.sha256"


class InUse(InputError):
    """Another process holds the folder."""


def changes(folder: Path, config: Config) -> list[str]:
    """How a config differs from that of the run in a folder."""
    return differences(completed(read_config(folder / CONFIG)), config)


def reads_own_data(config: Config) -> bool:
    """Whether a run's data are the user's, and so may change under it."""
    return config["data"].get("source", "digits") not in BUILT_IN


def default_folder(name: str, config: Config, resume: bool) -> Path:
    """``runs/NAME``, ``runs/NAME-2``, ...: the first new one, or the last that fits a resume."""
    earlier: list[Path] = []
    for number in itertools.count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        if folder.exists():
            earlier.insert(0, folder)
            continue
        started = [run for run in earlier if resume and (run / CONFIG).exists()]
        same = [run for run in started if not changes(run, config)]
        unfinished = [run for run in started if not (run / METRICS).exists()]
        if same or unfinished:
            return (same or unfinished)[0]
        try:
            folder.mkdir(parents=True)
            return folder
        except FileExistsError:  # another run was quicker
            continue
    raise AssertionError


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process."""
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


def begin(
    folder: Path, config: Config, checksum: str, resume: bool, reasons: Sequence[str] = ()
) -> None:
    """Start a run in a folder that is held, or check that it is the one to be resumed."""
    kept = folder / _CHECKSUM
    if resume and (folder / CONFIG).exists():
        migrations.upgrade_checkpoints(folder)
        found = changes(folder, config)
        # Settings that were chosen from the data change with them, so the data are the cause.
        is_same_source = reads_own_data(config) and not any(
            line.startswith(("data.", "experiment", "seed")) for line in found
        )
        if kept.exists() and kept.read_text() != checksum and (is_same_source or not found):
            raise InputError(
                f"Cannot resume {folder}: its data have changed"
                + (f", and so have its settings ({'; '.join(found)})" if found else "")
                + ", or an earlier release read them in another way; put them back, or choose "
                "another --out."
            )
        if found:
            raise InputError(
                f"Cannot resume {folder} with other settings: {'; '.join(found)}. "
                "Put them back, or choose another --out."
            )
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(
            f"{folder} is not empty, and is never overwritten; choose another --out, or add "
            "--resume to go on with its run."
        )
    else:
        write_text(folder / CONFIG, to_toml(config, reasons))
    for partial in folder.glob("**/.*.partial"):
        partial.unlink()
    if not (folder / METRICS).exists():
        (folder / CHECKPOINTS).mkdir(exist_ok=True)
        if not kept.exists():
            write_text(kept, checksum)
    elif not kept.exists() and reads_own_data(config):
        note(f"{folder} has no record of its data; if they have changed, choose another --out.")
