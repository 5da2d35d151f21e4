//! Expectations over time: as curves or, for a list of many sites, as a heat map.

use qfg::{Complex64, Observable};

use super::curves::Curves;
use crate::output::warn;
use crate::plot::{self, Curve, MOST_CURVES, Page, Panel};

/// An observable, the name of one of its parts, and that part.
type Line = (usize, String, fn(&Complex64) -> f64);

/// `texts` are the expressions as they were typed.
pub fn chart(curves: &Curves<'_>, texts: &[String]) -> Page {
    let times = curves.times();
    let (x_label, x) = match times.windows(2).all(|pair| pair[0] < pair[1]) {
        true => ("time", times.to_vec()),
        false => ("pass", curves.passes().map(|pass| pass as f64).collect()),
    };
    sites(curves, texts, (x_label, &x)).unwrap_or_else(|| plot::curves(&panels(curves, (x_label, &x))))
}

/// `None` unless all are real, and one list over more than a few evenly spaced sites.
fn sites(curves: &Curves<'_>, texts: &[String], (x_label, x): (&str, &[f64])) -> Option<Page> {
    const MOST_AS_CURVES: usize = 4;
    let site = |observable: &Observable| observable.site.filter(|_| observable.is_real).map(|site| site as f64);
    let sites: Vec<f64> = curves.observables().iter().map(site).collect::<Option<_>>()?;
    let is_even = sites.windows(2).all(|pair| pair[0] < pair[1] && pair[1] - pair[0] == sites[1] - sites[0]);
    let [text] = texts else { return None };
    (is_even && sites.len() > MOST_AS_CURVES && curves.records() == 1).then_some(())?;
    // Repeats may have passes of different lengths. Each column then shows the moment nearest to it.
    let (first, last) = (x[0], x[x.len() - 1]);
    let is_uniform = x.windows(2).all(|pair| ((pair[1] - pair[0]) / (x[1] - x[0]) - 1.0).abs() < 1e-6);
    let columns = if is_uniform { x.len() } else { x.len().max(256) };
    let across: Vec<f64> = (0..columns).map(|at| first + (last - first) * at as f64 / (columns - 1) as f64).collect();
    let edges: Vec<f64> = x.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    let nearest = |position: &f64| {
        &curves.of_record(0)[edges.partition_point(|edge| edge < position) * sites.len()..][..sites.len()]
    };
    let values: Vec<f64> = across.iter().flat_map(nearest).map(|value| value.re).collect();
    let (item, clause) = text.trim().trim_start_matches('[').rsplit_once(" for ").unwrap_or((text, "site"));
    let variable = clause.split_whitespace().next().unwrap_or("site");
    Some(plot::heat_map([(x_label, &across), (variable, &sites)], (&format!("⟨{}⟩", item.trim()), &values)))
}

/// As many curves in each as have colours of their own.
fn panels(curves: &Curves<'_>, (x_label, x): (&str, &[f64])) -> Vec<Panel> {
    const MOST_PANELS: usize = 6;
    let curve = |record: usize, observable: usize, label: String, part: fn(&Complex64) -> f64| Curve {
        label,
        values: curves.of_record(record)[observable..].iter().step_by(curves.labels.len()).map(part).collect(),
    };
    let mut lines: Vec<Line> = Vec::new();
    for (at, (label, observable)) in curves.labels.iter().zip(curves.observables()).enumerate() {
        if observable.is_real {
            lines.push((at, format!("⟨{label}⟩"), |value| value.re));
        } else {
            lines.push((at, format!("Re ⟨{label}⟩"), |value| value.re));
            lines.push((at, format!("Im ⟨{label}⟩"), |value| value.im));
        }
    }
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
        [(at, name, part)] => {
            let label = |record: usize| if records > 1 { format!("record {}", record + 1) } else { String::new() };
            panel(
                name.clone(),
                (0..records.min(MOST_CURVES)).map(|record| curve(record, *at, label(record), *part)).collect(),
            )
        }
        _ => panel(
            "expectation".into(),
            lines.iter().map(|(at, name, part)| curve(0, *at, name.clone(), *part)).collect(),
        ),
    };
    lines.chunks(per_panel).take(MOST_PANELS).map(of_lines).collect()
}
