"""An edit to any file that a model loads is seen, and an edit to any other is not."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import DATA, STANDARD, command, lines, needs, study, within_sampling_error, write_files

import cimrel
from cimrel.pipeline.solvers.recording import no_bytecode
from cimrel.pipeline.solvers.user_files import is_users_path

HELPER = {"lib/helper.py": "SHIFT = {shift}"}
FIND_LIB = "import os, sys; sys.path.insert(0, {here!r} + '/lib')\n"
PRINT_Y = "print(float(sys.argv[1]) - helper.SHIFT)"
FUNCTION = {"python": "study/model.py:f", "outputs": ["y"]}
EXTENSION = """#include <Python.h>
static struct PyModuleDef module = {{PyModuleDef_HEAD_INIT, "fast"}};
PyMODINIT_FUNC PyInit_fast(void) {{
    PyObject *made = PyModule_Create(&module);
    PyModule_AddIntConstant(made, "SHIFT", {shift});
    return made;
}}
"""


def program(*words, **keys):
    return {"command": [*words, "{{ a }}"], "outputs": {"y": {}}, **keys}


LAYOUTS = {
    "imported in the body": (
        FUNCTION,
        HELPER | {"study/model.py": FIND_LIB + "def f(a):\n import helper\n return a - helper.SHIFT"},
    ),
    "imported by a computed name": (
        FUNCTION,
        HELPER | {"study/model.py": f"def f(a):\n {FIND_LIB} return a - __import__('hel' + 'per'[:9]).SHIFT"},
    ),
    "from its own package": (
        FUNCTION,
        {"study/model.py": "from study import helper\ndef f(a): return a - helper.SHIFT"}
        | {"study/__init__.py": "", "study/helper.py": "SHIFT = {shift}"},
    ),
    "run from a path": (
        FUNCTION,
        HELPER
        | {"study/model.py": "import runpy\ndef f(a): return a - runpy.run_path({here!r} + '/lib/helper.py')['SHIFT']"},
    ),
    "unlisted data": (
        FUNCTION,
        {"study/model.py": "def f(a): return a - float(open({here!r} + '/shift.txt').read())", "shift.txt": "{shift}"},
    ),
    "data in a memory map": (
        FUNCTION,
        {"study/model.py": "import numpy\ndef f(a): return a - int(bytes(numpy.memmap({here!r} + '/shift.txt')))"}
        | {"shift.txt": "{shift}"},
    ),
    "a module's function": (
        FUNCTION | {"python": "laws.model:f"},
        {"path/laws/model.py": "def f(a):\n from . import helper\n return a - helper.SHIFT"}
        | {"path/laws/helper.py": "SHIFT = {shift}"},
    ),
    "a module itself": (FUNCTION | {"python": "law:f"}, {"path/law.py": "def f(a): return a - {shift}"}),
    "behind a link": (
        program("sh", "-c", "awk -v a=$0 '{print a - $1}' data/linked/shift.txt", files=["data"]),
        {"lib/shift.txt": "{shift}"},
    ),
    "a helper of a script outside": (
        program(sys.executable, "-S", "{here}/lib/solve.py"),
        HELPER | {"lib/solve.py": f"import sys, helper\n{PRINT_Y}"},
    ),
    "an outside helper of a script": (
        program(sys.executable, "-B", "solve.py"),
        HELPER | {"solve.py": f"{FIND_LIB}import helper\n{PRINT_Y}"},
    ),
    "a helper of a shell script": (
        program("sh", "{here}/lib/solve.sh"),
        {"lib/solve.sh": '. "$(dirname "$0")/shift.sh"\necho $1 $SHIFT | awk \'{{print $1 - $2}}\''}
        | {"lib/shift.sh": "SHIFT={shift}"},
    ),
}


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path("path").absolute()), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a test's own imports would miss its quick edits
    before = set(sys.modules)
    yield
    for name in {"laws", "laws.model", "laws.helper", "law", "helper", "study", "loose", "loose.deep", "fast"} - before:
        sys.modules.pop(name, None)


def laid_out(layout, shift):
    model, files = LAYOUTS[layout]
    here = str(Path.cwd())
    write_files({name: text.format(shift=shift, here=here) for name, text in files.items()})
    for name in files:  # as if every edit came within one second, which is all that bytecode knows of a file's time
        os.utime(name, (0, 1e9 + shift / 10))
    importlib.invalidate_caches()
    if not Path("data").exists():
        Path("data").mkdir(), Path("data/linked").symlink_to("../lib"), Path("data/loop").symlink_to(".")
    model = json.loads(json.dumps(model).replace("{here}", here))
    return study("y > 0", variables={"a": STANDARD}, models={"m": model})


def warned_run(client, source, *overrides):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cimrel.run(source, ["output=out", *overrides], client=client)
    return found, " ".join(str(each.message) for each in caught)


def stored_runs():
    return sum(len(json.loads(line[9:])["runs"]) for log in Path("out").rglob("*.log") for line in lines(log) if line)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_is_seen_and_undoing_it_brings_the_runs_back(client, layout, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    found = [warned_run(client, laid_out(layout, shift), "method=edr") for shift in (1, 2)]
    runs = stored_runs()
    found.append(warned_run(client, laid_out(layout, 1), "method=edr", "lp_bounds=false"))
    assert [each.beta.item() for each, _ in found] == pytest.approx([1, 2, 1], abs=1e-3)
    assert ["stored runs cannot be used" in said for _, said in found] == [False, True, False]
    assert stored_runs() == runs


def test_counts_that_are_stored_with_no_single_runs_are_not_stale_either(client):
    for shift, pf in ((1, 0.158655), (2, 0.0227501)):
        found, _ = warned_run(client, laid_out("imported by a computed name", shift), "method.samples=3e5")
        assert within_sampling_error(found.pf, pf, 3e5)


def test_a_file_that_is_dated_in_the_future_is_seen(run):
    for shift in (1, 2):
        source = laid_out("unlisted data", shift)
        os.utime("shift.txt", (time.time() + 7200,) * 2)
        assert run(source, "method=form", "output=out").beta.item() == pytest.approx(shift, abs=1e-3)


@pytest.mark.parametrize("path", ["/run/media/ann/stick/helper.py", "/library/helper.py"])
def test_a_drive_with_a_name_like_the_systems_is_the_users(path):
    assert is_users_path(path)


def test_a_copied_study_follows_its_own_copy_of_a_helper(client):
    write_files(
        {"a/lib/shift.txt": "1", "a/s/m.py": "def f(a): return a - float(open(__file__[:-6] + 'lib/shift.txt').read())"}
    )
    write_files({"a/s/s.yaml": json.dumps(study("y > 0", models={"m": FUNCTION | {"python": "m.py:f"}}))})
    warned_run(client, "a/s/s.yaml", "method=form")
    shutil.copytree("a", "b")
    runs = stored_runs()
    assert (warned_run(client, "b/s/s.yaml", "method=form")[1], stored_runs()) == ("", runs)
    Path("b/lib/shift.txt").write_text("2")
    assert warned_run(client, "b/s/s.yaml", "method=form")[0].beta.item() == pytest.approx(2, abs=1e-3)


def test_comments_other_files_and_the_models_own_log_discard_nothing(client):
    log = str(Path("log").absolute())
    body = f"import helper, warnings\n open({log!r}, 'a').write('run')\n open({log!r}).read()\n warnings.warn('x')"
    source = laid_out("imported in the body", 1)
    write_files(
        {
            "study/model.py": FIND_LIB.format(here=os.getcwd()) + f"def f(a):\n {body}\n return a - helper.SHIFT",
            "log": "",
        }
    )
    warned_run(client, source, "method=form")
    runs = stored_runs()
    write_files({"lib/helper.py": "# a note\nSHIFT = 1", "lib/other.py": "", "log": "emptied"})
    assert ("stored" in warned_run(client, source, "method=form", "lp_bounds=false")[1], stored_runs()) == (False, runs)


def test_a_helper_that_is_edited_during_a_study_stops_it(run):
    source = laid_out("a helper of a script outside", 1)
    source["models"]["m"]["command"][1] = "-B"
    edit = "import os; os.system(f'echo SHIFT = 2 > {helper.__file__}; touch -d yesterday {helper.__file__}')"
    Path("lib/solve.py").write_text(f"import sys, helper\n{PRINT_Y}\n{edit}")
    with pytest.raises(cimrel.RunError, match=r"lib/helper\.py changed after the model first loaded it"):
        run(source, "method=form")


EDITS_ITS_DATA = """
import itertools, os, pathlib
calls = itertools.count()

