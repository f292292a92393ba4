"""The paper's estimator on its real data."""

import sics

X = sics.datasets.load_diabetes(as_frame=True).X
model = sics.SICS(n_components=1, n_nonzero=7).fit(X)
print(model.summary())
