//! How promising each value of a variable is, given the earlier ones: mini-bucket elimination of the later ones.
//!
//! Where a bucket's table would be too large, its functions are eliminated in several groups. The result is then an
//! upper bound instead of the exact sum or maximum, so it is zero only where the product is.

use std::cmp::Reverse;

use super::product::{LogTable, VariableId};
use crate::error::Result;
use crate::memory::ensure_fits;

/// What stands for all the values of an eliminated variable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Summary {
    Sum,
    Maximum,
}

pub(super) struct Guide {
    /// For each variable, the factors and messages in which it is the last.
    buckets: Vec<Vec<LogTable>>,
    /// For each variable, the messages that eliminating it sent to earlier ones, and the scale taken out of them.
    sent: Vec<(Vec<LogTable>, f64)>,
    /// Whether some function is zero everywhere.
    pub vanishes: bool,
    /// Whether every bucket was eliminated as a whole.
    pub exact: bool,
}

/// Functions that are eliminated together.
struct Group<'a> {
    variables: Vec<VariableId>,
    tables: Vec<&'a LogTable>,
}

impl Summary {
    fn of(self, logs: &[f64]) -> f64 {
        let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if self == Self::Maximum || largest == f64::NEG_INFINITY {
            return largest;
        }
        largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln()
    }
}

impl Guide {
    /// Fills about `budget` entries in all, at most.
    pub fn new(
        sizes: &[usize],
        tables: impl IntoIterator<Item = LogTable>,
        summary: Summary,
        budget: usize,
    ) -> Result<Self> {
        let most_entries = Self::largest_table(sizes, budget);
        let (buckets, sent) = (vec![Vec::new(); sizes.len()], vec![(Vec::new(), 0.0); sizes.len()]);
        let mut guide = Self { buckets, sent, vanishes: false, exact: true };
        tables.into_iter().for_each(|table| guide.file(table));
        let mut stored = 0.0;
        for variable in (0..sizes.len()).rev() {
            let (mut messages, mut scales) = (Vec::new(), 0.0);
            for group in partition(&guide.buckets[variable], sizes, most_entries) {
                stored += entries(&group.variables, sizes) / sizes[variable] as f64;
                ensure_fits("looking ahead in the graph", 16.0 * stored)?;
                let (message, scale) = group.eliminate(sizes, summary);
                messages.push(message);
                scales += scale;
            }
            guide.exact &= messages.len() <= 1;
            messages.iter().for_each(|message| guide.file(message.clone()));
            guide.sent[variable] = (messages, scales);
        }
        Ok(guide)
    }

    pub fn largest_table(sizes: &[usize], budget: usize) -> f64 {
        const ALWAYS_AFFORDABLE: usize = 64;
        (budget / sizes.len().max(1)).max(ALWAYS_AFFORDABLE) as f64
    }

    fn file(&mut self, table: LogTable) {
        self.vanishes |= table.logs.iter().all(|&log| log == f64::NEG_INFINITY);
        if let Some(last) = table.variables().max() {
            self.buckets[last].push(table);
        }
    }

    /// The logarithm of the weight of `variable`'s value, up to a term that depends only on earlier values.
    pub fn score(&self, variable: VariableId, values: &[usize]) -> f64 {
        self.buckets[variable].iter().map(|table| table.at(values)).sum()
    }

    /// What the earlier values were told of this variable. With [`Summary::Maximum`], no score is higher.
    pub fn promise(&self, variable: VariableId, values: &[usize]) -> f64 {
        let (messages, scale) = &self.sent[variable];
        scale + messages.iter().map(|table| table.at(values)).sum::<f64>()
    }
}

fn entries(variables: &[VariableId], sizes: &[usize]) -> f64 {
    variables.iter().map(|&variable| sizes[variable] as f64).product()
}

fn partition<'a>(bucket: &'a [LogTable], sizes: &[usize], most_entries: f64) -> Vec<Group<'a>> {
    /// Keeps a variable that meets very many factors from taking quadratic time.
    const GROUPS_TRIED: usize = 8;
    let mut tables: Vec<&LogTable> = bucket.iter().collect();
    tables.sort_by_key(|table| Reverse(table.logs.len()));
    let mut groups: Vec<Group<'a>> = Vec::new();
    for table in tables {
        let union = |known: &[VariableId]| {
            let mut variables: Vec<VariableId> = known.iter().copied().chain(table.variables()).collect();
            variables.sort_unstable();
            variables.dedup();
            variables
        };
        let takes = |group: &&mut Group<'a>| {
            let variables = union(&group.variables);
            variables.len() == group.variables.len() || entries(&variables, sizes) <= most_entries
        };
        match groups.iter_mut().take(GROUPS_TRIED).find(takes) {
            Some(group) => {
                group.variables = union(&group.variables);
                group.tables.push(table);
            }
            None => groups.push(Group { variables: union(&[]), tables: vec![table] }),
        }
    }
    groups
}

impl Group<'_> {
    /// Eliminates the last variable. The largest entry is taken out as a scale, so that long graphs lose no digits.
    fn eliminate(&self, sizes: &[usize], summary: Summary) -> (LogTable, f64) {
        let (&last, kept) = self.variables.split_last().expect("a group has its bucket's variable");
        let mut product = vec![0.0; entries(&self.variables, sizes) as usize];
        for table in &self.tables {
            let stride = |variable| table.scope.iter().find(|axis| axis.0 == variable).map_or(0, |axis| axis.1);
            let axes: Vec<_> = self.variables.iter().map(|&variable| (sizes[variable], stride(variable))).collect();
            add_into(&mut product, &table.logs, &axes);
        }
        let mut logs: Vec<f64> = product.chunks(sizes[last]).map(|logs| summary.of(logs)).collect();
        let scale = Summary::Maximum.of(&logs);
        if scale.is_finite() {
            logs.iter_mut().for_each(|log| *log -= scale);
        }
        (LogTable::new(kept, sizes, logs.into()), scale)
    }
}

/// Adds a view of `logs`, with these sizes and strides, to a row-major array.
fn add_into(sums: &mut [f64], logs: &[f64], axes: &[(usize, usize)]) {
    match *axes {
        [] => sums[0] += logs[0],
        [(size, stride), ref inner @ ..] => {
            let parts = sums.chunks_mut(sums.len() / size).enumerate();
            parts.for_each(|(value, part)| add_into(part, &logs[value * stride..], inner));
        }
    }
}
