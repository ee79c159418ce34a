"""How the package uses the machine: precision, cores, devices and the compilation cache.

Nothing happens on import. Public functions are wrapped in `computation`, which sets up on first
use whatever the user has not set already.
"""

import contextvars
import functools
import glob
import hashlib
import logging
import os
import platform
import re
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import jax
import platformdirs
from threadpoolctl import ThreadpoolController

from kpfm_jax.core.errors import InputError, unknown

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Item = TypeVar("Item")
CompilerOptions = dict[str, int | str]

DEVICES = ("auto", "cpu", "gpu")

# Lets XLA compile a scan over small arrays as one loop. It is the default from jaxlib 0.12.
_LOOP_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
# They give as fast a loop, and compile it sooner.
OLDER_EMITTERS: CompilerOptions = {}
# A scan that calls one cannot be compiled as one loop.
NO_MATRIX_LIBRARY: CompilerOptions = {}
if jax.__version_info__ < (0, 12):
    OLDER_EMITTERS["xla_cpu_use_fusion_emitters"] = False
    NO_MATRIX_LIBRARY["xla_cpu_experimental_ynn_fusion_type"] = ""
LESS_EFFORT = OLDER_EMITTERS | {"xla_backend_optimization_level": 1}
LEAST_EFFORT = OLDER_EMITTERS | {"xla_backend_optimization_level": 0}

# What JAX warns of an entry that a kill, a full disk or a copy cut short.
_BAD_CACHE_ENTRY = r"Error (?:reading|writing) persistent compilation cache entry for '(.+?)'"

_device = contextvars.ContextVar("device", default="auto")
_in_a_gradient = contextvars.ContextVar("in_a_gradient", default=False)
_log = logging.getLogger("kpfm_jax")


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cache_folder() -> Path | None:
    cache = os.environ.get("KPFM_CACHE", platformdirs.user_cache_dir("kpfm-jax"))
    return None if cache.lower() in ("off", "") else Path(cache) / _machine_name()


@functools.cache
def _prepare_process() -> ThreadpoolController:
    _loops_are_whole()
    folder = _cache_folder()
    if folder and jax.config.values["jax_compilation_cache_dir"] is None:
        # Without a writable folder we only compile more often.
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and _is_our_own(folder):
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
    if not _in_a_gradient.get() or _loops_are_whole() or devices_of("auto")[0].platform != "cpu":
        return scan
    from jax.experimental.scheduling_groups import xla_metadata_call

    marked = xla_metadata_call(scan, xla_cpu_small_call="true", inlineable="false")

    def unless_empty(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        # XLA aborts the process if a marked call is given an empty array, as with no boundaries.
        is_safe = all(array.size for array in jax.tree.leaves((args, kwargs)))
        return (marked if is_safe else scan)(*args, **kwargs)

    return unless_empty


def _is_our_own(folder: Path) -> bool:
    """Whoever can write to the cache can make us run their code."""
    if not hasattr(os, "getuid"):
        return True
    if folder.stat().st_uid == os.getuid() and folder.parent.stat().st_uid in (0, os.getuid()):
        return True
    _log.warning("%s belongs to another user, so it is not used. Set KPFM_CACHE.", folder.parent)
    return False


def _mend_cache_in_place_of_warning() -> None:
    """JAX never replaces a damaged entry of its cache, and warns of it in every run.

    It warns before it compiles, so an entry that is removed then is written afresh. The warning
    names only the function, so all of that function's entries go.
    """
    folder, show = _cache_folder(), warnings.showwarning
    if folder is None or str(folder) != jax.config.values["jax_compilation_cache_dir"]:
        return

    def mend_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if found := re.match(_BAD_CACHE_ENTRY, str(message)):
            with suppress(OSError):
                for entry in folder.glob(f"{glob.escape(found[1])}-*-cache"):
                    entry.unlink(missing_ok=True)
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _BAD_CACHE_ENTRY)
    warnings.showwarning = mend_or_show


