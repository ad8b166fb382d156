"""Random models with zero, jumps, pulses, regimes, delays and switches, and a plain solver of them.

The solver takes small steps with NumPy and its own random numbers. A model that is not random is
compared path by path, and any other by its means.
"""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np
from solver.reference.generator import SEASONS, SPELLED_OUT, Generated

CERTAIN = ("pulse", "delay", "switch", "drain")
RANDOM = ("jump", "regimes", "demographic_noise")
LAWS = {
    "uniform(-0.6, 0.5)": lambda r, n: r.uniform(-0.6, 0.5, n),
    "normal(-0.1, 0.1)": lambda r, n: r.normal(-0.1, 0.1, n),
    "exponential(0.2)": lambda r, n: r.exponential(0.2, n),
    "choice(-1, 1, 0.4, 3, -0.3, 2)": lambda r, n: r.choice(
        [-1, 0.4, -0.3], n, p=[1 / 6, 0.5, 1 / 3]
    ),
}


@dataclass
class WithProcesses(Generated):
    """A generated model with processes added. With an even seed, its paths are deterministic.

    Nothing in it is stiff, as the plain solver could not follow that.
    """

    jumps: dict = field(default_factory=dict)  # as in a model file, but with their effects
    regimes: dict = field(default_factory=dict)
    switch_times: list = field(default_factory=list)

    def __post_init__(self):
        super().__post_init__()
        r, self.is_random = self.random, self.seed % 2 == 1
        first = (RANDOM if self.is_random else CERTAIN)[self.seed // 2 % (4 - self.is_random)]
        self.kinds = [first, *r.sample(CERTAIN + RANDOM * self.is_random, r.randint(0, 2))]
        self.parameters["sigma"] = 0.3 * self.is_random
        for kind in self.kinds:
            u = r.choice(self.species)
            getattr(self, "add_" + kind)(u, self.other(u))

    def rate(self):
        size = self.number(0.2, 1.5)
        return size if self.random.random() < 0.7 else f"{size}*{self.fill(SEASONS)}"

    def add_exchange(self, u, w):
        self.add_transfer(u, w)

    def add_environment(self, u):
        self.drift["v"] = [f"{self.number(-0.5, 0.5)} - v"]
        self.drift[u].append(f"{u}*v/sqrt(1 + v^2)")
        self.noise[f"dB{len(self.noise) + 1}"] = {"v": "sigma"}

    def add_pulse(self, u, w):
        share = self.random.choice([self.number(0.1, 0.9), "1"])
        moved = {u: f"-{share}*{u}"} | ({w: f"{share}*{u}"} if w != u else {})
        effects = self.random.choice([moved, moved, {u: "0.4"}, {u: f"-min(0.3, {u})"}])
        timing = {"every": self.number(0.2, 1.1, 4), "first": self.number(0.05, 1, 4)}
        self.jumps[f"dP{len(self.jumps)}"] = timing, effects

    def add_delay(self, u, w):
        lag = self.random.choice([self.number(0.1, 1.5, 3), self.number(0, 0.009, 4)])
        late = f"{w}(t - {lag})"
        forms = [f"{late}/(1 + {late})", f"-{u}*{late}", f"{u}(t - {lag})*exp(-{late})"]
        self.drift[u].append(f"{self.rate()}*({self.random.choice(forms)})")

    def add_switch(self, u, w):
        when, period = (round(self.random.uniform(0.3, 1.3), 4) for _ in range(2))
        self.switch_times += [when, *(k * period / 2 for k in range(30))]
        forms = [
            f"step(t - {when})",
            f"step(mod(t, {period}) - {period / 2})",
            f"mod(t, {period})",
            f"(1 + sign(sin(2*pi*t/{period})))",
            f"floor(t/{period})/3",
            f"step({w} - 0.2)*step({when} - t)" if w != u else "1",
        ]
        self.drift[u].append(f"{self.random.choice(['-' + u, '0.5'])}*{self.random.choice(forms)}")

    def add_drain(self, u, w):
        # A state of its own, since holding a member of a total at 0 would break that total.
        self.species.append(name := f"y{len(self.species)}")
        self.written_units[name] = 1.0
        loss = self.random.choice(["1", f"sqrt({name})"])
        others, self.drift = self.drift, {name: self.drift.get(name, []) for name in self.species}
        self.drift |= others | {name: [f"{name}*{u}/(1 + {u})", f"-{self.number(1.3, 2)}*{loss}"]}

    def add_jump(self, u, w):
        r, mark = self.random, f"m{len(self.jumps)}"
        rate = r.choice([self.rate(), f"2*{self.response(w, bounded=True)}", "8"])
        effects = r.choice(
            [
                {u: f"{mark}*{u}", w: f"{mark}*{w}"},
                {u: f"{mark}*{u}/(1 + {w})"},
                {u: f"-{u}*{mark}^2/(1 + {mark}^2)", w: f"{u}*{mark}^2/(1 + {mark}^2)"},
                {u: f"{u}*(exp({mark}*{w}/(1 + {w})) - 1)"},
            ]
        )
        entry = {"rate": rate, "marks": {mark: r.choice(list(LAWS))}}
        compensated = r.random() < 0.5 and all(effect.count(k) for k, effect in effects.items())
        self.jumps[f"dN{len(self.jumps)}"] = entry | {"compensated": compensated}, effects

    def add_regimes(self, u, w):
        r, count = self.random, self.random.randint(2, 4)
        rates = np.array([[r.choice([0, 0.5, 1, 4]) for _ in range(count)] for _ in range(count)])
        rates -= np.diag(rates.sum(axis=1))
        values = {"g": [r.uniform(-1, 1) for _ in rates], "s": [r.uniform(0, 0.6) for _ in rates]}
        self.regimes = {"generator": rates.tolist(), "start": r.randint(1, count), "values": values}
        self.drift[u].append(f"g*{u}")
        self.noise[f"dB{len(self.noise) + 1}"] = {w: f"s*{w}"}

    def add_demographic_noise(self, u, w):
        forms = [f"sqrt({u})", f"sqrt({u}*(1 + {w}/(1 + {w})))", f"{u}^0.7"]
        self.noise[f"dB{len(self.noise) + 1}"] = {u: f"0.8*{self.random.choice(forms)}"}

    def sections(self):
        sections = super().sections()
        for name, (_, effects) in self.jumps.items():
            for u, effect in effects.items():
                unit = f"(unit_{u}*{self.written_units[u]!r})"
                sections["equations"]["d" + u.upper()] += f" + {unit}*({effect})*{name}"
        jumps = {name: dict(entry) for name, (entry, _) in self.jumps.items()}
        for entry in (entry for entry in jumps.values() if "rate" in entry):
            for pattern, formula in SPELLED_OUT.items():
                entry["rate"] = re.sub(pattern, formula, entry["rate"])
        return sections | {"jumps": jumps} | ({"regimes": self.regimes} if self.regimes else {})


NAMES = ("exp", "log1p", "sqrt", "sin", "cos", "sign", "floor", "mod", "pi")
FUNCTIONS = {name: getattr(np, name) for name in NAMES}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "step": lambda u: 1.0 * (u >= 0)}
FUNCTIONS |= {"rise": lambda u: -np.expm1(-u), "share": lambda u, w: u / np.maximum(u + w, 1e-300)}


