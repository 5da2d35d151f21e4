//! Expectations over time: as curves or, for a scan or a list of many sites, as a heat map.

use qfg::{Complex64, Observable};

use super::curves::Curves;
use crate::output::warn;
use crate::plot::{self, Curve, MOST_CURVES, Page, Panel};
use crate::scan::Scan;

const MOST_PANELS: usize = 6;

/// An observable, the name of one of its parts, and that part.
type Line = (usize, String, fn(&Complex64) -> f64);

/// The label and the positions of the moments.
fn moments(curves: &Curves<'_>) -> (&'static str, Vec<f64>) {
    let times = curves.times();
    match times.windows(2).all(|pair| pair[0] < pair[1]) {
        true => ("time", times.to_vec()),
        false => ("pass", curves.passes().map(|pass| pass as f64).collect()),
    }
}

/// One for each Hermitian observable, and two for any other.
fn lines(curves: &Curves<'_>) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    for (at, (label, observable)) in curves.labels.iter().zip(curves.observables()).enumerate() {
        if observable.is_hermitian {
            lines.push((at, format!("⟨{label}⟩"), |value| value.re));
        } else {
            lines.push((at, format!("Re ⟨{label}⟩"), |value| value.re));
            lines.push((at, format!("Im ⟨{label}⟩"), |value| value.im));
        }
    }
    lines
}

fn values_of(curves: &Curves<'_>, record: usize, (observable, _, part): &Line) -> Vec<f64> {
    curves.of_record(record)[*observable..].iter().step_by(curves.labels.len()).map(part).collect()
}

/// Where there is one moment: each real number with its name.
pub fn final_values(curves: &Curves<'_>) -> Vec<(String, f64)> {
    let named = |record: usize, line: &Line| {
        let name = if curves.records() > 1 { format!("{} {}", line.1, record + 1) } else { line.1.clone() };
        (name, values_of(curves, record, line)[0])
    };
    let lines = lines(curves);
    (0..curves.records()).flat_map(|record| lines.iter().map(move |line| named(record, line))).collect()
}

/// `texts` are the expressions as they were typed.
pub fn chart(curves: &Curves<'_>, texts: &[String]) -> Page {
    let (x_label, x) = moments(curves);
    sites(curves, texts, (x_label, &x)).unwrap_or_else(|| plot::curves(&panels(curves, (x_label, &x))))
}

