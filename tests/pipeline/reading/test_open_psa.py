"""Fault trees from Open-PSA files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import DATA, STANDARD, command, problem_of, write_files

import cimrel
from cimrel.reliability.methods.exact import exact_sweep

COOLING = (DATA / "cooling.xml").read_text(encoding="utf-8")
TEST_TIME = '<define-parameter name="test-time"><float value="1"/></define-parameter>'
IN_DAYS = '<parameter name="test-time" unit="days"/>'
STUDY = {"system": {"file": "tree.xml"}, "mission": 8000}


def cooling_pf(time=8000, tank=2e-4, pump_3=None):
    pump = -np.expm1(-2e-5 * time)
    own, no_power = 0.9 * pump, np.expm1(-1e-5 * time) * np.expm1(-0.024)
    two_trains = own**2 + 2 * own * (1 - own) * (own if pump_3 is None else pump_3)
    return 1 - (1 - tank) * (1 - 0.1 * pump) * (1 - no_power) * (1 - two_trains)


def pf_of(text, **keys):
    Path("tree.xml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return exact_sweep(problem_of(STUDY | keys)).pf[0]


def test_a_file_runs_and_its_result_needs_it_no_more(cli):
    write_files({"plant/tree.xml": COOLING, "plant/cooling.yaml": json.dumps(STUDY)})
    assert command("run", "plant/cooling.yaml", "output=out").returncode == 0
    Path("plant/tree.xml").unlink()
    results = cimrel.open_results("out").isel(design=0)
    assert (results.pf.item(), results.cut_sets.item()) == (pytest.approx(cooling_pf(), rel=1e-12), 6)
    # As SCRAM 0.16.2 gives them.
    found = results[["birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction"]].sel(component="pump-1")
    assert found.to_dataarray().values == pytest.approx([0.226854, 0.46892, 4.05493, 1.88296], rel=1e-5)
    assert cli("reanalyze", "out", "study.gates.maintenance=true", "study.mission=100", "--output", "new").status == 0
    assert cimrel.open_results("new").pf.item() == pytest.approx(cooling_pf(100, pump_3=1))
    assert "reads no file" in cli("reanalyze", "out", "--system", "{file: tree.xml}").err
    assert cli("run", "out/resolved_config.yaml", "output=again").out.startswith("cooling: exact")


def test_the_mission_time_may_be_the_studys_time(run):
    write_files({"tree.xml": COOLING})
    results = run({"system": STUDY["system"], "index": {"t": [0, 500, 8000, 1e6]}, "time": "t"})
    np.testing.assert_allclose(results.pf_by_time[0], cooling_pf(results.time.values), rtol=1e-11)


@pytest.mark.parametrize("method", ["form", pytest.param("kriging", marks=pytest.mark.slow)])
def test_a_model_takes_the_place_of_a_basic_event(run, method):
    model = "def solve(a):\n    return {'y': 2 * a}\n"
    write_files({"tree.xml": COOLING.replace('<float value="0.0002"/>', ""), "tank.py": model})
    source = {
        "variables": {"a": STANDARD},
        "models": {"shell": {"python": "tank.py:solve", "outputs": ["y"]}},
        "components": {"tank": {"fails_when": "y > 3"}},
    }
    results, pf = run(STUDY | source, f"method={method}"), cooling_pf(tank=stats.norm.sf(1.5))
    assert results.pf.item() == pytest.approx(pf, rel=0.03)
    assert results.fussell_vesely.sel(component="tank").item() == pytest.approx(1 - cooling_pf(tank=0) / pf, rel=0.03)


def test_several_files_a_chosen_top_and_the_studys_own_gates():
    tree, data = COOLING.split("<model-data>")
    spare = '<define-gate name="spare"><xor><gate name="train-1"/><gate name="train-2"/></xor></define-gate>'
    write_files({"data.xml": f"<opsa-mef><model-data>{data}"})
    tree, files = (
        tree.replace("</define-fault-tree>", f"{spare}</define-fault-tree>") + "</opsa-mef>",
        ["tree.xml", "data.xml"],
    )
    with pytest.raises(cimrel.InputError, match=r"system\.top: is missing; there are 2 top gates: no-cooling, spare"):
        pf_of(tree, system={"file": files})
    system = {"file": files, "top": "no-cooling"}
    assert pf_of(tree, system=system) == pytest.approx(cooling_pf())
    assert pf_of(tree, system=system, gates={"maintenance": True}) == pytest.approx(cooling_pf(pump_3=1))
    assert pf_of(tree, system=system, gates={"train-3": "'pump-3'"}) == pytest.approx(cooling_pf())


def test_private_names_belong_to_their_container():
    unit = """<define-component name="{0}" role="private">
        <define-gate name="down"><basic-event name="pump"/></define-gate>
        <define-basic-event name="pump"><parameter name="q"/></define-basic-event>
        <define-parameter name="q"><float value="{1}"/></define-parameter></define-component>"""
    top = '<define-gate name="top"><and><gate name="a.down"/><gate name="plant.b.down"/></and></define-gate>'
    text = f'<define-fault-tree name="plant">{top}{unit.format("a", 0.1)}{unit.format("b", 0.2)}</define-fault-tree>'
    assert pf_of(f"<opsa-mef>{text}</opsa-mef>") == pytest.approx(0.02)


def test_names_that_a_formula_would_take_for_one_stay_apart():
    assert pf_of(COOLING.replace('"grid"', '"bus[1]"').replace('"diesel"', '"bus[01]"')) == pytest.approx(cooling_pf())


@pytest.mark.parametrize(
    "data",
    [
        COOLING.encode("utf-8-sig"),
        COOLING.encode("utf-16"),
        COOLING.replace("UTF-8", "ISO-8859-1").replace("\n", "\r\n").encode("latin-1"),
        COOLING.replace("UTF-8", "Shift_JIS").replace("Kühlung", "冷却装置").encode("shift_jis"),
        "\n"
        + COOLING.replace("<opsa-mef>", '<opsa-mef xmlns="urn:open-psa"><!-- <not/> -->').replace(
            '"0.1"', '" +1E-01 "'
        ),
    ],
    ids=range(5),
)
def test_a_file_is_read_however_it_was_saved(data):
    assert pf_of(data) == pytest.approx(cooling_pf())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '<event name="train-3"/>',
            '<not><event name="train-3"/></not>',
            "line 12: <not> in the gate no-cooling is not read",
        ),
        ("and>", "xor>", "line 26: <xor> in the gate no-power"),
        ("mul>", "lognormal-deviate>", "line 42: <lognormal-deviate> in pump-rate"),
        ("beta-factor", "MGL", "line 29: the model 'MGL' of the group pumps"),
        ("<model-data>", "<define-substitution/><model-data>", "line 40: <define-substitution> in <opsa-mef>"),
        ("<model-data>", '<include file="tree.xml"/><model-data>', "list all the files under system.file"),
        ('name="tank"/>', 'name="tank" negated="true"/>', "line 8: the attribute 'negated'"),
        ('"maintenance"><constant value="false"/>', '"maintenance" value="true">', "line 44: the attribute 'value'"),
        ("<and>", '<and min="1">', "line 26: the attribute 'min' of <and>"),
        ('value="24"', 'value="24" unit="years"', "line 50: the attribute 'unit' of <float>"),
        (
            '      <basic-event name="pump-3"/>',
            '<basic-event name="pump-3"><int/></basic-event>',
            "line 33: <basic-event>",
        ),
        ("DOCTYPE opsa-mef", 'DOCTYPE opsa-mef [<!ENTITY a "b">]', "line 2: a DOCTYPE with entities"),
        ("DOCTYPE opsa-mef", 'DOCTYPE opsa-mef SYSTEM "mef.dtd"', "or an external reference"),
        ("0.0002", "&a;", "line 45: is not valid XML: undefined entity"),
        ("</opsa-mef>", "", "is not valid XML"),
        ("<label>", "<a>" * 70, "nested more than 64 deep"),
        ("0.0002", "0,0002", "line 45: '0,0002' in tank is not a number"),
        ("0.0002", "2", "line 45: the probability of tank must lie from 0 to 1"),
        ('<float value="0.0002"/>', "", "line 45: the basic event tank has no probability"),
        ('<float value="0.0002"/>', "<system-mission-time/>", "only through <exponential>"),
        ('<int value="2"/>', '<parameter name="pump-rate"/>', "form a cycle"),
        ("hours-1", "fit", "no unit is converted"),
        ('<float value="24"/>', f"<add>{IN_DAYS}<float value='1'/></add>", "the unit(s) days"),
        ('<float value="24"/>', f"<sub>{IN_DAYS}<parameter name='pump-rate'/></sub>", "the units days and hours-1"),
        ('rate"/><system-mission-time/>', 'rate"/><system-mission-time unit="years"/>', "hours-1 and years"),
        ('min="2"', 'min="4"', "line 9: <atleast> in the gate no-cooling: min must be from 1 to its 3 inputs"),
        ('<event name="train-3"/>', '<event name="train-1"/><event name="train-3"/>', "has an input twice"),
        (
            '<basic-event name="grid"/>',
            '<basic-event name="gird"/>',
            "line 26: the basic-event 'gird' in the gate no-power",
        ),
        ('<basic-event name="grid"/>', '<gate name="train-1"/>', "the gates form a cycle"),
        ('"tank"', '"false"', "false is a constant here"),
        ('event name="diesel">', 'event name="grid">', "line 49: grid is defined already, at line 46"),
    ],
)
def test_what_is_not_read_is_refused_by_name_and_place(old, new, message):
    with pytest.raises(cimrel.InputError, match=re.escape(message)):
        pf_of(COOLING.replace(old, new).replace("</model-data>", f"{TEST_TIME}</model-data>"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mission": None}, "mission: is missing; the fault tree uses <system-mission-time>"),
        (
            {"components": {"tnak": {"probability": 0.1}}},
            "components.tnak: unknown basic event 'tnak'; did you mean 'tank'",
        ),
        ({"components": {"no-power": {"probability": 0.1}}}, "components.no-power: is a gate in tree.xml"),
        ({"system": {"file": "tree.xml", "top": "no_cooling"}}, "system.top: unknown gate 'no_cooling'; did you mean"),
        ({"system": {"file": "lost.xml"}}, "lost.xml: cannot be read"),
    ],
)
def test_a_slip_in_the_study_is_named(keys, message):
    with pytest.raises(cimrel.InputError, match=re.escape(message)):
        pf_of(COOLING, **keys)
