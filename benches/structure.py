"""Models as physics makes them: batched, sparse, with conserved quantities. The peers use that structure. See harness.py."""

from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from harness import Array, Contest, Json, Peer, isometry, lower, main, on_x, rng, workload, write
from scipy import linalg, sparse

LIKELIHOOD, LOG10 = ["likelihood", "model.json", "--record", "y=y.npy"], itemgetter("log10_evidence")


def batch(folder: Path, a: Array, records: Array) -> None:
    write(
        folder,
        {"x": a.shape[-1]},
        [{"repeat": records.shape[1], "steps": [on_x("instrument", "a", to="y")]}],
        a=a,
        y=records.astype("i1"),
    )


def grouped(matrices: Array, records: Array) -> Array:
    """One matrix product for each outcome and step. The records are too short to underflow."""
    x = np.tile(np.eye(1, matrices.shape[-1], dtype=complex), (len(records), 1))
    for y in records.T:
        for value, matrix in enumerate(matrices):
            x[y == value] = x[y == value] @ matrix.T
    return x


@workload(2)
def batch_m512(folder: Path) -> Contest:
    """1,000 records of a pure state: matrix-vector steps that are one matrix product together."""
    batch(folder, isometry(1024, 512).reshape(2, 512, 512), rng.integers(0, 2, (1000, 100)))
    return (
        LIKELIHOOD,
        LOG10,
        lambda: np.log10((abs(grouped(np.load(folder / "a.npy"), np.load(folder / "y.npy"))) ** 2).sum(1)),
    )


@workload(8)
def batch_mixed_m16(folder: Path) -> Contest:
    """2,000 records of a density matrix, beside NumPy on the superoperators."""
    batch(folder, isometry(64, 16).reshape(2, 2, 16, 16), rng.integers(0, 2, (2000, 200)))

    def peer() -> Any:
        a = np.load(folder / "a.npy")
        x = grouped(np.einsum("ykai,ykbj->yabij", a, a.conj()).reshape(2, 256, 256), np.load(folder / "y.npy"))
        return np.log10(x[:, ::17].sum(1).real)

    return LIKELIHOOD, LOG10, peer


def hidden_chain(transfer: Array, start: Array, steps: int) -> tuple[Array, Peer]:
    """A record drawn from a hidden Markov chain, and a NumPy loop for its likelihood."""
    record, p = np.zeros(steps, "i1"), start
    for t in range(steps):
        after = transfer @ p
        record[t] = np.searchsorted(after.sum(1).cumsum(), rng.random() * after.sum())
        p = after[record[t]] / after[record[t]].sum()

    def peer() -> Any:
        p, totals = start, np.empty(steps)
        for t, y in enumerate(record):
            p = transfer[y] @ p
            totals[t] = total = p.sum()
            p /= total
        return np.log10(totals).sum()

    return record, peer


@workload(5)
def resonant_cavity(folder: Path) -> Contest:
    """Atoms cross a thermal cavity of 30 levels, and are detected with errors. Only populations matter."""
    m, steps, detector = 30, 100_000, np.array([[0.98, 0.02], [0.05, 0.95]])
    exchange = np.kron(lower(2).T, lower(m))
    u, start = linalg.expm(-0.15j * (exchange + exchange.T)), 0.75 ** np.arange(m) / (0.75 ** np.arange(m)).sum()
    record, peer = hidden_chain(np.einsum("cy,cij->yij", detector, abs(u[:, :m].reshape(2, m, m)) ** 2), start, steps)
    body: list[Json] = [
        {"unitary": "u.npy", "on": ["probe", "x"]},
        {"measure": ["probe"], "to": "click"},
        {"draw": detector.tolist(), "select": ["click"], "to": "y"},
        {"reset": ["probe"]},
    ]
    write(
        folder,
        {"probe": 2, "x": m},
        [on_x("prepare", "rho"), {"repeat": steps, "steps": body}],
        u=u,
        rho=np.diag(start),
        y=record,
    )
    return LIKELIHOOD, LOG10, peer


