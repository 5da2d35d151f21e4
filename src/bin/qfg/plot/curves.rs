//! Values over time, in panels one above the other.

use svg::node::element::{Circle, Polygon, Polyline};

use super::frame::{CHARACTER_WIDTH, COLOURS, Page, Scale, WIDTH, rounded, shortened};

pub const MOST_CURVES: usize = COLOURS.len();
const PANEL_HEIGHT: f64 = 300.0;
/// A longer curve has more values than the page has room for. It is cut into [`STRETCHES`].
const MOST_POINTS: usize = 2000;
const STRETCHES: usize = 640;
const MOST_MARKERS: usize = 60;

pub struct Panel {
    pub x_label: String,
    pub y_label: String,
    /// The position of each curve's values, in rising order.
    pub x: Vec<f64>,
    /// If the positions are separate things rather than moments, their names. No line then joins the values.
    pub x_names: Vec<String>,
    /// By default, that of the values.
    pub y_range: Option<(f64, f64)>,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    /// Empty for no legend.
    pub label: String,
    pub values: Vec<f64>,
}

pub fn curves(panels: &[Panel]) -> Page {
    let mut page = Page::new(0.0);
    panels.iter().for_each(|panel| add_curves(&mut page, panel));
    page
}

pub fn add_curves(page: &mut Page, panel: &Panel) {
    let top = page.extend(PANEL_HEIGHT);
    let values = panel.curves.iter().flat_map(|curve| curve.values.iter().copied());
    let (low, high) = panel
        .y_range
        .unwrap_or_else(|| values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value))));
    let size = low.abs().max(high.abs());
    // A curve that is flat but for rounding must look flat.
    let margin = if high - low > 1e-6 * size {
        0.04 * (high - low)
    } else if size > 0.0 {
        0.1 * size
    } else {
        1.0
    };
    let (first, last) = (panel.x[0], panel.x[panel.x.len() - 1]);
    // Things that are counted have whole ticks, and room beside them.
    let is_counted = panel.x.windows(2).all(|pair| pair[1] - pair[0] == 1.0);
    let room = if is_counted { 0.5 } else { 0.0 };
    let x = Scale { data: (first - room, last + room), page: (90.0, WIDTH - 30.0) };
    let y = Scale { data: (low - margin, high + margin), page: (top + PANEL_HEIGHT - 52.0, top + 32.0) };
    page.grid(x, y, &panel.y_label);
    let ticks = if panel.x_names.is_empty() { x.ticks(f64::from(is_counted)) } else { x.named_ticks(&panel.x_names) };
    for (value, text) in ticks {
        page.line((x.at(value), y.page.0), (x.at(value), y.page.0 + 4.0), "#444", 1.0);
        page.text((x.at(value), y.page.0 + 15.0), "middle", 0.0, &text);
    }
    let stretch = if panel.x.len() > MOST_POINTS { panel.x.len().div_ceil(STRETCHES) } else { 1 };
    let thinning =
        if stretch > 1 { format!(" (the mean and the range of each {stretch} values)") } else { String::new() };
    page.text(
        (f64::midpoint(x.page.0, x.page.1), y.page.0 + 36.0),
        "middle",
        0.0,
        &(shortened(&panel.x_label, 40) + &thinning),
    );
    let across: Vec<f64> = panel.x.chunks(stretch).map(|positions| x.at(mean(positions))).collect();
    let points = |curve: &Curve, summary: fn(&[f64]) -> f64| -> Vec<(f64, f64)> {
        across.iter().copied().zip(curve.values.chunks(stretch).map(|values| y.at(summary(values)))).collect()
    };
    // No range may hide another curve's mean.
    for (curve, colour) in panel.curves.iter().zip(COLOURS).filter(|_| stretch > 1) {
        let lowest = points(curve, |values| values.iter().copied().fold(f64::MAX, f64::min));
        let highest = points(curve, |values| values.iter().copied().fold(f64::MIN, f64::max));
        let outline: Vec<(f64, f64)> = lowest.into_iter().chain(highest.into_iter().rev()).collect();
        page.add(Polygon::new().set("points", listed(&outline)).set("fill", colour).set("fill-opacity", 0.18));
    }

    let mut legend = x.page.0;
    let longest_label = ((x.page.1 - x.page.0) / panel.curves.len() as f64 - 28.0) / CHARACTER_WIDTH;
    for (curve, colour) in panel.curves.iter().zip(COLOURS) {
        let points = points(curve, mean);
        if panel.x_names.is_empty() {
            let line = Polyline::new().set("points", listed(&points)).set("fill", "none").set("stroke", colour);
            let width = if points.len() > STRETCHES / 2 { 1.0 } else { 1.5 };
            page.add(line.set("stroke-width", width).set("stroke-linejoin", "round"));
        }
        for (x, y) in points.iter().filter(|_| points.len() <= MOST_MARKERS || !panel.x_names.is_empty()) {
            page.add(Circle::new().set("cx", rounded(*x)).set("cy", rounded(*y)).set("r", 3).set("fill", colour));
        }
        if !curve.label.is_empty() {
            let label = shortened(&curve.label, longest_label as usize);
            page.line((legend, top + 16.0), (legend + 14.0, top + 16.0), colour, 3.0);
            page.text((legend + 18.0, top + 16.0), "start", 0.0, &label);
            legend += 28.0 + CHARACTER_WIDTH * label.chars().count() as f64;
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn listed(points: &[(f64, f64)]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}
