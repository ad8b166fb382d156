"""Random models made of the terms that the field uses. A new kind of term belongs here.

Each is written in scaled densities u = x/unit, in which its rates are near 1. Every model has a
bounded solution from any start. `share`, `rise` and `log1p` stand for ordinary formulas, which
are spelled out for ecoepi, and which the references compute in a careful way of their own.
"""

import random
import re
from dataclasses import dataclass, field

import numpy as np

SPELLED_OUT = {
    r"share\((\w+), (\w+)\)": r"(\1/(\1 + \2))",
    r"rise\(([^()]+)\)": r"(1 - exp(-\1))",
    r"log1p\((\w+)\)": r"log(1 + \1)",
}
# Responses to a density u, and perhaps another, w.
BOUNDED = [
    "{u}/({a} + {u})",
    "{u}^2/({a} + {u}^2)",
    "{u}/({a} + {u}^2)",
    "{u}/(1 + {a}*{u} + {w})",
    "{u}^{n}/({a}^{n} + {u}^{n})",
    "1/(1 + ({u}/{a})^{n})",
    "{u}^{q}/(1 + {u}^{q})",
    "share({u}, {w})",
    "rise({a}*{u})",
    "exp(-{a}*{u})",
    "exp({n}*({u} - {a}))/(1 + exp({n}*({u} - {a})))",
]
UNBOUNDED = ["{u}", "sqrt({u})", "{u}^{q}", "log1p({u})", "sqrt({u}*{w})"]
BOUNDED_KINKS = ["min({a}*{u}, 1)", "max(0, 1 - {u}/{a})", "abs({u}/(1 + {u}) - 0.4)"]
UNBOUNDED_KINKS = ["max(0, {u} - {a})", "abs({u} - {a})", "min({u}, {w})", "max({u}, {w})"]
SEASONS = ["(1 + 0.8*sin({omega}*t))", "exp(cos({omega}*t))", "max(0, sin({omega}*t))"]
# Pulses have an area near 1, and switches go from 0 to 1, or back.
PULSES = [
    "exp(-((t - {when})/{width})^2)/(2*{width})",
    "max(0, 1 - abs(t - {when})/{width})/{width}",
    "{width}/(3*({width}^2 + (t - {when})^2))",
]
SWITCHES = [
    "exp((t - {when})/{width})/(1 + exp((t - {when})/{width}))",
    "1/(1 + exp((t - {when})/{width}))",
    "min(1, max(0, (t - {when})/{width}))",
]
SELF_LIMITS = ["{u}", "{u}", "{u}^2", "{u}^{q}", "log1p({u})"]
STARTS = {
    "ordinary": lambda r: r.uniform(0.2, 2),
    "zero": lambda r: 0.0,
    "near zero": lambda r: 10 ** -r.choice([r.uniform(4, 15), r.uniform(15, 290)]),
    "far above": lambda r: 10 ** r.uniform(2, 8),
}


