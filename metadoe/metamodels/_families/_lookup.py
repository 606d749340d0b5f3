"""The family for what a user writes, and the class of model for what a family fits."""

from typing import Any

from metadoe.errors import ArgumentError, listing, one_of, shown
from metadoe.metamodels._families._fourier import Fourier, FourierBasis, FourierFit, FourierModel
from metadoe.metamodels._families._generalised import Generalised
from metadoe.metamodels._families._kriging import (
    Average,
    Kernel,
    Kriging,
    KrigingFit,
    KrigingModel,
    Member,
    Process,
    Scale,
)
from metadoe.metamodels._families._nonlinear import NonlinearFit, NonlinearModel
from metadoe.metamodels._families._polynomial import NamedPolynomial, Polynomial
from metadoe.metamodels._families._radial import RadialBasis, RadialFit
from metadoe.metamodels._families._regressors import (
    NeuralNetwork,
    Regressor,
    RegressorFit,
    RegressorModel,
)
from metadoe.metamodels._families._spline import Spline, SplineFit, SplineModel
from metadoe.metamodels._families._spline_basis import Contrasts, Layout, Margin, SplineBasis
from metadoe.metamodels._families._transformations import BoxCox
from metadoe.metamodels._inference import Family, LinearFit, PolynomialFit, Predictor
from metadoe.metamodels._models import LeastSquares, Metamodel, PolynomialModel
from metadoe.terms import MODELS

# A family needs a row only if it offers users more than its predictor's base class does.
_MODEL_CLASSES: dict[type, type[Metamodel]] = {
    Predictor: Metamodel,
    LinearFit: LeastSquares,
    PolynomialFit: PolynomialModel,
    SplineFit: SplineModel,
    FourierFit: FourierModel,
    NonlinearFit: NonlinearModel,
    KrigingFit: KrigingModel,
    RegressorFit: RegressorModel,
}

SAVED_PARTS = (
    *(Polynomial, NamedPolynomial, Generalised, BoxCox),
    *(Spline, SplineFit, SplineBasis, Margin, Contrasts, Layout),
    *(Fourier, FourierFit, FourierBasis),
    *(Kriging, KrigingFit, Average, Member, Scale, Process, Kernel),
    *(RadialBasis, RadialFit, NeuralNetwork, RegressorFit),
)
"""The families and the parts of their fits that a saved model may hold."""


def model_of(predictor: Predictor) -> Metamodel:
    kind = next(kind for kind in type(predictor).__mro__ if kind in _MODEL_CLASSES)
    return _MODEL_CLASSES[kind](predictor)


def as_family(model: Any) -> Family:
    if isinstance(model, Family):
        return model
    if isinstance(model, type):
        raise ArgumentError(f"Pass {model.__name__}() with its brackets, not the class itself.")
    if isinstance(model, str):
        if model.title() in ("Spline", "Kriging", "Fourier"):
            raise ArgumentError(f"Unknown model {model!r}. Write md.{model.title()}().")
        return NamedPolynomial(one_of("model", model, ["auto", *MODELS]))
    if isinstance(model, list | tuple):
        return Polynomial(terms=model)
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return Regressor(model)
    raise ArgumentError(
        f"Cannot fit the model {shown(model)}. Use {listing(MODELS, 'or')}, a family such as "
        "md.Polynomial(4), md.Spline() or md.Nonlinear(function, start), or a "
        "scikit-learn regressor."
    )
