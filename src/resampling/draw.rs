//! Which rows and columns a replicate gets.

use rand::RngExt;

use crate::random::{generator, permutation};
use crate::table::mask;

/// Rows with the same number in a list of blocks are drawn together. Without any, each row is a block.
#[derive(Debug, Clone)]
pub enum Scheme {
    /// Half the rows, without replacement.
    Half,
    /// Half the blocks. Each odd replicate gets the other half.
    Complementary(Vec<usize>),
    /// As many blocks as there are, with replacement.
    Bootstrap(Vec<usize>),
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
    pub fn draw(&self, (n, p): (usize, usize), seed: u64, index: usize) -> Draw {
        // Stream zero chooses partners.
        let stream = |index: usize| generator(seed, 1 + index as u64);
        let n_blocks = |blocks: &[usize]| blocks.iter().max().map_or(n, |last| last + 1);
        let block = |blocks: &[usize], i: usize| blocks.get(i).copied().unwrap_or(i);
        match self {
            Self::Half => {
                let mut rows = permutation(n, &mut stream(index));
                rows.truncate(n / 2);
                rows.sort_unstable();
                Draw { rows, counts: None, columns: (0..p).collect() }
            }
            Self::Complementary(blocks) => {
                let order = permutation(n_blocks(blocks), &mut stream(index / 2));
                let is_drawn =
                    mask(&Vec::from_iter(order.into_iter().skip(index % 2).step_by(2)), n);
                let rows = (0..n).filter(|&i| is_drawn[block(blocks, i)]).collect();
                Draw { rows, counts: None, columns: (0..p).collect() }
            }
            Self::Bootstrap(blocks) => {
                let (mut rng, mut drawn) = (stream(index), vec![0.0; n_blocks(blocks)]);
                let count = drawn.len();
                (0..count).for_each(|_| drawn[rng.random_range(0..count)] += 1.0);
                let mut counts = Vec::from_iter((0..n).map(|i| drawn[block(blocks, i)]));
                let rows = (0..n).filter(|&i| counts[i] > 0.0).collect();
                counts.retain(|&count| count > 0.0);
                Draw { rows, counts: Some(counts), columns: (0..p).collect() }
            }
            &Self::Columns(size) => {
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
            let counts = Scheme::Bootstrap(Vec::new()).draw((n, p), seed, 3).counts.unwrap();
            prop_assert_eq!(counts.iter().sum::<f64>(), n as f64);
            let blocks = Vec::from_iter((0..n).map(|i| i % p));
            let [a, b] = [2, 3].map(|index| Scheme::Complementary(blocks.clone()).draw((n, p), seed, index).rows);
            prop_assert!(a.len() + b.len() == n && a.iter().all(|i| b.iter().all(|j| i % p != j % p)));
            let Draw { rows, counts, .. } = Scheme::Bootstrap(blocks).draw((n, p), seed, 3);
            let count = |i: usize| rows.binary_search(&i).map(|a| counts.as_ref().unwrap()[a]).ok();
            prop_assert!((p..n).all(|i| count(i) == count(i - p)));
            let round = (0..p.div_ceil(3)).flat_map(|i| Scheme::Columns(3).draw((n, p), seed, i).columns);
            prop_assert_eq!(round.collect::<std::collections::HashSet<_>>().len(), p);
        }
    }
}
