"""From a table of 1000 columns and 600 rows to the few columns that hold its two faults.

Each gauge of a simulated plant follows three others, with Gaussian noise. At two gauges the noise
is skewed instead: something else acts there. No column shows that by itself.
"""

import numpy as np
import pandas as pd
import sics

rng, faulty = np.random.default_rng(0), [640, 871]
values, expected = rng.normal(size=(600, 1000)), []
values[:, faulty] = rng.exponential(size=(600, 2))
for j in range(3, 1000):
    causes = rng.choice(j, 3, replace=False)
    values[:, j] += values[:, causes] @ rng.choice([-1.5, 1.5], 3)
    values[:, j] /= values[:, j].std()
    expected += [{f"gauge {i}" for i in [j, *causes]}] * (j in faulty)
values = sics.datasets.contaminate(values, 0.03).X
table = pd.DataFrame(values).add_prefix("gauge ")

model = sics.RefinedSICS("auto").fit(table)
print(model.summary())

named = [set(table.columns[loadings != 0]) for loadings in model.components_]
print(f"\n{sum(columns in named for columns in expected)} of {len(expected)} found")
skewness = table[model.inlier_mask_].skew().abs().rank(ascending=False).astype(int)
print("By their own skewness, the faulty gauges rank", *skewness.iloc[faulty], "of 1000.")
