"""What today's code must do with a release. Each check is a name and a function that may raise."""

import inspect
import json
import pickle
import pkgutil
import re
from contextlib import chdir, redirect_stdout
from functools import cache, partial
from io import StringIO
from tempfile import TemporaryDirectory

from qiskit import QuantumCircuit, qasm3, qpy

from tests.instances import INSTANCES
from tests.releases import command
from tests.releases.observing import flattened, probes, state_of
from tests.releases.records import difference, plain, require_same

QASM_LOADERS = {"qasm2": QuantumCircuit.from_qasm_str, "qasm3": qasm3.loads}


def all_checks(folder):
    source = folder / "source"
    interface = (source / "tests/interface.txt").read_text()
    for line in interface.splitlines():
        yield f"signature {line.partition('(')[0]}", partial(check_signature, line)
    if "qiskit_rank1.Stored(" in interface:
        yield "every kind is stored", partial(check_kinds, folder / "kinds.json")
    for case in sorted((folder / "cases").iterdir()):
        for file in sorted(case.iterdir()):
            if check := FILE_CHECKS.get(file.suffix):
                yield f"file {case.name}/{file.name}", partial(check, file)
    for name, check in command.checks(json.loads((folder / "command.json").read_text())):
        yield f"command {name}", check
    for page in [source / "README.md", *sorted(source.glob("docs/*.md"))]:
        if examples := blocks(page, "python"):
            yield f"example {page.name}", partial(run_examples, examples, page.name)
        for line in re.findall(r"(?:^|/)qiskit-rank1 (.*)", "".join(blocks(page, "sh")), re.M):
            yield f"example qiskit-rank1 {line}", partial(command.run, line)


def check_kinds(file):
    kinds = json.loads(file.read_text())
    assert kinds["registered"], "the release lists no kinds"
    missing = sorted(set(kinds["registered"]) - set(kinds["stored"]))
    assert not missing, f"no pickle holds {missing}; add a case for each to cases.py"


def record_of(file):
    return json.loads(file.with_name("record.json").read_text())


def check_pickle(file):
    subject = pickle.loads(file.read_bytes())
    found, faults = probes(subject), []
    for name, old in record_of(file).items():
        try:
            fault = difference(old, plain(found[name]()), name) if name in found else f"no {name}"
        except Exception as error:
            error.add_note(f"This was in {name}. Faults before it: {faults}")
            raise
        faults += [fault] if fault else []
    assert not faults, "; ".join(faults)
    # What was loaded must be fit to save again, in the format of today.
    again = pickle.dumps(subject)
    assert b"qiskit_rank1." not in again, "it names an internal module when saved again"
    if "gates" in found:
        require_same(record_of(file)["gates"], probes(pickle.loads(again))["gates"]())


def check_qpy(file):
    with file.open("rb") as stream:
        require_same(record_of(file)["gates"], flattened(qpy.load(stream)[0]))


def check_qasm(file):
    circuit = QASM_LOADERS[file.suffix[1:]](file.read_text())
    require_same(record_of(file)["state"], state_of(circuit))


FILE_CHECKS = {
    ".pickle": check_pickle,
    ".qpy": check_qpy,
    ".qasm2": check_qasm,
    ".qasm3": check_qasm,
}


@cache
def instance_of(kind):
    return INSTANCES[kind]()


def check_signature(line):
    """Every call that the recorded signature allows must mean the same today. It may take more."""
    if "()." in line:
        kind, attribute = line.rpartition("qiskit_rank1.")[2].split("().")
        fields = getattr(pkgutil.resolve_name(line.partition("(")[0]), "__dataclass_fields__", ())
        assert attribute in fields or hasattr(instance_of(kind), attribute)
        return
    name, bracket, arguments = line.partition("(")
    subject = pkgutil.resolve_name(name)
    if not bracket:
        return
    old = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    new = inspect.signature(subject).parameters
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in old.values()):
        return  # The class is made by its class methods alone.
    for position, (key, before) in enumerate(old.items()):
        assert key in new, f"{key} is gone"
        now = new[key]
        assert now.kind in (before.kind, now.POSITIONAL_OR_KEYWORD), f"{key} is {now.kind.name}"
        assert before.kind is before.KEYWORD_ONLY or list(new)[position] == key, f"{key} has moved"
        assert before.default in (before.empty, now.default), f"{key} has another default"
    for key in new.keys() - old.keys():
        is_variadic = new[key].kind in (new[key].VAR_POSITIONAL, new[key].VAR_KEYWORD)
        assert is_variadic or new[key].default is not new[key].empty, f"{key} is new and required"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_examples(examples, page):
    names = {}
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        for example in examples:
            exec(compile(example, page, "exec"), names)
