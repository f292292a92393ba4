//! Which groups of rows differ in some values, and by how much.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};
use rayon::prelude::*;

use super::levels::Group;
use crate::linalg::{Cholesky, axpy, dot, gram, mul, row};
use crate::statistics::{chi2_upper_quantile, median, median_and_mad};
use crate::table::Sample;
use crate::{Control, Error, Result};

/// Pairs are made of at most so many groups.
const MAX_PAIRED: usize = 24;
/// Pairs are taken only if the first explains this share of what is left of a variance, beyond chance.
const PAIR_GAIN: f64 = 0.06;

/// For each row of the table, the indicator of each group.
pub fn indicators(groups: &[Group], table: Sample<'_>) -> Array2<f64> {
    let shape = (table.n_rows(), groups.len());
    Array2::from_shape_fn(shape, |(i, k)| groups[k].indicator(&table.row(i)))
}

/// Some of the candidates, and then of their pairs, by forward selection at this significance `level`.
/// Each is to have ten rows that the columns do not need.
pub fn select(
    candidates: &[Group],
    table: Sample<'_>,
    values: ArrayView2<'_, f64>,
    level: f64,
    control: &Control,
) -> Result<Vec<Group>> {
    if candidates.is_empty() {
        return Ok(Vec::new());
    }
    let (z, (n, p)) = (whitened(values)?, table.dim());
    let (limit, mut taken) = ((n.saturating_sub(p) / 10).min(2 * p + 100), Vec::<Candidate>::new());
    let least = -(-chi2_upper_quantile(level, z.ncols()) / n as f64).exp_m1();
    let mut take_from = |groups: Vec<Group>, mut needed: f64| {
        let prepared = |group: Group| {
            let mut candidate = Candidate::new(group, table, &z);
            taken.iter().for_each(|taken| candidate.given(taken, n as f64));
            candidate
        };
        let mut all: Vec<Candidate> = groups.into_par_iter().map(prepared).collect();
        while taken.len() < limit {
            control.check()?;
            let best = all.iter().rev().max_by(|a, b| a.gain().total_cmp(&b.gain()));
            let Some(best) = best.filter(|best| best.gain() >= needed).cloned() else { break };
            all.par_iter_mut().for_each(|candidate| candidate.given(&best, n as f64));
            taken.push(best);
            needed = least;
        }
        Ok((taken.iter().map(|taken| taken.group.clone()).collect(), pairs(&taken, n as f64)))
    };
    let (single, pairs) = take_from(candidates.to_vec(), least)?;
    if pairs.is_empty() { Ok(single) } else { take_from(pairs, least + PAIR_GAIN).map(|all| all.0) }
}

/// The rows that two of the first groups share. Where they are far more than independent levels would
/// give, they may be defects, and are no group.
fn pairs(taken: &[Candidate], n: f64) -> Vec<Group> {
    let taken = &taken[..taken.len().min(MAX_PAIRED)];
    let all = taken.iter().enumerate().flat_map(|(k, a)| taken[..k].iter().map(move |b| (a, b)));
    let of_pair = |(a, b): (&Candidate, &Candidate)| {
        let (size, spans) = (a.shared(b), [&a.group.spans[..], &b.group.spans].concat());
        (size > 2.0 && size < 2.0 * a.size * b.size / n + 5.0)
            .then_some(Group { spans, share: size / n })
    };
    all.filter_map(of_pair).collect()
}

/// Clipped, so that outliers hide no group, and then given orthonormal columns.
fn whitened(values: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut z = values.as_standard_layout().into_owned();
    for mut column in z.columns_mut() {
        let (middle, mad) = median_and_mad(&mut column.to_vec());
        column.mapv_inplace(|v| ((v - middle) / mad.max(f64::MIN_POSITIVE)).clamp(-10.0, 10.0));
        column -= column.sum() / column.len() as f64;
    }
    let mut products = gram(z.view());
    products.diag_mut().mapv_inplace(|v| v * (1.0 + 1e-6) + 1e-6);
    Ok(mul(z.view(), factor(&products)?.whitener().t()))
}

fn factor(matrix: &Array2<f64>) -> Result<Cholesky> {
    Cholesky::new(matrix.view()).or(Err(Error::Numerical("Comparing the groups")))
}

