//! A combination of a few columns, and its climb within them.

use pulp::{Simd, WithSimd};

use super::contrast::{Shape, derivatives};
use super::simd;
use super::table::Table;
use crate::kernel::Isa;
use crate::linalg::{axpy, dot, normalise};
use crate::select::MIN_VARIANCE;

#[derive(Debug, Clone)]
pub struct Candidate {
    /// In the order of entry.
    pub support: Vec<usize>,
    /// On the table's columns. They give unit variance.
    pub loadings: Vec<f64>,
    pub shape: Shape,
    /// The loadings on each column's standardised part outside those before it.
    direction: Vec<f64>,
}

/// A column to add to a candidate.
#[derive(Clone, Copy)]
pub struct Turn {
    pub column: usize,
    pub sine: f64,
    /// What the contrast is expected to become.
    pub contrast: f64,
}

impl Candidate {
    /// Climbs from the residual of the last column, given the others.
    pub fn new(table: &Table, columns: &[usize], steps: usize) -> Option<Self> {
        let span = Span::new(table, columns);
        let mut direction = vec![0.0; span.support.len()];
        *direction.last_mut()? = 1.0;
        Some(Isa::best().dispatch(Climb { table, span, direction, steps }))
    }

    /// Climbs from a turn toward another column.
    pub fn turned(
        &self,
        table: &Table,
        &Turn { column, sine, .. }: &Turn,
        steps: usize,
    ) -> Option<Self> {
        let span = Span::new(table, &[&self.support[..], &[column]].concat());
        let cosine = (1.0 - sine * sine).sqrt();
        let direction: Vec<f64> = self.direction.iter().map(|w| cosine * w).chain([sine]).collect();
        (span.support.len() == direction.len())
            .then(|| Isa::best().dispatch(Climb { table, span, direction, steps }))
    }

    pub fn values(&self, table: &Table) -> Vec<f32> {
        let mut y = vec![0.0; table.width()];
        for (&j, &loading) in self.support.iter().zip(&self.loadings) {
            y.iter_mut().zip(table.column(j)).for_each(|(y, x)| *y += loading as f32 * x);
        }
        y
    }
}

/// Columns, less any that those before them determine to within their rounding. That rounding is far
/// from Gaussian, and a wide table has not been cleared of such relations.
struct Span {
    support: Vec<usize>,
    /// For each, the loadings of its standardised part outside those before it.
    units: Vec<Vec<f64>>,
}

impl Span {
    fn new(table: &Table, columns: &[usize]) -> Self {
        let mut span = Self { support: Vec::new(), units: Vec::new() };
        for &j in columns {
            let correlations: Vec<f64> =
                span.support.iter().map(|&i| table.correlation(j, i)).collect();
            let shares = span.coordinates(&correlations);
            let variance = table.correlation(j, j) - dot(&shares, &shares);
            let mut unit = span.loadings(&shares);
            unit.push(-1.0);
            let terms = unit.iter().zip(span.support.iter().chain([&j]));
            let rounding: f64 = terms.map(|(b, &i)| b * b * table.roundings[i]).sum();
            if variance > MIN_VARIANCE + 2.0 * rounding {
                unit.iter_mut().for_each(|b| *b /= -variance.sqrt());
                span.support.push(j);
                span.units.push(unit);
            }
        }
        span
    }

    /// A variable's covariances with the units, from those with the columns.
    fn coordinates(&self, covariances: &[f64]) -> Vec<f64> {
        self.units.iter().map(|unit| dot(unit, covariances)).collect()
    }

    fn loadings(&self, direction: &[f64]) -> Vec<f64> {
        let mut loadings = vec![0.0; self.units.len()];
        self.units.iter().zip(direction).for_each(|(unit, &w)| axpy(&mut loadings, w, unit));
        loadings
    }
}

/// Fixed-point steps, as in FastICA. One that would lower the contrast is shortened.
struct Climb<'a> {
    table: &'a Table,
    span: Span,
    direction: Vec<f64>,
    steps: usize,
}

impl WithSimd for Climb<'_> {
    type Output = Candidate;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Candidate {
        let Self { table, span, mut direction, steps } = self;
        let (n, width) = (table.n_rows, table.width());
        let mut scratch = vec![0.0; 3 * width];
        let (y, rest) = scratch.split_at_mut(width);
        let (slopes, curvatures) = rest.split_at_mut(width);
        let mut loadings = span.loadings(&direction);
        table.combine(simd, &span.support, &loadings, y);
        let mut shape = Shape::of(simd, y, n);
        let (mut gradient, mut length) = (Vec::new(), 0.0);
        for _ in 0..if direction.len() > 1 { steps } else { 0 } {
            if gradient.is_empty() {
                derivatives(simd, shape.0, y, slopes, curvatures);
                for &j in &span.support {
                    gradient.push(simd::dot(simd, table.column(j), slopes) / n as f64);
                }
                gradient = span.coordinates(&gradient);
                let along = dot(&gradient, &direction);
                axpy(&mut gradient, -along, &direction);
                let curvature = along - simd::mean(simd, curvatures, n);
                // Newton's step, unless that would turn by over 45 degrees.
                length =
                    1.0 / curvature.max(dot(&gradient, &gradient).sqrt()).max(f64::MIN_POSITIVE);
            }
            let mut moved = direction.clone();
            axpy(&mut moved, length, &gradient);
            normalise(&mut moved);
            let moved_loadings = span.loadings(&moved);
            table.combine(simd, &span.support, &moved_loadings, y);
            let moved_shape = Shape::of(simd, y, n);
            if moved_shape.contrast() > shape.contrast() {
                (direction, loadings, shape) = (moved, moved_loadings, moved_shape);
                gradient.clear();
            } else {
                length *= 0.4;
            }
        }
        Candidate { support: span.support, loadings, shape, direction }
    }
}
