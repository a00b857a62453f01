"""Agreement with a dense solve and with fdaPDE, the papers' own library."""

import json

import numpy as np
import pytest

from shorefield.engine.fem.operator import Operator
from shorefield.engine.geometry.mesh import Mesh
from shorefield.engine.methods.smoothing import Smoother
from shorefield.engine.observations import Observations

CASES = ["complete", "gaps", "covariates", "covariates_gaps", "identity", "anisotropy", "advection"]


@pytest.mark.parametrize("name", CASES)
def test_horseshoe(shared, name):
    problem = json.loads((shared / "reference" / "horseshoe.json").read_text())
    case = problem["cases"][name]
    terms = case.get("operator")
    fit = Smoother(
        Mesh(problem["nodes"], problem["triangles"]),
        model="classic",
        knots=problem["knots"],
        lambda_space=problem["lambda_space"],
        lambda_time=problem["lambda_time"],
        weighting="identity" if name == "identity" else "mass",
        operator=terms and Operator(terms["K"], terms["b"], terms["c"]),
    ).fit(
        Observations(
            *(problem[axis] for axis in "xyt"),
            np.array(case["value"], dtype=float),
            covariates=problem["covariates"] if case["uses_covariates"] else None,
        )
    )
    found = {
        "estimate": fit.predict(*np.transpose(problem["query"])),
        "beta": fit.beta,
        "edf": fit.edf,
        "sigma2": fit.sigma2,
        "gcv": fit.summary()["solver"]["gcv"],
    }
    for key, expected in case["exact"].items():
        np.testing.assert_allclose(found[key], expected or [], rtol=0, atol=1e-5, err_msg=key)
    for key, expected in case.get("fdapde", {}).items():
        tolerance = 0.005 * expected if key == "edf" else 3e-3
        np.testing.assert_allclose(found[key], expected or [], rtol=0, atol=tolerance, err_msg=key)
