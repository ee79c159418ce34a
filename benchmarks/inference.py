"""Fits, posteriors and the whole assessment, each as a whole process that compiles afresh."""

import json
import time

from harness import Measurement, kpfm, python, scratch


def default_nuts() -> None:
    """NumPyro's NUTS as it comes, on our public model: two chains, one on each core."""
    import numpy as np
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    import jax

    import kpfm_jax
    from kpfm_jax.inference.sample.convergence import mixing

    began = time.perf_counter()
    model = kpfm_jax.numpyro_model("joint")
    kernel = NUTS(model, init_strategy=init_to_value(values=model.start))
    sampler = MCMC(kernel, num_warmup=100, num_samples=100, num_chains=2, progress_bar=False)
    sampler.run(jax.random.key(0))
    sites = sampler.get_samples(group_by_chain=True)
    draws = np.concatenate([sites[name] for name in model.start], axis=-1)
    print(json.dumps(mixing(draws)["ess_bulk"].min() / (time.perf_counter() - began)))


def measure() -> list[Measurement]:
    """Time each job, and compare the sampler's effective draws a second with default NUTS."""
    import pandas as pd

    with scratch() as folder:
        seconds = kpfm("sample", "joint", "--out", folder).seconds
        ours = pd.read_csv(folder / "posterior_checks.csv")["min_ess_bulk"][0] / seconds
    plain = json.loads(python(__file__).output)
    return [
        Measurement("`kpfm condition`, four fits", kpfm("condition").seconds, "s", at_most=60),
        Measurement("`kpfm sample joint`", seconds, "s", at_most=120),
        Measurement("its smallest bulk ESS", ours, "a second"),
        Measurement("the same, over that of default NUTS", ours / plain, "times"),
        Measurement("`kpfm run --quick`", kpfm("run", "--quick").seconds, "s", at_most=60),
    ]


if __name__ == "__main__":
    default_nuts()
