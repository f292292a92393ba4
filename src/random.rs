//! Seeded randomness that is the same on every platform.

use rand::SeedableRng;
use rand::seq::SliceRandom;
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

/// All the numbers below `n` if there are at most `limit`, and otherwise a sample of that many, in order.
pub fn some_rows(n: usize, limit: usize, seed: u64) -> Vec<usize> {
    if n <= limit {
        return (0..n).collect();
    }
    let mut chosen = rand::seq::index::sample(&mut generator(seed, 0), n, limit).into_vec();
    chosen.sort_unstable();
    chosen
}

/// All of `rows` if there are at most `limit`, and otherwise a sample of that many, in order.
pub fn at_most(rows: &[usize], limit: usize, seed: u64) -> Vec<usize> {
    some_rows(rows.len(), limit, seed).into_iter().map(|position| rows[position]).collect()
}
