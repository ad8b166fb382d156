"""Generate models, and print them as LaTeX with the habits of some author."""

import random

STATES = {"S": "S", "I": "I", "x_1": "x_1", "Y_v": "Y_{v}", "P": "P", "E_12": "E_{12}"}
PARAMETERS = {
    "a": "a",
    "d": "d",
    "e": "e",
    "K": "K",
    "d_1": "d_{1}",
    "beta": r"\beta ",
    "mu_hv": r"\mu_{hv}",
    "sigma_11": r"\sigma_{11}",
    "Lambda": r"\Lambda ",
    "varepsilon": r"\varepsilon ",
    "b_star": "b^{*}",
    "gamma_bar": r"\bar{\gamma}",
    "S_0": "S^{0}",
    "S_in": r"S^{\mathrm{in}}",
    "k_on": r"k_{\text{on}}",
    "alpha_h": r"\alpha^h",
    "CFR": r"\mathit{CFR}",
    "R_0": r"\mathcal{R}_0",
    "kappa": r"\rate ",
    "nu_2": r"\loss[2]",
}
PREAMBLE = r"""\documentclass{article} \newcommand{\ud}{\mathrm{d}} \def\rate{\kappa}
\newcommand{\loss}[1][1]{\nu_{#1}} \newenvironment{system}{\[\begin{cases}}{\end{cases}\]}
"""
ASIDES = [
    "",
    "We study $x = 1$ and",
    r"{\def\rate{q} Others take $\rate$.}",
    r"\iffalse \[ dS = S dt + S dB \] \fi",
    "% \\[ dP = P dB \\]\n",
    r"\section{Background} Logistic growth is \[ \dot u = u(1 - u). \] \section{Model}",
]
ENDINGS = ["", ".", ",", r"\qquad (2.1)", r"\hspace{2cm}(3)", r"\tag{1}", r",\quad t \ge 0"]
JOINTS = [r"\\", ", \\\\\n", ";\\\\[2mm]\n", r"\label{row}\\", r"\displaybreak[0]\\", r"\\[1pc]"]
SIZES = [("", ""), (r"\left", r"\right"), (r"\bigl", r"\bigr"), (r"\Big", r"\Big")]
BRACKETS = [("(", ")"), ("[", "]"), (r"\{", r"\}")]
FRAMES = [
    (r"\begin{align}", r"\end{align}", "&="),
    (r"\begin{eqnarray*}", r"\end{eqnarray*}", "&=&"),
    (r"\[\begin{cases}", r"\end{cases}\]", "="),
    (r"$$\left\{\begin{array}{ll}", r"\end{array}\right.$$", "=&"),
    (
        r"\begin{equation}\label{m}\left\{\begin{aligned}",
        r"\end{aligned}\right.\end{equation}",
        "={}&",
    ),
    (r"\begin{gather*}", r"\end{gather*}", "="),
    (r"\begin{system}", r"\end{system}", "="),
    (r"\begin{IEEEeqnarray}{rCl}", r"\end{IEEEeqnarray}", "&=&"),
    (
        r"$$\begin{aligned} \textstyle\begin{cases}",
        r"\end{cases}\displaystyle \end{aligned}$$",
        "=",
    ),
    (r"$$\left\{ {\matrix{", r"\hfill \cr } } \right.$$", "="),
    ("\n```math\n\\begin{aligned}", "\\end{aligned}\n```\n", "&="),
]


