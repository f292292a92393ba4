//! What the user knows of the graph. It has been checked for contradictions.

use ndarray::Array2;

/// Entry `(i, j)` of each matrix concerns an edge from `j` to `i`.
#[derive(Debug, Clone)]
pub struct Knowledge {
    pub required: Array2<bool>,
    pub forbidden: Array2<bool>,
    /// Whether `j` comes before `i` in the causal order. This is transitive.
    pub before: Array2<bool>,
}

impl Knowledge {
    /// Puts `first` before `second`, unless their order is known already. Says whether it did.
    pub fn order(&mut self, first: usize, second: usize) -> bool {
        if self.before[(first, second)] || self.before[(second, first)] {
            return false;
        }
        let all = 0..self.before.nrows();
        let earlier: Vec<usize> =
            all.clone().filter(|&j| j == first || self.before[(first, j)]).collect();
        for i in all {
            if i == second || self.before[(i, second)] {
                earlier.iter().for_each(|&j| self.before[(i, j)] = true);
            }
        }
        true
    }
}