def f(a):
    if next(calls) == 3 and not os.path.exists("edited"):
        os.system("echo 2 > shift.txt; touch -d yesterday shift.txt edited")
    return a - float(pathlib.Path("shift.txt").read_text())
"""


def test_runs_on_data_that_were_edited_during_a_study_do_not_serve_when_the_edit_is_undone(client):
    source = laid_out("unlisted data", 1)
    write_files({"study/model.py": EDITS_ITS_DATA})
    assert "changed while the study ran" in warned_run(client, source, "method=form")[1]
    Path("shift.txt").write_text("1")
    assert warned_run(client, source, "method=form")[0].beta.item() == pytest.approx(1, abs=1e-3)


def test_numbas_cache_is_no_input(client):
    source = laid_out("unlisted data", 1)
    write_files({"study/model.py": "def f(a):\n open('cache/f.nbi').close()\n return a - 1"})
    for processor in ("first", "second"):
        write_files({"cache/f.nbi": processor})
        assert "stored" not in warned_run(client, source, "method=form")[1]


CALLER = """
import loose.deep

def model(a):
    import helper
    return a - helper.SHIFT - loose.deep.SHIFT
"""


def test_a_callable_with_a_late_import_and_a_namespace_package(client):
    """The last job has a worker process, which has imported neither."""
    for late, deep, cluster in ((1, 0, client), (2, 0, client), (2, 1, client), (1, 1, None)):
        write_files({"path/helper.py": f"SHIFT = {late}", "path/loose/deep.py": f"SHIFT = {deep}"})
        importlib.invalidate_caches()
        for name in ("helper", "loose", "loose.deep"):
            sys.modules.pop(name, None)
        script = {"__name__": "__main__"}
        exec(CALLER, script)
        source = study("y > 0", models={"m": FUNCTION | {"python": script["model"]}})
        found, _ = warned_run(cluster, source, "method=form", "cluster.workers=1")
        assert found.beta.item() == pytest.approx(late + deep, abs=1e-3)


def test_a_rebuilt_extension_and_a_helper_behind_numbas_cache_are_seen(client):
    """No process can load an extension a second time, so the last job has a new one."""
    needs("gcc")

    def build(shift):
        Path("fast.c").write_text(EXTENSION.format(shift=shift))
        include = sysconfig.get_path("include")
        subprocess.run(["gcc", "-shared", "-fPIC", f"-I{include}", "fast.c", "-o", "study/fast.so"], check=True)

    model = "import fast, numba, helper\n@numba.njit(cache=True)\ndef g(a): return a - helper.SHIFT\n"
    write_files({"study/model.py": model + "def f(a): return g(a) - fast.SHIFT"})
    Path("s.yaml").write_text(json.dumps(study("y > 0", models={"m": FUNCTION})))
    build(1)
    for shift in (0, 1):
        write_files({"study/helper.py": f"SHIFT = {shift}"})
        assert warned_run(client, "s.yaml", "method=form")[0].beta.item() == pytest.approx(1 + shift, abs=1e-3)
    build(2)
    done = command("run", "s.yaml", "method=form", "output=out", "cluster.processes=false")
    assert cimrel.open_results("out").beta.item() == pytest.approx(3, abs=1e-3), done.stderr


def test_the_sites_own_sitecustomize_still_runs_in_a_script(run):
    write_files({"site/sitecustomize.py": "import builtins; builtins.SHIFT = 2"})
    script = "import sys; print(float(sys.argv[1]) - SHIFT)"
    model = program(sys.executable, "-c", script, environment={"PYTHONPATH": str(Path("site").absolute())})
    assert run(study("y > 0", models={"m": model}), "method=edr").beta.item() == pytest.approx(2, abs=1e-3)


def test_a_very_long_formula_in_a_model_or_a_script(run):
    total = " + ".join(["a / 900"] * 900)
    write_files({"study/model.py": f"def f(a): return ({total}).copy() - 1"})
    write_files({"solve.py": f"import sys; a = float(sys.argv[1]); print({total} - 1)"})
    for model in (FUNCTION, program(sys.executable, "-S", "solve.py")):
        assert run(study("y > 0", models={"m": model}), "method=edr").beta.item() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("returned", [None, {"y": None}])
def test_a_function_that_returns_none_is_told_so(run, returned, vectorized):
    model = {"python": lambda a: returned, "outputs": ["y"], "vectorized": vectorized}
    with pytest.raises(cimrel.RunError, match="the function returned None"):
        run(study("y > 0", models={"m": model}), "method=form")


AS_TYPED = """
variables: {a: {dist: normal, mean: 0, std: 1}}
components: {g: {fails_when: y > 0}}
models:
  m:
    command: [sh, -c, "echo $V $0 >> $STARTS; echo $1", 010, "{{ a }}"]
    environment: {V: 2024.10}
    version: 1.1
    outputs: {y: {}}
