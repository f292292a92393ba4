//! The starts of the final fit, from each search that suits the table.

use std::sync::Arc;

use super::initial::InitialFit;
use super::lags;
use super::solver::{Setting, Solver};
use crate::init::Candidates;
use crate::model::Columns;
use crate::outliers::Prepared;
use crate::{Control, Result};

/// What the searches start from.
pub enum Search {
    Tall(Box<InitialFit>),
    Wide(Arc<Columns>),
}

impl Search {
    pub fn initial(&self) -> Option<&InitialFit> {
        match self {
            Self::Tall(initial) => Some(initial),
            Self::Wide(_) => None,
        }
    }
}

/// The significant components, at most as many as are wanted, and how their likelihood is to be maximised.
pub fn propose<'a>(
    table: &mut Prepared<'_>,
    search: &Search,
    Solver { request, inference, .. }: Solver<'_>,
    control: &'a Control,
) -> Result<(Candidates, Setting<'a>)> {
    let (k, p) = (request.counts.len(), inference.p);
    let initial = match search {
        Search::Tall(initial) => initial,
        Search::Wide(columns) => {
            let mut candidates = Candidates::default().completed(columns, k, control)?;
            inference.shortlist(&mut candidates.found, k)?;
            return Ok((candidates, Setting::Wide(columns.clone())));
        }
    };
    let searched = table.rows(&initial.subset, control);
    let mut candidates = initial.pursuit.candidates(&searched, &request.counts, inference)?;
    // Loadings on principal scores are never sparse, so those get no sparse search.
    if !candidates.suffice(k, p) && inference.axes.is_none() {
        candidates = candidates.completed(&Columns::new(&searched)?, k, control)?;
    }
    inference.shortlist(&mut candidates.found, k)?;
    let Candidates { found, others, is_selected } = &mut candidates;
    if request.max_lag > 0
        && let Some((series, components)) = lags::propose(table, found, request, control)?
    {
        others.splice(..0, std::mem::replace(found, components));
        return Ok((candidates, Setting::Lagged(Box::new(series))));
    }
    // Together, these are the best guess at sources that are too weak to be significant.
    if k == p {
        let guests = initial.pursuit.guests(found, &initial.subset.whitened().0);
        *is_selected &= guests.is_empty() || request.counts.iter().all(Option::is_none);
        found.extend(guests);
        *others = if found.len() < p { initial.pursuit.all.clone() } else { Vec::new() };
    }
    Ok((candidates, Setting::Tall))
}
