//! Values over time, in panels one above the other.

use svg::node::element::{Circle, Polyline};

use super::frame::{CHARACTER_WIDTH, COLOURS, Page, Scale, WIDTH, rounded, shortened};

pub const MOST_CURVES: usize = COLOURS.len();
const PANEL_HEIGHT: f64 = 300.0;
/// Longer curves are thinned to their extremes in this many stretches, which looks the same.
const MOST_STRETCHES: usize = 1320;
const MOST_MARKERS: usize = 60;
const LONGEST_NAME: usize = 8;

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
    let mut page = Page::new(PANEL_HEIGHT * panels.len() as f64);
    panels.iter().enumerate().for_each(|(row, panel)| draw(&mut page, panel, PANEL_HEIGHT * row as f64));
    page
}

fn draw(page: &mut Page, panel: &Panel, top: f64) {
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
    let widest = panel.x_names.iter().map(|name| name.chars().count().min(LONGEST_NAME)).max();
    let ticks = widest.map_or_else(
        || x.ticks(f64::from(is_counted)),
        |widest| {
            let every = (CHARACTER_WIDTH * (widest + 1) as f64 / (x.at(1.0) - x.at(0.0))).ceil() as usize;
            panel
                .x_names
                .iter()
                .enumerate()
                .step_by(every)
                .map(|(at, name)| (first + at as f64, shortened(name, LONGEST_NAME)))
                .collect()
        },
    );
    for (value, text) in ticks {
        page.line((x.at(value), y.page.0), (x.at(value), y.page.0 + 4.0), "#444", 1.0);
        page.text((x.at(value), y.page.0 + 15.0), "middle", 0.0, &text);
    }
    page.text((f64::midpoint(x.page.0, x.page.1), y.page.0 + 36.0), "middle", 0.0, &shortened(&panel.x_label, 80));

    let mut legend = x.page.0;
    let longest_label = ((x.page.1 - x.page.0) / panel.curves.len() as f64 - 28.0) / CHARACTER_WIDTH;
    for (curve, colour) in panel.curves.iter().zip(COLOURS) {
        let points: Vec<(f64, f64)> =
            thinned(&curve.values).map(|at| (x.at(panel.x[at]), y.at(curve.values[at]))).collect();
        let path: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        if panel.x_names.is_empty() {
            let line = Polyline::new().set("points", path.join(" ")).set("fill", "none").set("stroke", colour);
            page.add(line.set("stroke-width", 1.5).set("stroke-linejoin", "round"));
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

/// The positions of the lowest and highest value of each stretch, in order.
fn thinned(values: &[f64]) -> impl Iterator<Item = usize> {
    let length = values.len().div_ceil(MOST_STRETCHES).max(1);
    (0..values.len()).step_by(length).flat_map(move |start| {
        let (stretch, by_value) =
            (start..values.len().min(start + length), |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]));
        let extremes: std::collections::BTreeSet<usize> =
            stretch.clone().min_by(by_value).into_iter().chain(stretch.max_by(by_value)).collect();
        extremes
    })
}
