"""Real-valued records and gradients. See harness.py."""

from pathlib import Path
from typing import Any

import numpy as np
from harness import Array, Contest, Json, lower, main, rng, warmed, workload, write
from scipy import linalg

X, Z = np.eye(2)[::-1], np.diag([1.0, -1])


def liouvillian(h: Any, jump: Any, lib: Any = np) -> Any:
    """For real matrices, on row-major density matrices."""
    one, loss = np.eye(len(h)), jump.T @ jump / 2
    return lib.kron(-1j * h - loss, one) + lib.kron(one, 1j * h - loss) + lib.kron(jump, jump)


def fluorescence(folder: Path, steps: int) -> None:
    step = {"evolve": "1.5 * Y[q]", "time": 0.05, "homodyne": "a[q]", "efficiency": 0.6, "to": "v"}
    write(folder, {"q": 2}, [{"repeat": steps, "steps": [step]}])


@workload(2, tolerance=1e-6)
def homodyne_m2(folder: Path) -> Contest:
    """The likelihoods of 10,000 voltage traces of 1,000 samples, beside a compiled loop with the same exact maps."""
    import numba

    fluorescence(folder, 1000)
    np.save(folder / "v.npy", (rng.normal(size=(10_000, 1000)) / 0.05**0.5).astype("f4"))
    a, one, turn, terms = lower(2), np.eye(2), 1.5 * (lower(2).T - lower(2)), 10
    generator = liouvillian(0 * one, a).real + np.kron(turn, one) + np.kron(one, turn)
    signal = (0.6 / 0.05) ** 0.5 * (np.kron(a, one) + np.kron(one, a))
    maps = (
        linalg.expm(0.05 * (np.kron(np.eye(terms), generator) + np.kron(np.eye(terms, k=-1), signal)))[:, :4]
        .reshape(terms, 4, 4)
        .copy()
    )

    def sweep(maps: Array, records: Array) -> Any:
        """Each sample applies the maps, weighted by the Hermite polynomials of its value."""
        log = np.zeros(len(records))
        for r in numba.prange(len(records)):
            x, z, product, squares = np.zeros(4), np.zeros(4), 1.0, 0.0
            x[0] = 1
            for v in records[r]:
                u, before, hermite = v * 0.05**0.5, 0.0, 1.0
                z[:] = 0
                for n in range(terms):
                    for i in range(4):
                        for j in range(4):
                            z[i] += hermite * maps[n, i, j] * x[j]
                    before, hermite = hermite, u * hermite - n * before
                p = z[0] + z[3]
                for i in range(4):
                    x[i] = z[i] / p
                product, squares = product * p, squares + u * u
            log[r] = np.log(product) - squares / 2 + records.shape[1] * np.log(0.05 / 2 / np.pi) / 2
        return log / np.log(10)

    compiled = numba.njit(parallel=True, fastmath=True)(sweep)
    return (
        ["likelihood", "model.json", "--record", "v=v.npy"],
        lambda out: out["log10_evidence"],
        warmed(lambda: compiled(maps, np.load(folder / "v.npy"))),
    )


@workload(100, tolerance=0.03)
def trajectories_m2(folder: Path) -> Contest:
    """500 simulated traces, beside QuTiP's smesolve with five substeps a sample. Their mean signals must agree."""
    import qutip

    fluorescence(folder, 400)
    a, options = (
        qutip.destroy(2),
        {"dt": 0.01, "store_measurement": "middle", "progress_bar": False, "method": "rouchon"},
    )

    def peer() -> Any:
        run = qutip.smesolve(
            1.5 * qutip.sigmay(),
            qutip.fock_dm(2),
            np.arange(401) * 0.05,
            [0.4**0.5 * a],
            [0.6**0.5 * a],
            ntraj=500,
            seeds=1,
            options=options,
        )
        return 1 + np.real(run.measurement).mean()

    return (
        ["sample", "model.json", "--shots", "500", "--seed", "1", "--out", "out.npy"],
        lambda _: 1 + np.load(folder / "out.npy").mean(),
        peer,
    )


def with_jax() -> tuple[Any, Any, Any]:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy, jax.scipy.linalg.expm


@workload(8, tolerance=1e-6)
def gradient_m8(folder: Path) -> Contest:
    """The gradient of the likelihood of 500 records of 500 photodetections by four parameters, beside JAX."""
    jax, jnp, expm = with_jax()
    step = {
        "evolve": "kerr * n[c]**2 + drive * (a[c] + adag[c])",
        "time": 0.3,
        "count": "sqrt(kappa) * a[c]",
        "efficiency": "eta",
        "to": "y",
    }
    start, records = {"kerr": 0.2, "drive": 0.8, "kappa": 1.0, "eta": 0.7}, (rng.random((500, 500)) < 0.2).astype("i1")
    write(folder, {"c": 8}, [{"repeat": 500, "steps": [step]}], start, y=records)
    a = lower(8)

    def log10(p: Json, records: Array) -> Any:
        generator = liouvillian(p["kerr"] * (a.T @ a) ** 2 + p["drive"] * (a + a.T), jnp.sqrt(p["kappa"]) * a, jnp)
        dark = expm(0.3 * (generator - p["eta"] * p["kappa"] * np.kron(a, a)))
        bright = expm(0.3 * generator) - dark

        def advance(x: Any, y: Any) -> Any:
            x = jnp.where(y[:, None], x @ bright.T, x @ dark.T)
            total = x[:, ::9].sum(1).real
            return x / total[:, None], jnp.log10(total).sum()

        return jax.lax.scan(advance, jnp.zeros((500, 64), complex).at[:, 0].set(1), records.T)[1].sum()

    gradient = jax.jit(jax.grad(log10))

    def peer() -> Any:
        return [float(slope[name]) for slope in [gradient(start, records)] for name in start]

    return (
        ["likelihood", "model.json", "--record", "y=y.npy", "--gradient"],
        lambda out: [out["gradient"][name] for name in start],
        warmed(peer),
    )


@workload(5, tolerance=1e-5)
def gradient_pulse(folder: Path) -> Contest:
    """The gradient of a cavity's Fock-state population by 400 pulse amplitudes, beside JAX with a Taylor series."""
    jax, jnp, _ = with_jax()
    pulse, a = 0.5 * np.sin(np.arange(400) / 30) + 0.1 * rng.normal(size=400), lower(40)
    step = {"evolve": "0.005 * n[c]**2 + hold(u, t / 0.0625) * (a[c] + adag[c])", "time": 25, "jumps": ["0.2 * a[c]"]}
    write(folder, {"c": 40}, [step], {"u": pulse.tolist()})
    n = np.arange(40.0)

    def population(pulse: Array) -> Any:
        def advance(rho: Any, u: Any) -> Any:
            drift = jnp.diag(-0.005j * n**2 - 0.02 * n) - 1j * u * (a + a.T)
            term = rho
            for k in range(1, 19):
                half = drift @ term
                term = (half + half.conj().T + 0.04 * jnp.pad((np.outer(n, n) ** 0.5 * term)[1:, 1:], (0, 1))) * (
                    0.0625 / k
                )
                rho = rho + term
            return rho, None

        return jax.lax.scan(advance, jnp.zeros((40, 40), complex).at[0, 0].set(1), pulse)[0][3, 3].real

    gradient = jax.jit(jax.grad(population))
    return (
        ["expect", "model.json", "--observable", "ketbra(3, 3)[c]", "--gradient"],
        lambda out: out["gradient"]["u"],
        warmed(lambda: np.asarray(gradient(pulse))),
    )


if __name__ == "__main__":
    main()
