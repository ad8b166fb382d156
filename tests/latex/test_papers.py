"""Whole sources: what TeX would print of them, and which displays make a system."""

import pytest
from latex.comparison import model_text
from ruamel.yaml import YAML

import ecoepi
from ecoepi.cli import main

RIGHT, WRONG = r"\[ dx = r x dt \]", r"\[ dx = q x dt \]"
USING = r"\[ dx = \g x dt \]"


def sections(latex, **options):
    return YAML(typ="safe").load(model_text(latex, **options))


@pytest.mark.parametrize(
    "latex",
    [
        r"\def\g{r} {\def\g{q} $\g$}" + USING,
        r"\def\g{r} \begin{proof}\renewcommand{\g}{q}\end{proof}" + USING,
        r"\def\g{q} {\gdef\g{r}}" + USING,
        r"\def\g{q} \begingroup{\global\let\g=r}\endgroup" + USING,
        r"\def\a{r} \edef\g{\a} \def\a{q}" + USING,
        r"\newcommand{\g}{r} \providecommand{\g}{q}" + USING,
        r"\newcommand{\g}[1][r]{#1} $\g[q]$" + USING,
        r"\NewDocumentCommand{\h}{O{q} m}{#1} \def\g{\h[r]{s}}" + USING,
        r"\AtBeginDocument{\def\g{r}}" + USING,
        r"\let\old\label \renewcommand{\label}[1]{\old{#1}} \[ dx = r x dt \label{a} \]",
        r"\newenvironment{eq}[1][]{\[}{\]} \begin{eq}[a] dx = r x dt \end{eq}",
        r"\newenvironment{eq}{\begin{equation}}{\end{equation}}" + RIGHT,
        rf"\iffalse \ifx\a\b \fi {WRONG} \else {RIGHT} \fi",
        rf"\iftrue {RIGHT} \else {WRONG} \fi",
        f"\\if0\n{WRONG}\\fi {RIGHT}",
        rf"\def\draft{{0}} \ifnum\draft=1 {WRONG} \fi {RIGHT}",
        rf"\newif\ifold \ifold {WRONG} \fi \oldtrue \ifold {RIGHT} \else {WRONG} \fi",
        rf"\ifdefined\draft {WRONG} \fi \ifx\draft\undefined {RIGHT} \fi",
        rf"\excludecomment{{old}} \begin{{old}} {WRONG} \end{{old}} {RIGHT}",
        rf"\newcommand{{\ignore}}[1]{{}} \ignore{{{WRONG}}} \verb|{WRONG}| {RIGHT}",
        r"\[ dx = \replaced{r}{q} x \deleted[id=A]{y} dt \]",
        f"% {WRONG}\n{RIGHT}\n\\endinput\n{WRONG}",
        f"<!-- {WRONG} -->\n```python\nprint('$$dx = q x dt$$')\n```\n```math\ndx = r x dt\n```",
        "```{math}\n:label: model\ndx = r x dt\n```",
        f"~~~latex\n{RIGHT}\n~~~",
        r"$$ dx = r x $$ $$ dt $$",
    ],
)
def test_only_what_tex_would_print_is_read(latex):
    assert sections(latex)["equations"] == {"dx": "r*x*dt"}
    assert "system 1 of" not in model_text(latex)


def test_a_macro_is_a_whole_argument_and_a_share_in_a_note_starts_no_comment():
    assert sections(r"\def\n{1 + x} \[ \dot x = \frac\n\n + \sqrt\n \]")["equations"] == {
        "dx": "((1 + x)/(1 + x) + sqrt(1 + x))*dt"
    }
    assert sections("At 5% of it, $$dx = r x dt$$", name="note.md")["equations"] == {"dx": "r*x*dt"}


