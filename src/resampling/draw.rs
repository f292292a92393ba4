//! Which rows and columns a replicate gets.

use rand::RngExt;

use crate::random::{generator, permutation};

#[derive(Debug, Clone, Copy)]
pub enum Scheme {
    /// Half the rows, without replacement.
    Half,
    /// Half the blocks of so many consecutive rows. Each odd replicate gets the other half.
    Complementary(usize),
    /// As many rows as there are, with replacement, in blocks of so many consecutive ones.
    Bootstrap(usize),
    /// So many columns. Each round of replicates shuffles the columns and covers them all.
    Columns(usize),
}

pub struct Draw {
    /// Distinct and increasing.
    pub rows: Vec<usize>,
    /// How often each of those rows was drawn, unless each was drawn once.
    pub counts: Option<Vec<f64>>,
    pub columns: Vec<usize>,
}

impl Scheme {
    pub fn draw(self, (n, p): (usize, usize), seed: u64, index: usize) -> Draw {
        // Stream zero chooses partners.
        let stream = |index: usize| generator(seed, 1 + index as u64);
        match self {
            Self::Half => {
                let mut rows = permutation(n, &mut stream(index));
                rows.truncate(n / 2);
                rows.sort_unstable();
                Draw { rows, counts: None, columns: (0..p).collect() }
            }
            Self::Complementary(length) => {
                let (mut rng, n_blocks) = (stream(index / 2), n / length / 2 * 2);
                let (offset, order) = (rng.random_range(0..n), permutation(n_blocks, &mut rng));
                let blocks = order.iter().skip(index % 2).step_by(2);
                let mut rows: Vec<usize> = blocks
                    .flat_map(|block| (0..length).map(move |i| (offset + block * length + i) % n))
                    .collect();
                rows.sort_unstable();
                Draw { rows, counts: None, columns: (0..p).collect() }
            }
            Self::Bootstrap(length) => {
                let (mut rng, mut counts) = (stream(index), vec![0.0; n]);
                let starts = std::iter::repeat_with(|| rng.random_range(0..n));
                starts
                    .flat_map(|start| start..start + length)
                    .take(n)
                    .for_each(|i| counts[i % n] += 1.0);
                let rows = (0..n).filter(|&i| counts[i] > 0.0).collect();
                counts.retain(|&count| count > 0.0);
                Draw { rows, counts: Some(counts), columns: (0..p).collect() }
            }
            Self::Columns(size) => {
                let per_round = p.div_ceil(size);
                let order = permutation(p, &mut stream(index / per_round));
                let first = index % per_round * size;
                let columns = (first..first + size).map(|position| order[position % p]).collect();
                Draw { rows: (0..n).collect(), counts: None, columns }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn draws_have_the_stated_sizes(n in 2..200usize, p in 3..40usize, seed: u64) {
            let half = Scheme::Half.draw((n, p), seed, 3);
            prop_assert!(half.rows.len() == n / 2 && half.rows.is_sorted_by(|a, b| a < b));
            let counts = Scheme::Bootstrap(p).draw((n, p), seed, 3).counts.unwrap();
            prop_assert_eq!(counts.iter().sum::<f64>(), n as f64);
            let [a, b] = [2, 3].map(|index| Scheme::Complementary(1).draw((n, p), seed, index).rows);
            prop_assert!(a.len() == n / 2 && b.len() == n / 2 && a.iter().all(|i| !b.contains(i)));
            let round = (0..p.div_ceil(3)).flat_map(|i| Scheme::Columns(3).draw((n, p), seed, i).columns);
            prop_assert_eq!(round.collect::<std::collections::HashSet<_>>().len(), p);
        }
    }
}
