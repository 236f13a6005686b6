"""The command from end to end: its reports, files, errors and exit statuses."""

import json
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm3, qpy

from qiskit_rank1 import AdiabaticStatePrep, compare, simulate
from qiskit_rank1.cli import main
from qiskit_rank1.cli.arguments import read_arguments
from qiskit_rank1.cli.problem import read_problem
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.functions.encoding.sources import ENCODINGS
from qiskit_rank1.rank1.planning.schedule import ANCILLAS, SCHEDULES


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(run):
    def report(line):
        status, out, error = run(f"{line} --json")
        assert status == 0, error
        return json.loads(out)

    return report


@pytest.mark.slow
def test_the_main_job_runs_on_aer_as_a_program():
    arguments = ["exp(-(x-0.5)**2/0.02)", "--qubits", "3", "--simulate"]
    command = [sys.executable, "-W", "error::DeprecationWarning", "-m", "qiskit_rank1", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    rows = {line[:23].strip(): line[23:] for line in done.stdout.splitlines()}
    assert rows["simulator"].startswith("Aer, density matrix")
    assert rows["method"] == "adiabatic"
    assert int(rows["CX"].replace(",", "")) > int(rows["steps"]) > 0
    simulated = float(rows["simulated infidelity"])
    assert float(rows["predicted infidelity"]) == pytest.approx(simulated, rel=0.1)
    assert simulated <= 1e-2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "simulator"),
    [
        ({"ancillas": "reset"}, "aer_density_matrix"),
        ({"ancillas": "postselect"}, "aer_statevector"),
        ({"ancillas": "reflect", "schedule": "resonant"}, "aer_statevector"),
        ({"ancillas": "postselect", "oracle": "table", "value_bits": 2}, "aer_statevector"),
        ({"synthesis": "lemma", "value_bits": 2, "encoding": "integral"}, "sparse"),
    ],
)
def test_the_report_matches_the_library(report, options, simulator):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    found = report(
        f"2+x -n 2 --domain -1 2 --endpoint --steps 2 --total-time pi {flags} --simulate"
    )
    preparation = AdiabaticStatePrep(
        lambda x: 2 + x, 2, domain=(-1, 2), endpoint=True, steps=2, total_time=np.pi, **options
    )
    result = simulate(preparation)
    assert found["simulated"] == {
        "infidelity": pytest.approx(result.infidelity),
        "success_probability": pytest.approx(result.success_probability),
        "simulator": simulator,
    }
    assert found["predicted"]["infidelity"] == pytest.approx(preparation.infidelity)
    cost = preparation.resources()
    assert found["resources"] == vars(cost) | {"depth": cost.depth, "t": cost.t}
    assert found["requested"] == {"infidelity": None}


def test_the_oracle_can_be_the_expression_itself(report):
    flags = "--oracle formula --schedule counterdiabatic --ancillas reflect --simulate"
    found = report(f"2+cos(3*x*y) -n 2 2 {flags}")
    assert found["plan"]["oracle"] == "formula"
    simulated = found["simulated"]["infidelity"]
    assert found["predicted"]["infidelity"] == pytest.approx(simulated, rel=0.1)
    assert simulated <= 1e-2


def test_the_json_keys_are_kept(report):
    pytest.importorskip("qiskit_ibm_runtime")
    found = report("1+x -n 3 --method grover-rudolph --simulate --backend fake_manila")
    keys = {k: " ".join(v) if isinstance(v, dict) else None for k, v in found.items()}
    assert keys == {
        "version": None,
        "expression": None,
        "grid": "qubits domain endpoint encoding window",
        "requested": "infidelity",
        "plan": "method schedule ancillas synthesis oracle steps total_time value_bits",
        "resources": "qubits cx toffoli rotations resets oracle_calls depth t",
        "predicted": "infidelity success_probability is_estimate",
        "simulated": "infidelity success_probability simulator",
        "hardware": "backend qubits two_qubit_gates depth duration expected_fidelity "
        "exceeded_limits state_qubits",
        "files": "circuit plot",
        "warnings": None,
    }
    assert found["simulated"]["infidelity"] <= found["requested"]["infidelity"] == 1e-4


def test_optimize_and_max_ancillas(run, report):
    line = "1+x^2 -n 2 --infidelity 1e-2 --optimize t"
    found = report(f"{line} --method auto --max-ancillas 0 --simulate")
    assert found["resources"]["t"] > 0 == found["resources"]["rotations"]
    assert found["simulated"]["infidelity"] <= 1e-2
    assert "\n  T  " in run(f"{line} --schedule counterdiabatic")[1]
    for method in "adiabatic", "amplified":
        status, _, error = run(f"{line} --method {method} --max-ancillas 0")
        assert status
        assert "--max-ancillas" in error


