"""Finds the paper's data sets in ``SPNCN_DATA`` or the cache, or downloads and checks them."""

import gzip
import hashlib
import os
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from spncn_brian.data.folders import contents_of
from spncn_brian.errors import InputError
from spncn_brian.files import cache_folder

_TIMEOUT = 30
_RETRIES = 2


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unpacked_digest(path: Path) -> str:
    with gzip.open(path) as file:
        return hashlib.sha256(file.read(2**27)).hexdigest()


def packed_pictures(path: Path) -> list[tuple[str, bytes]]:
    """Return the class and the bytes of each PNG file in an archive, sorted by their names."""
    files = contents_of(path, ".png")
    return [(Path(name).parent.name, read()) for name, read in files.items()]


def _pictures_digest(path: Path) -> str:
    pictures = ((label, raw) for label, raw in packed_pictures(path) if raw)
    digests = sorted(hashlib.sha256(label.encode() + raw).digest() for label, raw in pictures)
    return hashlib.sha256(b"".join(digests)).hexdigest()


@dataclass(frozen=True)
class RemoteFiles:
    """The files of one data set, with their SHA-256 sums, and the addresses that serve them."""

    folder: str
    mirrors: tuple[str, ...]
    sums: dict[str, str]
    #: Computes a file's sum. An archive that mirrors may repack is summed by its contents.
    digest: Callable[[Path], str] = _file_digest

    def is_intact(self, path: Path, name: str) -> bool:
        """Return whether a file has the sum that is listed for ``name``."""
        try:
            return self.digest(path) == self.sums[name]
        except (OSError, EOFError, zlib.error, InputError):
            return False


_IDX_FILES = [
    f"{part}-{kind}-ubyte.gz"
    for part in ("train", "t10k")
    for kind in ("images-idx3", "labels-idx1")
]
_MNIST_SUMS = [
    "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
    "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
    "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
    "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6",
]
_FASHION_SUMS = [
    "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
    "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845",
    "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
    "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5",
]
_NOTMNIST_SUM = "a5fdad5e471f5d28e0460b4d8159c02a0d1c090a1b52d560770e8cf60c22205a"
_OCR_SUM = "535363d0b7bc34246b1f8731719540f526b6807b12dda5d430d011d160bc7882"
_CALTECH_SUM = "eb6735e8d84b1850fabc5590124aab1755e90c9fd28123585324398405e1e42a"

SOURCES = {
    "mnist": RemoteFiles(
        "mnist",
        (
            "https://storage.googleapis.com/cvdf-datasets/mnist/",
            "https://ossci-datasets.s3.amazonaws.com/mnist/",
        ),
        dict(zip(_IDX_FILES, _MNIST_SUMS, strict=True)),
    ),
    "fashion-mnist": RemoteFiles(
        "fashion-mnist",
        (
            "https://github.com/zalandoresearch/fashion-mnist/raw/master/data/fashion/",
            "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
        ),
        dict(zip(_IDX_FILES, _FASHION_SUMS, strict=True)),
    ),
    "notmnist": RemoteFiles(
        "notmnist",
        (
            "https://commondatastorage.googleapis.com/books1000/",
            "http://yaroslavvb.com/upload/notMNIST/",
        ),
        {"notMNIST_small.tar.gz": _NOTMNIST_SUM},
        _pictures_digest,
    ),
    "stanford-ocr": RemoteFiles(
        "stanford-ocr",
        ("http://ai.stanford.edu/~btaskar/ocr/",),
        {"letter.data.gz": _OCR_SUM},
        _unpacked_digest,
    ),
    "caltech101": RemoteFiles(
        "caltech101-silhouettes",
        ("https://people.cs.umass.edu/~marlin/data/",),
        {"caltech101_silhouettes_28_split1.mat": _CALTECH_SUM},
    ),
}


def _places(source: RemoteFiles, name: str) -> list[Path]:
    """List the paths at which a file may be. The cache comes last."""
    root = os.environ.get("SPNCN_DATA")
    own = [Path(root).expanduser() / source.folder / name] if root else []
    return [*own, cache_folder("data", create=False) / source.folder / name]


def location(dataset: str) -> Path | None:
    """Return the folder of a data set, or None if any of its files is missing."""
    source = SOURCES[dataset]
    found = [next(filter(Path.exists, _places(source, name)), None) for name in source.sums]
    return found[0].parent if found[0] and all(found) else None


def _cause(error: Exception) -> str:
    """Say in a few words why a download failed."""
    if (response := getattr(error, "response", None)) is not None:
        return f"answered {response.status_code}"
    if isinstance(error, OSError):  # requests' errors are among these, and have no errno.
        return f"could not be saved ({error.strerror})" if error.errno else "gave no whole answer"
    return str(error)


def _download(source: RemoteFiles, name: str, target: Path) -> Path:
    import pooch  # Only now, as importing it warns in a notebook that has no widgets.

    # Pooch's own check cannot look inside an archive.
    def checked_download(address: str, partial: str, _: object) -> None:
        download = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=_TIMEOUT)
        download(address, partial, None)
        if not source.is_intact(Path(partial), name):
            raise ValueError("sent a cut-off or wrong file")

    folder, failures = cache_folder(f"data/{source.folder}"), []
    with FileLock(folder / f"{name}.lock"):
        if source.is_intact(target, name):
            return target
        target.unlink(missing_ok=True)
        for mirror in source.mirrors:
            files = pooch.Pooch(folder, mirror, {name: None}, retry_if_failed=_RETRIES)
            try:
                return Path(files.fetch(name, downloader=checked_download))
            except (OSError, ValueError) as error:
                failures.append(f"{urlsplit(mirror).netloc} {_cause(error)}")
    raise InputError(
        f"Could not download {name}: {'; '.join(failures)}. Get it from {source.mirrors[0]}{name} "
        f"or elsewhere, and put it in {target.parent} or in $SPNCN_DATA/{source.folder}."
    )


def fetch(dataset: str) -> list[Path]:
    """Return the checked files of a data set, and download those that are missing."""
    source, paths = SOURCES[dataset], []
    for name in source.sums:
        *own, cached = _places(source, name)
        if own and own[0].exists():
            if not source.is_intact(own[0], name):
                raise InputError(
                    f"{own[0]} is cut off, or is another file (its checksum differs); replace it "
                    f"with {source.mirrors[0]}{name}, or read it as your own data with --data."
                )
            paths.append(own[0])
        elif source.is_intact(cached, name):
            paths.append(cached)
        else:
            paths.append(_download(source, name, cached))
    return paths
