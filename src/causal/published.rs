//! The paper's causal graph: ICA-LiNGAM (Shimizu, Hoyer, Hyvärinen and Kerminen 2006) on a sparse
//! unmixing matrix.

use ndarray::Array2;
use pathfinding::kuhn_munkres::kuhn_munkres_min;
use pathfinding::matrix::Matrix;

/// The graph is acyclic.
pub fn adjacency(unmixing: &Array2<f64>) -> Array2<f64> {
    let rows = assign_rows(unmixing);
    let mut effects = Array2::from_shape_fn(unmixing.dim(), |(i, j)| {
        let diagonal = unmixing[(rows[i], i)];
        // A variable that no component can be spared for has no equation, and so no parents.
        if i == j || diagonal == 0.0 { 0.0 } else { 0.0 - unmixing[(rows[i], j)] / diagonal }
    });
    prune(&mut effects);
    effects
}

/// The row for each column that minimises `Σ 1 / |diagonal|`, with as few zeros as possible.
fn assign_rows(unmixing: &Array2<f64>) -> Vec<usize> {
    let largest = unmixing.fold(0.0, |top: f64, v| top.max(v.abs()));
    let p = unmixing.nrows();
    // The solver wants integers. These keep ten digits over twenty orders of magnitude.
    let costs = Matrix::from_fn(p, p, |(column, row)| match unmixing[(row, column)].abs() {
        0.0 => 10i128.pow(34),
        size => (1e10 * largest / size).min(1e30) as i128,
    });
    kuhn_munkres_min(&costs).1
}

/// Zeroes the smallest effects until no cycle is left.
fn prune(effects: &mut Array2<f64>) {
    let mut edges: Vec<_> =
        effects.indexed_iter().filter(|(_, v)| **v != 0.0).map(|(at, v)| (at, v.abs())).collect();
    edges.sort_by(|a, b| b.1.total_cmp(&a.1));
    let edges: Vec<(usize, usize)> = edges.into_iter().map(|(at, _)| at).collect();
    let sizes: Vec<usize> = (1..=edges.len()).collect();
    let kept = sizes.partition_point(|&size| is_acyclic(&edges[..size], effects.nrows()));
    edges[kept..].iter().for_each(|&at| effects[at] = 0.0);
}

/// Removes variables with no parents for as long as there are any.
fn is_acyclic(edges: &[(usize, usize)], p: usize) -> bool {
    let mut left = edges.to_vec();
    let mut has_parent = vec![false; p];
    loop {
        has_parent.fill(false);
        left.iter().for_each(|&(child, _)| has_parent[child] = true);
        let before = left.len();
        left.retain(|&(_, parent)| has_parent[parent]);
        if left.len() == before {
            return left.is_empty();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn a_scrambled_chain_is_recovered_and_its_weak_cycle_cut() {
        let unmixing = array![[0.0, 6.0, -2.0], [5.0, 0.0, 0.05], [-2.0, 1.0, 0.0]];
        assert_eq!(adjacency(&unmixing), array![[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [0.0, 3.0, 0.0]]);
    }

    #[test]
    fn a_column_of_zeros_leaves_finite_effects() {
        let unmixing = array![[1.0, 0.0, 0.0], [2.0, 0.0, 0.0], [1.0, 0.0, 4.0]];
        assert_eq!(
            adjacency(&unmixing),
            array![[0.0, 0.0, 0.0], [0.0, 0.0, 0.0], [-0.25, 0.0, 0.0]]
        );
    }
}
