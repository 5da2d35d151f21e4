"""Hamiltonians written as expressions: many bodies, drives and steady states. See harness.py.

The peers' times include building their matrices, as qfg's do.
"""

from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from harness import Array, Contest, Json, main, warmed, workload, write

REAL = itemgetter("re")
TIGHT = {"rtol": 1e-9, "atol": 1e-11, "nsteps": 10**7}


def spins(n: int) -> Json:
    return {"s": {"dimension": 2, "count": n}}


def quspin_quench(terms: list[Any], basis: Any, start: str, times: list[float]) -> list[list[float]]:
    """Each spin's Z at each time. QuSpin's 1 is qfg's 0."""
    from quspin.operators import hamiltonian
    from quspin.tools.evolution import expm_multiply_parallel

    h = hamiltonian(
        terms, [], basis=basis, dtype=np.float64, check_symm=False, check_herm=False, check_pcon=False
    ).tocsr()
    step, psi, out = (
        expm_multiply_parallel(h, a=-1j * times[0], dtype=np.complex128),
        np.eye(1, basis.Ns, basis.index(start), dtype=complex)[0],
        [],
    )
    up = np.array([(basis.states >> (basis.N - 1 - i) & 1).astype(bool) for i in range(basis.N)])
    for _ in times:
        p = abs(step.dot(psi, overwrite_v=True)) ** 2
        out.append([2 * p[row].sum() - 1 for row in up])
    return out


@workload(10)
def ising_q22(folder: Path) -> Contest:
    """A quench of 22 spins with no conserved charge, all sites at four times, beside QuSpin."""
    from quspin.basis import spin_basis_1d

    n = 22
    h = f"sum(Z[s[i]] * Z[s[i + 1]] for i in range({n - 1})) + sum(0.9 * X[s[i]] + 0.02 * i * Z[s[i]] for i in range({n}))"
    write(folder, spins(n), [{"repeat": 4, "steps": [{"evolve": h, "time": 0.25}]}])
    terms = [
        ["zz", [[1, i, i + 1] for i in range(n - 1)]],
        ["x", [[0.9, i] for i in range(n)]],
        ["z", [[0.02 * i, i] for i in range(n)]],
    ]
    args = ["expect", "model.json", "--each", "--observable", f"Z[s[i]] for i in range({n})", "--memory", "512MiB"]
    return args, REAL, lambda: quspin_quench(terms, spin_basis_1d(n), "1" * n, [0.25] * 4)


