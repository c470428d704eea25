import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from support import compile_and_run, ordinary_log, run, write_log

PLANT = ("--plant", "exp(-0.5*s)/(s+1)^3")
FILES = ["controller.h", "design.json", "model.json", "report.html"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    log = write_log(folder / "<b>&.csv", ordinary_log(), "time,pwm <script>$x^$,temp */ 温度")
    result = run("tune", log, "--limits", 0, 255, "--out", folder / "out", "--json")
    assert result.exit_code == 0
    return log, folder / "out", result


def test_one_command_goes_from_a_log_to_working_c(tuned, tmp_path):
    _, out, result = tuned
    assert sorted(contents(out)) == FILES
    assert result.stdout == (out / "design.json").read_text()
    assert "the log's own" in result.stderr
    gains = json.loads(result.stdout)["controller"]
    source = f"""
    #include <stdio.h>
    #include "{out}/controller.h"
    int main(void) {{
        controller_t pid;
        controller_init(&pid);
        printf("%.9g %g\\n", controller_step(&pid, 22, 21), CONTROLLER_PERIOD_S);
    }}
    """
    assert compile_and_run(tmp_path, source)[0] == pytest.approx([gains["kp"] * gains["b"], 1])


@pytest.mark.slow
def test_the_stages_one_by_one_give_the_same_files(tuned, tmp_path):
    log, out, _ = tuned
    run("fit", log, "--out", tmp_path)
    written = (tmp_path / "model.json").stat().st_ino
    run("tune", tmp_path / "model.json", "--limits", 0, 255, "--out", tmp_path)
    assert contents(tmp_path) == contents(out)
    assert (tmp_path / "model.json").stat().st_ino == written
    assert run("export", tmp_path / "design.json").stdout == (out / "controller.h").read_text()
    assert (
        "float heater_step(" in run("export", tmp_path / "design.json", "--name", "heater").stdout
    )


def test_the_report_is_self_contained_and_keeps_text_as_text(tuned):
    page, tags = (tuned[1] / "report.html").read_text(), []

    class Collector(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

    Collector().feed(page)
    assert not {"script", "b", "link"} & {tag for tag, _ in tags}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert [source[:10] for source in sources] == ["data:image"] * 7
    assert all(text in page for text in ("Ziegler–Nichols", "SIMC", "AMIGO", "&lt;script&gt;"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("--plant", "1/s", "--controller", "p"),
        ("--plant", "3*exp(-s)", "--goal", "setpoint"),
        ("--plant", "exp(-0.1*s)/(s-1)", "--controller", "pd", "--limits", -1, 1),
        ("--plant", "-exp(-s)/(s*(s+1))", "--goal", "setpoint", "--limits", 10, 20),
    ],
)
def test_odd_designs_are_finite_and_have_a_report(tmp_path, arguments):
    result = run("tune", *arguments, "--out", tmp_path)
    assert result.exit_code == 0
    assert not re.search(
        r"\b(nan|inf)\b", result.stdout + (tmp_path / "report.html").read_text()[:4000]
    )


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("missing.csv",), 2, "No such file.*Check the path"),
        (("WORDS",), 2, "no rows of numbers. Save"),
        (("LOG", "--output", "rpm"), 2, "no column 'rpm'. Set --output"),
        (("LOG", "--sample-time", "nan"), 2, "--sample-time is nan"),
        (("LOG", *PLANT), 2, "either"),
        ((), 2, "either"),
        (("--plant", "s^2/(s+1)"), 2, "improper.*Add the lags"),
        (("--plant", "1/(s+"), 2, "found the end. Write it like"),
        (("--plant", "exp(2*s)/(s+1)"), 2, "dead time is -2.*zero or more"),
        (("--plant", "s/(s+1)^2"), 2, "steady gain is zero"),
        ((*PLANT, "--limits", 255, 0), 2, "lower end first"),
        ((*PLANT, "--limits", 0, 1, "--safe-output", 2), 2, "outside the limits"),
        ((*PLANT, "--limits", 0, 1, "--step", 9), 2, "smaller step"),
        ((*PLANT, "--ms", 1), 2, "above 1"),
        ((*PLANT, "--period", 1e-9), 2, "period of at least"),
        ((*PLANT, "--name", "a b"), 2, "cannot prefix"),
        ((*PLANT, "--time", 1), 2, "--time is for fitting"),
        ((*PLANT, "--limits", 0, "nan"), 2, "finite"),
        *(
            ((*PLANT, f"--{flag}", "nan"), 2, f"--{flag} is nan. Give a finite")
            for flag in ("ms", "period", "step", "noise", "operating-input", "safe-output")
        ),
        (("--plant", "exp(-0.3*s)/(s-1)"), 1, r"Ms limit of 1.4 fails.*--ms 1\.\d"),
    ],
)
def test_a_failure_says_why_and_leaves_earlier_output_whole(
    tuned, tmp_path, arguments, code, message
):
    log, out, _ = tuned
    (tmp_path / "words.csv").write_text("no,numbers\nin,here\n")
    paths, before = {"LOG": log, "WORDS": tmp_path / "words.csv"}, contents(out)
    result = run("tune", *(paths.get(part, part) for part in arguments), "--out", out)
    assert (result.exit_code, result.stdout) == (code, "")
    assert re.search(f"Error: .*{message}", result.stderr)
    assert contents(out) == before


def test_help_loads_nothing_heavy():
    code = "import sys, tuner.cli; print({'numba', 'control', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_command_starts_no_blas_threads(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    spy = tmp_path / "plant.py"
    spy.write_text("import psutil, scipy.linalg; print(psutil.Process().num_threads())")
    command = [sys.executable, "-m", "tuner", "tune", "--plant", spy]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "1\n"


def test_a_users_own_plants_py_is_named(tmp_path):
    (tmp_path / "plants.py").touch()
    done = subprocess.run([sys.executable, "-c", "import tuner"], cwd=tmp_path, capture_output=True)
    assert b"plants.py hides loop-tuner's own package" in done.stderr
