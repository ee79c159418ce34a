"""The public pure functions: what a gradient costs, alone and under `vmap`, on one core."""

import json
import timeit

from harness import Measurement, python

BATCH = 32


def measure() -> list[Measurement]:
    ms = json.loads(python(__file__, cores=[0]).output)
    return [
        Measurement("`history` of `ms`", ms["value"], "ms"),
        Measurement("Its gradient by every parameter, over that", ms["all"] / ms["value"], "times"),
        Measurement("By Rpeak, with the rest as constants", ms["rpeak"] / ms["value"], "times"),
        Measurement(
            f"Each of {BATCH} gradients by Rpeak under `vmap`, over one alone",
            ms["mapped"] / BATCH / ms["rpeak"],
            "times",
        ),
    ]


def _milliseconds() -> dict[str, float]:
    """The best of many calls of each, which take turns."""
    import jax
    import jax.numpy as jnp

    import kpfm_jax as kpfm
    from kpfm_jax.models.kpfm.parameters import Parameters

    model = kpfm.differentiable("ms")
    jax.config.update("jax_enable_x64", True)
    given = jax.device_put(model.parameters)

    def score(parameters: Parameters) -> jax.Array:
        return jnp.log(model.history(parameters).abundance).mean()

    by_rpeak = jax.grad(lambda rpeak: score(given._replace(rpeak=rpeak)))
    calls = {
        "value": (jax.jit(score), given),
        "all": (jax.jit(jax.grad(score)), given),
        "rpeak": (jax.jit(by_rpeak), given.rpeak),
        "mapped": (jax.jit(jax.vmap(by_rpeak)), jnp.stack([given.rpeak] * BATCH)),
    }
    rounds = [
        {
            name: 1000 * timeit.timeit(lambda f=f, x=x: jax.block_until_ready(f(x)), number=1)
            for name, (f, x) in calls.items()
        }
        for _ in range(100)
    ]
    return {name: min(each[name] for each in rounds) for name in calls}


if __name__ == "__main__":
    print(json.dumps(_milliseconds()))
