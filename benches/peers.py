"""Dense matrices, long records, circuits and sparse evolution. See harness.py."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import Array, Contest, Json, isometry, main, on_x, rng, workload, write

MEASURE, PROB = {"measure": ["x"], "to": "y"}, ["prob", "model.json", "--of", "y"]


@workload(1.1)
def pure_m4096(folder: Path) -> Contest:
    """50 matrix-vector steps, bound by memory bandwidth."""
    u = np.kron(isometry(64, 64), isometry(64, 64))[rng.permutation(4096)]
    write(folder, {"x": 4096}, [{"repeat": 50, "steps": [on_x("unitary", "u")]}, MEASURE], u=u)

    def peer() -> Any:
        u, psi = np.load(folder / "u.npy"), np.eye(1, 4096, dtype=complex)[0]
        for _ in range(50):
            psi = u @ psi
        return abs(psi) ** 2

    return PROB, lambda out: out["p"], peer


@workload(1.5)
def kraus_m512(folder: Path) -> Contest:
    """20 steps of a unitary and four Kraus operators on a density matrix, bound by matrix products."""
    steps: list[Json] = [{"repeat": 20, "steps": [on_x("unitary", "u"), on_x("channel", "k")]}, MEASURE]
    write(folder, {"x": 512}, steps, u=isometry(512, 512), k=isometry(2048, 512).reshape(4, 512, 512))

    def peer() -> Any:
        k, rho = np.load(folder / "k.npy") @ np.load(folder / "u.npy"), np.zeros((512, 512), complex)
        kh, rho[0, 0] = k.conj().swapaxes(1, 2), 1
        for _ in range(20):
            rho = (k @ rho @ kh).sum(0)
        return rho.diagonal().real

    return PROB, lambda out: out["p"], peer


@workload(1.8)
def power_m1024(folder: Path) -> Contest:
    """One unitary 100,000 times; the peer squares it."""
    write(folder, {"x": 1024}, [{"repeat": 100_000, "steps": [on_x("unitary", "u")]}, MEASURE], u=isometry(1024, 1024))
    return (
        PROB,
        lambda out: out["p"],
        lambda: abs(np.linalg.matrix_power(np.load(folder / "u.npy"), 100_000)[:, 0]) ** 2,
    )


def monitored(folder: Path, m: int, record: Array) -> Callable[[], tuple[Array, Array, Array]]:
    steps = [{"repeat": record.shape[-1], "steps": [on_x("instrument", "a", to="y")]}]
    write(folder, {"x": m}, steps, a=isometry(4 * m, m).reshape(2, 2, m, m), y=record.astype("i1"))

    def load() -> tuple[Array, Array, Array]:
        a = np.load(folder / "a.npy")
        return (
            np.einsum("ykai,ykbj->yabij", a, a.conj()).reshape(2, m * m, m * m),
            np.load(folder / "y.npy"),
            np.eye(m).ravel(),
        )

    return load


@workload(40)
def smooth_m4(folder: Path) -> Contest:
    """Posteriors along one record of 200,000 measurements, a tenth of them missing."""
    load = monitored(folder, 4, np.where(rng.random(200_000) < 0.1, -1, rng.integers(0, 2, 200_000)))

    def peer() -> Any:
        s, record, trace = load()
        s, rho, past = np.concatenate([s, s.sum(0, keepdims=True)]), np.eye(16)[0], []
        for y in record:
            past.append(rho)
            rho = s[y] @ rho
            rho /= trace @ rho
        effect, out = trace, np.eye(2)[record]
        for k in reversed(range(len(record))):
            if record[k] < 0:
                p = (effect @ s[:2] @ past[k]).real
                out[k] = p / p.sum()
            effect = effect @ s[record[k]]
            effect /= effect @ trace
        return out

    return (
        ["marginals", "model.json", "--of", "y", "--record", "y=y.npy", "--out", "out.npy"],
        lambda _: np.load(folder / "out.npy"),
        peer,
    )


@workload(20)
def likelihood_m4(folder: Path) -> Contest:
    """The likelihoods of 10,000 records of 1,000 measurements; the peer batches them."""
    load = monitored(folder, 4, rng.integers(0, 2, (10_000, 1000)))

    def peer() -> Any:
        s, records, trace = load()
        rho, log = np.tile(np.eye(16, dtype=complex)[0], (len(records), 1)), np.zeros(len(records))
        for y in records.T:
            rho = np.where(y[:, None] == 0, rho @ s[0].T, rho @ s[1].T)
            p = (rho @ trace).real
            rho *= 1 / p[:, None]
            log += np.log10(p)
        return log

    return ["likelihood", "model.json", "--record", "y=y.npy"], lambda out: out["log10_evidence"], peer


def brickwork(folder: Path, n: int, depth: int, noise: Array | None = None) -> list[tuple[int, Array]]:
    """Layers of random two-qubit gates, each followed by the noise; every third qubit is measured."""
    gates = [(q, isometry(4, 4)) for layer in range(depth) for q in range(layer % 2, n - 1, 2)]
    steps: list[Json] = []
    arrays = {} if noise is None else {"noise": noise}
    for i, (q, u) in enumerate(gates):
        arrays[f"g{i}"] = u
        steps.append({"unitary": f"g{i}.npy", "on": [f"q{q}", f"q{q + 1}"]})
        steps += [{"channel": "noise.npy", "on": [f"q{k}"]} for k in (q, q + 1) if noise is not None]
    write(
        folder,
        {f"q{q}": 2 for q in range(n)},
        [*steps, {"measure": [f"q{q}" for q in range(0, n, 3)], "to": "y"}],
        **arrays,
    )
    return gates


@workload(3)
def circuit_q24(folder: Path) -> Contest:
    """24 qubits, 24 layers; the peer is Qulacs's state vector, with gate fusion."""
    import qulacs

    gates = brickwork(folder, 24, 24)

    def peer() -> Any:
        circuit, state = qulacs.QuantumCircuit(24), qulacs.QuantumState(24)
        for q, u in gates:
            circuit.add_dense_matrix_gate([22 - q, 23 - q], u)
        qulacs.circuit.QuantumCircuitOptimizer().optimize(circuit, 2)
        circuit.update_quantum_state(state)
        return (abs(state.get_vector()) ** 2).reshape([2, 4] * 8).sum(tuple(range(1, 16, 2)))

    return PROB, lambda out: out["p"], peer