@workload(5)
def photon_counting(folder: Path) -> Contest:
    """A damped coherent field, read without demolition. Its coherences never reach the record."""
    m, steps, n = 30, 100_000, np.arange(30)
    jumps = np.sqrt([[[1.4e-3]], [[7e-5]]]) * np.array([lower(m), lower(m).T])
    fringe = 1 + 0.8 * np.cos(np.pi / 4 * (n + np.arange(4)[:, None]))
    effects, start = np.stack([fringe, 2 - fringe], 1).reshape(8, m) / 8, np.cumprod(np.r_[1, 4 / n[1:]])
    rates, start = (jumps**2).sum(0), start / start.sum()
    record, peer = hidden_chain(effects[:, :, None] * linalg.expm(rates - np.diag(rates.sum(0))), start, steps)
    body: list[Json] = [on_x("evolve", "h", time=1, jumps=["down.npy", "up.npy"]), on_x("povm", "e", to="y")]
    write(
        folder,
        {"x": m},
        [on_x("prepare", "psi"), {"repeat": steps, "steps": body}],
        psi=np.sqrt(start),
        h=np.zeros((m, m)),
        down=jumps[0],
        up=jumps[1],
        e=effects[:, None] * np.eye(m),
        y=record,
    )
    return LIKELIHOOD, LOG10, peer


@workload(4)
def parameter_grid(folder: Path) -> Contest:
    """The posterior of a Rabi frequency on a grid of 1,001, given 20,000 photodetections."""
    steps, decay = 20_000, np.exp(-0.011)
    half = 0.01 * np.linspace(0.5, 2.5, 1001)[:, None, None]
    turn = np.cos(half) * np.eye(2) - 1j * np.sin(half) * np.eye(2)[::-1]
    k = np.stack([np.diag([1, decay**0.5]) @ turn, (1 - decay) ** 0.5 * lower(2) @ turn], 1)
    record, psi = np.zeros(steps, "i1"), np.array([1, 0j])
    for t in range(steps):
        after = k[400] @ psi
        record[t] = rng.random() < np.vdot(after[1], after[1]).real
        psi = after[record[t]] / np.linalg.norm(after[record[t]])
    body: list[Json] = [on_x("instrument", "k", select=["omega"], to="y")]
    write(
        folder,
        {"x": 2},
        [{"draw": "prior.npy", "to": "omega"}, {"repeat": steps, "steps": body}],
        k=k,
        prior=np.full(1001, 1 / 1001),
        y=record,
    )

    def peer() -> Any:
        by_outcome, psi, log = (
            np.load(folder / "k.npy").transpose(1, 3, 2, 0).copy(),
            np.eye(2, 1, dtype=complex).repeat(1001, 1),
            np.zeros(1001),
        )
        for t, y in enumerate(record):
            psi = by_outcome[y, 0] * psi[0] + by_outcome[y, 1] * psi[1]
            if t % 20 == 19:
                norm = np.linalg.norm(psi, axis=0)
                psi, log = psi / norm, log + 2 * np.log(norm)
        return np.exp(log - log.max()) / np.exp(log - log.max()).sum()

    return ["prob", "model.json", "--of", "omega", "--record", "y=y.npy"], lambda out: out["p"], peer


