"""The cuda back end, through brian2cuda."""

from importlib import metadata
from pathlib import Path

from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from spncn_brian.backends import requirements
from spncn_brian.backends.brian.project import Project
from spncn_brian.backends.brian.standalone import StandaloneEngine

_BACKEND = "devices.cuda_standalone.cuda_backend"


def _wheel_curand() -> Path | None:
    """Return the cuRAND library of the nvidia-curand wheel, which not every toolkit comes with."""
    files = metadata.files("nvidia-curand") if requirements.version_of("nvidia-curand") else None
    found = (file.locate() for file in files or () if file.name.startswith("libcurand.so"))
    return next((Path(str(path)) for path in found), None)


class CudaEngine(StandaloneEngine):
    """The network of ``cpp_standalone``, with the work between samples on the GPU too."""

    name = "cuda"

    def _device(self) -> CPPStandaloneDevice:
        from brian2cuda.device import CUDAStandaloneDevice

        return CUDAStandaloneDevice()

    def _preferences(self) -> dict[str, object]:
        # brian2cuda asks for C++11, which CUDA 13's own headers no longer compile with.
        preferences: dict[str, object] = {
            f"{_BACKEND}.extra_compile_args_nvcc": ["-w", "-std=c++17"],
            "codegen.cpp.extra_compile_args": ["-w", "-O2"],
        }
        if not requirements.has_gpu():  # The project can still be compiled and linked.
            preferences |= {
                f"{_BACKEND}.detect_gpus": False,
                f"{_BACKEND}.gpu_id": 0,
                f"{_BACKEND}.compute_capability": 7.5,
            }
        return preferences

    def _compile(self, device: CPPStandaloneDevice, project: Project, compile_it: bool) -> None:
        toolkit = Path(requirements.nvcc_path() or "").resolve().parent.parent
        if (curand := _wheel_curand()) and not any(toolkit.glob("lib*/libcurand.so")):
            # The wheel lacks the plain name that -lcurand looks for. Links keep paths simple.
            (project.folder / "curand").mkdir()
            for name in ("libcurand.so", curand.name):
                (project.folder / "curand" / name).symlink_to(curand)
            for header in curand.parent.parent.glob("include/curand*.h"):
                (project.folder / "curand" / header.name).symlink_to(header)
            device.include_dirs.append("curand")
            device.extra_link_args += ["-Lcurand", "-Xlinker -rpath=curand"]
        super()._compile(device, project, compile_it)
