#!/usr/bin/env bash
# Install as a user would, in clean environments away from the checkout, run to the report, and
# check that `analyse` agrees with it. One install is from a wheel on Python 3.11, with the lowest
# versions that pyproject.toml allows. The other is from a git URL on Python 3.13, with those of
# constraints.txt.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

same_in_python='
import ecoepi, pandas, ruamel.yaml
keys = ruamel.yaml.YAML(typ="safe").load(open("config/config.yaml"))["studies"]["first_map"]
ours = ecoepi.analyse("models/my_model.yaml", **{k: v for k, v in keys.items() if k != "model"})
theirs = ecoepi.open_results("results/first_map")
assert ours.summary["fate"].equals(theirs.summary["fate"])
pandas.testing.assert_frame_equal(ours.boundaries, theirs.boundaries, check_exact=True)
pandas.testing.assert_frame_equal(ours.theorems, theirs.theorems, check_exact=True)
assert ours._repr_html_() == theirs._repr_html_()
'

find_python() {
    local python
    for python in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
        if "$python" -c '' 2>/dev/null; then echo "$python" && return; fi
    done
    echo "Python $1 is not installed, so $(python3 -V) stands in for it." >&2
    echo python3
}

check() {
    local environment="$scratch/env é $1" project="$scratch/mes modèles $1"
    "$(find_python "$1")" -m venv "$environment"
    "$environment/bin/python" -m pip install --quiet --disable-pip-version-check \
        -c "$3" "$2"
    (
        export PATH="$environment/bin:$PATH"
        cd "$scratch"
        ecoepi init "$project"
        cd "$project"
        ecoepi models
        ecoepi check config/config.yaml
        ecoepi run --quiet
        test -s results/first_map/figures/phase_diagram.png
        grep -q first_map results/report.html
        rm results/report.html
        snakemake --quiet
        test -s results/report.html
        ecoepi prune -y
        python -c "$same_in_python"
    )
    echo "Installed and ran on $("$environment/bin/python" -V)."
}

python3 -m pip wheel --quiet --disable-pip-version-check --no-deps -w "$scratch/dist" "$checkout"
sed -nE '/^dependencies/,/^]/s/^ *"([^[>]+)[^>]*>=([^,"]+).*/\1==\2/p' "$checkout/pyproject.toml" \
    >"$scratch/lowest.txt"
test "$(wc -l <"$scratch/lowest.txt")" = "$(sed -n '/^dependencies/,/^]/p' "$checkout/pyproject.toml" | grep -c '^ *"')"
check 3.11 "$scratch"/dist/ecoepi-*.whl "$scratch/lowest.txt"
check 3.13 "git+file://$checkout" "$checkout/constraints.txt"
