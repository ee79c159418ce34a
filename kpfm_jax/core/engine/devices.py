"""Blocks of trials on the local devices: their size, their precision and their sharding."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import unknown
from kpfm_jax.core.runtime import (
    DEVICES,
    LESS_EFFORT,
    NO_MATRIX_LIBRARY,
    OLDER_EMITTERS,
    accepted,
    devices_of,
)

Tree = TypeVar("Tree")

# On a CPU, a block's arrays should stay in the cache. A GPU wants as many trials as it has threads.
# Twice as many in float32 gain nothing, and make `present` three times slower.
TRIALS_PER_DEVICE = {"cpu": 128, "gpu": 8192}
PADDING_WORTH_CUTTING = 256  # trials

# XLA otherwise leaves half of each AVX-512 register empty.
CPU_OPTIONS = OLDER_EMITTERS | NO_MATRIX_LIBRARY | {"xla_cpu_prefer_vector_width": 512}
if jax.__version_info__ < (0, 12):
    CPU_OPTIONS["xla_cpu_multi_thread_eigen"] = False
    # This finds that the predators' queues need no copies.
    CPU_OPTIONS["xla_cpu_copy_insertion_use_region_analysis"] = True


@dataclass(frozen=True)
class Devices:
    """All the local devices of one kind, working at one precision."""

    kind: str = "auto"
    precision: str = "float64"

    def __post_init__(self) -> None:
        if self.kind not in DEVICES:
            raise unknown("device", self.kind, DEVICES)

    @property
    def platform(self) -> str:
        """`cpu` or `gpu`."""
        return "cpu" if devices_of(self.kind)[0].platform == "cpu" else "gpu"

    @property
    def block(self) -> int:
        """How many trials run at once."""
        return TRIALS_PER_DEVICE[self.platform] * len(devices_of(self.kind))

    def expected_block(self, scheduler: str | None) -> int:
        """The block to size chunks by. A cluster's devices cannot be seen, so `kind` decides."""
        if scheduler is None:
            return self.block
        return TRIALS_PER_DEVICE["gpu" if self.kind == "gpu" else "cpu"]

    @property
    def threads(self) -> int | None:
        """Threads that feed the devices. One CPU device runs a block from each core at once."""
        return None if (self.platform, len(devices_of(self.kind))) == ("cpu", 1) else 1

    def blocks(self, trials: range) -> np.ndarray:
        """The trials' numbers [block, trial], carried on to fill the last block."""
        count = -(-len(trials) // self.block) * self.block
        numbers = trials.start + trials.step * np.arange(count)
        return numbers.astype(np.uint32).reshape(-1, self.block)

    def without_padding(self, tree: Tree, trials: int) -> Tree:
        """A block's results, cut on the devices to their first `trials` if that frees much memory.

        Each length of cut is compiled, which the few spare trials of a CPU's block would not repay.
        """
        if self.block - trials < PADDING_WORTH_CUTTING:
            return tree
        return jax.tree.map(lambda values: values[..., :trials], tree)

    def _mesh(self) -> Mesh:
        return Mesh(np.array(devices_of(self.kind)), ("trials",))

    def _layout(self, values: Array) -> PartitionSpec:
        """Arrays whose last axis is a whole block are shared out along it; others are copied."""
        shape = np.shape(values)
        sharded = shape[-1:] == (self.block,)
        return PartitionSpec(*[None] * (len(shape) - 1), "trials") if sharded else PartitionSpec()

    def put(self, tree: Tree) -> Tree:
        """Send arrays to the devices, with their floating-point numbers at our precision."""

        def converted(values: Array) -> np.ndarray:
            array = np.asarray(values)
            return array.astype(self.precision) if array.dtype.kind == "f" else array

        # An array that stands in several places, as in every cell of one plan, is sent once.
        leaves, shape = jax.tree.flatten(tree)
        arrays = {id(values): values for values in leaves}
        arrays, devices = jax.tree.map(converted, arrays), devices_of(self.kind)
        places = devices[0]
        if len(devices) > 1:
            places = jax.tree.map(lambda x: NamedSharding(self._mesh(), self._layout(x)), arrays)
        sent = jax.device_put(arrays, places)
        return jax.tree.unflatten(shape, [sent[id(values)] for values in leaves])

    @functools.cache  # noqa: B019  (there are only a few kinds and precisions)
    def compiled(
        self, function: Callable[..., Tree], is_cheap: bool = False
    ) -> Callable[..., Tree]:
        """`function(static, *arrays)` compiled, with each device running its own share of trials.

        Every array that it returns must end in the trials. One that `is_cheap` to run would not
        repay the compiler's full effort.
        """

        def sharded(static: Hashable, *arrays: PyTree) -> Tree:
            on_one = functools.partial(function, static)
            if len(devices_of(self.kind)) == 1:
                return on_one(*arrays)
            inward, outward = jax.tree.map(self._layout, (arrays, jax.eval_shape(on_one, *arrays)))
            return jax.shard_map(
                on_one, mesh=self._mesh(), in_specs=inward, out_specs=outward, check_vma=False
            )(*arrays)

        options = None
        if self.platform == "cpu":
            options = accepted(CPU_OPTIONS | LESS_EFFORT if is_cheap else CPU_OPTIONS)
        return jax.jit(sharded, static_argnums=0, compiler_options=options)
