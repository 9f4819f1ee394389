"""Loading Sionna's two halves, each without the other, or saying in one line why not."""

import importlib
import importlib.metadata
import importlib.util
import sys
from types import ModuleType

from sionna_ris_bf.model.errors import SetupError


def llvm_cure() -> str:
    """The command that installs libLLVM on this system."""
    if sys.platform == "darwin":
        return (
            "brew install llvm && export DRJIT_LIBLLVM_PATH=$(brew --prefix llvm)/lib/libLLVM.dylib"
        )
    if sys.platform == "win32":
        return "winget install LLVM.LLVM"
    return "sudo apt-get install llvm (Fedora: sudo dnf install llvm-devel)"


def load_rt() -> ModuleType:
    """The module ``sionna.rt``."""
    try:
        return importlib.import_module("sionna.rt")
    except ImportError as error:
        if "LLVM" in str(error).upper():
            raise SetupError(
                f"The ray tracer needs libLLVM, which did not load. Install it with: {llvm_cure()}"
            ) from error
        raise SetupError(
            f"Sionna's ray tracer did not load ({error}). Install it with: pip install sionna-rt"
        ) from error


def load_phy() -> ModuleType:
    """The TensorFlow module ``sionna.phy``, also where the ray tracer cannot load."""
    try:
        version = importlib.metadata.version("sionna")
    except importlib.metadata.PackageNotFoundError:
        version = "none"
    if not version.startswith("1."):
        raise SetupError(
            f"This needs Sionna 1.x, the last on TensorFlow, but the installed one is {version}. "
            "In an environment of its own, run: pip install 'sionna>=1.2.2,<2'"
        )
    try:
        importlib.import_module("sionna")
    except ImportError:
        # sionna-rt ships its own sionna/__init__.py, which imports the tracer. If that one won
        # and the tracer is broken, the bare package still gives access to the PHY.
        spec = importlib.util.find_spec("sionna")
        if spec is None:
            raise
        sys.modules["sionna"] = importlib.util.module_from_spec(spec)
    return importlib.import_module("sionna.phy")
