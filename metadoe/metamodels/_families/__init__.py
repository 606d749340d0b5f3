"""The kinds of metamodel. Each turns a sample into a fitted model."""

from metadoe.metamodels._families._fourier import Fourier, FourierBasis, FourierFit
from metadoe.metamodels._families._generalised import Generalised
from metadoe.metamodels._families._kriging import (
    Kriging,
    KrigingFit,
    converted_kriging,
    correlation,
    factorise,
    shares,
)
from metadoe.metamodels._families._lookup import SAVED_PARTS, as_family, model_of
from metadoe.metamodels._families._nonlinear import Nonlinear, NonlinearFit
from metadoe.metamodels._families._polynomial import NamedPolynomial, Polynomial, fit_terms
from metadoe.metamodels._families._radial import RadialBasis, RadialFit
from metadoe.metamodels._families._regressors import NeuralNetwork, RegressorFit
from metadoe.metamodels._families._spline import Spline, SplineFit
from metadoe.metamodels._families._spline_basis import Margin, SplineBasis
from metadoe.metamodels._families._transformations import transformed
