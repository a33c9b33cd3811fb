"""The contenders of the sensitivity benchmark.

Each takes a problem and returns a function from θ to JᵀJ and Jᵀ(y - ŷ). Whatever does not depend
on θ, compilation included, is done beforehand and not timed.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import simid
from analysis.benchmarks.contest.problems import DT


def ours(problem, method):
    """A whole public call, with its checks of the input."""
    model = problem.model()

    def call(theta):
        result = simid.normal_equations(model, theta, problem.u, problem.y, DT, method=method)
        return result.information, result.gradient

    return call


def with_jax(problem):
    """`jit` of `jacfwd` through `expm` and `scan`, in float64."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp

    n, size = problem.matrix.shape

    def outputs(theta, u):
        rate = jnp.zeros((size, size)).at[:n].set(problem.matrix)
        step = jax.scipy.linalg.expm(DT * rate.at[problem.rows, problem.columns].set(theta))
        _, x = jax.lax.scan(lambda x, v: (step[:n, :n] @ x + step[:n, n:] @ v, x), jnp.zeros(n), u)
        return x.ravel(), x.ravel()

    @jax.jit
    def sums(theta, u, y):
        jacobian, fitted = jax.jacfwd(outputs, has_aux=True)(theta, u)
        return jacobian.T @ jacobian, jacobian.T @ (y.ravel() - fitted)

    u = jnp.asarray(problem.u)
    y = jnp.asarray(problem.y)
    return lambda theta: tuple(np.asarray(each) for each in sums(theta, u, y))


def with_casadi(problem):
    """Generated C for the exponential, its derivatives and the recursion; BLAS for JᵀJ.

    The exponential is a Taylor series with squarings, because CasADi's own needs a plug-in that
    generates no code. It is differentiated once for each θ, not once for each sample.
    """
    import casadi

    n, size = problem.matrix.shape
    p = len(problem.rows)
    samples = len(problem.u)
    theta = casadi.MX.sym("theta", p)
    rate = casadi.MX(size, size)
    rate[:n, :] = problem.matrix
    for k, (i, j) in enumerate(zip(problem.rows.tolist(), problem.columns.tolist(), strict=True)):
        rate[i, j] = theta[k]
    norm = np.abs(problem.matrix[:, :n]).sum(axis=1).max()
    squarings = max(0, int(np.ceil(np.log2(4 * DT * norm))))
    step = casadi.MX.eye(size)
    for order in range(12, 0, -1):
        step = casadi.MX.eye(size) + (rate * (DT / 2**squarings / order)) @ step
    for _ in range(squarings):
        step = step @ step
    top = casadi.densify(step[:n, :])
    slopes = casadi.densify(casadi.jacobian(top, theta))

    # One sample, as scalar code. The state is [x, ∂x/∂θ]ᵀ, so that the history is J in C order.
    state = casadi.SX.sym("state", p + 1, n)
    v = casadi.SX.sym("v", size - n)
    phi = casadi.SX.sym("phi", n, size)
    d_phi = casadi.SX.sym("d_phi", n * size, p)
    z = casadi.vertcat(state[0, :].T, v)
    forcing = sum(d_phi[j * n : j * n + n, :] * z[j] for j in range(size))
    after = casadi.horzcat(phi @ z, phi[:, :n] @ state[1:, :].T + forcing).T
    one = casadi.Function("one", [state, v, phi, d_phi], [after, state])
    u = casadi.MX.sym("u", size - n, samples)
    every = one.mapaccum("every", samples, {"base": -1})
    history = every(casadi.DM(p + 1, n), u, top, slopes)[1]
    function = casadi.Function("history", [theta, u], [casadi.densify(history)])
    buffer, evaluate = _compiled(function).buffer()
    given = np.empty(p)
    out = np.empty((samples * n, p + 1))
    buffer.set_arg(0, memoryview(given))
    buffer.set_arg(1, memoryview(problem.u))
    buffer.set_res(0, memoryview(out))

    def call(values, _alive=buffer):
        given[:] = values
        evaluate()
        out[:, 0] = problem.y.ravel() - out[:, 0]
        sums = out.T @ out
        return sums[1:, 1:], sums[1:, 0]

    return call


def _compiled(function):
    import casadi

    with tempfile.TemporaryDirectory() as folder:
        generator = casadi.CodeGenerator("peer.c")
        generator.add(function)
        generator.generate(folder + "/")
        command = ["cc", "-O2", "-march=native", "-fPIC", "-shared", "peer.c", "-o", "peer.so"]
        subprocess.run(command, cwd=folder, check=True)
        return casadi.external(function.name(), str(Path(folder, "peer.so")))


def with_scipy(problem):
    """`scipy.signal.lsim` and forward differences, which are good to about 1e-6."""
    from scipy import signal

    n, size = problem.matrix.shape
    times = DT * np.arange(len(problem.u))

    def outputs(theta):
        matrix = problem.at(theta)
        plant = matrix[:, :n], matrix[:, n:], np.eye(n), np.zeros((n, size - n))
        return signal.lsim(plant, problem.u, times, interp=False)[1].ravel()

    def call(theta):
        fitted = outputs(theta)
        step = 1e-7
        jacobian = np.array([outputs(theta + each) - fitted for each in step * np.eye(len(theta))])
        jacobian /= step
        return jacobian @ jacobian.T, jacobian @ (problem.y.ravel() - fitted)

    return call


CONTENDERS = {
    "cm": lambda problem: ours(problem, "cm"),
    "clde": lambda problem: ours(problem, "clde"),
    "JAX": with_jax,
    "CasADi": with_casadi,
    "SciPy": with_scipy,
}
