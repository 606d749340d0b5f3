"""The file of a saved model. docs/methods/saved-models.md states the format."""

from metadoe.metamodels._saving._file import KIND, VERSION, predictor_in, write_model