class PlainSolver:
    """Heun's rule for the drift and Euler's for the noise. A species below 0 is put at 0."""

    def __init__(self, generated, start, paths):
        self.model, self.paths, self.random = (
            generated,
            paths,
            np.random.default_rng(generated.seed),
        )
        self.x = np.repeat(start[:, None], paths, axis=1)
        self.regime = np.full(paths, generated.regimes.get("start", 1) - 1)
        self.times, self.past, self.compiled = [0.0], [self.x], {}

    def earlier(self, j, t):
        after = min(int(np.searchsorted(self.times, t, "right")), len(self.times) - 1)
        if t <= 0 or t >= self.times[after]:
            return self.past[0 if t <= 0 else after][j]
        weight = (t - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return self.past[after - 1][j] * (1 - weight) + self.past[after][j] * weight

    def value(self, text, t=0.0, x=None, **marks):
        states = self.model.states
        if text not in self.compiled:
            pattern = rf"\b({'|'.join(states)})\(t - "
            code = re.sub(pattern, lambda m: f"earlier({states.index(m[1])}, t - ", text)
            self.compiled[text] = compile(code.replace("^", "**"), "term", "eval")
        scope = FUNCTIONS | self.model.parameters | marks | {"t": t, "earlier": self.earlier}
        scope |= dict(zip(states, self.x if x is None else x, strict=True))
        scope |= {
            k: np.take(v, self.regime) for k, v in self.model.regimes.get("values", {}).items()
        }
        return eval(self.compiled[text], scope)

    def change(self, effects, t, x, **marks):
        rows = (self.value(effects.get(u, "0"), t, x, **marks) for u in self.model.states)
        return np.array([row + np.zeros(self.paths) for row in rows])

    def marks(self, entry):
        return {name: LAWS[law](self.random, self.paths) for name, law in entry["marks"].items()}

    def drift(self, t, x):
        total = self.change({u: f"({') + ('.join(f)})" for u, f in self.model.drift.items()}, t, x)
        for entry, effects in self.model.jumps.values():
            if entry.get("compensated"):  # fresh marks at each small step have the right mean
                rate = self.value(entry["rate"], t, x)
                total -= rate * self.change(effects, t, x, **self.marks(entry))
        return total

    def within_bounds(self, x):
        x[: len(self.model.species)] = x[: len(self.model.species)].clip(0)
        return x

    def step(self, t, h):
        start, first = self.x, self.drift(t + h * 1e-6, self.x)
        last = self.drift(t + h * (1 - 1e-6), self.within_bounds(start + h * first))
        x = start + h * (first + last) / 2
        for noise in self.model.noise.values() if self.model.is_random else ():
            x += self.change(noise, t, start) * self.random.normal(0, h**0.5, self.paths)
        self.x = self.within_bounds(x)
        for entry, effects in (pair for pair in self.model.jumps.values() if "rate" in pair[0]):
            rings = self.random.uniform(size=self.paths) < self.value(entry["rate"], t + h / 2) * h
            self.x = self.x + rings * self.change(effects, t, self.x, **self.marks(entry))
        if self.model.regimes:
            generator = np.array(self.model.regimes["generator"])
            chances = (np.eye(len(generator)) + generator * h).cumsum(axis=1)[self.regime, :-1]
            self.regime = (self.random.uniform(size=(self.paths, 1)) > chances).sum(axis=1)

    def solve(self, times, h):
        """The states at `times`, over (time, state, path), from steps of at most `h`."""
        pulses = {}
        for entry, effects in (pair for pair in self.model.jumps.values() if "every" in pair[0]):
            for k in range(20):
                when = self.value(entry["first"]) + k * self.value(entry["every"])
                pulses.setdefault(round(when, 9), []).append(effects)
        stops = np.array([*np.arange(0, times[-1], h), *times, *pulses, *self.model.switch_times])
        stops, found = np.unique(stops[stops <= times[-1]].round(9)).tolist(), []
        for t, end in itertools.pairwise(stops):
            self.step(t, end - t)
            self.times.append(end)
            self.past.append(self.x)
            if end in pulses:
                change = sum(self.change(effects, end, self.x) for effects in pulses[end])
                self.x = self.within_bounds(self.x + change)
                self.times.append(end)
                self.past.append(self.x)
            found += [self.x] * (end in times)
        return np.array(found)
