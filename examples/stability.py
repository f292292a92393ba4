"""Which variables drive the first component of the diabetes data. Writes stability.png."""

import sics

X = sics.datasets.load_diabetes(as_frame=True).X
result = sics.stability_selection(X, scatter="fobi", n_subsamples=1500)
for column in result.selected:
    print(f"{result.feature_names[column]:<4} area {result.area[column]:.3f}")
result.plot().figure.savefig("stability.png", dpi=90)