@workload(2)
def noisy_q30(folder: Path) -> Contest:
    """30 qubits, 10 layers with amplitude damping; the peer is cotengra on the doubled network, search included."""
    import cotengra

    noise = np.array([[[1, 0], [0, 0.98**0.5]], [[0, 0.02**0.5], [0, 0]]])
    gates = brickwork(folder, 30, 10, noise)

    def peer() -> Any:
        both = np.array([np.kron(a, b) for a in noise for b in noise])
        arrays = [np.eye(4)[0]] * 30
        ends: list[int | str] = list(range(30))
        inputs = [[end] for end in ends]
        for i, (q, u) in enumerate(gates):
            k = (both @ u).reshape(4, 2, 2, 2, 2)
            arrays.append(np.einsum("kabcd,kefgh->aebfcgdh", k, k.conj()).reshape(4, 4, 4, 4))
            inputs.append([30 + 2 * i, 31 + 2 * i, *ends[q : q + 2]])
            ends[q : q + 2] = inputs[-1][:2]
        for q, end in enumerate(ends):
            arrays.append(np.eye(4)[[0, 3]].T if q % 3 == 0 else np.eye(2).ravel())
            inputs.append([end, f"y{q}"] if q % 3 == 0 else [end])
        search = cotengra.RandomGreedyOptimizer(max_repeats=128, parallel=False, seed=0)
        tree = cotengra.array_contract_tree(
            inputs, [f"y{q}" for q in range(0, 30, 3)], shapes=[a.shape for a in arrays], optimize=search
        )
        return tree.subtree_reconfigure(minimize="combo").contract(arrays).real

    return PROB, lambda out: out["p"], peer


def dynamics(folder: Path, m: int, step: Json, **matrices: Any) -> tuple[list[str], Callable[[str], Any]]:
    from scipy import sparse

    for name, matrix in matrices.items():
        sparse.save_npz(folder / f"{name}.npz", sparse.csr_matrix(matrix), compressed=False)
    write(folder, {"x": m}, [{"evolve": "h.npz", "on": ["x"], **step}])
    return ["expect", "model.json", "--observable", "o.npz", "--on", "x"], lambda name: sparse.load_npz(
        folder / f"{name}.npz"
    )


@workload(3)
def sparse_m262144(folder: Path) -> Contest:
    """A quench of 18 Ising spins under a sparse Hamiltonian; the peer is SciPy's expm_multiply."""
    from scipy import sparse
    from scipy.sparse.linalg import expm_multiply

    x = np.arange(2**18)
    z = 1.0 - 2 * (x[:, None] >> np.arange(18) & 1)
    h = sparse.diags((z[:, 1:] * z[:, :-1]).sum(1)) + sum(
        sparse.csr_matrix((np.full(len(x), 0.9), (x, x ^ 1 << k))) for k in range(18)
    )
    args, load = dynamics(folder, len(x), {"time": 3}, h=h, o=sparse.diags(z.mean(1)))

    def peer() -> Any:
        psi = expm_multiply(-3j * load("h"), np.eye(1, len(x), dtype=complex)[0])
        return np.vdot(psi, load("o") @ psi).real

    return args, lambda out: out["value"], peer


@workload(2)
def lindblad_m200(folder: Path) -> Contest:
    """A driven, damped Kerr cavity; the peer is QuTiP's mesolve."""
    import qutip

    a = np.diag(np.sqrt(np.arange(1.0, 200)), 1)
    h = 0.002 * a.T @ a.T @ a @ a + 2 * (a + a.T)
    args, load = dynamics(folder, 200, {"time": 10, "jumps": ["l.npz"]}, h=h, l=0.5 * a, o=a.T @ a)

    def peer() -> Any:
        h, jump, o = (qutip.Qobj(load(name)) for name in "hlo")
        return qutip.mesolve(
            h, qutip.fock_dm(200), [0, 10], [jump], e_ops=[o], options={"rtol": 1e-9, "atol": 1e-11, "nsteps": 10**7}
        ).expect[0][-1]

    return args, lambda out: out["value"], peer


if __name__ == "__main__":
    main()
