"""One solve of the classic model on Lake Victoria: python one_solve.py ours|lu ESTIMATE.npy"""

from __future__ import annotations

import sys

import numpy as np
from peers.clock import timed
from scipy import sparse
from scipy.sparse.linalg import splu
from splits import SHARED

from shorefield.engine import Operator
from shorefield.engine.arrays import Floats
from shorefield.engine.fem import elements, models
from shorefield.engine.fem.time import time_basis
from shorefield.engine.field.problem import Problem
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.options import DATA_OPTIONS
from shorefield.engine.pipeline.preparation import prepare
from shorefield.engine.solve.design import row_products

NODES, KNOTS = 470, 80


def by_lu(problem: Problem, values: Floats, space: float, time: float) -> Floats:
    """The paper's block system, whose second unknown is the field's Laplacian."""
    mesh, basis, design = problem.model.mesh, problem.model.time, problem.design
    gram = basis.step * basis.root(0).T @ basis.root(0)
    bending = basis.step**-3 * basis.root(2).T @ basis.root(2)
    mass = elements.mass_root(mesh).T @ elements.mass_root(mesh)
    stiffness = space * sparse.kron(elements.stiffness(mesh, np.eye(2)), gram)
    seen = row_products(design.space[design.site], design.time[design.date])
    misfit = seen.T @ seen + time * sparse.kron(mass, bending)
    blocks = sparse.bmat([[misfit, stiffness], [stiffness, -space * sparse.kron(mass, gram)]])
    with timed():
        solution = splu(blocks.tocsc()).solve(np.r_[seen.T @ values, np.zeros(seen.shape[1])])
    return np.asarray(solution[: seen.shape[1]].reshape(design.shape))


def main(solver: str, out: str) -> None:
    case, settings = SHARED / "cases" / "victoria_clouds", Settings(DATA_OPTIONS, {"nodes": NODES})
    prepared = prepare(case / "train.tif", case / "domain.geojson", settings, HeadlessGis())
    data = prepared.data
    values = data.value - data.value.mean()

    def posed() -> tuple[Problem, Floats]:
        model = models.classic(prepared.region.mesh, time_basis(data.layout, KNOTS), Operator())
        return Problem(model, data, prepared.sites), model.start(data.weights)

    if solver == "lu":
        problem, theta = posed()
        field = by_lu(problem, values, *theta / problem.model.scale_factors)
    else:
        with timed():  # with the assembly, which LU gets for free
            problem, theta = posed()
            field = problem.system(data.weights).at(theta).fit(values).coefficients
    np.save(out, field)


if __name__ == "__main__":
    main(*sys.argv[1:])
