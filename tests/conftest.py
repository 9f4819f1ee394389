import atexit
import gc
import os
import shutil
import tempfile

from hypothesis import HealthCheck, settings

from sionna_ris_bf.cli.compile_cache import is_reliable

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("SIONNA_RIS_BF_CACHE", "off")
os.environ.setdefault("MPLBACKEND", "Agg")
# Most of the time goes into compiling. So all processes of a run share their compiled code, and
# LLVM does not polish it.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
if "TF_XLA_FLAGS" not in os.environ and is_reliable():
    _compiled = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, _compiled, ignore_errors=True)
    os.environ["TF_XLA_FLAGS"] = f"--tf_xla_persistent_cache_directory='{_compiled}'"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Loading a scene collects the garbage, which need not search the imported modules again."""
    gc.freeze()