@pytest.mark.slow
def test_best_keeps_more_than_the_default_on_the_backend(report):
    line = "exp(-x^2) -n 5 --domain -3 3 --backend FakeManilaV2"
    best, usual = report(f"{line} --best --simulate"), report(f"{line} --method auto")
    assert best["hardware"]["expected_fidelity"] > usual["hardware"]["expected_fidelity"]
    assert best["simulated"]["infidelity"] == pytest.approx(best["predicted"]["infidelity"])
    assert best["requested"]["infidelity"] is None


@pytest.mark.slow
def test_compare_shows_the_librarys_table(run, report):
    costs = compare(lambda x: 1 + x, 2, infidelity=1e-2)
    line = "1+x -n 2 --infidelity 1e-2 --compare"
    assert all(row in run(line)[1] for row in str(costs).splitlines())
    found = {name: facts["resources"]["cx"] for name, facts in report(line)["methods"].items()}
    assert found == {name: preparation.resources().cx for name, preparation in costs.items()}


@pytest.mark.parametrize(
    ("line", "sizes", "domain"),
    [
        ("-x^2 -n 3", [3], None),
        ("-n3 -x^2", [3], None),
        ("--qubits=3 -- -x^2", [3], None),
        ("-n 3 --domain -pi -1e-3 -x^2", [3], [(-np.pi, -1e-3)]),
        ("--domain=-1,2 '-max(x,0)^2' -n 3", [3], [(-1, 2)]),
        ("-x^2 --domain '[-1, 2]' -n 3", [3], [(-1, 2)]),
        ("-x^2y -n 3 --domain -1, 2", [3, 3], [(-1, 2), (-1, 2)]),
        ("-n 3 4 -x^2 --domain 0 1 -2 2", [3, 4], [(0, 1), (-2, 2)]),
        ("-x^2 -n 3,4 --domain 0,1 --domain -2 2", [3, 4], [(0, 1), (-2, 2)]),
    ],
)
def test_minus_signs_and_lists_are_read_in_any_order(line, sizes, domain):
    f, found, keywords = read_problem(read_arguments(shlex.split(line)))
    assert (found, keywords.get("domain")) == (sizes, domain)
    assert f(np.array([3.0]), np.array([1.0])) == -9


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: EXPRESSION, -n/--qubits"),
        ("x", 2, "--qubits"),
        ("x -n", 2, "expected one argument"),
        ("x + 1 -n 3", 2, "one quoted expression"),
        ("x -n 3 --shots 10", 2, "--shots"),
        ("x -n three", 2, "whole numbers"),
        ("x -n 0", 1, "--qubits 0 is too small"),
        ("y -n 3", 2, "no size for it"),
        ("'x +\n$' -n 3", 2, "character 5"),
        ("x -n 3 --domain 1", 2, "two ends"),
        ("x -n 3 --domain 0 inf", 2, "in --domain, at character 1"),
        ("x -n 3 --domain 1 0", 1, "--domain 1,0 is reversed"),
        ("x -n 3 --infidelity 2", 1, "--infidelity 2.0 is out of range"),
        ("x -n 3 --steps 2 --infidelity 1e-6", 1, "also give --total-time"),
        ("x -n 3 --schedule fast", 2, "resonant"),
        ("x -n 3 --method mps --steps 0", 2, "--steps does not apply to --method mps"),
        ("x -n 3 --method auto --oracle table", 2, "--oracle does not apply"),
        ("x -n 3 --compare -o a.qpy", 2, "--output does not go with --compare"),
        ("x -n 3 --steps 2 --total-time 1 --infidelity 0.1", 2, "--infidelity has no effect"),
        ("0x -n 3", 1, "zero at every grid point"),
        ("1/(x-0.5) -n 3", 1, "at x = 0.5"),
        ("x -n 30 --simulate", 1, "needs a pure state"),
        ("x -n 3 -o a.txt", 2, ".qpy, .qasm"),
        ("x -n 3 -o nowhere/a.qpy", 2, "does not exist"),
        ("x -n 3 --best", 2, "needs a device"),
        ("x -n 3 --best --backend FakeManilaV2 --infidelity 0.1", 2, "--infidelity does not go"),
        ("x -n 3 --best --backend FakeManilaV2 --compare", 2, "--compare does not go"),
        ("x -n 6 --best --backend FakeManilaV2", 1, "--qubits comes to 6"),
        ("x -n 3 --backend kingstn", 2, "FakeKingston"),
        ("x -n 2 --backend FakeMiami", 1, "--ancillas reflect"),
    ],
)
def test_an_error_is_one_line(run, line, status, message):
    found, out, error = run(line)
    assert (found, out, error.count("\n")) == (status, "", 1)
    assert error.startswith("qiskit-rank1: error: ")
    assert message in error


