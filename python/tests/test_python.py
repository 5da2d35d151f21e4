"""The package as a citizen of Python: arrays, errors, processes and signals."""

import doctest
import importlib
import multiprocessing
import os
import pickle
import pkgutil
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import qfg
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]
SHIFT = np.roll(np.eye(3), 1, axis=0)


def shifted(matrix):
    return qfg.Model(wires={"x": 3}, steps=[{"unitary": matrix, "on": "x"}, {"measure": "x", "to": "y"}])


def long_job():
    chain = "sum(X[s[i]] + Z[s[i]] * Z[s[i + 1]] for i in range(13))"
    return qfg.Model(
        wires={"s": {"dimension": 2, "count": 14}},
        steps=[{"repeat": 100_000, "steps": [{"evolve": chain, "time": 1}]}],
    )


def interrupted(job):
    # A job in the background inherits an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        job()


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "f4", ">f8", "g", "c8", "c16", "O"])
def test_an_array_may_have_any_dtype_and_stride(dtype):
    wide = np.zeros((6, 6), dtype)
    wide[::-2, ::2] = SHIFT
    for matrix in SHIFT.astype(dtype), np.asfortranarray(SHIFT, dtype), wide[::-2, ::2]:
        model = shifted(matrix)
        matrix[:] = 0
        assert model.prob().value.tolist() == [0, 1, 0]


def test_gaps_may_be_written_in_any_way():
    coin = qfg.Model(steps=[{"repeat": 3, "steps": [{"draw": [0.9, 0.1], "to": "y"}]}])
    masked = np.ma.array([0, 1, 1], mask=[0, 0, 1])
    for record in [0, 1, -1], [0, 1, None], [0, 1, np.nan], masked, [[0, 1], [0, 1, None]]:
        assert_allclose(coin.likelihood(records={"y": record}).value, np.log10(0.09))
    with pytest.warns(qfg.Note, match="only 1 and") as notes:
        coin.likelihood(records={"y": [1, -1, 1]})
    assert notes[0].filename == __file__


def test_a_circuit_takes_bit_strings_and_wide_integers():
    program = "input bit[4] s; input uint n; bit[2] c; c[1] = s[2]; c[0] = n[0];"
    assert qfg.from_qasm(program, parameters={"s": "0100", "n": 2**63 + 1}).prob("c").value[1, 1] == 1


@pytest.mark.parametrize(
    "job, words",
    [
        (lambda: shifted(np.full((3, 3), np.nan)), "NaN|finite"),
        (lambda: shifted(np.array(["a"])), "no numbers"),
        (lambda: shifted(object()), "no array of numbers"),
        (lambda: shifted(SHIFT).prob("z"), "unknown"),
        (lambda: shifted(SHIFT).prob(given={"y": 0}), "probability 0"),
        (lambda: shifted(SHIFT).prob(given={"y": -1}), "whole number"),
        (lambda: shifted(SHIFT).prob(backend="tpu"), "no backend"),
        (lambda: shifted(SHIFT).likelihood(records={"y": np.zeros((1, 1, 1))}), "axes"),
        (lambda: qfg.load("missing.toml"), "missing.toml"),
        (lambda: qfg.einsum("ij,jk", np.eye(2), np.eye(3)), "sizes 2 and 3"),
    ],
)
def test_bad_input_is_an_error_with_its_cause(job, words):
    with pytest.raises(qfg.Error, match=words) as error:
        job()
    assert pickle.loads(pickle.dumps(error.value)).kind == error.value.kind


def level_of(model):
    return float(model.expect("n[x]").value)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_models_go_to_other_processes(method):
    large = qfg.Model(wires={"x": 600}, steps=[{"prepare": np.eye(600) / 600, "on": "x"}])
    here = [level_of(model) for model in (shifted(SHIFT), large)]
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert_allclose(pool.map_async(level_of, [shifted(SHIFT), large]).get(120), here)
    assert_allclose(here, [1, 299.5])


def test_ctrl_c_stops_the_work_and_not_only_the_wait(capsys):
    interrupted(lambda: long_job().expect("Z[s[0]]", progress=True))
    assert "%" in capsys.readouterr().err
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.2)
        if time.process_time() - before < 0.02:
            return
    pytest.fail("the job is still running")


def test_ctrl_c_leaves_a_checkpoint(tmp_path):
    file = tmp_path / "run.qfg"
    interrupted(lambda: long_job().expect("Z[s[0]]", checkpoint=file))
    with pytest.raises(qfg.Error, match="run.qfg"):
        shifted(SHIFT).prob(checkpoint=file)
    assert file.read_bytes().startswith(b"qfg checkpoint")


def test_other_packages_are_imported_only_when_used():
    program = "import qfg, sys; qfg.Model(wires={'q': 2}).state(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "numpy" in modules and not {"scipy", "qutip", "qiskit", "opt_einsum", "typing_extensions"} & set(modules)


def test_the_command_comes_with_it():
    command = [sys.executable, "-m", "qfg", "prob"]
    assert "0.4750000000" in subprocess.check_output([*command, ROOT / "examples/bell.toml"], encoding="utf-8")
    assert subprocess.run([*command, "missing.toml"], capture_output=True, check=False).returncode == 1


def test_the_examples_in_the_docstrings():
    names = ["qfg", *(f"qfg.{module.name}" for module in pkgutil.iter_modules(qfg.__path__))]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 20 and not any(result.failed for result in results)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_in_the_manual(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```pycon\n(.*?)```", Path(page).read_text(encoding="utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, page, 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted and not result.failed
