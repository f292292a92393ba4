//! The layout in which the kernel reads rows.

use ndarray::Array2;
use rayon::prelude::*;

use super::ROW_PADDING;

/// Columns per panel: one cache line.
pub const PANEL: usize = 8;

/// A matrix cut into panels of a few columns, each stored row after row and padded with zeros.
/// Both of the kernel's products then read it in order, at fixed offsets.
pub struct Panels {
    panels: Vec<Vec<[f64; PANEL]>>,
}

impl Panels {
    pub fn new(z: &Array2<f64>) -> Self {
        let (n, p) = z.dim();
        let values = z.as_slice().expect("row-major rows");
        let of_panel = |index: usize| {
            let (start, width) = (index * PANEL, PANEL.min(p - index * PANEL));
            let mut panel = Vec::with_capacity(n.next_multiple_of(ROW_PADDING));
            panel.extend(values.chunks_exact(p).map(|row| match row[start..].first_chunk() {
                Some(whole) => *whole,
                None => std::array::from_fn(|k| if k < width { row[start + k] } else { 0.0 }),
            }));
            panel.resize(n.next_multiple_of(ROW_PADDING), [0.0; PANEL]);
            panel
        };
        Self {
            panels: (0..p.div_ceil(PANEL)).into_par_iter().with_min_len(4).map(of_panel).collect(),
        }
    }

    #[inline(always)]
    pub(super) fn panel(&self, index: usize) -> &[[f64; PANEL]] {
        &self.panels[index]
    }
}
