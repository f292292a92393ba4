//! What dependence between rows does to a component's test and to its variances.

use ndarray::aview1;
use rayon::prelude::*;

use crate::density::{Density, Histogram, Inflation};
use crate::dependence::{Dependence, Series, test_inflation};
use crate::linalg::row;
use crate::model::Component;
use crate::{Control, Result};

/// Of components of `p` columns, with copies left out.
pub fn inflations(
    dependence: &Dependence,
    components: &[Component],
    p: usize,
    control: &Control,
) -> Result<Vec<Inflation>> {
    let of_group = |group: &[Component]| {
        let mut all = vec![Inflation::default(); group.len()];
        for series in &dependence.series {
            let values = series.of(&Component::matrix(group, p));
            for (i, most) in all.iter_mut().enumerate() {
                control.check()?;
                *most = most.max(in_series(series, &group[i].density, row(&values, i), None));
            }
        }
        Ok(all)
    };
    // One product serves a group.
    let size = components.len().div_ceil(4).clamp(1, 16);
    Ok(components.par_chunks(size).map(of_group).collect::<Result<Vec<_>>>()?.concat())
}

/// Of a component with the values `y` in the `series`. With lags, its density is that of its `innovations`.
pub fn in_series(
    series: &Series,
    density: &Density,
    y: &[f32],
    innovations: Option<&[f32]>,
) -> Inflation {
    let (sequences, e) = (&series.sequences, innovations.unwrap_or(y));
    let information = density.information(&Histogram::of_values(e, density.log.grid));
    // Without a filter, the part of the score that is linear says nothing of the direction.
    let score = |&e: &f32| match innovations {
        Some(_) => density.maximised().slope(e.into()) as f32,
        None => density.score(e.into(), &information) as f32,
    };
    let own = sequences.autocorrelation(y);
    let scores = sequences.autocorrelation(&Vec::from_iter(e.iter().map(score)));
    let squares = |values: &[f32]| Vec::from_iter(values.iter().map(|&v| f64::from(v * v)));
    let (direction, mut scale) = (series.of_products(&scores, y, &own), series.of_mean(squares(y)));
    let own = innovations.map_or(own, |e| {
        // The histogram has the fourth moment of the innovations, which is not that of the values.
        let spread = |values| aview1(&squares(values)).var(0.0).max(f64::MIN_POSITIVE);
        scale *= spread(y) / spread(e);
        sequences.autocorrelation(e)
    });
    let enough = if series.is_pliable { f64::INFINITY } else { 1.0 };
    let test = series.of_table(test_inflation(
        (sequences, series.unevenness),
        &own,
        || density.gains(e),
        enough,
    ));
    Inflation { test, direction, scale }
}
