"""Each query against a closed form."""

import pickle

import numpy as np
import pytest
import qfg
from numpy.testing import assert_allclose

BELL = qfg.Model(
    wires={"a": 2, "b": 2},
    parameters={"theta": 1.0},
    steps=[
        {"unitary": "ry(theta)[a]"},
        {"unitary": "CNOT[a, b]"},
        {"measure": "a", "to": "x"},
        {"draw": [[0.9, 0.1], [0.2, 0.8]], "select": "x", "to": "y"},
    ],
)
ONE = np.sin(0.5) ** 2
JOINT = np.array([[0.9 * (1 - ONE), 0.1 * (1 - ONE)], [0.2 * ONE, 0.8 * ONE]])


def watched(passes):
    step = {"evolve": "w * Y[q]", "time": 0.1, "homodyne": "Z[q]", "efficiency": 0.5, "to": "v"}
    return qfg.Model(wires={"q": 2}, parameters={"w": 1.0}, steps=[{"repeat": passes, "steps": [step]}])


def test_distributions():
    assert_allclose(BELL.prob("x, y").value, JOINT)
    assert_allclose(BELL.contract(["x", "y"]).value, JOINT)
    assert_allclose(BELL.marginals().value, [JOINT.sum(1), JOINT.sum(0)])
    assert pickle.loads(pickle.dumps(BELL.marginals())).variables == ["x", "y"]
    assert_allclose(BELL.prob("x", soft={"y": [[0.0, 1.0]]}).value, JOINT[:, 1] / JOINT[:, 1].sum())
    assert_allclose(BELL.likelihood(records={"x,y": ["01", "1 1"]}).value, np.log10(JOINT[:, 1]))
    top = BELL.prob(top=2)
    assert top.outcomes.tolist() == [[0, 0], [1, 1]]
    assert_allclose(top.value, JOINT.diagonal())
    estimate = BELL.estimate("x", samples=2000)
    assert abs(estimate.value[1] - ONE) < 5 * estimate.standard_error[1]
    assert_allclose(abs(BELL.paths(1).value) ** 2, JOINT.max())


def test_states_batches_and_scans():
    states = BELL.state("b", records={"y": [[0], [1]]})
    assert_allclose(states.value[:, 1, 1], JOINT[1] / JOINT.sum(0))
    assert_allclose(states.log10_evidence, np.log10(JOINT.sum(0)))
    angles = np.linspace(0, 3, 4)
    scan = BELL.expect("Z[b]", scan={"theta": angles}, gradient=True)
    assert_allclose([scan.value, scan.gradient["theta"]], [np.cos(angles), -np.sin(angles)], atol=1e-12)


def test_channels_codes_and_wigner_functions():
    flip = qfg.Model(wires={"q": 2}, steps=[{"channel": "bit_flip(0.25)", "on": "q"}])
    assert_allclose(flip.channel("q", "q").value, 0.75 * np.eye(4) + 0.25 * np.eye(4)[::-1])
    assert_allclose(flip.decode("q", "q").value, 0.25)
    assert_allclose(qfg.Model(wires={"c": 3}).wigner("c").value.sum(1), [1, 0, 0], atol=1e-12)
    assert_allclose(qfg.Model(wires={"c": 3}).wigner("c", q=[0.0]).value, [[1 / np.pi]])


def test_the_filter_follows_the_filtered_values():
    model = watched(20)
    (record,) = model.sample(seed=3).value
    record[4] = np.nan
    online, found = model.filter("v"), []
    for value in record:
        online.observe(value)
        found.append(online.state().value[1, 1].real)
    assert_allclose(found, model.expect("n[q]", each=True, records={"v": record}).value, atol=1e-10)
    smoothed = model.expect("n[q]", smoothed=True, records={"v": record}).value
    assert smoothed[-1] == pytest.approx(found[-1]) and abs(smoothed - found).max() > 0.01


def test_a_prepared_query_takes_new_evidence_and_parameters():
    posterior = BELL.prepare().prob("x", given={"y": 0})
    for value in 0, 1, 1:
        assert_allclose(posterior(given={"y": value}).value, JOINT[:, value] / JOINT[:, value].sum())
    assert_allclose(posterior(parameters={"theta": np.pi}).value, [0, 1], atol=1e-12)
    assert posterior.plan.backend == "cpu" and BELL.plan("x").slices == 1
    assert BELL.parameters == {"theta": 1.0} and BELL.with_parameters({"theta": 2}).parameters == {"theta": 2.0}


def test_a_gpu_gives_the_same():
    assert qfg.devices(), "install a Vulkan driver, such as Debian's mesa-vulkan-drivers"
    result = BELL.prob("x,y", backend="gpu", precision="f32")
    assert (result.backend, result.precision) == ("gpu", "f32")
    assert_allclose(result.value, JOINT, rtol=1e-5)


@pytest.mark.parametrize(
    "subscripts, shapes",
    [
        ("ij,jk", [(2, 3), (3, 4)]),
        ("ii->i", [(3, 3)]),
        ("...ij,...jk->...ik", [(5, 1, 2, 3), (4, 3, 2)]),
        ("i,j,", [(2,), (1,), ()]),
        ("ij,jk,ki->", [(2, 3), (3, 4), (4, 2)]),
        ("ij,j", [(2, 0), (0,)]),
    ],
)
@pytest.mark.parametrize("dtype", ["i4", "f4", "f8", "c16"])
def test_einsum_is_numpys(subscripts, shapes, dtype):
    rng = np.random.default_rng(0)
    arrays = [np.array(rng.integers(-5, 5, shape), dtype) for shape in shapes]
    found, wanted = qfg.einsum(subscripts, *arrays), np.einsum(subscripts, *arrays)
    assert (found.dtype, found.shape) == (wanted.dtype, wanted.shape)
    assert_allclose(found, wanted, atol=1e-10)


def test_notebooks_get_tables_in_which_names_stay_text():
    model = qfg.Model(parameters={"p": 0.5}, steps=[{"draw": ["1 - p", "p"], "to": "<b>"}])
    results = [model.prob(), model.marginals(), model.sample(shots=99), model.prob(top=1)]
    assert all("&lt;b&gt;" in result._repr_html_() for result in results)
    assert "&lt;b&gt;" in model._repr_svg_()
    assert "<td>0.25</td>" in model.fit(counts={"<b>": {"0": 3, "1": 1}})._repr_html_()
    assert "<th>time</th>" in watched(3).expect(["Z", "a"], each=True)._repr_html_()
