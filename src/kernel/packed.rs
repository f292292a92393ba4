//! The layout in which the kernel reads rows.

use rayon::prelude::*;

use super::real::Real;
use super::{Falloff, Rows};

/// Columns per panel, and the most partners in a tile.
pub const PANEL: usize = 12;

/// Rows rounded to `T`, and followed by a tile of zero rows.
pub struct Packed<T> {
    /// The matrix cut into panels of a few columns, each stored row after row. Both of the
    /// kernel's products then read it in order, at fixed offsets.
    pub panels: Vec<Vec<[T; PANEL]>>,
    /// Squared norms, plus half the weight's offset.
    pub norms: Vec<T>,
    pub counts: Option<Vec<T>>,
    /// Rows and columns without the padding.
    pub shape: (usize, usize),
    pub bandwidth: usize,
    pub first_partner: usize,
    pub weight: Falloff,
}

impl<T: Real> Packed<T> {
    pub fn new(rows: &Rows<'_>) -> Self {
        let (n, p) = rows.z.dim();
        let values = rows.z.as_slice().expect("row-major rows");
        let of_panel = |index: usize| {
            let mut panel = vec![[T::zeroed(); PANEL]; n + PANEL];
            for (out, row) in panel.iter_mut().zip(values.chunks_exact(p)) {
                let row = &row[index * PANEL..];
                match row.first_chunk() {
                    Some(whole) => *out = whole.map(T::round),
                    None => out.iter_mut().zip(row).for_each(|(out, &v)| *out = T::round(v)),
                }
            }
            panel
        };
        let padded = |values: &[f64], shift: f64| {
            values.iter().chain(&[0.0; PANEL]).map(|v| T::round(v + shift)).collect()
        };
        Self {
            panels: (0..p.div_ceil(PANEL)).into_par_iter().with_min_len(4).map(of_panel).collect(),
            norms: padded(rows.norms, 0.5 * rows.weight.offset),
            counts: rows.counts.map(|counts| padded(counts, 0.0)),
            shape: (n, p),
            bandwidth: rows.bandwidth,
            first_partner: rows.first_partner,
            weight: rows.weight,
        }
    }
}
