"""Textbook models, beside NumPy loops that use each model's structure. See harness.py."""

from pathlib import Path
from typing import Any

import numpy as np
from harness import Contest, Json, main, on_x, rng, workload, write
from scipy import linalg, sparse

RECORD = ["--record", "y=y.npy"]
EACH_PASS = ["expect", "model.json", "--each", *RECORD]


@workload(1.5)
def superradiance(folder: Path) -> Contest:
    """400 atoms decay together, and a poor detector counts their photons for 20,000 steps."""
    levels, steps, detector = np.arange(401), 20_000, np.array([[0.999, 0.001], [0.3, 0.7]])
    rates, top = 2e-6 * levels * (401 - levels), np.eye(401)[-1]
    record, level = np.zeros(steps, "i1"), 400
    for step in range(steps):
        jumps = int(rng.random() < rates[level])
        level, record[step] = level - jumps, rng.random() < detector[jumps, 1]
    sparse.save_npz(folder / "stay.npz", sparse.diags(np.sqrt(1 - rates), format="csr"))
    sparse.save_npz(folder / "jump.npz", sparse.diags(np.sqrt(rates[1:]), 1, format="csr"))
    body: list[Json] = [
        {"instrument": ["stay.npz", "jump.npz"], "on": ["x"], "to": "photon"},
        {"draw": detector.tolist(), "select": ["photon"], "to": "y"},
    ]
    model: list[Json] = [on_x("prepare", "top"), {"repeat": steps, "steps": body}]
    write(folder, {"x": 401}, model, top=top, y=record, n=np.diag(levels * 1.0))

    def peer() -> Any:
        p, excited = top, []
        for y in record:
            p = detector[0, y] * (1 - rates) * p + detector[1, y] * np.append((rates * p)[1:], 0)
            p /= p.sum()
            excited.append(p @ levels)
        return excited

    return [*EACH_PASS, "--observable", "n.npy"], lambda out: out["values"], peer


@workload(4)
def ramsey_grid(folder: Path) -> Contest:
    """The posterior of a dephasing qubit's frequency on a grid of 2,001, given 10,000 weak measurements."""
    half = np.linspace(0, 0.25, 2001)[:, None, None]
    turns = np.cos(half) * np.eye(2) - 1j * np.sin(half) * np.eye(2)[::-1]
    dephasing = np.array([0.99**0.5 * np.eye(2), 0.1 * np.diag([1, -1])])
    weak = np.sqrt([np.diag([0.6, 0.4]), np.diag([0.4, 0.6])])
    record = rng.integers(0, 2, 10_000).astype("i1")
    body = [{**on_x("unitary", "u"), "select": ["w"]}, on_x("channel", "k"), on_x("instrument", "a", to="y")]
    model: list[Json] = [{"draw": "prior.npy", "to": "w"}, {"repeat": len(record), "steps": body}]
    write(folder, {"x": 2}, model, prior=np.full(2001, 1 / 2001), u=turns, k=dephasing, a=weak, y=record)

    def peer() -> Any:
        kraus = np.einsum("yab,kbc,wcd->ykwad", weak, dephasing, turns)
        maps = np.einsum("ykwai,ykwbj->yabijw", kraus, kraus.conj()).reshape(2, 4, 4, -1).copy()
        rho, log = np.eye(4, 1, dtype=complex).repeat(2001, 1), np.zeros(2001)
        for step, y in enumerate(record):
            rho = (maps[y] * rho).sum(1)
            if step % 100 == 99:
                trace = (rho[0] + rho[3]).real
                rho, log = rho / trace, log + np.log(trace)
        return np.exp(log - log.max()) / np.exp(log - log.max()).sum()

    return ["prob", "model.json", "--of", "w", *RECORD], lambda out: out["p"], peer