/// A group's centred indicator, less its part along those taken so far.
#[derive(Clone)]
struct Candidate {
    group: Group,
    /// A bit for each row.
    members: Vec<u64>,
    size: f64,
    /// Its coordinates along those taken, and the squared length that is left.
    along: Vec<f64>,
    left: f64,
    /// With the residuals, where those are orthonormal.
    products: Vec<f64>,
}

impl Candidate {
    fn new(group: Group, table: Sample<'_>, z: &Array2<f64>) -> Self {
        let n = table.n_rows();
        let (mut members, mut products) = (vec![0u64; n.div_ceil(64)], vec![0.0; z.ncols()]);
        for i in (0..n).filter(|&i| group.indicator(&table.row(i)) == 1.0) {
            members[i / 64] |= 1 << (i % 64);
            axpy(&mut products, 1.0, row(z, i));
        }
        let size = members.iter().map(|bits| f64::from(bits.count_ones())).sum();
        Self {
            group,
            members,
            size,
            along: Vec::new(),
            left: size * (1.0 - size / n as f64),
            products,
        }
    }

    /// Its squared multiple correlation, if more than a couple of rows set it apart from those taken.
    fn gain(&self) -> f64 {
        if self.left > 2.0 { dot(&self.products, &self.products) / self.left } else { 0.0 }
    }

    /// The number of rows in both.
    fn shared(&self, other: &Self) -> f64 {
        self.members.iter().zip(&other.members).map(|(a, b)| f64::from((a & b).count_ones())).sum()
    }

    fn given(&mut self, taken: &Self, n: f64) {
        let (product, gain) = (self.shared(taken) - self.size * taken.size / n, taken.gain());
        let along = (product - dot(&self.along, &taken.along)) / taken.left.sqrt();
        self.along.push(along);
        self.left -= along * along;
        axpy(&mut self.products, -along / taken.left.sqrt(), &taken.products);
        let stretch = (1.0 - gain).max(1e-6).powf(-0.5) - 1.0;
        let share = dot(&self.products, &taken.products) / (gain * taken.left);
        axpy(&mut self.products, stretch * share, &taken.products);
    }
}

/// The effect of each indicator on the values, in rows, by least absolute deviations.
/// `trust(row, residuals)` weighs each row's deviation.
pub fn effects(
    indicators: ArrayView2<'_, f64>,
    values: ArrayView2<'_, f64>,
    trust: impl Fn(usize, &[f64]) -> f64,
    control: &Control,
) -> Result<Array2<f64>> {
    let (n, q) = indicators.dim();
    let medians = values.map_axis(Axis(0), |column| median(&mut column.to_vec()));
    let mut residuals = (&values - &medians).as_standard_layout().into_owned();
    let mut design = Array2::ones((n, q + 1));
    design.slice_mut(s![.., 1..]).assign(&indicators);
    let mut effects = Array2::zeros((q + 1, values.ncols()));
    for _ in 0..if q > 0 { 20 } else { 0 } {
        control.check()?;
        let lengths = residuals.map_axis(Axis(1), |residual| residual.dot(&residual).sqrt());
        let least = (0.3 * median(&mut lengths.to_vec())).max(1e-12);
        let root = |i: usize| (trust(i, row(&residuals, i)) * least / lengths[i].max(least)).sqrt();
        let roots = Array1::from_shape_fn(n, root).insert_axis(Axis(1));
        let weighted = &design * &roots;
        let mut products = gram(weighted.view());
        products.diag_mut().mapv_inplace(|v| v * (1.0 + 1e-10) + 1e-12);
        let scores = mul(weighted.t(), (&residuals * &roots).view());
        let step = mul(factor(&products)?.inverse().view(), scores.view());
        residuals -= &mul(design.view(), step.view());
        effects += &step;
    }
    Ok(effects.slice_move(s![1.., ..]))
}

/// The groups whose squared distances are larger or smaller, each with the log of its factor.
///
/// It is read off the nearest fifth of a group's rows, so that defects which share a level do not
/// pass for a wide group.
pub fn widths(
    candidates: &[Group],
    table: Sample<'_>,
    log_distances: &[f64],
    control: &Control,
) -> Result<Vec<(Group, f64)>> {
    let values = aview1(log_distances).insert_axis(Axis(1));
    let groups = select(candidates, table, values, 0.01 / candidates.len() as f64, control)?;
    let trust = |_, residual: &[f64]| if residual[0] > 0.0 { 0.2 } else { 0.8 };
    let effects = effects(indicators(&groups, table).view(), values, trust, control)?;
    Ok(groups.into_iter().zip(effects).collect())
}
