"""Both kinds of stability selection. Writes stability.png and selection.png."""

import sics

X = sics.datasets.load_diabetes(as_frame=True).X
result = sics.stability_selection(X, scatter="fobi", n_subsamples=1500)
for column in result.selected:
    print(f"{result.feature_names[column]:<4} area {result.area[column]:.3f}")
result.plot().figure.savefig("stability.png", dpi=90)

planted = sics.datasets.make_sparse_ica(1500, 12, 4, sources=["laplace"]).X
dirty = sics.datasets.contaminate(planted, 0.1, random_state=1).X
ax = sics.stability_selection(dirty, n_subsamples=40).plot()
ax.figure.set_size_inches(6, 3)
ax.figure.savefig("selection.png", dpi=90)
