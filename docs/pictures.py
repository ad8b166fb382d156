"""Run the manual's examples, and make its pictures from them. `make pictures` calls this.

With a folder as its argument, it puts the pictures there and leaves the manual's own alone.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]
# By the name of the example, which is also that of its picture: its study and its figure.
GALLERY = {
    "deer": ("options", "events"),
    "shared_noise": ("sis", "theorems"),
    "six_states": ("vector_borne", "phase_diagram"),
    "seasonal": ("seasonal", "phase_diagram"),
    "demographic_noise": ("risk", "extinction_probability"),
    "jumps": ("jumps", "phase_diagram"),
    "pulses": ("campaigns", "phase_diagram"),
    "regimes": ("one_point", "paths"),
    "delays": ("recruitment", "phase_diagram"),
    "laws": ("healthy", "density"),
}
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def ecoepi(folder: Path, *words: str) -> str:
    command = [sys.executable, "-m", "ecoepi", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"ecoepi {shlex.join(words)} failed:\n{done.stderr}")
    return done.stdout + done.stderr


def tutorial(folder: Path) -> dict[str, Path]:
    """Follow the tutorial from top to bottom, and check that it finds what the page says."""
    page, said = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), {}
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page):
        if language != "sh":  # its first line is a comment with the name of its file
            (folder / text.split()[1]).write_text(text, encoding="utf-8")
            continue
        for line in text.splitlines():
            words = shlex.split(line.partition(" > ")[0], comments=True)[1:]
            said[words[0]] = said.get(words[0], "") + ecoepi(folder, *words)
    equations = re.findall(r"(?m)^  d[xy]: .*", page)
    expected = [("import", equation) for equation in equations] + [
        ("run", "theorem_1 is supported"),
        ("run", "theorem_2 is refuted"),
        ("run", "its mean time to extinction is between"),
        ("audit", "theorem_1 is not refuted"),
        ("audit", "theorem_2 is refuted"),
    ]
    for command, words in expected:
        if words not in said[command]:
            raise SystemExit(f'ecoepi {command} did not say "{words}":\n{said[command]}')
    return {
        "tutorial": folder / "results/first/figures/phase_diagram.png",
        "tutorial_risk": folder / "results/lifetimes/figures/mean_extinction_time.png",
        "tutorial_audit": folder / "results/audit_prey/figures/audit_theorem_2.png",
    }


def gallery(folder: Path) -> dict[str, Path]:
    for name in GALLERY:
        ecoepi(folder, "run", str(ROOT / "examples" / f"{name}.yaml"))
    return {
        name: folder / "results" / name / study / "figures" / f"{figure}.png"
        for name, (study, figure) in GALLERY.items()
    }


def published_model(folder: Path) -> dict[str, Path]:
    """Make the first of the default maps, and photograph its report with one point chosen."""
    config = YAML().load(ROOT / "config" / "config.yaml")
    config["studies"] = {"holling3": config["studies"]["holling3"]}
    YAML().dump(config, folder / "holling3.yaml")
    ecoepi(folder, "run", "holling3.yaml")
    with sync_playwright() as playwright:
        program = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.goto((folder / "results" / "report.html").as_uri())
        for axis, step in (("sigma11", "2"), ("beta", "5")):
            page.get_by_label(axis, exact=True).fill(step)
        page.locator(".explorer").screenshot(path=folder / "report.png")
    return {
        "phase_diagram": folder / "results/holling3/figures/phase_diagram.png",
        "report": folder / "report.png",
    }


def risk_map(folder: Path) -> dict[str, Path]:
    config = YAML().load(ROOT / "config" / "config.yaml")
    config["studies"] = {"risk": config["studies"]["leslie_gower_risk"]}
    YAML().dump(config, folder / "risk.yaml")
    ecoepi(folder, "run", "risk.yaml")
    return {"mean_extinction_time": folder / "results/risk/figures/mean_extinction_time.png"}


def main(target: Path) -> None:
    if not shutil.which("chromium"):
        raise SystemExit("The picture of the report needs the browser chromium. Install it.")
    for make in (tutorial, gallery, published_model, risk_map):
        with tempfile.TemporaryDirectory() as folder:
            for name, picture in make(Path(folder)).items():
                shutil.copyfile(picture, target / f"{name}.png")
                print(f"Made {name}.png", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "docs" / "images")