class Author:
    """Each method gives a formula twice: as it is typed in a model file, and in LaTeX."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self.states = pick.sample(list(STATES), pick.randint(1, 4))
        self.d = pick.choice(["d", r"\mathrm{d}", r"{\rm d}", r"\text{d}", r"\ud ", r"\,d"])
        self.time = pick.choice(["", "(t)", r"\left( t \right)"])
        self.times = pick.choice(["", " ", r"\,", r"\cdot "])
        self.noise = pick.choice(["B_{%d}", "W_%d", "B_%d(t)", "W^{%d}_t"])
        self.frame, self.as_rate = pick.choice(FRAMES), pick.random() < 0.3
        self.parameters = set()
        if pick.random() < 0.15:  # as probabilists write
            self.time = "_t" if all(len(name) == 1 for name in self.states) else "(t)"

    def bracketed(self, text, round_only=False):
        left, right = self.random.choice(SIZES)
        opening, closing = BRACKETS[0] if round_only else self.random.choice(BRACKETS)
        return f"{left}{opening}{text}{right}{closing}"

    def parameter(self):
        self.parameters.add(name := self.random.choice(list(PARAMETERS)))
        return name, self.random.choice(["%s", "{%s}"]) % PARAMETERS[name]

    def state(self):
        name, power = self.random.choice(self.states), self.random.choice(["", "", "^2", "^{3}"])
        return name + power.strip("{}").replace("{", ""), STATES[name] + power + self.time

    def factor(self, depth):
        kind = self.random.choice(["state", "state", *("frac", "sum", "exp", "root")[: 4 * depth]])
        if kind == "state":
            return self.state()
        if kind == "sum":
            typed, latex = self.sum(depth - 1, 2)
            return f"({typed})", self.bracketed(latex)
        typed, latex = self.term(depth - 1)
        if kind == "exp":
            forms = ["e^{-%s}", r"\mathrm{e}^{-%s}", r"\exp" + self.bracketed("-%s")]
            return f"exp(-{typed})", self.random.choice(forms) % latex
        if kind == "root":
            return f"sqrt(({typed})^2)", r"\sqrt{" + self.bracketed(latex) + "^2}"
        below, under = self.state()
        form = self.random.choice(
            [r"\frac{%s}{1+%s}", r"\dfrac {%s} {%s + 1}", r"{%s \over 1 + %s}", "%s/(1 + %s)"]
        )
        text = form % (latex, under)
        return f"({typed})/(1 + {below})", self.bracketed(text) if "/" in form else text

    def term(self, depth):
        parts = [self.parameter(), *(self.factor(depth) for _ in range(self.random.randint(1, 2)))]
        if self.random.random() < 0.2:
            parts.insert(0, (number := self.random.choice(["2", "0.25", "13"]), number))
        return "*".join(typed for typed, _ in parts), self.times.join(text for _, text in parts)

    def sum(self, depth, least, breaks=False):
        typed, latex = self.term(depth)
        for _ in range(self.random.randint(least, 3) - 1):
            sign, (more, text) = self.random.choice("+-"), self.term(depth)
            gaps = [
                "",
                " ",
                "\n  ",
                " % + a x\n",
                r"\;",
                "~",
                *[r"\nonumber\\ &\quad ", r"\\[1ex] \phantom{=}"] * breaks,
            ]
            text = self.random.choice(["%s"] * 9 + [r"\textcolor{red}{%s}", r"\mbox{$%s$}"]) % text
            typed, latex = f"{typed} {sign} {more}", latex + self.random.choice(gaps) + sign + text
        return typed, latex

    def equation(self, state, number):
        (drift, f), (noise, g) = self.sum(2, 1, breaks=True), self.term(1)
        sign, name, increment = (
            self.random.choice("+-"),
            STATES[state] + self.time,
            self.d + self.noise % number,
        )
        if self.as_rate:
            over = rf"\frac{{%s}}{{{self.d}t}}"
            latex = f"{over % (self.d + name)} {self.frame[2]} {f} {sign} {g} {over % increment}"
        else:
            latex = f"{self.d}{name} {self.frame[2]} {self.bracketed(f)}{self.d}t"
            latex += f" {sign} {g} {increment}"
        return f"({drift})*dt {sign} {noise}*dB{number}", latex

    def paper(self):
        """The sections of a model file, and a document with the same equations."""
        rows = [self.equation(state, n + 1) for n, state in enumerate(self.states)]
        aside, joint, ending = map(self.random.choice, (ASIDES, JOINTS, ENDINGS))
        latex = PREAMBLE + aside + self.frame[0] + joint.join(text for _, text in rows) + ending
        sections = {
            "species": dict.fromkeys(self.states, 1),
            "parameters": dict.fromkeys(sorted(self.parameters), 1),
            "equations": {
                f"d{state}": typed for state, (typed, _) in zip(self.states, rows, strict=True)
            },
        }
        return sections, latex + self.frame[1]
