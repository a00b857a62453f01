"""Whatever a release has offered to Processing models stays. Additions pass."""

import surface
from in_qgis import APP


def test_parameters_choices_and_outputs_stay(run):
    provider = APP.processingRegistry().providerById("shorefield")
    assert surface.lost("algorithms", surface.algorithms(provider)) == []
