//! The client's side of a refined fit: rows that workers hold in chunks.
//!
//! Reading is dear, so the pass that takes the rows' moments also whitens them, as the sample was. Each gets a last
//! cell of one, which makes the change to their own whitening a linear map.

use std::sync::{Arc, Mutex, OnceLock};

use ndarray::{Array2, ArrayView2, Axis, aview1, concatenate};

use super::job::{Restriction, Step, Sums};
use super::remote::{Remote, ask};
use crate::data::rows::{self, Description, Rows};
use crate::density::{Grid, Spline};
use crate::linalg::mul;
use crate::message::{decode, encode};
use crate::outliers::Strays;
use crate::table::Whitening;
use crate::{Error, Result};

/// If a change of whitening stretches any coordinate by more, rounding would show.
const MAX_STRETCH: f64 = 2.0;

/// A row has the weight one if the outlier model keeps it, and otherwise zero.
pub struct Chunks<'a> {
    remote: Arc<Remote<'a>>,
    /// The columns, and their whitening in the sample that was searched.
    near: Restriction,
    held: OnceLock<Result<Held>>,
    /// Where the first pass leaves the strays of all chunks.
    strays: &'a Mutex<Option<Strays>>,
}

struct Held {
    whitening: Whitening,
    /// The encoded `Restriction` under which the workers hold the rows, and the map from there to the `whitening`.
    restriction: Vec<u8>,
    change: Array2<f64>,
}

impl<'a> Chunks<'a> {
    pub fn new(remote: Remote<'a>, near: &Whitening, strays: &'a Mutex<Option<Strays>>) -> Self {
        let near = Restriction { columns: None, whitening: near.clone() };
        Self { remote: Arc::new(remote), near, held: OnceLock::new(), strays }
    }

    fn held(&self) -> Result<&Held> {
        let hold = || {
            let near = &self.near.whitening;
            let (moments, strays) =
                ask!(self.remote, Some(encode(&self.near)), (), Sums::Held(a, b) => (a, b))?;
            if strays.is_some() {
                *self.strays.lock().expect("no panic") = strays;
            }
            let whitening = Whitening::new(&moments, &near.mean)?;
            let both = [change(near, &whitening), change(&whitening, near)];
            let mut rows = both.iter().flat_map(|map| map.rows());
            let is_near = rows.all(|row| row.dot(&row) <= MAX_STRETCH * MAX_STRETCH);
            let own = Restriction { columns: self.near.columns.clone(), whitening };
            let held = if is_near { &self.near } else { &own };
            let change = change(&held.whitening, &own.whitening);
            Ok(Held { restriction: encode(held), change, whitening: own.whitening })
        };
        self.held.get_or_init(hold).as_ref().map_err(Clone::clone)
    }
}

/// Takes a row under one whitening, followed by a one, to the other.
fn change(from: &Whitening, to: &Whitening) -> Array2<f64> {
    let shift = to.whitener.dot(&(&aview1(&from.mean) - &aview1(&to.mean)));
    concatenate![Axis(1), from.directions(to.whitener.view()), shift.insert_axis(Axis(1))]
}

impl Rows for Chunks<'_> {
    fn whitening(&self) -> Result<&Whitening> {
        Ok(&self.held()?.whitening)
    }

    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        grids: &[Grid],
        splines: Option<&[&Spline]>,
    ) -> Result<rows::Sums> {
        let Held { restriction, change, .. } = self.held()?;
        let splines = splines.map(|all| all.iter().map(|&spline| spline.clone()).collect());
        let job = Step::Ascend {
            directions: mul(directions, change.view()),
            grids: grids.to_vec(),
            splines,
        };
        let mut sums = ask!(self.remote, Some(restriction.clone()), job, Sums::Pass(sums) => sums)?;
        if !sums.products.is_empty() {
            sums.products = mul(sums.products.view(), change.t());
        }
        Ok(sums)
    }

    fn complete_cases(&self, columns: &[usize]) -> Result<Box<dyn Rows + '_>> {
        let Whitening { n_rows, mean, covariance, .. } = self.whitening()?;
        let covariance = covariance.select(Axis(0), columns).select(Axis(1), columns);
        let mean = columns.iter().map(|&j| mean[j]).collect();
        let whitening = Whitening::of_covariance(*n_rows, mean, covariance)?;
        let near = Restriction { columns: Some(columns.to_vec()), whitening };
        Ok(Box::new(Self {
            remote: self.remote.clone(),
            near,
            held: OnceLock::new(),
            strays: self.strays,
        }))
    }

    /// A table in chunks is always tall.
    fn describe(&self, loadings: &Array2<f64>, _: bool) -> Result<Description> {
        let Held { whitening, restriction, change } = self.held()?;
        let (change, root) = (change.clone(), whitening.root.clone());
        let job = Step::Describe { change, root, components: loadings.clone() };
        let sums =
            ask!(self.remote, Some(restriction.clone()), job, Sums::Description(sums) => sums)?;
        Ok(Description { mean: whitening.mean.clone().into(), ..sums })
    }
}
