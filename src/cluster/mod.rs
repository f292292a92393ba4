//! Fits to rows that no one process holds. The solvers are the local ones; each of their passes
//! becomes a job that workers run on their chunks, and whose sums are added in a fixed order.

mod chunks;
mod job;
mod remote;
mod survey;

pub use self::chunks::Chunks;
pub use self::job::{Restriction, Step, merge, run};
pub use self::remote::Remote;
pub use self::survey::{digest, extreme_rows};