@workload(4)
def xxz_q24(folder: Path) -> Contest:
    """A Néel state of 24 spins melts. QuSpin is told that the magnetisation is conserved; qfg must notice."""
    from quspin.basis import spin_basis_1d

    n = 24
    h = f"sum(X[s[i]] * X[s[i + 1]] + Y[s[i]] * Y[s[i + 1]] + 0.5 * Z[s[i]] * Z[s[i + 1]] for i in range({n - 1}))"
    write(
        folder,
        spins(n),
        [*({"unitary": f"X[s[{i}]]"} for i in range(1, n, 2)), {"repeat": 4, "steps": [{"evolve": h, "time": 0.25}]}],
    )
    terms = [
        [kind, [[weight, i, i + 1] for i in range(n - 1)]] for kind, weight in [("+-", 0.5), ("-+", 0.5), ("zz", 0.5)]
    ]
    args = ["expect", "model.json", "--each", "--observable", f"Z[s[i]] for i in range({n})"]
    return args, REAL, lambda: quspin_quench(terms, spin_basis_1d(n, Nup=n // 2), "10" * (n // 2), [0.25] * 4)


def readout(folder: Path) -> tuple[list[str], Array]:
    """A pulsed transmon and a driven, damped resonator."""
    h = "-n[q] * (n[q] - 1) + 0.15 * n[q] * n[c] + 0.4 * exp(-((t - 5) / 2)**2) * (a[q] + adag[q]) + 0.5 * tanh(t) * cos(0.2 * t) * (a[c] + adag[c])"
    write(
        folder,
        {"q": 3, "c": 40},
        [{"repeat": 100, "steps": [{"evolve": h, "time": 0.3, "jumps": ["0.5 * a[c]", "0.1 * a[q]"]}]}],
    )
    return ["expect", "model.json", "--each", "--observable", "n[c]", "--observable", "n[q]"], np.arange(101) * 0.3


def drives(lib: Any, q: Any, c: Any, dag: Any) -> list[Any]:
    return [
        (q + dag(q), lambda t: 0.4 * lib.exp(-(((t - 5) / 2) ** 2))),
        (c + dag(c), lambda t: 0.5 * lib.tanh(t) * lib.cos(0.2 * t)),
    ]


@workload(10, tolerance=1e-5)
def driven_qutip(folder: Path) -> Contest:
    """Beside QuTiP's mesolve."""
    import qutip

    args, times = readout(folder)

    def peer() -> Any:
        q, c = qutip.destroy(3) & qutip.qeye(40), qutip.qeye(3) & qutip.destroy(40)
        nq, nc = q.dag() * q, c.dag() * c
        h = [-nq * (nq - 1) + 0.15 * nq * nc, *map(list, drives(np, q, c, qutip.Qobj.dag))]
        return np.transpose(
            qutip.mesolve(
                h, qutip.basis([3, 40], [0, 0]), times, [0.5 * c, 0.1 * q], e_ops=[nc, nq], options=TIGHT
            ).expect
        )[1:]

    return args, REAL, peer


@workload(1.5, tolerance=1e-5)
def driven_dynamiqs(folder: Path) -> Contest:
    """The same, beside dynamiqs on JAX."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp

    dq.set_precision("double")
    args, times = readout(folder)
    q, c = dq.destroy(3, 40)
    nq, nc = q.dag() @ q, c.dag() @ c
    h = sum(
        (dq.modulated(f, term) for term, f in drives(jnp, q, c, dq.dag)), dq.constant(nq - nq @ nq + 0.15 * nq @ nc)
    )
    solve = jax.jit(
        lambda: (
            dq.mesolve(
                h,
                [0.5 * c, 0.1 * q],
                dq.fock((3, 40), (0, 0)),
                times,
                exp_ops=[nc, nq],
                method=dq.method.Tsit5(rtol=1e-8, atol=1e-10),
                save_states=False,
                progress_meter=False,
            ).expects
        )
    )
    return args, REAL, warmed(lambda: np.asarray(solve()).real.T[1:])


@workload(2, tolerance=1e-5)
def steady_m120(folder: Path) -> Contest:
    """An optomechanical system with a slow bath, beside QuTiP's steadystate."""
    import qutip

    jumps = ["sqrt(0.3) * a[c]", "sqrt(2 / 3000) * a[m]", "sqrt(1 / 3000) * adag[m]"]
    write(
        folder,
        {"c": 4, "m": 30},
        [
            {
                "evolve": "0.43 * n[c] + n[m] + 0.72 * (a[m] + adag[m]) * n[c] + 0.1 * (a[c] + adag[c])",
                "time": "inf",
                "jumps": jumps,
            }
        ],
    )

    def peer() -> Any:
        c, m = qutip.destroy(4) & qutip.qeye(30), qutip.qeye(4) & qutip.destroy(30)
        h = 0.43 * c.dag() * c + m.dag() * m + 0.72 * (m + m.dag()) * c.dag() * c + 0.1 * (c + c.dag())
        return qutip.expect(
            m.dag() * m,
            qutip.steadystate(h.to("csr"), [0.3**0.5 * c, (2 / 3000) ** 0.5 * m, (1 / 3000) ** 0.5 * m.dag()]),
        )

    return ["expect", "model.json", "--observable", "n[m]"], REAL, peer


if __name__ == "__main__":
    main()