/// A panel for each line of the first record.
pub fn filtered_and_smoothed(both: [&Curves<'_>; 2]) -> Page {
    let ((x_label, x), lines) = (moments(both[0]), lines(both[0]));
    if both[0].records() > 1 {
        warn(&format!("the plot shows the first of {} records", both[0].records()));
    }
    if lines.len() > MOST_PANELS {
        warn(&format!("the plot shows the first {MOST_PANELS} of {} curves", lines.len()));
    }
    let panel = |line: &Line| {
        let curve =
            |(label, curves): (&str, &Curves<'_>)| Curve { label: label.into(), values: values_of(curves, 0, line) };
        let curves = ["filtered", "smoothed"].into_iter().zip(both).map(curve).collect();
        Panel {
            x_label: x_label.into(),
            y_label: line.1.clone(),
            x: x.clone(),
            x_names: Vec::new(),
            y_range: None,
            curves,
        }
    };
    plot::curves(&lines.iter().take(MOST_PANELS).map(panel).collect::<Vec<_>>())
}

/// The first line of the first record, with a row for each value of the scan.
pub fn over_a_scan(all: &[Curves<'_>], scan: &Scan) -> Page {
    let lines = lines(&all[0]);
    if lines.len() * all[0].records() > 1 {
        warn(&format!("the plot shows only {} of the first record", lines[0].1));
    }
    let (x_label, x) = match all.iter().all(|curves| curves.times() == all[0].times()) {
        true => moments(&all[0]),
        false => ("pass", all[0].passes().map(|pass| pass as f64).collect()),
    };
    let (across, nearest) = evenly_spaced(&x);
    let order = scan.rising();
    let rows: Vec<Vec<f64>> = order.iter().map(|&at| values_of(&all[at], 0, &lines[0])).collect();
    let values: Vec<f64> = nearest
        .iter()
        .flat_map(|&moment| rows.iter().map(move |row| row.get(moment).copied().unwrap_or(0.0)))
        .collect();
    let up: Vec<f64> = order.iter().map(|&at| scan.values[at]).collect();
    plot::heat_map([(x_label, &across), (&scan.name, &up)], (&lines[0].1, &values))
}

/// The columns of a heat map, and the moment nearest to each. Repeats may have passes of different lengths.
fn evenly_spaced(x: &[f64]) -> (Vec<f64>, Vec<usize>) {
    let (first, last) = (x[0], x[x.len() - 1]);
    let is_uniform = x.windows(2).all(|pair| ((pair[1] - pair[0]) / (x[1] - x[0]) - 1.0).abs() < 1e-6);
    let columns = if is_uniform { x.len() } else { x.len().max(256) };
    let across: Vec<f64> = (0..columns).map(|at| first + (last - first) * at as f64 / (columns - 1) as f64).collect();
    let edges: Vec<f64> = x.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    let nearest = across.iter().map(|position| edges.partition_point(|edge| edge < position)).collect();
    (across, nearest)
}

/// `None` unless all are real, and one list over more than a few evenly spaced sites.
fn sites(curves: &Curves<'_>, texts: &[String], (x_label, x): (&str, &[f64])) -> Option<Page> {
    const MOST_AS_CURVES: usize = 4;
    let site = |observable: &Observable| observable.site.filter(|_| observable.is_real).map(|site| site as f64);
    let sites: Vec<f64> = curves.observables().iter().map(site).collect::<Option<_>>()?;
    let is_even = sites.windows(2).all(|pair| pair[0] < pair[1] && pair[1] - pair[0] == sites[1] - sites[0]);
    let [text] = texts else { return None };
    (is_even && sites.len() > MOST_AS_CURVES && curves.records() == 1).then_some(())?;
    let (across, nearest) = evenly_spaced(x);
    let of_moment = |&moment: &usize| &curves.of_record(0)[moment * sites.len()..][..sites.len()];
    let values: Vec<f64> = nearest.iter().flat_map(of_moment).map(|value| value.re).collect();
    let (item, clause) = text.trim().trim_start_matches('[').rsplit_once(" for ").unwrap_or((text, "site"));
    let variable = clause.split_whitespace().next().unwrap_or("site");
    Some(plot::heat_map([(x_label, &across), (variable, &sites)], (&format!("⟨{}⟩", item.trim()), &values)))
}

/// As many curves in each as have colours of their own.
fn panels(curves: &Curves<'_>, (x_label, x): (&str, &[f64])) -> Vec<Panel> {
    let curve = |record: usize, line: &Line, label: String| Curve { label, values: values_of(curves, record, line) };
    let lines = lines(curves);
    let panel = |y_label: String, curves: Vec<Curve>| Panel {
        x_label: x_label.into(),
        y_label,
        x: x.to_vec(),
        x_names: Vec::new(),
        y_range: None,
        curves,
    };
    let (records, per_panel) = (curves.records(), if curves.records() > 1 { 1 } else { MOST_CURVES });
    if records > MOST_CURVES {
        warn(&format!("the plot shows the first {MOST_CURVES} of {records} records"));
    }
    if lines.len() > MOST_PANELS * per_panel {
        warn(&format!("the plot shows the first {} of {} curves", MOST_PANELS * per_panel, lines.len()));
    }
    let of_lines = |lines: &[Line]| match lines {
        [line] => {
            let label = |record: usize| if records > 1 { format!("record {}", record + 1) } else { String::new() };
            panel(
                line.1.clone(),
                (0..records.min(MOST_CURVES)).map(|record| curve(record, line, label(record))).collect(),
            )
        }
        _ => panel("expectation".into(), lines.iter().map(|line| curve(0, line, line.1.clone())).collect()),
    };
    lines.chunks(per_panel).take(MOST_PANELS).map(of_lines).collect()
}
