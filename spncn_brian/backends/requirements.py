"""Checks what each back end needs of the machine, and names the remedy for what is missing."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from brian2.codegen.runtime.cython_rt import extension_manager

from spncn_brian.engine.compiler import NO_COMPILER, find_compiler, is_zig
from spncn_brian.errors import BackendError

# Each bridge works with one version of Brian2 only, so the two cannot share an environment.
_BRIDGES = {"genn": ("brian2genn", "2.5."), "cuda": ("brian2cuda", "2.10.")}


def version_of(package: str) -> str | None:
    """Return the installed version of a package, if there is one."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def has_gpu() -> bool:
    """Return whether NVIDIA's driver lists a GPU."""
    try:
        return "GPU" in subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    except OSError:
        return False


def _find_program(name: str, variable: str) -> str | None:
    """Find a program under the folder in an environment variable, or else on the search path."""
    folder = os.environ.get(variable)
    return shutil.which(name, path=str(Path(folder, "bin")) if folder else None)


def nvcc_path() -> str | None:
    """Return the CUDA compiler in ``CUDA_PATH``, or else the one on the search path."""
    return _find_program("nvcc", "CUDA_PATH")


def _compiler_problems(backend: str) -> list[str]:
    if backend == "numpy":
        return []
    if backend == "fast":
        return [] if find_compiler() else [NO_COMPILER]
    if sys.platform == "win32":
        # Brian2 finds Microsoft's compiler by itself. Our standalone projects need make and links.
        if backend == "cython":
            return []
        return ["It does not run on Windows; use fast, or work in WSL."]
    compiler = find_compiler()
    if compiler is None or is_zig(compiler[0]):
        return [
            "No C++ compiler that Brian2 can use was found; install g++ or clang++, or use fast."
        ]
    return []


def missing(backend: str) -> list[str]:
    """Return a sentence for each thing that keeps a back end from running here."""
    problems = []
    if backend in _BRIDGES:
        bridge, wanted = _BRIDGES[backend]
        brian = version_of("brian2") or ""
        python = "3.11" if backend == "genn" else "3.12 or later"
        remedy = f"run pip install '.[{backend}]' in a clone, in a new Python {python} environment."
        if not version_of(bridge):
            problems.append(f"{bridge} is not installed; {remedy}")
        elif not brian.startswith(wanted):
            problems.append(f"{bridge} needs Brian2 {wanted}x, and this is {brian}; {remedy}")
    problems += _compiler_problems(backend)
    if backend == "cython" and extension_manager.Cython is None:
        problems.append(
            f"Brian2 {version_of('brian2')} cannot import Cython {version_of('cython')}; "
            "upgrade Brian2, or run pip install 'cython<3.1'."
        )
    if (
        backend in ("cpp_standalone", "genn", "cuda")
        and sys.platform != "win32"
        and not shutil.which("make")
    ):
        problems.append("make was not found; install it.")
    if backend == "genn" and not _find_program("genn-buildmodel.sh", "GENN_PATH"):
        problems.append("GeNN was not found; install GeNN 4.9.0 and set GENN_PATH to its folder.")
    if backend == "cuda" and not nvcc_path():
        problems.append("nvcc was not found; install the CUDA toolkit, or set CUDA_PATH.")
    if backend == "cuda" and not has_gpu():
        problems.append("No NVIDIA GPU was found; check the driver with nvidia-smi, or use fast.")
    return problems


def require(backend: str) -> None:
    """Raise an error with the first thing that a back end lacks."""
    if problems := missing(backend):
        raise BackendError(f"The {backend} back end cannot run. {problems[0]}")
