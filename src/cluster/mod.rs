//! Fits to rows that no one process holds. The solvers are the local ones; each of their passes
//! becomes a job that workers run on their chunks, and whose sums are added in a fixed order.

mod chunks;
mod job;
mod remote;
mod survey;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::chunks::Chunks;
pub use self::job::{Restriction, Step, merge, run};
pub use self::remote::Remote;
pub use self::survey::{digest, extreme_rows};
use crate::{Error, Result};

/// Messages pass between processes of one release, and are never stored.
pub fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(message).expect("messages are plain data")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).or(Err(Error::Garbled))
}