@dataclass
class Generated:
    """A random model, which its seed decides.

    `drift` and `noise` are those of the scaled states, with the species first.
    """

    seed: int
    smooth: bool  # no abs, min or max of a state, and no noise that moves another
    species: list[str] = field(default_factory=list)
    drift: dict[str, list[str]] = field(default_factory=dict)
    noise: dict[str, dict[str, str]] = field(default_factory=dict)  # by noise, then by state
    parameters: dict[str, float] = field(default_factory=lambda: {"sigma": 0.0, "crash": 0.0})
    # The part of each species' unit that the equations have as a number, and not as a parameter.
    written_units: dict[str, float] = field(default_factory=dict)
    events: list[tuple[float, float]] = field(default_factory=list)  # times, with their widths

    def __post_init__(self):
        r = self.random = random.Random(self.seed)
        self.species = ["u", "w", "z"][: r.choice([1, 2, 2, 3, 3])]
        self.drift = {u: [] for u in self.species}
        self.written_units = {u: r.choice([1.0, 1.0, 1e-6, 1e9]) for u in self.species}
        closed = len(self.species) > 1 and r.random() < 0.15
        for u in self.species:
            if closed:
                self.add_transfer(u, self.other(u), with_noise=not self.smooth)
            else:
                self.add_demography(u)
        links = [self.add_inflow, self.add_inflow, self.add_growth, self.add_loss]
        links += [self.add_predation, self.add_transfer, self.add_exchange] * (
            len(self.species) > 1
        )
        for _ in range(r.randint(1, 3)):
            u = r.choice(self.species)
            r.choice([self.add_transfer, self.add_exchange] if closed else links)(u, self.other(u))
        if not closed and r.random() < 0.2:
            self.add_environment(r.choice(self.species))

    def other(self, u):
        return self.random.choice([w for w in self.species if w != u] or [u])

    def number(self, low, high, digits=2):
        """A random number as text. Half of them are written out, and half become parameters."""
        value = round(self.random.uniform(low, high), digits)
        if self.random.random() < 0.5:
            return repr(value if digits else int(value))
        self.parameters[name := f"k{len(self.parameters)}"] = float(value)
        return name

    def fill(self, forms, **known):
        form = self.random.choice(forms)
        ranges = {"a": (0.3, 1.5), "n": (2, 30, 0), "q": (0.2, 0.95), "omega": (1, 7)}
        numbers = {k: self.number(*span) for k, span in ranges.items() if f"{{{k}}}" in form}
        return f"({form.format(**numbers, **known)})"

    def response(self, u, bounded=False):
        forms = BOUNDED + BOUNDED_KINKS * (not self.smooth)
        if not bounded and self.random.random() < 0.5:
            forms = UNBOUNDED + UNBOUNDED_KINKS * (not self.smooth)
        if len(self.species) == 1:
            forms = [form for form in forms if "{w}" not in form]
        return self.fill(forms, u=u, w=self.other(u))

    def rate(self):
        """The text of a random rate, which may vary in time."""
        r, size = self.random, self.number(0.2, 1.5)
        if r.random() < 0.6:
            return size
        if r.random() < 0.35:
            return f"{size}*{self.fill([s for s in SEASONS if not (self.smooth and 'max' in s)])}"
        self.events.append((round(r.uniform(0.5, 5), 4), r.choice([0.0005, 0.004, 0.03, 0.3, 1.0])))
        forms = [f for f in PULSES + SWITCHES if not (self.smooth and "max" in f)]
        return f"{size}*{self.fill(forms, when=self.events[-1][0], width=self.events[-1][1])}"

    def add_demography(self, u):
        growth, limit = self.number(-1, 1.5), self.fill(SELF_LIMITS[:3], u=u)
        if self.random.random() < 0.3:  # a weaker limit, which bounded growth cannot outrun
            growth, limit = self.number(-1, 0), self.fill(SELF_LIMITS, u=u)
        self.drift[u].append(f"{u}*({growth} - {self.number(0.5, 1.5)}*{limit})")
        if u == "u" or self.random.random() < 0.7:
            self.drift[u].append(f"-crash*{u}")
        strength = self.fill(["1", "1", "1/(1 + {u})", "1 + {u}/({a} + {u})"], u=u)
        self.noise[f"dB{len(self.noise) + 1}"] = {u: f"sigma*{u}*{strength}"}

    def add_inflow(self, u, w):
        source = self.response(w) if w != u and self.random.random() < 0.8 else "1"
        self.drift[u].append(f"{self.rate()}*{source}")

    def add_growth(self, u, w):
        self.drift[u].append(f"{self.rate()}*{u}*{self.response(w, bounded=True)}")

    def add_loss(self, u, w):
        self.drift[u].append(f"-{self.rate()}*{u}*{self.response(w)}")

    def add_predation(self, u, w):
        forms = [BOUNDED[i] for i in (0, 1, 2, 3, 4, 7, 8)] + ["{u}"]
        eaten = f"{self.rate()}*{w}*{self.fill(forms, u=u, w=w)}"
        self.drift[u].append(f"-{eaten}")
        self.drift[w].append(f"{self.number(0.3, 0.9)}*{eaten}")

    def add_transfer(self, u, w, with_noise=False):
        flow = f"{self.rate()}*{u}*{self.response(self.random.choice(self.species))}"
        self.drift[u].append(f"-{flow}")
        self.drift[w].append(flow)
        if with_noise:
            flow = f"sigma*{u}*{w}/(1 + {u} + {w})"
            self.noise[f"dB{len(self.noise) + 1}"] = {u: f"-{flow}", w: flow}

    def add_exchange(self, u, w):
        speed = self.random.choice([1, 30, 110, 300, 5000])
        self.drift[u].append(f"{speed}*({w} - {u})")
        self.drift[w].append(f"{speed}*({u} - {w})")

    def add_environment(self, u):
        """An Ornstein-Uhlenbeck variable, which acts on a growth rate."""
        speed = self.random.choice([0.5, 5, 50])
        self.drift["v"] = [f"{speed}*({self.number(-0.5, 0.5)} - v)"]
        self.drift[u].append(f"{u}*v/sqrt(1 + v^2)")
        self.noise[f"dB{len(self.noise) + 1}"] = {"v": f"sigma*sqrt({speed})"}

    @property
    def states(self):
        return list(self.drift)

    def sections(self):
        """The model file. Species U is u times the parameter unit_u, times a written number."""
        units = {u: f"(unit_{u}*{written!r})" for u, written in self.written_units.items()}
        equations = {}
        for u, terms in self.drift.items():
            unit = units.get(u, "1")
            text = f"{unit}*({' + '.join(f'({term})' for term in terms)})*dt"
            text += "".join(f" + {unit}*({g[u]})*{dB}" for dB, g in self.noise.items() if u in g)
            for pattern, formula in SPELLED_OUT.items():
                text = re.sub(pattern, formula, text)
            equations["d" + (u.upper() if u in units else u)] = text
        return {
            "species": {u.upper(): 1.0 for u in self.species},
            "variables": dict.fromkeys(self.states[len(self.species) :], 0.0),
            "parameters": self.parameters | {f"unit_{u}": 1.0 for u in self.species},
            "definitions": {u: f"{u.upper()}/{unit}" for u, unit in units.items()},
            "equations": equations,
        }

    def start(self, *kinds):
        """A random start, in scaled states.

        `kinds` are keys of STARTS. One species starts in the first way, and each other in any of
        them.
        """
        r = self.random
        first = r.choice(self.species)
        values = [STARTS[kinds[0] if u == first else r.choice(kinds)](r) for u in self.species]
        return np.array(values + [r.uniform(-1, 1) for _ in self.states[len(self.species) :]])

    def units(self, ordinary=False):
        """A random unit for each state, from 1e-9 to 1e12. Variables always have the unit 1."""
        r, common = self.random, 10.0 ** self.random.randint(-9, 12)
        units = [r.choice([common, common, 10 ** r.uniform(-9, 12)]) for _ in self.species]
        return np.array(
            [1.0 if ordinary else x for x in units] + [1.0] * (len(self.drift) - len(units))
        )

    def values(self, start, units, **parameters):
        """The values to set in the model file, for that scaled start and those units."""
        names = [u.upper() if u in self.species else u for u in self.states]
        by_name = {
            f"unit_{u}": units[j] / self.written_units[u] for j, u in enumerate(self.species)
        }
        return dict(zip(names, start * units, strict=True)) | by_name | parameters
