//! The test of a component's density against the Gaussian, where rows may depend on each other.

use rayon::prelude::*;

use super::Test;
use crate::density::Inflation;
use crate::linalg::row;
use crate::model::Component;
use crate::serial::Serial;

/// Of components that passed the test of a search of `p` columns, in which rows are independent.
pub fn tests(components: &[Component], p: usize, serial: Option<&Serial>) -> Vec<Test> {
    let of_group = |group: &[Component]| {
        let values = serial.map(|serial| (serial, serial.all_series(&Component::matrix(group, p))));
        let test = |(i, Component { support, density, .. }): (usize, &Component)| {
            let inflation = values.as_ref().map_or_else(Inflation::default, |(serial, values)| {
                density.inflation(serial, row(values, i), row(values, i).to_vec())
            });
            // A fixed size of support may have left nothing of the source.
            let is_significant =
                density.evidence(1, 1) > 0.0 && density.outlasts(inflation, support.len(), p);
            Test { is_significant, inflation }
        };
        Vec::from_iter(group.iter().enumerate().map(test))
    };
    // One product serves a group.
    let size = components.len().div_ceil(4).clamp(1, 16);
    components.par_chunks(size).flat_map_iter(of_group).collect()
}
