//! The client's side of a refined fit.
//!
//! Reading is dear, so the pass that takes the rows' moments also whitens them, in the frame of the
//! sample. Each gets a last cell of one, which makes the change to their own frame a linear map.

use std::sync::{Mutex, MutexGuard, PoisonError};

use ndarray::{Array2, ArrayView2, Axis, aview1, concatenate};

use super::job::{Restriction, Step, Sums};
use super::remote::{Remote, ask};
use super::{decode, encode};
use crate::data::rows;
use crate::data::rows::{Description, Passes, Source};
use crate::density::Spline;
use crate::linalg::mul;
use crate::table::{Moments, Whitening};
use crate::{Control, Error, Result};

/// If a change of frame stretches any coordinate by more, rounding would show.
const MAX_STRETCH: f64 = 2.0;

pub struct Inliers<'a> {
    remote: Remote<'a>,
    /// The frame of the sample that was searched.
    near: Whitening,
    /// The latest whitening, under which the workers hold their chunks.
    held: Mutex<Option<Restriction>>,
}

impl<'a> Inliers<'a> {
    pub fn new(remote: Remote<'a>, near: &Whitening) -> Self {
        Self { remote, near: near.clone(), held: Mutex::default() }
    }

    fn held(&self) -> MutexGuard<'_, Option<Restriction>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The rows in this `whitening`. They are the ones that the workers hold, if their frame is near enough, and
    /// are otherwise whitened anew.
    fn whitened(&self, support: Option<&[usize]>, whitening: &Whitening) -> WhitenedChunks<'_> {
        let is_near = |held: &Restriction| {
            let both = [change(&held.whitening, whitening), change(whitening, &held.whitening)];
            let mut rows = both.iter().flat_map(|change| change.rows());
            rows.all(|row| row.dot(&row) <= MAX_STRETCH * MAX_STRETCH)
        };
        let mut held = self.held();
        held.take_if(|held| held.support.as_deref() != support || !is_near(held));
        let held = held.get_or_insert_with(|| Restriction::new(support, whitening.clone()));
        WhitenedChunks {
            remote: &self.remote,
            restriction: encode(held),
            change: change(&held.whitening, whitening),
        }
    }
}

/// Takes a row in one frame, followed by a one, to the other frame.
fn change(from: &Whitening, to: &Whitening) -> Array2<f64> {
    let shift = to.whitener.dot(&(&aview1(&from.mean) - &aview1(&to.mean)));
    concatenate![Axis(1), from.directions(to.whitener.view()), shift.insert_axis(Axis(1))]
}

impl Source for Inliers<'_> {
    fn moments(&self, support: Option<&[usize]>, centre: &[f64]) -> Result<Moments> {
        let all = &self.near.covariance;
        let covariance = support
            .map_or_else(|| all.clone(), |own| all.select(Axis(0), own).select(Axis(1), own));
        let whitening = Whitening::of_covariance(self.near.n_rows, centre.to_vec(), covariance)?;
        let restriction = encode(self.held().insert(Restriction::new(support, whitening)));
        ask!(self.remote, Some(restriction), (), Sums::Moments(moments) => moments)
    }

    fn whiten<'a>(
        &'a self,
        support: Option<&[usize]>,
        whitening: &Whitening,
    ) -> Result<Box<dyn Passes + 'a>> {
        Ok(Box::new(self.whitened(support, whitening)))
    }

    /// The rows are many, so they have a `whitening`, whose mean is the centre.
    fn describe(
        &self,
        _: &[f64],
        components: &Array2<f64>,
        whitening: Option<&Whitening>,
    ) -> Result<Description> {
        let whitening = whitening.ok_or(Error::Garbled)?;
        let WhitenedChunks { restriction, change, .. } = self.whitened(None, whitening);
        let job =
            Step::Describe { change, root: whitening.root.clone(), components: components.clone() };
        ask!(self.remote, Some(restriction), job, Sums::Description(description) => description)
    }
}

struct WhitenedChunks<'a> {
    remote: &'a Remote<'a>,
    restriction: Vec<u8>,
    change: Array2<f64>,
}

impl Passes for WhitenedChunks<'_> {
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        splines: &[&Spline],
        _: &Control,
    ) -> Result<rows::Sums> {
        let job = Step::Ascend {
            directions: mul(directions, self.change.view()),
            splines: splines.iter().map(|&table| table.clone()).collect(),
        };
        let sums =
            ask!(self.remote, Some(self.restriction.clone()), job, Sums::Pass(sums) => sums)?;
        Ok(rows::Sums { products: mul(sums.products.view(), self.change.t()), ..sums })
    }
}
