//! The directions that a support allows.

use crate::linalg::{Orthonormal, axpy};
use crate::table::Whitening;

#[derive(Clone)]
pub struct Span {
    /// Increasing.
    pub support: Vec<usize>,
    /// It spans the directions allowed, or those orthogonal to them if they are fewer. `allowed` says which.
    basis: Orthonormal,
    allowed: bool,
}

impl Span {
    pub fn new(whitening: &Whitening, support: &[usize]) -> Self {
        let (p, mut basis) = (whitening.mean.len(), Orthonormal::default());
        let allowed = 2 * support.len() <= p;
        for j in (0..p).filter(|j| support.binary_search(j).is_ok() == allowed) {
            let unit = if allowed { whitening.root.row(j) } else { whitening.whitener.column(j) };
            basis.add(unit.to_vec());
        }
        Self { support: support.to_vec(), basis, allowed }
    }

    pub fn project(&self, v: &mut [f64]) {
        let outside = self.basis.new_part(v.to_vec());
        if self.allowed { axpy(v, -1.0, &outside) } else { v.copy_from_slice(&outside) }
    }
}
