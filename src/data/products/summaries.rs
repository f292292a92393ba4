//! What a pass tells of each column or row. Each summary can be merged with that of further rows.

use serde::{Deserialize, Serialize};

use super::Irregular;

pub trait Merge {
    /// `later` is of the rows that follow.
    fn merge(&mut self, later: Self);

    fn merged(mut self, later: Self) -> Self
    where
        Self: Sized,
    {
        self.merge(later);
        self
    }
}

impl<T: Merge> Merge for Vec<T> {
    fn merge(&mut self, later: Self) {
        self.iter_mut().zip(later).for_each(|(own, later)| own.merge(later));
    }
}

/// A summary of one column that is `N` numbers, so that several columns can fill a vector.
pub trait Sums<const N: usize>: Merge + From<[f64; N]> + Send {}

/// Declares a summary whose fields are all sums over the rows.
macro_rules! sums {
    ($(#[$doc:meta])* $name:ident, $count:literal { $($(#[$about:meta])* $field:ident),* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Serialize, Deserialize)]
        pub struct $name {
            $($(#[$about])* pub $field: f64),*
        }

        impl From<[f64; $count]> for $name {
            fn from([$($field),*]: [f64; $count]) -> Self {
                Self { $($field),* }
            }
        }

        impl Merge for $name {
            fn merge(&mut self, later: Self) {
                $(self.$field += later.$field;)*
            }
        }

        impl Sums<$count> for $name {}
    };
}

sums!(
    /// `Σ w z`, `Σ w z²` and `Σ w² z⁴`: the powers of the weighted rows `√w z`, and what centres them.
    Moments, 3 { first, second, fourth }
);

sums!(
    /// Of the cells within a window.
    Trimmed, 5 {
        count,
        /// Those that equal the mode.
        ties,
        /// `Σ x`
        sum,
        /// `Σ |z|`
        deviations,
        /// `Σ z²`
        squares
    }
);

/// The cells of a column that are not missing, and Boyer and Moore's (1991) vote among them.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub count: f64,
    pub sum: f64,
    /// If one value has over half of the cells, it is this one.
    pub candidate: f64,
    /// The candidate's votes that no other value has cancelled.
    pub lead: f64,
}

impl Tally {
    /// Of so many cells with this value.
    pub fn of(value: f64, count: f64) -> Self {
        Self { count, sum: value * count, candidate: value, lead: count }
    }

    #[inline(always)]
    pub fn with(self, x: f64) -> Self {
        let (is_seen, candidate) = (!x.is_nan(), if self.lead > 0.0 { self.candidate } else { x });
        let seen = if is_seen { 1.0 } else { 0.0 };
        Self {
            count: self.count + seen,
            sum: self.sum + if is_seen { x } else { 0.0 },
            candidate,
            lead: self.lead + if x == candidate { seen } else { -seen },
        }
    }
}

impl Merge for Tally {
    fn merge(&mut self, later: Self) {
        let agree = self.candidate == later.candidate;
        *self = Self {
            count: self.count + later.count,
            sum: self.sum + later.sum,
            candidate: if later.lead > self.lead { later.candidate } else { self.candidate },
            lead: if agree { self.lead + later.lead } else { (self.lead - later.lead).abs() },
        };
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RowSummary {
    pub squares: Vec<f64>,
    pub irregular: Irregular,
}

impl Merge for RowSummary {
    fn merge(&mut self, later: Self) {
        self.squares.extend(later.squares);
        self.irregular.append(later.irregular);
    }
}
