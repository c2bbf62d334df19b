"""Finds the wrong labels among handwritten digits, and draws them into the file that is given.

The digits are by Alpaydin and Kaynak, from the UCI repository, as scikit-learn ships them.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits

from rsco_plugins.sklearn import RobustClassifier

X, truth = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
y = np.where(rng.random(len(X)) < 0.05, rng.integers(10, size=len(X)), truth)  # Slips of the hand.
y[(truth == 7) & (rng.random(len(X)) < 0.25)] = 1  # One clerk reads a 7 as a 1.

model = RobustClassifier(epsilon=0.15, alpha=0.01).fit(X, y)
flagged, wrong = ~model.inlier_mask_, y != truth
print(f"{model.contamination_:.0%} of the labels look wrong, and {wrong.mean():.0%} are")
print(f"over {int(10 * wrong[flagged].mean()) / 10:.0%} of the flagged rows are wrong")
true, written = divmod(np.argmax(model.confusion_ - np.eye(10)), 10)
print(f"the commonest error: {true} is written as {written}")

figure = Figure(figsize=(8, 3), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[2, 1])
left.suptitle("The least trusted rows: label → likeliest class")
for ax, row in zip(left.subplots(3, 8).flat, np.argsort(model.weights_), strict=False):
    ax.imshow(X[row].reshape(8, 8), cmap="gray_r")
    ax.set(title=f"{y[row]} → {model.predict(X[[row]])[0]}", xticks=[], yticks=[])
ax = right.subplots()
right.colorbar(ax.imshow(model.confusion_ * (1 - np.eye(10)), cmap="Reds"), shrink=0.7)
ax.set(title="confusion_", xlabel="written", ylabel="true", xticks=range(10), yticks=range(10))
figure.savefig(sys.argv[1] if sys.argv[1:] else "wrong_labels.png", dpi=100)