@workload(10)
def monitored_q16(folder: Path) -> Contest:
    """20 trajectories of a random circuit with a measurement after one gate in seven. Each stays a pure state."""
    n = 16
    steps: list[Json] = []
    arrays: dict[str, Array] = {}
    for layer in range(32):
        for q in range(layer % 2, n - 1, 2):
            arrays[f"g{len(arrays)}"] = isometry(4, 4)
            steps.append({"unitary": f"g{len(arrays) - 1}.npy", "on": [f"q{q}", f"q{q + 1}"]})
        steps += [{"measure": [f"q{q}"], "to": "y"} for q in range(n) if rng.random() < 1 / 7]
    write(folder, {f"q{q}": 2 for q in range(n)}, steps, **arrays)

    def trajectory(outcomes: Iterator[int] | None = None) -> float:
        psi, log10 = np.eye(1, 2**n, dtype=complex)[0], 0.0
        for step in steps:
            q = int((step.get("on") or step["measure"])[0][1:])
            if "unitary" in step:
                psi = np.tensordot(arrays[step["unitary"][:-4]], psi.reshape(2**q, 4, -1), (1, 1)).swapaxes(0, 1)
                continue
            psi = psi.reshape(2**q, 2, -1)
            p = (abs(psi) ** 2).sum((0, 2))
            y = next(outcomes) if outcomes else int(rng.random() < p[1])
            psi, log10 = psi * (np.eye(2)[y, :, None] / np.sqrt(p[y])), log10 + np.log10(p[y])
        return log10

    def check(out: Json) -> Any:
        return [trajectory(iter(row)) / log10 for row, log10 in zip(out["samples"], out["log10_p"])]

    return (
        ["sample", "model.json", "--shots", "20", "--seed", "1"],
        check,
        lambda: [1 + 0 * trajectory() for _ in range(20)],
    )


@workload(1.5)
def quantum_walk(folder: Path) -> Contest:
    """5,000 steps on 10,001 sites. The shift is a sparse unitary."""
    n = 10_001
    right, start = sparse.eye(n, k=-1) + sparse.eye(n, k=n - 1), np.kron([1, 1j], np.eye(1, n, n // 2)[0]) / 2**0.5
    sparse.save_npz(folder / "shift.npz", sparse.block_diag([right, right.T], "csr"))
    body: list[Json] = [{"unitary": "H", "on": ["coin"]}, {"unitary": "shift.npz", "on": ["coin", "x"]}]
    write(
        folder,
        {"coin": 2, "x": n},
        [{"prepare": "psi.npy", "on": ["coin", "x"]}, {"repeat": n // 2, "steps": body}, {"measure": ["x"], "to": "y"}],
        psi=start,
    )

    def peer() -> Any:
        up, down = start.reshape(2, n)
        for _ in range(n // 2):
            up, down = np.roll(up + down, 1) * 0.5**0.5, np.roll(up - down, -1) * 0.5**0.5
        return abs(up) ** 2 + abs(down) ** 2

    return ["prob", "model.json", "--of", "y", "--memory", "1GiB"], lambda out: out["p"], peer


@workload(10, tolerance=1e-5)
def jaynes_cummings(folder: Path) -> Contest:
    """A damped atom and cavity in the laboratory frame, with 150 levels, beside QuTiP's mesolve."""
    import qutip

    a, s = np.kron(lower(150), np.eye(2)), np.kron(np.eye(150), lower(2))
    h, jumps = 2 * np.pi * (a.T @ a + s.T @ s + 0.05 * (a.T @ s + a @ s.T)), [0.015**0.5 * a, 0.1 * a.T, 0.05**0.5 * s]
    for name, matrix in zip(["h", "o", "l0", "l1", "l2"], [h, a.T @ a, *jumps]):
        sparse.save_npz(folder / f"{name}.npz", sparse.csr_matrix(matrix))
    body: list[Json] = [{"evolve": "h.npz", "jumps": ["l0.npz", "l1.npz", "l2.npz"], "time": 0.4, "on": ["c", "q"]}]
    write(folder, {"c": 150, "q": 2}, [{"unitary": "X", "on": ["q"]}, {"repeat": 100, "steps": body}])

    def peer() -> Any:
        h, o, *jumps = (qutip.Qobj(sparse.load_npz(folder / f"{name}.npz")) for name in ["h", "o", "l0", "l1", "l2"])
        return qutip.mesolve(
            h, qutip.fock_dm(300, 1), np.arange(101) * 0.4, jumps, e_ops=[o], options={"rtol": 1e-8, "atol": 1e-10}
        ).expect[0][1:]

    return ["expect", "model.json", "--observable", "o.npz", "--each"], lambda out: out["values"], peer


if __name__ == "__main__":
    main()
