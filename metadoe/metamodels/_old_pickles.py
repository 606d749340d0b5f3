"""Fitted models as the first release pickled them.

Such a model held its predictor's attributes itself, each with a leading underscore. Its pickle is
loaded into one of the classes here, which then turns the object into today's model.
"""

from collections.abc import Callable
from typing import Any

from metadoe.metamodels._families import (
    FourierFit,
    KrigingFit,
    NonlinearFit,
    RadialFit,
    RegressorFit,
    SplineFit,
    converted_kriging,
    model_of,
)
from metadoe.metamodels._inference import PolynomialFit, Predictor


def _stand_in(kind: type[Predictor], convert: Callable[[Any], Any] = dict, **defaults: Any) -> type:
    class OldModel:
        def __setstate__(self, state: dict[str, Any]) -> None:
            predictor = kind.__new__(kind)
            old = defaults | {name[1:]: value for name, value in state.items()}
            vars(predictor).update(convert(old))
            model: Any = model_of(predictor)
            self.__class__, self.__dict__ = type(model), vars(model)

    return OldModel


PolynomialModel = _stand_in(PolynomialFit)
SplineModel = _stand_in(SplineFit)
FourierModel = _stand_in(FourierFit)
NonlinearModel = _stand_in(NonlinearFit)
KrigingModel = _stand_in(KrigingFit, converted_kriging, title="kriging model")
RadialModel = _stand_in(RadialFit, title="radial basis model")
RegressorModel = _stand_in(RegressorFit)
