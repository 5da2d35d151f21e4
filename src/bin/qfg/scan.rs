//! `--scan`: the values that one parameter takes.

use std::str::FromStr;

use clap::Args;

use crate::options::real_number;

#[derive(Args)]
pub struct ScanOption {
    /// Answer for N evenly spaced values of a parameter, as in g=0:2:5
    #[arg(long, value_name = "NAME=FROM:TO:N", conflicts_with = "checkpoint", help_heading = "Model")]
    pub scan: Option<Scan>,
}

#[derive(Clone)]
pub struct Scan {
    pub name: String,
    /// There is at least one, and no two are equal.
    pub values: Vec<f64>,
}

impl FromStr for Scan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MOST_VALUES: u32 = 1_000_000;

        let (name, range) = text.split_once('=').unwrap_or_default();
        let (&[from, to, count], false) = (&range.split(':').collect::<Vec<_>>()[..], name.trim().is_empty()) else {
            return Err("it needs the form NAME=FROM:TO:N, as in g=0:2:5".into());
        };
        let end = |text: &str| {
            real_number(text)
                .filter(|value| value.is_finite())
                .ok_or_else(|| format!("`{text}` is not a finite number"))
        };
        let (from, to) = (end(from)?, end(to)?);
        let count = count.trim().parse().ok().filter(|count| (1..=MOST_VALUES).contains(count));
        let last = count.ok_or_else(|| format!("N is how many values to take, from 1 to {MOST_VALUES}"))? - 1;
        let value = |at: u32| match at {
            0 => from,
            _ if at == last => to,
            _ => from + (to - from) * f64::from(at) / f64::from(last),
        };
        let values: Vec<f64> = (0..=last).map(value).collect();
        if values.windows(2).any(|pair| pair[0] == pair[1] || !pair[1].is_finite()) {
            return Err("that range does not hold so many different numbers".into());
        }
        Ok(Self { name: name.trim().into(), values })
    }
}

impl Scan {
    /// The positions of its values, lowest first.
    pub fn rising(&self) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.values.len());
        order.sort_by(|&a, &b| self.values[a].total_cmp(&self.values[b]));
        order
    }
}
