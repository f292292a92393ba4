//! Cancellation and progress, shared between a computation and the thread that watches it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

#[derive(Debug, Default)]
pub struct Control {
    cancelled: AtomicBool,
    pairs: AtomicU64,
    replicates: AtomicU64,
    passes: AtomicU64,
}

impl Control {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Called between small pieces of work, so that a cancellation takes effect quickly.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            return Err(Error::Cancelled);
        }
        Ok(())
    }

    pub fn add_pairs(&self, count: u64) {
        self.pairs.fetch_add(count, Relaxed);
    }

    pub fn add_replicate(&self) {
        self.replicates.fetch_add(1, Relaxed);
    }

    pub fn add_pass(&self) {
        self.passes.fetch_add(1, Relaxed);
    }

    /// Passes over the rows begun so far.
    pub fn passes(&self) -> u64 {
        self.passes.load(Relaxed)
    }

    /// Pairs of rows summed so far.
    pub fn pairs(&self) -> u64 {
        self.pairs.load(Relaxed)
    }

    /// Replicates finished so far.
    pub fn replicates(&self) -> u64 {
        self.replicates.load(Relaxed)
    }
}
