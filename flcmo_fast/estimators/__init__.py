"""scikit-learn estimators for sparse linear models with constraints on the coefficients."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "flcmo_fast.estimators needs scikit-learn: pip install 'flcmo_fast[estimators]'"
    ) from error

from flcmo_fast.estimators.cross_validation import ConstrainedLassoCV
from flcmo_fast.estimators.lasso import ConstrainedLasso
from flcmo_fast.estimators.log_contrast import LogContrast
from flcmo_fast.estimators.logistic import ConstrainedLogisticRegression
from flcmo_fast.estimators.logistic_cv import ConstrainedLogisticRegressionCV
from flcmo_fast.estimators.scale import theoretical_alpha
from flcmo_fast.estimators.stability import StabilitySelection

__all__ = [
    "ConstrainedLasso",
    "ConstrainedLassoCV",
    "ConstrainedLogisticRegression",
    "ConstrainedLogisticRegressionCV",
    "LogContrast",
    "StabilitySelection",
    "theoretical_alpha",
]
