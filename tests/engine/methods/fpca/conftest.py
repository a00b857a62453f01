import numpy as np
import pytest
from scipy.spatial import Delaunay

from shorefield.engine import Mesh


@pytest.fixture(scope="session")
def square():
    """Of 6 × 6 nodes."""
    nodes = np.array(np.meshgrid(*[np.linspace(0, 1, 6)] * 2)).reshape(2, -1).T
    return Mesh(nodes, Delaunay(nodes).simplices)
