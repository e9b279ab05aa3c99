"""The paper's programs written for CVXPY, as independent truth."""

import cvxpy as cp
import numpy as np


def a_cal_optimum(measurements, matrix, solver=cp.CLARABEL, **solver_options):
    sensors, atoms = matrix.shape
    is_complex = np.iscomplexobj(matrix)
    corrections = cp.Variable(sensors, complex=is_complex)
    signals = cp.Variable((atoms, measurements.shape[1]), complex=is_complex)
    constraints = [cp.diag(corrections) @ measurements == matrix @ signals, cp.sum(corrections) == sensors]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(signals))), constraints)
    problem.solve(solver=solver, **solver_options)
    return problem.value, corrections.value


def lift_optimum(measurements, matrix, ring, free_amplitudes, accuracy=1e-7, **solver_options):
    sensors, atoms = matrix.shape
    count = measurements.shape[1]
    kind = {"hermitian": True} if np.iscomplexobj(matrix) else {"symmetric": True}
    if ring and count > 1:
        pairs = [cp.Variable((2 * atoms, 2 * atoms), **kind) for _ in range(count)]
        constraints = [pair >> 0 for pair in pairs]
        blocks = []
        for own, pair in enumerate(pairs):
            following = (own + 1) % count
            constraints.append(pair[atoms:, atoms:] == pairs[following][:atoms, :atoms])
            blocks += [(own, own, pair[:atoms, :atoms]), (own, following, pair[:atoms, atoms:])]
    else:
        joint = cp.Variable((count * atoms, count * atoms), **kind)
        constraints = [joint >> 0]
        spans = [slice(index * atoms, (index + 1) * atoms) for index in range(count)]
        blocks = [(k, j, joint[spans[k], spans[j]]) for k in range(count) for j in range(count)]
    scales = cp.Variable(sensors) if free_amplitudes else np.ones(sensors)
    if free_amplitudes:
        constraints.append(cp.sum(scales) == sensors)
    for row, column, block in blocks:
        predicted = cp.sum(cp.multiply(matrix @ block, matrix.conj()), axis=1)
        miss = predicted - cp.multiply(scales, measurements[:, row] * measurements[:, column].conj())
        # The rest follows from the symmetry, and repeated constraints upset an interior-point solver.
        if row == column:
            constraints.append((cp.real(miss) if miss.is_complex() else miss) == 0)
        elif ring or row < column:
            constraints.append(miss == 0)
    problem = cp.Problem(cp.Minimize(sum(cp.sum(cp.abs(block)) for _, _, block in blocks)), constraints)
    problem.solve(**(solver_options or {"solver": cp.SCS, "eps": accuracy, "max_iters": 100_000}))
    return problem.value
