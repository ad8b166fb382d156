"""fear_cooperation in ecoepi and in its peers, on one core, each at its best."""

import importlib.util
import os
import tempfile

import numpy as np

from benchmarks import hand_loops
from benchmarks.hand_loops import PARAMETERS, START, STEPS, per_capita
from benchmarks.timing import DT, Entry, check_agreement, ours, race

PATHS, SIGMA = 1024, PARAMETERS[-1]


def numpy_arrays() -> Entry:
    def run() -> np.ndarray:
        generator, x = np.random.default_rng(1), np.tile(np.array(START)[:, None], 4 * PATHS)
        for _ in range(STEPS):
            u = generator.normal(0, SIGMA * DT**0.5, x.shape)
            x *= 1 + (np.array(per_capita(*x)) - SIGMA**2 / 2) * DT + u * (1 + u / 2)
        return x.T

    return run, 4 * PATHS * STEPS


def diffrax() -> Entry:
    """diffrax with Euler's scheme, which is its fastest, and noise that is drawn as it goes."""
    import diffrax as dfx
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    jnp = jax.numpy
    start = jnp.tile(jnp.array(START)[:, None], PATHS)
    terms = dfx.MultiTerm(
        dfx.ODETerm(lambda t, x, _: x * jnp.concatenate(per_capita(*x.reshape(3, -1)))),
        dfx.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(SIGMA * x),
            dfx.UnsafeBrownianPath((3 * PATHS,), jax.random.key(1)),
        ),
    )
    options = {"max_steps": None, "adjoint": dfx.ForwardMode()}
    solve = jax.jit(
        lambda x: dfx.diffeqsolve(terms, dfx.Euler(), 0, STEPS * DT, DT, x, **options).ys
    )
    return lambda: np.array(solve(start.ravel())).reshape(3, -1).T, PATHS * STEPS


def brian2() -> Entry:
    """Brian 2 as a standalone C++ program. Its Milstein is Stratonovich's, hence the sigma^2/2."""
    import brian2 as b

    b.set_device("cpp_standalone", build_on_run=False)
    b.defaultclock.dt = DT * b.second
    names = "r K1 K2 mu a beta delta p b c m sigma"
    rates = {
        "prey": "r/(1 + K1*y) - mu - a*prey - beta*sick/(1 + K2*y)",
        "sick": "beta*prey/(1 + K2*y) - delta - (p + b*y)*y",
        "y": "c*(p + b*y)*sick - m",
    }
    equations = "\n".join(
        f"d{x}/dt = {x}*({rate} - sigma**2/2)/second + sigma*{x}*xi_{x}*second**-0.5 : 1"
        for x, rate in rates.items()
    )
    values = dict(zip(names.split(), PARAMETERS, strict=True))
    group = b.NeuronGroup(PATHS, equations, method="milstein", namespace=values)
    group.prey, group.sick, group.y = START
    b.Network(group).run(STEPS * DT * b.second, namespace={})
    folder = tempfile.TemporaryDirectory()
    b.device.build(directory=folder.name, run=False)

    def run() -> np.ndarray:
        b.device.run(folder.name, with_output=False)
        return np.column_stack([getattr(group, x)[:] for x in rates])

    return run, PATHS * STEPS


def main() -> None:
    hand_loops.main()
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {min(cores)})  # JAX would take them all
    entries = {
        "ecoepi": ours("fear_cooperation", 2 * PATHS, STEPS),
        "numba, a loop for each path": hand_loops.entry(hand_loops.loop_per_path, paths=PATHS),
        "NumPy arrays": numpy_arrays(),
    }
    for peer in (diffrax, brian2):
        if importlib.util.find_spec(peer.__name__):
            entries[peer.__name__] = peer()
        else:
            print(f"{peer.__name__} is not installed, and is left out.")
    check_agreement(race(entries, "ecoepi", rounds=3), "ecoepi")
    if cores:
        os.sched_setaffinity(0, cores)
