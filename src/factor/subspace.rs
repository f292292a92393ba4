//! The span in which sources are sought: principal axes that neither wild rows nor gross cells turn.

use ndarray::{Array1, Axis, aview1};

use super::axes::{Axes, Starts, residuals, whitened};
use super::margins::Margins;
use super::model::Model;
use super::rows::{self, Lengths, RowNoise};
use super::screening::screen;
use super::table::{AXIS_FLOOR, Column, Table, floor_ratio};
use crate::data::products::Design;
use crate::linalg::{Cholesky, invert_lower, mul};
use crate::{Control, Error, Result};

/// The axes that are carried beyond the clear ones. They speed the iteration, and hold the weak sparse sources.
pub const SPARE: usize = 10;
/// The steps from a random start to axes that can be judged.
const STEPS: usize = 2;
/// The axes are found again if some row had so many times the weight that is due to it,
const MAX_CHANGE: f64 = 4.0;
/// or if the cells that are now known to be wrong had this share of the variance.
const MAX_WRONG_SHARE: f64 = 0.2;
const MAX_WEIGHINGS: usize = 4;
/// Rows are judged on one axis for so many rows or columns. More axes would fit the noise that is to be measured.
const DEPTH: usize = 5;
pub const FEWEST_ROWS: usize = 4;

/// A table whose rows have been weighed and whose far cells have been judged.
pub struct Subspace<'a> {
    pub table: Table<'a>,
    pub noise: RowNoise,
    pub n_clear: usize,
    lengths: Lengths,
    starts: Starts,
    /// Repeated rows, which get no weight.
    copies: Vec<usize>,
}

impl<'a> Subspace<'a> {
    /// Also returns the leading axes, in units of each column's noise: the clear ones or the `count` that is asked
    /// for, and the spare ones.
    pub fn new(
        design: &'a dyn Design,
        count: Option<usize>,
        seed: u64,
        control: &'a Control,
    ) -> Result<(Self, Axes)> {
        let (table, lengths) = standardized(design, control)?;
        let (noise, starts) =
            (RowNoise::of_margins(&table, &lengths), Starts::new(&lengths.squares, seed));
        let copies = rows::copies(&table, &lengths)?;
        let mut own = Self { table, noise, n_clear: 0, lengths, starts, copies };
        own.weigh()?;
        let first = own.starts.draw(&own.table, own.room().min(count.unwrap_or(SPARE) + SPARE));
        let mut axes = Axes::within(&own.table, &first, own.lengths.gains.clone())?;
        let (mut asked, mut weighings) = (first.ncols(), 0);
        loop {
            for _ in 0..STEPS {
                axes = axes.step(&own.table, None)?;
            }
            let (before, variance) = (own.table.weights.clone(), own.variance());
            axes = own.reweigh(axes)?;
            own.n_clear = axes.n_clear(&own.table).min(count.unwrap_or(own.most_sources()));
            weighings += 1;
            let wanted = own.room().min(own.most_sources() + SPARE).min(3 * asked);
            let is_sound =
                before.iter().zip(&own.table.weights).all(|(old, new)| *old <= MAX_CHANGE * new)
                    && own.variance() > (1.0 - MAX_WRONG_SHARE) * variance;
            if count.is_none() && own.n_clear + SPARE / 2 > asked && wanted > asked {
                let further = own.starts.draw(&own.table, wanted - asked);
                (axes, asked) = (axes.step(&own.table, Some(&further))?, wanted);
            } else if is_sound || weighings >= MAX_WEIGHINGS {
                break;
            }
        }
        let axes = axes.truncated(count.unwrap_or(own.n_clear.max(SPARE)) + SPARE);
        let axes = own.in_noise_units(axes)?;
        Ok((own, axes))
    }

    /// The most axes that the table has.
    pub fn room(&self) -> usize {
        (self.table.n_rows - 2).min(self.table.n_columns())
    }

    /// With more, the noise could not be told from the sources.
    pub fn most_sources(&self) -> usize {
        (self.table.n_rows.min(self.table.n_columns()) / 2).min(self.room())
    }

    fn variance(&self) -> f64 {
        self.table
            .columns
            .iter()
            .zip(&self.lengths.gains)
            .map(|(own, gain)| own.variance * gain * gain)
            .sum()
    }

    fn weigh(&mut self) -> Result<()> {
        let mut weights = self.noise.weights();
        self.copies.iter().for_each(|&i| weights[i] = 0.0);
        match weights.iter().filter(|&&weight| weight > 0.0).count() {
            found if found < FEWEST_ROWS => Err(Error::TooFewUsableRows { found }),
            _ => self.table.set_weights(weights),
        }
    }

