"""Poisons a tenth of a real table, and watches the fit being saved."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import train_test_split

from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.sklearn import RobustRegressor

X, y = load_diabetes(return_X_y=True, scaled=False)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=1)
poisoned = leverage_cluster(X_train, y_train, epsilon=0.1)

robust = RobustRegressor(epsilon=0.1).fit(poisoned.X, poisoned.y)
fits = {
    "least squares, clean data": LinearRegression().fit(X_train, y_train),
    "least squares, poisoned data": LinearRegression().fit(poisoned.X, poisoned.y),
    "rsco, poisoned data": robust,
}

print("Mean squared error on clean test rows of the diabetes table")
for name, model in fits.items():
    print(f"  {name:30}{mean_squared_error(y_test, model.predict(X_test)):8.0f}")
flagged = ~robust.inlier_mask_
print(
    f"rsco flagged {flagged[poisoned.bad].sum()} of the {poisoned.bad.sum()} poisoned rows, "
    f"and {flagged[~poisoned.bad].sum()} of the others."
)