def test_a_warning_is_one_line_and_in_the_json(run):
    status, out, error = run("x -n 2 --steps 1 --json")
    assert status == 0
    (warning,) = json.loads(out)["warnings"]
    assert error == f"qiskit-rank1: warning: {warning}\n"
    assert warning.startswith("--steps 1 reaches")


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [
        ("matplotlib.figure", "--plot a.png", "plot"),
        ("qiskit_ibm_runtime.fake_provider", "--backend FakeFez", "ibm"),
    ],
)
def test_a_missing_extra_names_the_install_command(run, monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, error = run(f"x -n 2 {option}")
    assert status == 1
    assert error.endswith(f'pip install "qiskit-rank1[{extra}]"\n')


def test_help_has_every_choice_and_examples_that_parse(run):
    assert run("--version") == (0, f"qiskit-rank1 {version('qiskit-rank1')}\n", "")
    status, out, _ = run("--help")
    assert status == 0
    assert all(choice in out for choice in (*METHODS, *SCHEDULES, *ANCILLAS, *ENCODINGS))
    examples = out.split("examples:")[1].strip().splitlines()
    sizes = [read_problem(read_arguments(shlex.split(line)[1:]))[1] for line in examples]
    assert sizes == [[3], [20], [8], [3, 4], [5]]


@pytest.mark.parametrize("name", ["out.qpy", "OUT.QASM"])
def test_the_saved_circuit_prepares_the_state(run, name):
    assert run(f"'1 + x + 3y^2' -n 2,1 --method auto -o {name}")[0] == 0
    if name.endswith("qpy"):
        with open(name, "rb") as file:
            (circuit,) = qpy.load(file)
    else:
        circuit = qasm3.load(name)
    x, y = np.meshgrid(np.arange(4) / 4, np.arange(2) / 2)
    target = (1 + x + 3 * y**2).ravel()
    assert simulate(circuit).infidelity_to(target / np.linalg.norm(target)) <= 1e-4


def test_with_a_backend_the_saved_circuit_is_the_isa_one(run):
    status, out, _ = run("1+x -n 3 --method mps --backend FakeManilaV2 -o a.qpy --plot a.png")
    assert status == 0
    assert "expected fidelity" in out
    with open("a.qpy", "rb") as file:
        assert set(qpy.load(file)[0].count_ops()) <= {"rz", "sx", "x", "cx"}
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_saving_keeps_a_files_permissions_and_links(run):
    Path("real.qpy").touch(0o600)
    Path("link.qpy").symlink_to("real.qpy")
    assert run("1+x -n 2 --method mps -o link.qpy")[0] == 0
    assert Path("link.qpy").is_symlink()
    assert Path("real.qpy").read_bytes().startswith(b"QISKIT")
    assert Path("real.qpy").stat().st_mode & 0o777 == 0o600


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "status"), [(OSError("disk full"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failure_while_saving_leaves_the_files_as_they_were(run, monkeypatch, failure, status):
    Path("a.qpy").write_text("precious")
    write = Path.write_bytes

    def fail_on_the_second_file(path, content):
        write(path, content[:10])
        if path.suffix == ".svg":
            raise failure

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_second_file)
    found, _, error = run("1+x -n 2 --method mps -o a.qpy --plot a.svg")
    assert (found, error.count("\n")) == (status, 1)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.qpy": "precious"}


@pytest.mark.parametrize("name", ["k.qasm", "k.qpy"])
def test_the_physical_state_qubits_are_named_everywhere(run, report, name):
    line = f"'exp(-9x)' -n 4 --method auto --backend FakeManilaV2 -o {name}"
    qubits = report(line)["hardware"]["state_qubits"]
    assert f"state on qubits      {str(qubits)[1:-1]}" in run(line)[1]
    if name.endswith("qpy"):
        with open(name, "rb") as file:
            (circuit,) = qpy.load(file)
        assert circuit.metadata["state_qubits"] == qubits == circuit.layout.final_index_layout()
        return
    text = Path(name).read_text()
    assert "first: " + ", ".join(f"${qubit}" for qubit in qubits) in text
    values = np.exp(-9 * np.arange(16) / 16)
    assert simulate(qasm3.loads(text)).infidelity_to(values / np.linalg.norm(values), qubits) < 1e-4


@pytest.mark.slow
def test_numbered_variables_are_simulated_at_any_width(run):
    formula = "exp(-(x1^2 + x2^2 + x3^2 + x4^2 - x1x4/2))"
    status, out, _ = run(f"'{formula}' -n 7 --domain -3 3 --method mps --infidelity .05 --simulate")
    rows = {line[:23].strip(): line[23:] for line in out.splitlines()}
    assert (status, rows["x1 to x4"]) == (0, "7 qubits on [-3, 3)")
    predicted = float(rows["predicted infidelity"].split()[0])
    assert float(rows["simulated infidelity"]) == pytest.approx(predicted, rel=0.1)
    assert "on a sample" in rows["simulator"]


@pytest.mark.parametrize(
    ("line", "fault"),
    [("x+x2 -n 3", "a power is written"), ("x1+x12 -n 3,3", "uses x12"), ("x0 -n 3", "unknown")],
)
def test_faults_in_numbered_variables(run, line, fault):
    status, _, error = run(line)
    assert status == 2
    assert fault in error
