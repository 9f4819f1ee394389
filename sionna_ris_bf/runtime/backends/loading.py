"""Loading Sionna's two halves, each without the other, or saying in one line why not."""

import importlib.metadata
import importlib.util
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from importlib import import_module
from types import ModuleType

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.notices import Notice, warn

# The releases of Sionna that the tests run on, as (major, minor).
_TESTED_SERIES = ((1, 2), (2, 2))
# From this release on, the tracer has another model of diffraction.
_NEW_TRACER = (2, 1)
# That release's Dr.Jit emits llvm.maximum, for which LLVMs older than this have no x86 code.
_OLDEST_LLVM_FOR_NEW_TRACER = 17


@cache
def installed_versions() -> dict[str, str]:
    """Those of Sionna's packages that are installed, and their versions."""
    versions = {}
    for name in ("sionna", "sionna-no-rt", "sionna-rt"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _series(version: str) -> tuple[int, ...]:
    """A version's major and minor number."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def runs_on() -> tuple[str, ...]:
    """The packages, other than TensorFlow, that the installed Sionna's PHY computes with."""
    if any(_series(version) >= (2,) for version in installed_versions().values()):
        return ("torch",)
    return ()


@cache
def _warn_if_untested() -> None:
    untested = []
    for name, version in installed_versions().items():
        if _series(version) not in _TESTED_SERIES:
            untested.append(f"{name} {version}")
    if untested:
        text = (
            f"sionna-ris-bf is tested with Sionna 1.2 and 2.2, not with {' and '.join(untested)}. "
            "Check the installation with: sionna-ris-bf doctor"
        )
        warn(Notice("untested-sionna", text))


def llvm_cure() -> str:
    """The command that installs, on this system, a libLLVM that serves both releases."""
    if sys.platform == "darwin":
        return (
            "brew install llvm && export DRJIT_LIBLLVM_PATH=$(brew --prefix llvm)/lib/libLLVM.dylib"
        )
    if sys.platform == "win32":
        return "winget install LLVM.LLVM"
    return "sudo apt-get install libllvm19 (Fedora: sudo dnf install llvm-devel)"


def _require_fitting_llvm(rt: ModuleType) -> None:
    """Refuse a libLLVM that would abort the process at the first trace."""
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    if not (on_x86 and rt.mi.variant().startswith("llvm")) or _series(rt.__version__) < _NEW_TRACER:
        return
    found = import_module("drjit").detail.llvm_version()[0]
    if found < _OLDEST_LLVM_FOR_NEW_TRACER:
        raise SetupError(
            f"The ray tracer needs libLLVM {_OLDEST_LLVM_FOR_NEW_TRACER} or newer, and would "
            f"abort with the {found} that it found. Install one with: {llvm_cure()}. If "
            "DRJIT_LIBLLVM_PATH is set, it must name that one"
        )


@cache
def load_rt() -> ModuleType:
    """The module ``sionna.rt``."""
    try:
        rt = import_module("sionna.rt")
    except ImportError as error:
        if "LLVM" in str(error).upper():
            raise SetupError(
                f"The ray tracer needs libLLVM, which did not load. Install it with: {llvm_cure()}"
            ) from error
        raise SetupError(
            f"Sionna's ray tracer did not load ({error}). Install it with: pip install sionna-rt"
        ) from error
    _require_fitting_llvm(rt)
    _warn_if_untested()
    return rt


@contextmanager
def quiet_tracer() -> Iterator[None]:
    """Within the block, Dr.Jit logs only errors.

    It logs with its lock held, and so hangs for good if another thread, such as Dask's profiler,
    frees one of its arrays just then. It warns whenever two processes compile the same kernel.
    """
    if importlib.util.find_spec("drjit") is None:
        yield
        return
    dr = import_module("drjit")
    level = dr.log_level()
    dr.set_log_level(dr.LogLevel.Error)
    try:
        yield
    finally:
        dr.set_log_level(level)


def slab_gets_wavenumber() -> bool:
    """Whether the tracer's diffraction may pass a wavenumber where walls want the wavelength."""
    return _series(load_rt().__version__) < _NEW_TRACER


def _triton_is_pending() -> bool:
    """Whether Triton is installed, but not imported yet."""
    return "triton" not in sys.modules and importlib.util.find_spec("triton") is not None


def before_tensorflow() -> None:
    """Load Triton, which PyTorch's CUDA build brings and imports, while that is still safe.

    After TensorFlow 2.20 its import is a segmentation fault.
    """
    if "tensorflow" not in sys.modules and _triton_is_pending():
        with suppress(ImportError):
            import_module("triton")


def _hide_triton_if_too_late() -> None:
    """Make Triton's import fail where it would crash; see `before_tensorflow`."""
    if runs_on() and "tensorflow" in sys.modules and _triton_is_pending():
        sys.modules["triton"] = None  # type: ignore[assignment]
        text = (
            "Triton would crash now that TensorFlow is loaded, so PyTorch goes without it, and "
            "torch.compile will not work on a GPU. Import sionna.phy before tensorflow."
        )
        warn(Notice("triton-hidden", text))


@cache
def load_phy() -> ModuleType:
    """The module ``sionna.phy``, also where the ray tracer cannot load."""
    before_tensorflow()
    _hide_triton_if_too_late()
    try:
        import_module("sionna")
    except ImportError:
        # sionna-rt ships its own sionna/__init__.py, which imports the tracer. If that one won
        # and the tracer is broken, the bare package still gives access to the PHY.
        spec = importlib.util.find_spec("sionna")
        if spec is not None:
            sys.modules["sionna"] = importlib.util.module_from_spec(spec)
    # Importing Sionna 2 reseeds PyTorch, which the caller may have seeded.
    torch = sys.modules.get("torch")
    keeping_seed = torch.random.fork_rng(devices=[]) if torch else nullcontext()
    try:
        with keeping_seed:
            phy = import_module("sionna.phy")
    except ImportError as error:
        raise SetupError(
            f"Sionna's PHY did not load ({str(error).strip().splitlines()[0]}). Install it with: "
            "pip install 'sionna>=1.2.2,<2', or for Sionna 2: pip install sionna"
        ) from error
    _warn_if_untested()
    return phy