@workload(5)
def watched_xxz(folder: Path) -> Contest:
    """Four magnons on a driven chain of 16 spins, whose first is measured weakly. The peer holds all 2¹⁶ amplitudes."""
    gate = linalg.expm(-0.4j * np.array([[0.3, 0, 0, 0], [0, -0.3, 1, 0], [0, 1, -0.3, 0], [0, 0, 0, 0.3]]))
    weak, record = np.array([np.diag([0.8, 0.6]), np.diag([0.6, 0.8])]), rng.integers(0, 2, 60)
    pairs = [*range(0, 15, 2), *range(1, 15, 2)]
    flips: list[Json] = [{"unitary": "X", "on": [f"q{q}"]} for q in range(0, 16, 4)]
    body: list[Json] = [{"unitary": "g.npy", "on": [f"q{q}", f"q{q + 1}"]} for q in pairs]
    body.append({"instrument": "a.npy", "on": ["q0"], "to": "y"})
    write(folder, {f"q{q}": 2 for q in range(16)}, [*flips, {"repeat": 60, "steps": body}], g=gate, a=weak, y=record)

    def peer() -> Any:
        psi, spins = np.eye(1, 2**16, 0x8888, dtype=complex), []
        for y in record:
            for q in pairs:
                psi = np.tensordot(gate, psi.reshape(2**q, 4, -1), (1, 1)).swapaxes(0, 1)
            psi = weak[y] @ psi.reshape(2, -1)
            up, down = (abs(psi) ** 2).sum(1)
            spins.append((up - down) / (up + down))
        return spins

    return [*EACH_PASS, "--observable", "Z", "--on", "q0"], lambda out: out["values"], peer


@workload(1.2)
def unequal_records(folder: Path) -> Contest:
    """500 records of 50 to 300 measurements of a kicked Kerr cavity with 96 levels. The peer batches them."""
    levels = np.arange(96)
    drive = np.diag(np.sqrt(levels[1:]), 1)
    kick = linalg.expm(-0.3j * (drive + drive.T + np.diag(levels**2 / 40)))
    kraus = np.array([np.diag(part(0.1 * levels + 0.5)) for part in (np.cos, np.sin)]) @ kick
    records = np.where(np.arange(300) < rng.integers(50, 301, (500, 1)), rng.integers(0, 2, (500, 300)), -1)
    write(folder, {"x": 96}, [{"repeat": 300, "steps": [on_x("instrument", "a", to="y")]}], a=kraus, y=records)

    def peer() -> Any:
        psi = np.eye(1, 96, dtype=complex).repeat(500, 0)
        for outcomes in records.T:
            for y, operator in enumerate(kraus):
                psi[outcomes == y] = psi[outcomes == y] @ operator.T
        return np.log10((abs(psi) ** 2).sum(1))

    return ["likelihood", "model.json", *RECORD], lambda out: out["log10_evidence"], peer


@workload(1)
def grover_walk(folder: Path) -> Contest:
    """600 steps of a walk on a torus of 121 × 121 sites. The peer rolls its arrays."""
    side, start = 121, np.array([1, 1, -1, -1]) / 2
    step, stay = sparse.eye(side, k=-1) + sparse.eye(side, k=side - 1), sparse.eye(side)
    moves = [sparse.kron(*pair) for pair in [(step, stay), (step.T, stay), (stay, step), (stay, step.T)]]
    sparse.save_npz(folder / "shift.npz", sparse.block_diag(moves, "csr"))
    body = [{"unitary": "coin.npy", "on": ["c"]}, {"unitary": "shift.npz", "on": ["c", "x", "z"]}]
    model: list[Json] = [{"prepare": "start.npy", "on": ["c"]}, {"repeat": 600, "steps": body}]
    model.append({"measure": ["x"], "to": "y"})
    write(folder, {"c": 4, "x": side, "z": side}, model, start=start, coin=0.5 - np.eye(4))

    def peer() -> Any:
        psi = np.zeros((4, side, side), complex)
        psi[:, 0, 0] = start
        for _ in range(600):
            tossed = psi.sum(0) / 2 - psi
            psi = np.array([np.roll(part, (-1) ** way, way // 2) for way, part in enumerate(tossed)])
        return (abs(psi) ** 2).sum((0, 2))

    return ["prob", "model.json", "--of", "y"], lambda out: out["p"], peer


if __name__ == "__main__":
    main()