    /// A step of the iteration, in which the far cells are judged and the rows weighed by their residuals.
    fn reweigh(&mut self, axes: Axes) -> Result<Axes> {
        let (table, most) = (&self.table, self.most_sources());
        let n_clear = axes.n_clear(table).min(most);
        let used = axes
            .n_above_edge(table)
            .max(table.n_columns() / DEPTH)
            .min(table.n_rows / DEPTH)
            .min(axes.width())
            .min(most);
        let projections = screen(&mut self.table, &axes, used.max(n_clear), n_clear)?;
        self.noise = RowNoise::of_residuals(&self.table, &self.lengths, &axes, &projections, used);
        self.weigh()?;
        let scores = self.table.weighted(projections / aview1(&axes.variances).sqrt());
        Axes::within(&self.table, &scores, axes.gains)
    }

    /// After a step in units of each column's noise, which is what the clear axes leave of it.
    fn in_noise_units(&self, mut axes: Axes) -> Result<Axes> {
        let gain = |(j, column): (usize, &Column)| {
            let (explained, leverage) = axes.explained(j, self.n_clear);
            let left = (column.unexplained(explained) / (1.0 - leverage).max(f64::EPSILON))
                .min(column.unexplained(0.0));
            column.unit(left).recip()
        };
        let gains = Array1::from_iter(self.table.columns.iter().enumerate().map(gain));
        axes.loadings *= &(&gains / &axes.gains).insert_axis(Axis(1));
        axes.gains = gains;
        Axes::turned(axes.scores, axes.loadings, axes.gains)?.step(&self.table, None)
    }

    /// Weighs the rows again if the `model` explains some that the axes did not, and tells whether it has. Those are
    /// a rare group whose source only the refinement has brought out.
    pub fn readmit(&mut self, model: &Model) -> Result<bool> {
        let (table, before) = (&self.table, self.noise.inliers());
        if !before.contains(&false) {
            return Ok(false);
        }
        let (root, gains) = (
            Cholesky::new(model.score_moments().view()).or(Err(Error::SEPARATION))?.root,
            self.lengths.gains.clone(),
        );
        let turn = invert_lower(&root);
        let loadings = mul(model.covariances.view(), turn.t()) * gains.view().insert_axis(Axis(1));
        let axes = Axes::turned(mul(model.scores.view(), turn.t()), loadings, gains)?;
        let count = axes.width().min(table.n_rows / DEPTH);
        let noise = RowNoise::of_residuals(
            table,
            &self.lengths,
            &axes,
            &table.scores(&axes.unit_weights())?,
            count,
        );
        let (old, new) = (self.noise.weights(), noise.weights());
        let is_back =
            old.iter().zip(new).any(|(old, new)| new > MAX_CHANGE * old && new > 1.0 / MAX_CHANGE);
        if is_back {
            self.noise = noise;
            self.weigh()?;
        }
        Ok(is_back)
    }

    /// So many leading axes of what the `model` leaves, in units of its noise.
    pub fn beyond(&mut self, model: &Model, count: usize) -> Result<Axes> {
        let (table, n) = (&self.table, self.table.n_rows);
        let (known, gains) =
            (whitened(&model.scores, n)?, model.floored_noise(table).sqrt().recip());
        let mut axes =
            Axes::within(table, &residuals(self.starts.draw(table, count), &known, n), gains)?;
        for _ in 0..=STEPS {
            axes =
                Axes::within(table, &residuals(axes.next_scores(table)?, &known, n), axes.gains)?;
        }
        Ok(axes)
    }
}

/// The table, and its rows' lengths once each column has a variance and floor that add up to 1.
fn standardized<'a>(design: &'a dyn Design, control: &'a Control) -> Result<(Table<'a>, Lengths)> {
    let ((n, p), margins) = (design.dim(), Margins::new(design)?);
    let gain = |(variance, &fill): (&f64, &f64)| {
        (variance * (1.0 + AXIS_FLOOR * floor_ratio(fill, n))).sqrt().recip()
    };
    let gains = Array1::from_iter(margins.variances.iter().zip(&margins.fills).map(gain));
    let mut padded = vec![0.0; p];
    margins.varying.iter().zip(&gains).for_each(|(&j, &gain)| padded[j] = gain);
    let rows = design.rows(&margins.window, &padded)?;
    Ok((
        Table::new(design, margins, &rows.irregular, control),
        Lengths { squares: rows.squares, gains },
    ))
}
