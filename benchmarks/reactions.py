"""Exact reactions, against rebop's Gillespie algorithm with rates of mass action."""

from typing import Any

import numpy as np
import rebop

import ecoepi
from benchmarks.timing import DT, check_agreement, race
from ecoepi.solver.integrate import Stepper, integrate

PATHS, PEER_PATHS = 128, 32
# Each has its start, its end time, and its reactions as (reactants, products, rate constant).
# A path has some millions of events, so that rebop's cost of a call does not count.
CHAINS: dict[str, Any] = {
    "SIR": ({"S": 999_000, "I": 1000, "R": 0}, 250, [("SI", "II", 5e-7), ("I", "R", 0.2)]),
    "predator and prey": (
        {"X": 10_000, "Y": 10_000},
        10,
        [("X", "XX", 10.0), ("XY", "YY", 0.001), ("Y", "", 10.0)],
    ),
}


def compare(start: dict[str, int], t_end: float, reactions: list[tuple[str, str, float]]) -> None:
    peer, typed = rebop.Gillespie(), []
    for used, made, constant in reactions:
        peer.add_reaction(constant, list(used), list(made))
        typed.append(f"{' + '.join(used)} -> {' + '.join(made) or 0}; {constant}*{'*'.join(used)}")
    model = ecoepi.load_model({"species": start, "reactions": typed})

    def ours() -> np.ndarray:
        ensemble = ecoepi.simulate(model, paths=PATHS, t_end=t_end, invasion=False, keep_paths=0)
        return ensemble["final"].values

    def theirs() -> np.ndarray:
        runs = [peer.run(start, t_end, 1, rng=seed) for seed in range(PEER_PATHS)]
        return np.array([[run[name].values[-1] for name in start] for run in runs], float)

    # The two have one law, so a path has as many events on average in either.
    stepper, point = Stepper(model.dynamics, "log_milstein", DT, 0.5, 1), [[*start.values()]]
    paths = integrate(stepper, np.array(point, float), range(PATHS), [round(t_end / DT)])
    events = paths.reactions.mean()
    entries = {"rebop": (theirs, events * PEER_PATHS), "ecoepi": (ours, events * PATHS)}
    ends = race(entries, "rebop", unit="events")
    varies = ends["rebop"].std(axis=0) > 0
    check_agreement({name: states[:, varies] for name, states in ends.items()}, "rebop")


def main() -> None:
    for name, chain in CHAINS.items():
        print(name)
        compare(*chain)