@pytest.mark.parametrize(
    ("latex", "message"),
    [
        (r"\ifpdf \def\g{q} \else \def\g{r} \fi" + USING, r"\g cannot be read"),
        (r"\def\g{r} \def\g#1.{q}" + USING, r"\g cannot be read"),
        (rf"\iftoggle{{old}}{{{WRONG}}}{{{RIGHT}}}", r"\iftoggle may hide a system"),
        (RIGHT + r"\[ \partial_t y = x \]", "stands among the equations"),
        (r"Let $L$ be a Lévy process. \[ dx = x dZ \]", "Lévy"),
        (r"\[ dx = x dB \] in the sense of Stratonovich.", r"Write \circ"),
        (r"\[ dx = x dB_1 + dB_2 \] where $dB_1dB_2 = \rho dt$.", "correlated noises"),
        (r"\[ dx = x dB_1 + dB_2 \] where $B_1$ and $B_2$ are correlated.", "correlated noises"),
        (r"\[ \dot x = x \xi \] where $\xi$ is white noise.", "with its time"),
        (r"\[ \dot x = \xi(t) \] with noise $E\xi(t)\xi(s) = 2D\delta(t - s)$", "intensity"),
        (r"\[ dx = \int u \bar N(dt, du) \] with a compensated measure.", r"as \tilde N"),
        (r"\[ dx = r_\xi x dt \] where $\xi$ is a Markov chain.", "with its time"),
        (RIGHT + r"with pulses \[ \Delta x = -px, \quad t = nT \]", "add them under jumps"),
        (r"\[ dx_i = x_i x_j dt \quad (i = 1, 2) \]", "x_j has an index without a value"),
        (r"\[ \dot x = \sum_{j=1}^2 a_j x - b_j \]", "b_j has an index without a value"),
        (r"\[ \dot x = \cos \omega t \, x \]", "where the cos ends"),
        (r"\[ \frac{dx}{d\tau} = x \]", "Call the time t"),
    ],
)
def test_what_depends_on_something_unknown_is_refused(latex, message):
    with pytest.raises(ecoepi.InputError) as error:
        model_text(latex)
    assert message in str(error.value)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "paper" / "parts").mkdir(parents=True)
    (tmp_path / "outside.tex").write_text(WRONG)
    return tmp_path / "paper"


def test_files_are_followed_within_the_papers_folder_and_errors_name_them(folder):
    (folder / "macros.tex").write_text(r"\def\g{r} \def\parts{parts}")
    (folder / "parts" / "two.tex").write_text("Text\n" + r"\input{model.tex}")
    (model := folder / "parts" / "model.tex").write_text("\n" + USING)
    latex, name = r"\input macros \include{\parts/two}", folder / "main.tex"
    assert sections(latex, name=name)["equations"] == {"dx": "r*x*dt"}
    model.write_text("\n\n" + r"\[ dx = \foo dt \]")
    with pytest.raises(ecoepi.InputError, match=r"parts.model\.tex:3: "):
        model_text(latex, name=name)
    model.write_text(r"\input{parts/two}")
    with pytest.raises(ecoepi.InputError, match="includes itself"):
        model_text(latex, name=name)


@pytest.mark.parametrize(
    "name", ["../outside", "{outside}", "link", "parts/../../outside", "a.txt"]
)
def test_no_other_file_is_opened(folder, name):
    (folder / "link.tex").symlink_to(folder.parent / "outside.tex")
    (folder / "a.txt").write_text(WRONG)
    latex = rf"\input{{{name.format(outside=folder.parent / 'outside')}}} {RIGHT}"
    text = model_text(latex, name=folder / "main.tex")
    assert "dx: r*x*dt" in text and "not read" in " ".join(text.replace("#", "").split())


PAPER = r"""
\section{Without noise}
\begin{align} \dot S &= A - \lambda S \\ \dot I &= \lambda S - m I \end{align}
where $\lambda = \beta F$, with $F := I/N$ and $N = S + I$.
\section{With noise}
The rate follows \[ dz = -z dt + dB \] so that
\begin{align} dS &= (A - z\lambda S)dt \\ dI &= (z\lambda S - m I)dt \end{align}
\begin{proof} Take $m = S - \ln S$. Then \[ dV = -I dt + dB. \] \end{proof}
"""


