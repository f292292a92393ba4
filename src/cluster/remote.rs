//! The client's side: rows whose every pass is a job.

use ndarray::{Array2, ArrayView2};

use super::job::{Job, Sums};
use super::{decode, encode};
use crate::ica::{self, Passes, Table};
use crate::refine::{Description, Source};
use crate::scatter::{Elsewhere, Pairing, Weighing};
use crate::table::{Frame, Moments};
use crate::{Control, Error, Result};

/// Has every chunk run a job under a preparation, and returns their merged sums. All are encoded.
pub type Courier<'a> = &'a (dyn Fn(Vec<u8>, Vec<u8>) -> Result<Vec<u8>> + Sync);

pub struct Remote<'a> {
    pub preparation: Vec<u8>,
    pub n_rows: usize,
    pub send: Courier<'a>,
}

/// The contents of one kind of [`Sums`], which is the kind that the job gives.
macro_rules! ask {
    ($remote:expr, $job:expr, $kind:pat => $contents:expr) => {
        match decode(&($remote.send)($remote.preparation.clone(), encode(&$job))?)? {
            $kind => Ok($contents),
            _ => Err(Error::Garbled),
        }
    };
}

impl Elsewhere for Remote<'_> {
    fn n_rows(&self) -> usize {
        self.n_rows
    }

    fn row_moments(&self, weighing: &Weighing) -> Result<Moments> {
        ask!(self, Job::Weigh(weighing.clone()), Sums::Moments(moments) => moments)
    }

    fn pair_sum(&self, pairing: &Pairing) -> Result<(Array2<f64>, f64)> {
        ask!(self, Job::Pair(pairing.clone()), Sums::Pairs(sum, n_rows) => (sum, n_rows))
    }
}

impl Source for Remote<'_> {
    fn moments(&self, support: Option<&[usize]>, centre: &[f64]) -> Result<Moments> {
        let job = Job::Moments { support: support.map(Vec::from), centre: centre.to_vec() };
        ask!(self, job, Sums::Moments(moments) => moments)
    }

    fn whiten<'a>(
        &'a self,
        support: Option<&[usize]>,
        frame: &Frame,
    ) -> Result<Box<dyn Passes + 'a>> {
        Ok(Box::new(Framed { remote: self, support: support.map(Vec::from), frame: frame.clone() }))
    }

    fn describe(
        &self,
        centre: &[f64],
        components: &Array2<f64>,
        frame: Option<&Frame>,
    ) -> Result<Description> {
        let job = Job::Describe {
            centre: centre.to_vec(),
            components: components.clone(),
            frame: frame.cloned(),
        };
        ask!(self, job, Sums::Description(description) => description)
    }
}

/// Workers whiten their rows anew in each pass, so they keep nothing that could be lost.
struct Framed<'a> {
    remote: &'a Remote<'a>,
    support: Option<Vec<usize>>,
    frame: Frame,
}

impl Passes for Framed<'_> {
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        tables: &[&Table],
        _: &Control,
    ) -> Result<ica::Sums> {
        let job = Job::Pass {
            support: self.support.clone(),
            frame: self.frame.clone(),
            directions: directions.to_owned(),
            tables: tables.iter().map(|&table| table.clone()).collect(),
        };
        ask!(self.remote, job, Sums::Pass(sums) => sums)
    }
}
