//! The null of a screened table, against which its components are tested.

use super::Streamed;
use super::proposal::Search;
use crate::data::rows::Subset;
use crate::dependence::{Arrangement, Dependence, originals};
use crate::infer::{Null, TestRows};
use crate::outliers::{OutlierModel, Prepared};
use crate::{Control, Result};

/// Of rows that are `streamed`, the `table` is a sample, and the model screens their stretch.
pub fn null(
    table: &Prepared<'_>,
    search: &Search,
    streamed: Option<(Streamed<'_>, &OutlierModel)>,
    arrangement: &Arrangement,
    control: &Control,
) -> Result<Null> {
    let inliers = table.inlying_rows();
    let mut dependence = Dependence::new(table.sample(), &inliers, arrangement, control)?;
    let mut weight = 1.0;
    if let Some((Streamed { stretch, n_rows, .. }, model)) = streamed {
        let (near, originals) = (model.apply(stretch, 0, control)?, originals(stretch, &[]));
        let arrangement = Arrangement { originals, ..arrangement.clone() };
        let near = Dependence::new(near.sample(), &near.inlying_rows(), &arrangement, control)?;
        weight = n_rows as f64 / table.inliers.len() as f64;
        dependence = dependence.of_table(weight, near);
    }
    let searched = search.initial().map_or(&inliers, |initial| &initial.subset.rows);
    let distinct = arrangement.distinct(searched);
    let rows = match search {
        _ if distinct.len() < searched.len() => {
            TestRows::new(&table.rows(&Subset::new(distinct), control))?
        }
        Search::Tall(initial) => TestRows::new(&table.rows(&initial.subset, control))?,
        Search::Wide(columns) => TestRows::Wide(columns.clone()),
    };
    let found =
        search.initial().map_or_else(Vec::new, |own| own.pursuit.with_noise(table.columns.len()));
    let share = searched.len() as f64 / inliers.len() as f64 / weight;
    Ok(Null::new(dependence, table.columns.len(), rows, searched.len(), share, found))
}
