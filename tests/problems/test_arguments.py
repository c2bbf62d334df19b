import numpy as np
import pytest
import scipy
from samples import screening

from rsco_plugins import CustomProblem, LeastSquares, Logistic, robust_mean

X, Y = np.arange(12.0).reshape(6, 2), np.arange(6.0)
HOLED = np.where(X == 7, np.nan, X)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LeastSquares(HOLED, Y), "X contains NaN at row 3, column 1"),
        (lambda: LeastSquares(scipy.sparse.csc_array(HOLED), Y), "NaN at row 3, column 1"),
        (lambda: LeastSquares(X, Y[:5]), r"y must have shape \(6,\).*got \(5,\)"),
        (lambda: LeastSquares(Y, Y), r"X must have shape \(n, d\).*got \(6,\)"),
        (lambda: LeastSquares(X.astype(str), Y), "X must hold real numbers"),
        (lambda: LeastSquares(np.ma.masked_greater(X, 9), Y), "X has masked entries"),
        (lambda: LeastSquares(X, Y, alpha=-1), r"alpha must be a number in \[0, inf\); got -1"),
        (lambda: LeastSquares(X, Y, fit_intercept="yes"), "fit_intercept must be True or False"),
        (lambda: LeastSquares(X, Y, sample_weight=Y - 1), "sample_weight .* -1 at row 0"),
        (lambda: Logistic(X, Y), "y must hold 0 and 1"),
        (lambda: CustomProblem(np.sign, 0, 2), "n_samples must be"),
        (lambda: robust_mean(X[:0], 0.1), r"n ≥ 1.*got \(0, 2\)"),
        (lambda: robust_mean(X, 0.5), r"epsilon must be a number in \[0, 0.5\); got 0.5"),
        (lambda: robust_mean(X, 0.4, estimator="filtering"), r"epsilon in \[0, 0.3333\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("gradients", "message"),
    [(X.T, r"must have shape \(6, 2\); got \(2, 6\)"), (HOLED, "contains NaN at row 3, column 1")],
)
def test_a_faulty_gradient_function_is_named(gradients, message):
    with pytest.raises(ValueError, match=rf"gradients\(w\) {message}"):
        screening().build().solve(CustomProblem(lambda w: gradients, 6, 2))
