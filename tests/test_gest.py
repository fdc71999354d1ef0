"""The gest-api generator, alone and under libEnsemble."""

import json
import subprocess
import sys

import numpy as np
import pytest

import mmfbo

standard = pytest.importorskip("gest_api.vocs")
from mmfbo.gest import Generator  # noqa: E402

t = np.linspace(0, 1, 32)
TARGET = 0.6 * np.sin(6 * t) + 0.3


def make_vocs(**changes):
    fields = {"variables": {"b": [0, 1], "a": [0, 1]}, "observables": {"y": (float, (32,))}}
    return standard.VOCS(**fields | changes)


def evaluated(points):
    return [point | {"y": point["b"] * np.sin(6 * t) + point["a"]} for point in points]


def test_it_suggests_what_the_optimiser_asks_and_finds_the_optimum():
    generator = Generator(make_vocs(constants={"rig": "B"}), TARGET, grid=t, rng=0)
    optimizer = mmfbo.Optimizer([(0, 1), (0, 1)], TARGET, grid=t, rng=0)
    for _ in range(15):
        points, X = generator.suggest(2), optimizer.ask(2)
        assert points == [{"b": b, "a": a, "rig": "B"} for b, a in X]
        generator.ingest(evaluated(points))
        optimizer.tell(X, [point["y"] for point in evaluated(points)])
    assert generator.result().x == pytest.approx([0.6, 0.3], abs=1e-3)
    assert (len(generator.suggest()), generator.suggest(0)) == (1, [])
    generator.finalize()
    assert not len(generator.optimizer.pending)


def test_discrete_variables_keep_their_type_and_run_out_as_the_standard_says():
    variables = {"b": {0.5, 0.25}, "a": standard.ContinuousVariable(domain=[0, 1], dtype=int)}
    generator = Generator(make_vocs(variables=variables), TARGET, rng=0)
    with pytest.raises(ValueError, match=r"5 designs .* has 4 left"):
        generator.suggest(5)
    points = generator.suggest(4)
    assert {(p["b"], p["a"]) for p in points} == {(b, a) for b in (0.25, 0.5) for a in (0, 1)}
    assert {type(point["a"]) for point in points} == {int}
    with pytest.raises(ValueError, match="has 0 left"):
        generator.suggest(1)


def test_default_values_come_first_and_bounds_restate_a_variable():
    variable = standard.ContinuousVariable(domain=[1e-3, 1], default_value=0.25)
    vocs, log = make_vocs(variables={"b": variable, "a": variable}), mmfbo.Real(1e-2, 1, log=True)
    generator = Generator(vocs, TARGET, bounds={"a": log})
    assert generator.suggest() == [{"b": 0.25, "a": 0.25}]
    assert generator.result().bounds["a"] == log
    with pytest.raises(ValueError, match="outside its domain"):
        Generator(vocs, TARGET, bounds={"a": mmfbo.Real(0, 2)})


WHOLE = standard.ContinuousVariable(domain=[1, 8], dtype=int)


@pytest.mark.parametrize(
    ("declared", "restated", "values"),
    [
        ({1, 2, 4, 8}, mmfbo.Real(1, 8, log=True), {1, 2, 4, 8}),
        ({1, 2, 4, 8}, mmfbo.Integer(2, 7), {2, 4}),
        ({1, 2, 4, 8}, mmfbo.Integer(1, 2), {1, 2}),
        ({1, 2, 4, 8}, mmfbo.Choice([2, 8]), {2, 8}),
        ({0.1, 0.25, 0.3, 1.0}, mmfbo.Real(0.1, 0.9, step=0.1), {0.1, 0.3}),
        ({0.5, 1.0, 2.5, 3.0}, mmfbo.Integer(1, 3), {1, 3}),
        (WHOLE, mmfbo.Real(1.5, 4.5, log=True), {2, 3, 4}),
        (WHOLE, mmfbo.Real(2, 8, step=3), {2, 5, 8}),
    ],
)
def test_a_restated_discrete_variable_keeps_to_its_values(declared, restated, values):
    generator = Generator(make_vocs(variables={"b": declared}), TARGET, bounds={"b": restated})
    points = generator.suggest(len(values))
    assert {point["b"] for point in points} == values
    assert generator.result().bounds["b"].log == restated.log
    generator.ingest([point | {"y": t} for point in points])
    assert not len(generator.optimizer.pending)
    with pytest.raises(ValueError, match="has 0 left"):
        generator.suggest(1)


@pytest.mark.parametrize(
    ("declared", "restated", "cause"),
    [
        ({1, 2, 4, 8}, mmfbo.Choice([2, 3]), "has 3.0"),
        ({1, 2, 4, 8}, mmfbo.Real(5, 7), "none of them"),
        (WHOLE, mmfbo.Choice([2, 2.5]), "has 2.5"),
        (WHOLE, mmfbo.Real(1, 8, step=0.5), "steps between them"),
        (WHOLE, mmfbo.Real(2.2, 2.8), "none of them"),
    ],
)
def test_a_restatement_with_other_values_is_refused(declared, restated, cause):
    with pytest.raises(ValueError, match=f"'b' takes only .*{cause}"):
        Generator(make_vocs(variables={"b": declared}), TARGET, bounds={"b": restated})