@functools.cache
def _machine_name() -> str:
    """Differs between CPUs that cannot run each other's compiled code."""
    features = platform.processor()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"jaxlib-{version('jaxlib')}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


@contextmanager
def _our_numbers() -> Iterator[None]:
    """Float64, the device, and the generator under which more trials leave the first unchanged.

    JAX keeps these for each thread.
    """
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.default_prng_impl("threefry2x32"),
        jax.default_device("cpu") if asked_device() == "cpu" else nullcontext(),
    ):
        yield


def require_float64() -> None:
    """For functions that run under the caller's own settings: refuse single precision."""
    if not jax.config.values["jax_enable_x64"]:
        raise InputError(
            'The model needs float64. Call jax.config.update("jax_enable_x64", True), or '
            "numpyro.enable_x64(), before you make any array."
        )


def computation(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` in float64, and leave the caller's precision as it was."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        # Our matrices are small: BLAS threads would only spin on cores that have other work.
        blas = _prepare_process().limit(limits=1, user_api="blas")
        with blas, _our_numbers(), warnings.catch_warnings():
            # SciPy hides this warning itself, but in a way that threads undo for each other.
            warnings.filterwarnings("ignore", ".*line search", RuntimeWarning)
            _mend_cache_in_place_of_warning()
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def on_device(kind: str, is_remote: bool = False) -> Iterator[None]:
    """Have any `computation` in the block use this kind of device.

    JAX takes a GPU if it finds one, so `gpu` only makes sure of that, unless the work `is_remote`.
    """
    if kind not in DEVICES:
        raise unknown("device", kind, DEVICES)
    if kind == "gpu" and not is_remote:
        _prepare_process()
        devices_of(kind)
    token = _device.set(asked_device() if kind == "auto" else kind)
    try:
        yield
    finally:
        _device.reset(token)


def asked_device() -> str:
    """The kind of device that `on_device` was given."""
    return _device.get()


def accepted(options: CompilerOptions) -> CompilerOptions:
    """Those of the options that this JAX knows. Its releases drop some, and then refuse them."""
    if _compiles_with(*options.items()):
        return options
    return {name: value for name, value in options.items() if _compiles_with((name, value))}


@functools.cache
def _compiles_with(*options: tuple[str, int | str]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _jit(function: Callable[..., Any], compiler_options: CompilerOptions, **options: Any) -> Any:
    """`jax.jit`, put off until its first use: trying the options on import would start JAX."""

    @functools.cache
    def jitted() -> Any:
        return jax.jit(function, compiler_options=accepted(compiler_options), **options)

    @functools.wraps(function)
    def compiled(*args: Any, **kwargs: Any) -> Any:
        return jitted()(*args, **kwargs)

    vars(compiled)["lower"] = lambda *args, **kwargs: jitted().lower(*args, **kwargs)
    return compiled


def jit_one_run(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` for a single run of the model, to be called from outside any other compiled code.

    Its arrays are too small to repay the compiler's full effort, which takes nearly twice as long.
    """
    return _jit(function, LESS_EFFORT, **options)


def jit_seldom(function: Callable[..., Any], **options: Any) -> Any:
    """`jit_one_run` for what runs too seldom to repay any effort. It compiles much sooner."""
    return _jit(function, LEAST_EFFORT, **options)


def jit_gradient(function: Callable[..., Any], **options: Any) -> Any:
    """`jit_one_run` for a gradient, which stays fast even if JAX ran too early for the flag."""

    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        token = _in_a_gradient.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            _in_a_gradient.reset(token)

    return _jit(traced, LESS_EFFORT | NO_MATRIX_LIBRARY, **options)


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
    if kind == "auto" and asked_device() == "cpu":
        kind = "cpu"
    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU here. Install the `cuda` extra on a machine that has one, "
            "or use --device cpu."
        ) from None
