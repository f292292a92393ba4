"""The paper's robust causal graph of the diabetes data. Writes causal.png."""

import sics

X = sics.datasets.load_diabetes(as_frame=True).X
graph = sics.causal_graph(X, method="sics", n_nonzero=7)
for edge in graph.edges:
    print(f"{edge.source:>3} -> {edge.target:<3} in {edge.frequency:.0%} of samples")
graph.plot().figure.savefig("causal.png", dpi=90)