def test_named_curves_limits_and_failures():
    wanted = {"gain": mmfbo.Limit(upper=2), "phase": TARGET}
    generator = Generator(make_vocs(observables={"gain", "phase"}), wanted, grid=t)
    good, empty, raised = generator.suggest(3)
    generator.ingest(
        [
            good | {"gain": (t[::-1], t), "phase": TARGET + 0.5},
            empty | {"gain": np.nan, "phase": None},
            raised | {"xopt_error": True, "xopt_error_str": "no licence"},
        ]
    )
    result = generator.result()
    assert result.margin == pytest.approx(0.5)
    assert np.isnan(result.g).tolist() == [False, True, True]
    assert result.notes[2] == "no licence"


def test_curves_that_xopt_spreads_over_rows_are_gathered():
    generator = Generator(make_vocs(), TARGET)
    first, failed, last = evaluated(generator.suggest(3))
    rows = [[point | {"y": y} for y in point["y"].tolist()] for point in (first, last)]
    generator.ingest([*rows[0], failed | {"y": np.nan}, *rows[1]])
    np.testing.assert_array_equal(generator.result().Y, [first["y"], np.nan * t, last["y"]])


def test_a_spread_curve_of_twice_the_length_is_not_taken_for_two():
    generator = Generator(make_vocs(), TARGET)
    rows = [{"a": 0, "b": 0, "y": y} for y in np.tile(t, 2).tolist()]
    with pytest.raises(ValueError, match="64"):
        generator.ingest([row | {"xopt_runtime": 0.5} for row in rows])
    generator.ingest([row | {"xopt_runtime": 0.5 + i // 32} for i, row in enumerate(rows)])
    np.testing.assert_array_equal(generator.result().Y, [t, t])


def test_a_faulty_result_leaves_all_of_them_out():
    generator = Generator(make_vocs(), TARGET)
    first, second = evaluated(generator.suggest(2))
    with pytest.raises(ValueError, match=r"results\[1\] lacks \['y'\]"):
        generator.ingest([first, {"a": 0, "b": 0}])
    with pytest.raises(ValueError, match="31"):
        generator.ingest([first, second | {"y": t[1:]}])
    assert generator.result().nfev == 0


def test_a_resumed_run_first_suggests_what_was_lost(tmp_path):
    path = tmp_path / "run.db"
    lost = Generator(make_vocs(), TARGET, checkpoint=path).suggest(2)
    assert Generator(make_vocs(), TARGET, checkpoint=path).suggest(3)[:2] == lost


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"observables": {"z"}}, "'y' is not among the outputs"),
        ({"objectives": {"f": "MAXIMIZE"}}, "objectives"),
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, "objectives"),
        ({"constraints": {"c": ["LESS_THAN", 0]}}, "mmfbo.Limit"),
        ({"variables": {"a": {"red", "blue"}}}, "not numbers"),
        ({"variables": {"a": "CONTEXTUAL"}}, "contextual"),
    ],
)
def test_a_vocs_that_cannot_be_honoured_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        Generator(make_vocs(**changes), TARGET)


WORKFLOW = """
import json, os
import numpy as np
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from mmfbo.gest import Generator

t = np.linspace(0, 1, 32)

def simulate(point):
    return {"y": point["b"] * np.sin(point["w"] * t) + point["a"], "pid": os.getpid()}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"b": [0, 1], "a": [0, 1]},
        constants={"w": 6.0},
        observables={"y": (float, (32,)), "pid": int},
    )
    generator = Generator(vocs, 0.6 * np.sin(6 * t) + 0.3, grid=t, rng=0, checkpoint="run.db")
    history, _, flag = Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=2, gen_on_manager=True, final_gen_send=True),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=2),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=30),
    ).run()
    workers = set(history["pid"][history["sim_ended"]].tolist()) - {os.getpid()}
    print(json.dumps([flag, len(workers), generator.result().x.tolist()]))
"""


def test_it_runs_under_libensemble_with_local_workers(tmp_path):
    pytest.importorskip("libensemble")
    (tmp_path / "workflow.py").write_text(WORKFLOW)
    command = [sys.executable, "workflow.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    flag, workers, x = json.loads(done.stdout.splitlines()[-1])
    assert (flag, workers) == (0, 2)
    assert x == pytest.approx([0.6, 0.3], abs=1e-3)
    saved = mmfbo.Optimizer.load(tmp_path / "run.db")
    assert (saved.result().nfev, len(saved.pending)) == (30, 0)