def test_the_systems_are_listed_in_order_and_each_can_be_chosen(tmp_path, capsys):
    (path := tmp_path / "paper.tex").write_text(PAPER)
    assert main(["import", str(path), "--list"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        r"1. line 3; states S, I; \dot{S} = A-lambda S",
        "2. line 6; states z, S, I; dz = -zdt+dB",
        "3. line 8; states V; dV = -Idt+dB",
    ]
    assert main(["import", str(path), "--system", "3"]) == 0
    assert "  dV: -I*dt + dB" in capsys.readouterr().out
    assert main(["import", str(path), "--system", "4"]) == 2
    assert "there is no system 4" in capsys.readouterr().err


def test_definitions_come_from_the_text_beside_a_system_and_not_from_a_proof():
    found = sections(PAPER)
    assert found["definitions"] == {"lambda": "beta*F", "F": "I/N", "N": "S + I"}
    assert list(found["equations"]) == ["dz", "dS", "dI"] and "m" in found["parameters"]


def test_a_definition_that_cannot_be_read_is_left_to_fill_in_and_is_no_parameter():
    found = sections(r"\[ \dot x = a x/N \] where $N = x + \oint y$ and $a = 2b$.")
    assert found["definitions"] == {"N": None} and list(found["parameters"]) == ["a"]


@pytest.mark.parametrize(
    ("latex", "states"),
    [
        (r"A sketch is \[ \dot u = a - f(u, x) \] Our model reads \[ dx = x dt + dB \]", "x"),
        (r"\[ \dot x = z x \] where $z$ solves $dz = -z dt + dB$.", "x z"),
        (
            r"\[ \dot S = -SI \] The infected obey \[ \dot I = SI \] and the rest \[ \dot R = I \]",
            "S I R",
        ),
        (r"\[ dS = I/N dB \\ dI = S dt \] with $N = S + I$, so \[ dN = S dt \]", "S I"),
        (r"\[ dx = x dB \] Let $u = \ln x$. Then \[ du = x dt + dB \]", "x"),
        (r"\[ dx_i = (S_{in} - x_i) dt, \quad i = \overline{1, 2} \]", "x_1 x_2"),
        (r"\[ dS = I dB \\ dI = S dt \] So the total obeys \[ dN = S dt \]", "S I"),
        (
            r"\[ dx_i = x_i \sum_{j=1, j \ne i}^3 a_{ij} x_j dt \] for $1 \le i \le 3$",
            "x_1 x_2 x_3",
        ),
        (r"\[ dS_k = I_k dt, \quad dI_k = S_k dW^k, \quad k \in \{1, 2\} \]", "S_1 S_2 I_1 I_2"),
    ],
)
def test_a_system_has_the_equations_that_belong_to_it(latex, states):
    assert list(sections(latex)["equations"]) == [f"d{state}" for state in states.split()]


@pytest.mark.parametrize(
    ("text", "definitions"),
    [
        *(
            (text, {"lambda": "b*I"})
            for text in (
                r"where $\lambda \stackrel{def}{=} bI$",
                r"where $bI =: \lambda$",
                r"where $\lambda$ = $bI$",
                r"with a force ($\lambda = bI$) and $(\lambda = bI)$",
                r"where $\lambda = \lambda(t) = bI(t)$, and again $\lambda = bI$",
                r"Near the equilibrium $\lambda = I$. In general $\lambda = bI$.",
            )
        ),
        (r"where $\lambda = b$ + $I$", {"lambda": "b + I"}),
        (r"The equilibrium satisfies $\lambda = bI$.", None),
        (r"where $\lambda = bI$ if $I < 1$.", {"lambda": None}),
        (r"One may take $\lambda = bI$ or $\lambda = bI^2$.", {"lambda": None}),
    ],
)
def test_a_formula_in_the_text_is_a_definition_only_if_it_always_holds(text, definitions):
    assert sections(r"\[ dI = \lambda dt \]" + text).get("definitions") == definitions


def test_an_indexed_definition_is_written_out_for_each_group():
    found = sections(
        r"\[ dI_k = \lambda_k \Theta dt, \quad k = 1, 2 \] where $\lambda_i = b_i I_i$ and "
        r"$\Theta = \sum_{j=1}^2 I_j$"
    )
    assert found["definitions"] == {
        "lambda_1": "b_1*I_1",
        "lambda_2": "b_2*I_2",
        "Theta": "I_1 + I_2",
    }


def test_a_states_label_is_one_on_a_parameter_too_and_a_rate_in_time_is_no_constant():
    found = sections(r"\[ dS^h = (A^h - h \beta_t S^h)dt \]")
    assert list(found["parameters"]) == ["A_h", "h"] and list(found["definitions"]) == ["beta_t(t)"]
    assert "dB" not in model_text(r"\[ \dot x = -\eta(t) x \] where $\eta(t)$ is the harvest.")


@pytest.mark.parametrize("chain", [r"_{\xi_t}", "_{r(t)}", r"(\xi_t)", "(r(t^-))"])
def test_a_chain_as_a_subscript_or_an_argument_gives_regimes(chain):
    found = sections(rf"\[ dx = x(a{chain} - x)dt + \sigma^2{chain} x dB \]")
    assert list(found["regimes"]["values"]) == ["a", "sigma"] and "parameters" not in found


@pytest.mark.parametrize(
    "measure", [r"(N(dt,du) - \nu(du)dt)", r"[N(\dd u, \dd t) - \dd t\,\lambda(\dd u)]"]
)
def test_a_compensator_may_be_written_out(measure):
    found = sections(rf"\[ dx = \int_Y u x {measure} \]")
    assert [jump["compensated"] for jump in found["jumps"].values()] == [True]
    assert found["equations"] == {"dx": "u*x*dN_tilde"}
