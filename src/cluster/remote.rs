//! The client's side: rows whose every pass is a job.

use ndarray::{Array2, ArrayView2};

use super::job::{Job, Step, Sums, Whitening};
use super::{decode, encode};
use crate::ica::{self, Passes, Table};
use crate::refine::{Description, Source};
use crate::scatter::{Elsewhere, Pairing, Weighing};
use crate::table::{Frame, Moments};
use crate::{Control, Error, Result};

/// An encoded screen, whitening if the job is a step, and job. Chunks are kept as the first two leave
/// them, for as long as those stay the same.
pub type Order = (Vec<u8>, Option<Vec<u8>>, Vec<u8>);
/// Has every chunk carry out an order, and returns their merged sums.
pub type Courier<'a> = &'a (dyn Fn(Order) -> Result<Vec<u8>> + Sync);

pub struct Remote<'a> {
    pub preparation: Vec<u8>,
    pub n_rows: usize,
    pub send: Courier<'a>,
}

/// The contents of one kind of [`Sums`], which is the kind that the job gives.
macro_rules! ask {
    ($remote:expr, $whitening:expr, $job:expr, $kind:pat => $contents:expr) => {
        match decode(&($remote.send)(($remote.preparation.clone(), $whitening, encode(&$job)))?)? {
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
        ask!(self, None, Job::Weigh(weighing.clone()), Sums::Moments(moments) => moments)
    }

    fn pair_sums(&self, pairing: &Pairing) -> Result<(Vec<Array2<f64>>, f64)> {
        ask!(self, None, Job::Pair(pairing.clone()), Sums::Pairs(sums, n_rows) => (sums, n_rows))
    }
}

impl Source for Remote<'_> {
    fn moments(&self, support: Option<&[usize]>, centre: &[f64]) -> Result<Moments> {
        let job = Job::Moments { support: support.map(Vec::from), centre: centre.to_vec() };
        ask!(self, None, job, Sums::Moments(moments) => moments)
    }

    fn whiten<'a>(
        &'a self,
        support: Option<&[usize]>,
        frame: &Frame,
    ) -> Result<Box<dyn Passes + 'a>> {
        let whitening = Whitening { support: support.map(Vec::from), frame: frame.clone() };
        Ok(Box::new(Framed { remote: self, whitening: encode(&whitening) }))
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
        ask!(self, None, job, Sums::Description(description) => description)
    }
}

struct Framed<'a> {
    remote: &'a Remote<'a>,
    whitening: Vec<u8>,
}

impl Passes for Framed<'_> {
    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        tables: &[&Table],
        _: &Control,
    ) -> Result<ica::Sums> {
        let job = Step {
            directions: directions.to_owned(),
            tables: tables.iter().map(|&table| table.clone()).collect(),
        };
        ask!(self.remote, Some(self.whitening.clone()), job, Sums::Pass(sums) => sums)
    }
}
