import warnings

import pytest


@pytest.fixture
def run():
    """Run an algorithm of the provider as a script does, in an empty project."""
    from in_qgis import APP, PROJECT
    from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProcessingFeedback

    from shorefield.plugin.provider import Provider

    warnings.filterwarnings("error", category=DeprecationWarning, module="shorefield")
    provider, registry = Provider(), APP.processingRegistry()
    registry.addProvider(provider)

    def run(algorithm, **parameters):
        if isinstance(algorithm, str):
            algorithm = registry.algorithmById(f"shorefield:{algorithm}")
        run.context, run.feedback = QgsProcessingContext(), QgsProcessingFeedback()
        run.context.setProject(PROJECT)
        given = {k: str(v) if hasattr(v, "suffix") else v for k, v in parameters.items()}
        accepted, objection = algorithm.checkParameterValues(given, run.context)
        assert accepted, objection
        outputs, successful = algorithm.run(given, run.context, run.feedback)
        if not successful:
            raise QgsProcessingException(run.feedback.textLog())
        return outputs

    yield run
    registry.removeProvider("shorefield")
    PROJECT.clear()
