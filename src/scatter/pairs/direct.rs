//! Direct differences, for the pairs whose distance the kernel cannot compute accurately.

use ndarray::Array2;

use super::add_optional;
use crate::Control;
use crate::kernel::Falloff;
use crate::linalg::{dot, gram, row_mut, whiten};
use crate::table::Sample;

/// Direct differences are whitened this many at a time.
const DIRECT_BATCH: usize = 128;

/// Sums the pairs that the kernel skips. Their raw rows are subtracted before whitening, which
/// is exact for two nearby rows however far out they lie.
pub struct DirectSum<'a> {
    sample: Sample<'a>,
    whitener: &'a Array2<f64>,
    weight: Falloff,
    control: &'a Control,
    differences: Vec<f64>,
    counts: Vec<f64>,
    sum: Option<Array2<f64>>,
    /// The total weight, where the weight of equal rows is finite.
    mass: f64,
}

impl<'a> DirectSum<'a> {
    pub fn new(
        sample: Sample<'a>,
        whitener: &'a Array2<f64>,
        weight: Falloff,
        control: &'a Control,
    ) -> Self {
        Self {
            sample,
            whitener,
            weight,
            control,
            differences: Vec::new(),
            counts: Vec::new(),
            sum: None,
            mass: 0.0,
        }
    }

    pub fn add(&mut self, i: usize, j: usize) {
        let (first, second) = (self.sample.row(i), self.sample.row(j));
        if first == second || self.control.check().is_err() {
            self.mass += self.sample.weight(i) * self.sample.weight(j) * self.weight.at(0.0);
            return;
        }
        self.differences.extend(first.iter().zip(&*second).map(|(a, b)| a - b));
        self.counts.push(self.sample.weight(i) * self.sample.weight(j));
        if self.counts.len() == DIRECT_BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let shape = (self.counts.len(), self.whitener.nrows());
        let differences =
            ndarray::ArrayView2::from_shape(shape, &self.differences).expect("whole rows");
        let mut v = whiten(differences, self.whitener);
        for (index, count) in self.counts.drain(..).enumerate() {
            let v = row_mut(&mut v, index);
            let root = count.sqrt() * self.weight.at(dot(v, v).max(f64::MIN_POSITIVE)).sqrt();
            self.mass += root * root;
            v.iter_mut().for_each(|value| *value *= root);
        }
        self.differences.clear();
        self.sum = add_optional(self.sum.take(), Some(gram(v.view())));
    }

    pub fn finish(mut self) -> (Option<Array2<f64>>, f64) {
        if !self.counts.is_empty() {
            self.flush();
        }
        (self.sum, self.mass)
    }
}
