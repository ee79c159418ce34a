"""How the package uses the machine: precision, cores, devices and the compilation cache.

Nothing happens on import. Public functions are wrapped in `computation`, which sets up on first
use whatever the user has not set already.
"""

import contextvars
import functools
import hashlib
import logging
import os
import platform
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import jax
import platformdirs
from threadpoolctl import ThreadpoolController

from kpfm_jax.core.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Item = TypeVar("Item")

# Lets XLA compile a scan over small arrays as one loop. It is the default from jaxlib 0.12.
_LOOP_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
# They give as fast a loop, and compile it sooner.
OLDER_EMITTERS: dict[str, int | str] = {}
# A scan that calls one cannot be compiled as one loop.
NO_MATRIX_LIBRARY: dict[str, int | str] = {}
if jax.__version_info__ < (0, 12):
    OLDER_EMITTERS["xla_cpu_use_fusion_emitters"] = False
    NO_MATRIX_LIBRARY["xla_cpu_experimental_ynn_fusion_type"] = ""
LESS_EFFORT = OLDER_EMITTERS | {"xla_backend_optimization_level": 1}
LEAST_EFFORT = OLDER_EMITTERS | {"xla_backend_optimization_level": 0}

_in_a_gradient = contextvars.ContextVar("in_a_gradient", default=False)
_log = logging.getLogger("kpfm_jax")


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _prepare_process() -> ThreadpoolController:
    _loops_are_whole()
    cache = os.environ.get("KPFM_CACHE", platformdirs.user_cache_dir("kpfm-jax"))
    if cache.lower() not in ("off", "") and jax.config.values["jax_compilation_cache_dir"] is None:
        folder = Path(cache) / _machine_name()
        # Without a writable folder we only compile more often.
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and _is_our_own(folder):
                _drop_cut_entries(folder)
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    import scipy.linalg  # noqa: F401  (loads the BLAS whose threads are limited below)

    return ThreadpoolController()


@contextmanager
def environment_variable(name: str, value: str) -> Iterator[None]:
    """Set a variable for the block alone."""
    before = {name: os.environ[name]} if name in os.environ else {}
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update(before)


@functools.cache
def _loops_are_whole() -> bool:
    """XLA reads XLA_FLAGS once. We have it do so now, and then put the variable back."""
    from jax.extend.backend import get_compile_options

    if jax.__version_info__ >= (0, 12):
        return True
    own = os.environ.get("XLA_FLAGS", "")
    # XLA reads only one list of extra options, so ours joins any that the user has.
    extra = "--xla_backend_extra_options="
    flags = own.replace(extra, f"{_LOOP_FLAG},") if extra in own else f"{own} {_LOOP_FLAG}".strip()
    with environment_variable("XLA_FLAGS", flags):
        in_force = b"small_while_loop" in get_compile_options(1, 1).SerializeAsString()
    if not in_force:
        _log.warning(
            "JAX was in use before kpfm-jax, so projections will take about twice as long. "
            "To avoid that, use JAX 0.12, or set XLA_FLAGS=%s before starting Python.",
            _LOOP_FLAG,
        )
    return in_force


def as_one_loop(scan: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a scan of plain arithmetic to be compiled whole, under `jit_gradient`."""
    if not _in_a_gradient.get() or _loops_are_whole() or jax.default_backend() != "cpu":
        return scan
    from jax.experimental.scheduling_groups import xla_metadata_call

    return xla_metadata_call(scan, xla_cpu_small_call="true", inlineable="false")


def _is_our_own(folder: Path) -> bool:
    """Whoever can write to the cache can make us run their code."""
    if not hasattr(os, "getuid"):
        return True
    if folder.stat().st_uid == os.getuid() and folder.parent.stat().st_uid in (0, os.getuid()):
        return True
    _log.warning("%s belongs to another user, so it is not used. Set KPFM_CACHE.", folder.parent)
    return False


def _drop_cut_entries(folder: Path) -> None:
    """JAX never replaces an entry that a kill or a full disk cut short, and warns of it forever.

    Such a write stops at the end of a disk block, where almost no whole entry does.
    """
    for entry in folder.glob("*-cache"):
        with suppress(OSError):
            if entry.stat().st_size % 4096 == 0:
                entry.unlink()


def _machine_name() -> str:
    """Differs between CPUs that cannot run each other's compiled code."""
    features = platform.processor()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"jaxlib-{version('jaxlib')}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


@contextmanager
def _our_numbers() -> Iterator[None]:
    """Float64, and the generator under which more trials leave the first ones unchanged.

    JAX keeps these for each thread.
    """
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.default_prng_impl("threefry2x32"),
    ):
        yield


def computation(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` in float64, and leave the caller's precision as it was."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        # Our matrices are small: BLAS threads would only spin on cores that have other work.
        blas = _prepare_process().limit(limits=1, user_api="blas")
        with blas, _our_numbers(), warnings.catch_warnings():
            # SciPy hides this warning itself, but in a way that threads undo for each other.
            warnings.filterwarnings("ignore", ".*line search", RuntimeWarning)
            return function(*args, **kwargs)

    return wrapped


def jit_one_run(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` for a single run of the model, to be called from outside any other compiled code.

    Its arrays are too small to repay the compiler's full effort, which takes nearly twice as long.
    """
    return jax.jit(function, compiler_options=LESS_EFFORT, **options)


def jit_seldom(function: Callable[..., Any], **options: Any) -> Any:
    """`jit_one_run` for what runs too seldom to repay any effort. It compiles much sooner."""
    return jax.jit(function, compiler_options=LEAST_EFFORT, **options)


def jit_gradient(function: Callable[..., Any], **options: Any) -> Any:
    """`jit_one_run` for a gradient, which stays fast even if JAX ran too early for the flag."""

    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        token = _in_a_gradient.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            _in_a_gradient.reset(token)

    return jax.jit(traced, compiler_options=LESS_EFFORT | NO_MATRIX_LIBRARY, **options)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Generator[Result, None, None]:
    """`map` on every core, in order. Compiled code releases Python's lock, so threads suffice."""

    def in_float64(item: Item) -> Result:
        with _our_numbers():
            return function(item)

    pool = ThreadPoolExecutor(threads or usable_cores())
    try:
        futures = deque(pool.submit(contextvars.copy_context().run, in_float64, i) for i in items)
        while futures:
            # On Windows, Ctrl-C cannot interrupt a wait that has no time limit.
            if wait([futures[0]], timeout=0.2).done:
                yield futures.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(first: Callable[[], Result], second: Callable[[], Item]) -> tuple[Result, Item]:
    """The results of two jobs that each use one core, run at once."""
    return cast(tuple[Result, Item], tuple(in_threads(lambda job: job(), (first, second))))


def devices_of(kind: str) -> list[jax.Device]:
    """All local devices of a kind: `cpu`, `gpu`, or `auto` for the best there is."""
    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU here. Install the `cuda` extra on a machine that has one, "
            "or use --device cpu."
        ) from None
