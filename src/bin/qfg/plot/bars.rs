//! A distribution as bars.

use super::frame::{CHARACTER_WIDTH, COLOURS, Page, Scale, WIDTH, rectangle, shortened};

const MOST_BARS: usize = 660;
const LONGEST_LABEL: usize = 24;

/// With more outcomes than there is room for, each bar shows the highest of its neighbours.
pub fn bars(title: &str, heights: &[f64], label: impl Fn(usize) -> String) -> Page {
    let highest = heights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let x = Scale { data: (0.0, heights.len().max(1) as f64), page: (80.0, WIDTH - 20.0) };
    let y = Scale { data: (0.0, 1.05 * highest), page: (320.0, 20.0) };
    let mut page = Page::new(0.0);
    page.grid(x, y, "probability");

    let group = heights.len().div_ceil(MOST_BARS).max(1);
    let gap = if x.at(1.0) - x.at(0.0) > 4.0 { 0.12 } else { 0.0 };
    for (bar, heights) in heights.chunks(group).enumerate() {
        let (left, right) = (x.at((bar * group) as f64 + gap), x.at((bar * group + heights.len()) as f64 - gap));
        let top = y.at(heights.iter().copied().fold(0.0, f64::max));
        let bar = rectangle(left, top, right - left, y.page.0 - top);
        page.add(bar.set("fill", COLOURS[0]).set("shape-rendering", "crispEdges"));
    }

    let every = if heights.len() <= 32 { 1 } else { heights.len().div_ceil(16).next_power_of_two() };
    let labels: Vec<(usize, String)> =
        (0..heights.len()).step_by(every).map(|at| (at, shortened(&label(at), LONGEST_LABEL))).collect();
    let widest = CHARACTER_WIDTH * labels.iter().map(|label| label.1.chars().count()).max().unwrap_or(0) as f64;
    let upright = widest + 4.0 <= x.at(every as f64) - x.at(0.0);
    for (at, text) in &labels {
        let (below, anchor, degrees) = if upright { (14.0, "middle", 0.0) } else { (8.0, "end", -90.0) };
        page.text((x.at(*at as f64 + 0.5), y.page.0 + below), anchor, degrees, text);
    }
    page.height = y.page.0 + 44.0 + if upright { 12.0 } else { widest };
    page.text((f64::midpoint(x.page.0, x.page.1), page.height - 18.0), "middle", 0.0, &shortened(title, 80));
    page
}
