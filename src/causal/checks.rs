//! Checks of a graph's model, on the errors that its edges leave.

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use crate::density::Density;
use crate::dependence::{Arrangement, Dependence, STRETCH, Series, test_inflation};
use crate::linalg::{Cholesky, axpy, dot, gram, mul, row, row_mut, standardize};
use crate::random::at_most;
use crate::statistics::chi2_upper_quantile;
use crate::table::Sample;
use crate::{Control, Error, Result};

/// The chance that any two errors of a valid model are called dependent.
const LEVEL: f64 = 0.01;

pub struct Checks {
    /// Whether each variable's error cannot be told from Gaussian noise.
    pub gaussian: Vec<bool>,
    /// Whether two variables' errors depend on each other.
    pub dependent: Array2<bool>,
}

/// `edges[(i, j)]` is whether `j` is a parent of `i`.
pub fn check(
    sample: Sample<'_>,
    edges: ArrayView2<'_, bool>,
    arrangement: &Arrangement,
    control: &Control,
) -> Result<Checks> {
    // Enough rows would show any real table to differ from the model. These show what matters.
    let (all, p) = (Vec::from_iter(0..sample.n_rows()), sample.n_columns());
    let dependence = Dependence::new(sample, &all, arrangement, control)?;
    let series = dependence.series.first();
    let rows = series
        .map_or_else(|| at_most(&arrangement.distinct(&all), STRETCH, 0), |own| own.rows.clone());
    let mut columns = sample.gather(&rows).t().as_standard_layout().into_owned();
    (0..p).for_each(|j| _ = standardize(row_mut(&mut columns, j)));
    let of_variable = |i: usize| {
        control.check()?;
        let parents: Vec<usize> = (0..p).filter(|&j| edges[(i, j)]).collect();
        Ok(Residual::new(residual(&columns, i, &parents)?, series))
    };
    let errors: Vec<Residual> = (0..p).into_par_iter().map(of_variable).collect::<Result<_>>()?;

    let features =
        Array2::from_shape_fn((3 * p, rows.len()), |(k, i)| errors[k / 3].features[k % 3][i]);
    let (sums, squares) = (gram(features.t()), gram(features.mapv(|v| v * v).t()));
    let inflations = series
        .map(|own| own.sequences.inflations(&features).mapv(|v| own.unevenness.corrected(v, 2)));
    // A shared cause mostly makes two errors large together, so that term has half of the level.
    let [alone, together] = [1, 9].map(|terms| chi2_upper_quantile(LEVEL / (p * p) as f64, terms));
    let is_dependent = |(i, j): (usize, usize)| {
        let term = |k: usize| {
            let (a, b, (first, second)) = (k / 3, k % 3, (&errors[i], &errors[j]));
            // A fitted effect moves an error by a little of its parent, which a linear feature sees.
            let fitting = 1.0
                + f64::from(b == 0) * first.slopes[a].powi(2)
                + f64::from(a == 0) * second.slopes[b].powi(2);
            let at = (3 * i + a, 3 * j + b);
            let inflation = inflations.as_ref().map_or(1.0, |all| all[at].max(1.0));
            sums[at].powi(2) / (squares[at].max(rows.len() as f64) * fitting * inflation)
        };
        i != j && (term(4) > alone || (0..9).map(term).sum::<f64>() > together)
    };
    Ok(Checks {
        gaussian: errors.iter().map(|error| error.is_gaussian).collect(),
        dependent: Array2::from_shape_fn((p, p), is_dependent),
    })
}

/// One variable's error.
struct Residual {
    is_gaussian: bool,
    /// The error, an even function of it and an odd one, each made uncorrelated with those before.
    features: [Vec<f64>; 3],
    /// The mean derivatives of those functions.
    slopes: [f64; 3],
}

impl Residual {
    fn new(mut y: Vec<f64>, series: Option<&Series>) -> Self {
        standardize(&mut y);
        let n = y.len() as f64;
        let mut made = vec![(y.clone(), 1.0)];
        let functions: [fn(f64) -> (f64, f64); 2] = [
            |y| ((1.0 + y * y).sqrt(), y / (1.0 + y * y).sqrt()),
            |y| (y.tanh(), 1.0 - y.tanh().powi(2)),
        ];
        for function in functions {
            let (mut values, slopes): (Vec<f64>, Vec<f64>) = y.iter().map(|&y| function(y)).unzip();
            let mut slope = slopes.iter().sum::<f64>() / n;
            for (earlier, earlier_slope) in &made {
                let along = dot(&values, earlier) / n;
                axpy(&mut values, -along, earlier);
                slope -= along * earlier_slope;
            }
            // A binary error has no functions but linear ones.
            let scale = standardize(&mut values);
            made.push(if scale < 1e-6 {
                (vec![0.0; y.len()], 0.0)
            } else {
                (values, slope / scale)
            });
        }
        let (odd, even) = (made.remove(2), made.remove(1));
        let mut density = Density::of_values(&y);
        if let Some(Series { sequences, unevenness, .. }) = series {
            let y = Vec::from_iter(y.iter().map(|&y| y as f32));
            density.statistic /= test_inflation(
                (sequences, *unevenness),
                &sequences.autocorrelation(&y),
                || density.gains(&y),
                1.0,
            );
        }
        let features = [y, even.0, odd.0];
        Self { is_gaussian: density.evidence(1, 1) <= 0.0, features, slopes: [0.0, even.1, odd.1] }
    }
}

fn residual(columns: &Array2<f64>, child: usize, parents: &[usize]) -> Result<Vec<f64>> {
    let mut y = row(columns, child).to_vec();
    if !parents.is_empty() {
        let x = columns.select(Axis(0), parents);
        let mut products = mul(x.view(), x.t());
        products.diag_mut().mapv_inplace(|v| v * (1.0 + 1e-13) + 1e-13);
        let factor = Cholesky::new(products.view())
            .map_err(|_| Error::DependentColumns(parents.to_vec()))?;
        let effects =
            factor.solve(&Vec::from_iter(parents.iter().map(|&j| dot(row(columns, j), &y))));
        parents.iter().zip(effects).for_each(|(&j, effect)| axpy(&mut y, -effect, row(columns, j)));
    }
    Ok(y)
}
