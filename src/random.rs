//! Seeded randomness that is the same on every platform.

use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

pub type Generator = ChaCha8Rng;

/// Generators with one seed and different streams are independent.
pub fn generator(seed: u64, stream: u64) -> Generator {
    let mut rng = Generator::seed_from_u64(seed);
    rng.set_stream(stream);
    rng
}

pub fn permutation(n: usize, rng: &mut Generator) -> Vec<usize> {
    let mut order: Vec<usize> = (0..n).collect();
    order.shuffle(rng);
    order
}
