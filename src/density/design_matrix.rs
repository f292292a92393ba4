//! The terms of a family of log densities at some nodes, laid out so that sums over the nodes vectorise.

use std::array::from_fn;

use pulp::{Simd, WithSimd};

use crate::kernel::{F64_LANES as LANES, Isa};

type Lanes = [f64; LANES];

/// The log density at a node is `offset + Σ terms[l] coefficients[first + l]`.
#[derive(Clone, Copy)]
pub struct Node<const WIDTH: usize> {
    pub offset: f64,
    pub first: usize,
    pub terms: [f64; WIDTH],
}

/// Runs of consecutive nodes that share their coefficients.
pub struct DesignMatrix<const WIDTH: usize> {
    runs: Vec<Run<WIDTH>>,
    n_nodes: usize,
}

struct Run<const WIDTH: usize> {
    /// Its first node, and its first coefficient.
    start: usize,
    first: usize,
    /// The offsets and the terms of a few nodes each. The last are padded with zeros.
    groups: Vec<(Lanes, [Lanes; WIDTH])>,
}

impl<const WIDTH: usize> DesignMatrix<WIDTH> {
    pub fn new(nodes: &[Node<WIDTH>]) -> Self {
        let group = |nodes: &[Node<WIDTH>]| {
            let lanes =
                |of: &dyn Fn(&Node<WIDTH>) -> f64| from_fn(|i| nodes.get(i).map_or(0.0, of));
            (lanes(&|node| node.offset), from_fn(|l| lanes(&|node| node.terms[l])))
        };
        let mut end = 0;
        let run = |nodes: &[Node<WIDTH>]| {
            end += nodes.len();
            let groups = nodes.chunks(LANES).map(group).collect();
            Run { start: end - nodes.len(), first: nodes[0].first, groups }
        };
        let runs = nodes.chunk_by(|a, b| a.first == b.first).map(run).collect();
        Self { runs, n_nodes: nodes.len() }
    }

    /// At each node.
    pub fn logs(&self, coefficients: &[f64]) -> Vec<f64> {
        Isa::best().dispatch(Logs { design: self, coefficients })
    }

    /// Adds to `sums` the terms times the nodes' finite `masses`. To any `band`, whose `[i][d]` is the entry
    /// `(i + d, i)` of a matrix, it adds their outer products too.
    pub fn add_sums(&self, masses: &[f64], sums: &mut [f64], band: Option<&mut [[f64; WIDTH]]>) {
        let masses = &[masses, &[0.0; LANES]].concat();
        Isa::best().dispatch(Sums { design: self, masses, sums, band });
    }
}

#[inline(always)]
fn vectors<S: Simd>(lanes: &Lanes) -> &[S::f64s] {
    S::as_simd_f64s(lanes).0
}

struct Logs<'a, const WIDTH: usize> {
    design: &'a DesignMatrix<WIDTH>,
    coefficients: &'a [f64],
}

impl<const WIDTH: usize> WithSimd for Logs<'_, WIDTH> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let mut logs = vec![0.0; self.design.n_nodes + LANES];
        // Each run overwrites the padding of the one before.
        for Run { start, first, groups } in &self.design.runs {
            let own = &self.coefficients[*first..][..WIDTH];
            for (out, (offsets, terms)) in logs[*start..].chunks_exact_mut(LANES).zip(groups) {
                for (i, out) in S::as_mut_simd_f64s(out).0.iter_mut().enumerate() {
                    let mut sum = vectors::<S>(offsets)[i];
                    for (&factor, term) in own.iter().zip(terms) {
                        let factor = simd.splat_f64s(factor);
                        sum = simd.mul_add_e_f64s(factor, vectors::<S>(term)[i], sum);
                    }
                    *out = sum;
                }
            }
        }
        logs.truncate(self.design.n_nodes);
        logs
    }
}

struct Sums<'a, const WIDTH: usize> {
    design: &'a DesignMatrix<WIDTH>,
    masses: &'a [f64],
    sums: &'a mut [f64],
    band: Option<&'a mut [[f64; WIDTH]]>,
}

impl<const WIDTH: usize> WithSimd for Sums<'_, WIDTH> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { design, masses, sums, mut band }, zero) = (self, simd.splat_f64s(0.0));
        for Run { start, first, groups } in &design.runs {
            for a in 0..WIDTH {
                let (mut sum, mut products) = (zero, [zero; WIDTH]);
                for (masses, (_, terms)) in masses[*start..].as_chunks().0.iter().zip(groups) {
                    for (i, &masses) in vectors::<S>(masses).iter().enumerate() {
                        let weighted = simd.mul_f64s(masses, vectors::<S>(&terms[a])[i]);
                        sum = simd.add_f64s(sum, weighted);
                        if band.is_some() {
                            for (product, term) in products.iter_mut().zip(terms) {
                                let term = vectors::<S>(term)[i];
                                *product = simd.mul_add_e_f64s(weighted, term, *product);
                            }
                        }
                    }
                }
                sums[first + a] += simd.reduce_sum_f64s(sum);
                if let Some(band) = &mut band {
                    for (entry, &product) in band[first + a].iter_mut().zip(&products[a..]) {
                        *entry += simd.reduce_sum_f64s(product);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Axis, arr1};

    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn sums_match_those_of_the_dense_matrix_for_runs_of_any_length() {
        let firsts = Vec::from_iter((0..9).flat_map(|first| vec![first; first + 1]));
        let (values, coefficients) = (gaussian(firsts.len(), 5, 1), gaussian(1, 11, 2));
        let (offsets, masses) = (values.column(3), values.column(4).to_owned());
        let node = |(j, &first): (usize, &usize)| Node::<3> {
            offset: offsets[j],
            first,
            terms: from_fn(|l| values[(j, l)]),
        };
        let design = DesignMatrix::new(&Vec::from_iter(firsts.iter().enumerate().map(node)));
        let dense = Array2::from_shape_fn((firsts.len(), 11), |(j, column)| {
            column.checked_sub(firsts[j]).filter(|&l| l < 3).map_or(0.0, |l| values[(j, l)])
        });
        let logs = arr1(&design.logs(coefficients.as_slice().unwrap()));
        assert!((logs - offsets - dense.dot(&coefficients.row(0))).abs().sum() < 1e-12);

        let (mut sums, mut band) = ([0.0; 11], [[0.0; 3]; 11]);
        design.add_sums(masses.as_slice().unwrap(), &mut sums, Some(&mut band));
        assert!((arr1(&sums) - masses.dot(&dense)).abs().sum() < 1e-12);
        let products = dense.t().dot(&(&dense * &masses.insert_axis(Axis(1))));
        for ((i, j), product) in products.indexed_iter().filter(|((i, j), _)| i >= j) {
            assert!((band[j].get(i - j).unwrap_or(&0.0) - product).abs() < 1e-12);
        }
    }
}