"""


def test_text_that_looks_like_a_number_stays_as_typed(cli, monkeypatch):
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))
    Path("s.yaml").write_text(AS_TYPED)
    words = ("s.yaml", "method.samples=3", "output=out")
    cli("run", *words)
    assert lines("starts") == ["2024.10 010"] * 3
    assert "cannot be used" in cli("run", *words, "study.models.m.version=1.10").err
    assert (
        cli(
            "run", "-m", *words, "study.models.m.version=1.10,'1.10 ',1.1", "study.models.m.environment={V:2024.10}"
        ).status
        == 0
    )
    assert len(lines("starts")) == 9


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_runs_of_earlier_releases_serve_with_a_warning_until_a_helper_changes(cli, monkeypatch, release):
    shutil.unpack_archive(DATA / "unrecorded_files.zip")
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))
    words = ("run", "study/s.yaml", "method=edr", f"output={release}", "cluster.processes=false")
    for _ in range(2):
        said = cli(*words).err
        assert ("no record of" in said, "helper.py" in said, "spelt" in said, lines("starts")) == (True, True, True, [])
    Path("lib/helper.py").write_text("SHIFT = 2")
    assert "helper.py changed" in cli(*words).err
    assert cimrel.open_results(release).beta.item() == pytest.approx(2, rel=0.01)
    assert "cannot be used" in cli(*words, "study.models.m.version=1.1").err


def test_an_edit_holds_for_every_folder_in_which_an_earlier_release_left_runs(client, monkeypatch):
    shutil.unpack_archive(DATA / "unrecorded_files.zip")
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))
    (folder,) = Path("0.2.0/evaluations").iterdir()
    described = shutil.copytree(folder, folder.with_name("f" * 20)) / "model.json"
    described.write_text(described.read_text().replace(folder.name, "f" * 20))
    for shift in (1, 2):
        Path("lib/helper.py").write_text(f"SHIFT = {shift}")
        found, _ = warned_run(client, "study/s.yaml", "method=edr", "evaluations=0.2.0")
        assert found.beta.item() == pytest.approx(shift, rel=0.01)


def test_no_bytecode_is_written_until_the_last_of_several_calls_ends(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    with ExitStack() as first, ExitStack() as second:
        first.enter_context(no_bytecode())
        second.enter_context(no_bytecode())
        first.close()
        assert sys.dont_write_bytecode
    assert not sys.dont_write_bytecode
