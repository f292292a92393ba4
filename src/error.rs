//! What can go wrong, worded for the user who passed the data.

/// Marks where [`Error::describe`] puts the offending columns.
const COLUMNS: &str = "<columns>";
const MAX_LISTED: usize = 12;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("X is constant in {COLUMNS}. Remove constant columns.")]
    ConstantColumns(Vec<usize>),

    #[error(
        "X is linearly dependent in {COLUMNS}: one is a combination of the others, up to \
         rounding. Remove one column from each dependent group."
    )]
    DependentColumns(Vec<usize>),

    #[error(
        "X is out of range in {COLUMNS}: a column's spread must lie between 1e-100 and 1e100, \
         and no value more than 1e100 spreads from its median. Rescale, or remove those rows."
    )]
    OutOfRange(Vec<usize>),

    #[error(
        "X has no value at all in {COLUMNS}, so nothing can be estimated there. Remove such columns."
    )]
    EmptyColumns(Vec<usize>),

    #[error("X is constant in every column, so there is nothing to fit.")]
    NoVariation,

    #[error(
        "X has rank {rank}, as its other columns are redundant, so it has no {asked} components. \
         Use n_components={rank} or fewer."
    )]
    AboveRank { rank: usize, asked: usize },

    #[error(
        "The principal subspace of X has rank {rank}, so it has no {asked} components. Use \
         n_components={rank} or fewer, or None for all. If the columns differ much in scale, \
         standardize them."
    )]
    AboveSubspace { rank: usize, asked: usize },

    #[error("X has {found} inlying rows, which are too few for this subspace. Lower max_rank.")]
    SubspaceTooLarge { found: usize },

    #[error(
        "X has {found} rows, and max_lag needs {needed}, which is four for each direction and four \
         more. Pass max_rank={} or less, or max_lag=0.", (found / 5).saturating_sub(1).max(1)
    )]
    TooWideForLags { found: usize, needed: usize },

    #[error(
        "Once outlying rows are set aside, X does not vary along some of its principal axes. Lower \
         max_rank, or pass outliers=\"none\" to keep those rows."
    )]
    DegenerateSubspace,

    #[error(
        "The columns of X are linearly dependent, and too many cells are missing to tell which to \
         leave out. Pass the number of sources as max_rank, or remove the redundant columns."
    )]
    HiddenRelation,

    #[error(
        "The {scatter} scatter does not exist for these data: it collapses along {COLUMNS}, \
         where too many rows share one value or one linear relation (a rare category, mostly \
         zeros). The covariance and FOBI do exist: use those (scatter=\"fobi\")."
    )]
    Collapse { scatter: &'static str, columns: Vec<usize> },

    #[error(
        "The {scatter} scatter does not exist for these data: it shrinks to zero because there \
         are too many duplicate rows. The covariance and FOBI do exist: use those \
         (scatter=\"fobi\")."
    )]
    Implosion { scatter: &'static str },

    #[error(
        "The {scatter} scatter has broken down: outlying rows dominate it in {COLUMNS}, and it \
         is numerically singular. Remove those rows; RefinedSICS().fit(X).inlier_mask_ finds them."
    )]
    Explosion { scatter: &'static str, columns: Vec<usize> },

    #[error(
        "Once outlying rows are set aside, X is constant or linearly dependent in {COLUMNS}: most \
         rows share one value or one linear relation there. Remove one such column at a time."
    )]
    DegenerateInliers(Vec<usize>),

    #[error(
        "Most rows of X are the same, and the others too few or too far out to model. Keep \
         just one of each repeated row."
    )]
    IdenticalInliers,

    #[error(
        "X has {found} inlying rows, and this many components or loadings need {needed}. Lower \
         n_components or n_nonzero."
    )]
    TooFewInliers { found: usize, needed: usize },

    #[error(
        "X has {found} distinct rows that are neither empty nor made of wrong cells, and 4 are \
         needed. Add rows, or drop any columns that are mostly missing or codes."
    )]
    TooFewUsableRows { found: usize },

    #[error(
        "The resample has {found} distinct rows and p = {columns} columns, and scatter matrices \
         need more than p + 1 rows. Keep fewer columns, with screen_variables."
    )]
    TooFewRows { found: usize, columns: usize },

    #[error(
        "The {scatter} scatter is singular along {COLUMNS}, as the rows or pairs that vary there get \
         no weight. Move its beta or alpha toward 0."
    )]
    Overweighted { scatter: &'static str, columns: Vec<usize> },

    #[error("{name} is not positive definite: its factorisation fails at {COLUMNS}.")]
    NotPositiveDefinite { name: &'static str, pivot: usize },

    #[error(
        "The penalty sets every loading of component {component} to zero. Use an alpha below \
         {limit:.3e}."
    )]
    PenaltyTooLarge { component: usize, limit: f64 },

    #[error("{0} did not converge, so the input is too ill-conditioned. Standardize the columns.")]
    Numerical(&'static str),

    #[error(
        "The workers' sums do not fit the job. Every worker needs the same build of sics, and X must \
         give the same rows each time that it is computed."
    )]
    Garbled,

    #[error("The computation was interrupted.")]
    Cancelled,
}

impl Error {
    /// Directions that were to be independent have come to coincide.
    pub const SEPARATION: Self = Self::Numerical("Separating the components");

    /// The columns at fault, if the error names any.
    pub(crate) fn columns(&mut self) -> &mut [usize] {
        match self {
            Self::ConstantColumns(columns)
            | Self::DependentColumns(columns)
            | Self::OutOfRange(columns)
            | Self::EmptyColumns(columns)
            | Self::DegenerateInliers(columns)
            | Self::Overweighted { columns, .. }
            | Self::Collapse { columns, .. }
            | Self::Explosion { columns, .. } => columns,
            Self::NotPositiveDefinite { pivot, .. } => std::slice::from_mut(pivot),
            _ => &mut [],
        }
    }

    /// The same error for the data that these `columns` were taken from.
    pub fn renumbered(mut self, columns: &[usize]) -> Self {
        self.columns().iter_mut().for_each(|column| *column = columns[*column]);
        self
    }

    /// The message, with columns given by name where there are names.
    pub fn describe(&self, names: Option<&[String]>) -> String {
        self.to_string().replace(COLUMNS, &list_columns(self.clone().columns(), names))
    }
}

/// "column 3", or "columns 'a', 'b' and 5 more".
pub fn list_columns(columns: &[usize], names: Option<&[String]>) -> String {
    let label = |&column: &usize| match names.and_then(|names| names.get(column)) {
        Some(name) => format!("'{name}'"),
        None => column.to_string(),
    };
    let listed: Vec<String> = columns.iter().take(MAX_LISTED).map(label).collect();
    let listed = listed.join(", ");
    match columns.len() {
        1 => format!("column {listed}"),
        count if count <= MAX_LISTED => format!("columns {listed}"),
        count => format!("columns {listed} and {} more", count - MAX_LISTED),
    }
}
