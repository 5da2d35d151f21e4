//! A function on a grid, as colours.

use svg::node::element::Path;

use super::frame::{Page, Scale, rectangle, shortened};

/// Along each axis. A finer grid is drawn in blocks.
const MOST_CELLS: usize = 260;
const SHADES: i32 = 64;
const LEFT: f64 = 80.0;
const SIDE: f64 = 520.0;

/// Each axis has a label and at least one value, evenly spaced and rising. `values` has a row for each value of the
/// first axis, which runs across. Zero is white.
pub fn heat_map(axes: [(&str, &[f64]); 2], values: (&str, &[f64])) -> Page {
    let mut page = Page::new(0.0);
    add_heat_map(&mut page, SIDE, axes, &[], values);
    page
}

/// If the columns have `names`, they stand at 0, 1, 2, …
pub fn add_heat_map(
    page: &mut Page,
    height: f64,
    axes: [(&str, &[f64]); 2],
    names: &[String],
    (label, values): (&str, &[f64]),
) {
    let [(across_label, across), (up_label, up)] = axes;
    let top = page.extend(height + 76.0) + 20.0;
    let (x, y) = (scale(across, (LEFT, LEFT + SIDE)), scale(up, (top + height, top)));
    let limit = values.iter().map(|value| value.abs()).fold(1e-12, f64::max);
    let is_signed = values.iter().any(|&value| value < -0.5 * limit / f64::from(SHADES));
    cells(page, y.page, values, [across.len(), up.len()], limit, is_signed);
    outline(page, LEFT, SIDE, y.page);

    for (value, text) in if names.is_empty() { x.ticks(finest_tick(across)) } else { x.named_ticks(names) } {
        page.line((x.at(value), y.page.0), (x.at(value), y.page.0 + 5.0), "#444", 1.0);
        page.text((x.at(value), y.page.0 + 16.0), "middle", 0.0, &text);
    }
    for (value, text) in y.ticks(finest_tick(up)) {
        page.line((LEFT - 5.0, y.at(value)), (LEFT, y.at(value)), "#444", 1.0);
        page.text((LEFT - 9.0, y.at(value)), "end", 0.0, &text);
    }
    page.text((LEFT + SIDE / 2.0, y.page.0 + 40.0), "middle", 0.0, &shortened(across_label, 64));
    page.text(
        (24.0, top + height / 2.0),
        "middle",
        if up_label.len() > 1 { -90.0 } else { 0.0 },
        &shortened(up_label, 30),
    );
    legend(page, label, Scale { data: (if is_signed { -limit } else { 0.0 }, limit), page: y.page });
}

/// With half a cell beyond each end.
fn scale(axis: &[f64], page: (f64, f64)) -> Scale {
    let half = axis.get(1).map_or(1.0, |second| second - axis[0]) / 2.0;
    Scale { data: (axis[0] - half, axis[axis.len() - 1] + half), page }
}

/// An axis of whole numbers has no ticks between them.
fn finest_tick(axis: &[f64]) -> f64 {
    f64::from(axis.iter().all(|value| value.fract() == 0.0))
}

/// A block has the colour of its mean; or, where signs could cancel, of its value farthest from zero.
fn cells(
    page: &mut Page,
    heights: (f64, f64),
    values: &[f64],
    [columns, rows]: [usize; 2],
    limit: f64,
    is_signed: bool,
) {
    let x = Scale { data: (0.0, columns as f64), page: (LEFT, LEFT + SIDE) };
    let y = Scale { data: (0.0, rows as f64), page: heights };
    let [width, height] = [columns, rows].map(|count| count.div_ceil(MOST_CELLS));
    for (strip, values) in values.chunks(width * rows).enumerate() {
        let shade = |first: usize| {
            let block = values.chunks(rows).flat_map(|column| &column[first..rows.min(first + height)]);
            let shown = match is_signed {
                true => block.copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0),
                false => block.clone().sum::<f64>() / block.count() as f64,
            };
            (first, (shown / limit * f64::from(SHADES)).round() as i32)
        };
        let shades: Vec<(usize, i32)> = (0..rows).step_by(height).map(shade).collect();
        let across = [strip * width, columns.min((strip + 1) * width)].map(|edge| x.at(edge as f64));
        for run in shades.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 != 0) {
            let down = [rows.min(run[run.len() - 1].0 + height), run[0].0].map(|edge| y.at(edge as f64));
            patch(page, across, down, run[0].1);
        }
    }
}

fn legend(page: &mut Page, label: &str, y: Scale) {
    const WIDE: f64 = 18.0;
    let left = LEFT + SIDE + 24.0;
    let (lowest, limit) = y.data;
    for shade in if lowest < 0.0 { -SHADES } else { 0 }..=SHADES {
        let edge = |side: f64| y.at((limit * (f64::from(shade) + side) / f64::from(SHADES)).clamp(lowest, limit));
        patch(page, [left, left + WIDE], [edge(0.5), edge(-0.5)], shade);
    }
    outline(page, left, WIDE, y.page);
    for (value, text) in y.ticks(0.0) {
        page.line((left + WIDE, y.at(value)), (left + WIDE + 5.0, y.at(value)), "#444", 1.0);
        page.text((left + WIDE + 9.0, y.at(value)), "start", 0.0, &text);
    }
    page.text((left + WIDE + 84.0, y.page.0.midpoint(y.page.1)), "middle", -90.0, &shortened(label, 64));
}

fn outline(page: &mut Page, left: f64, width: f64, (bottom, top): (f64, f64)) {
    page.add(rectangle(left, top, width, bottom - top).set("fill", "none").set("stroke", "#444"));
}

/// Blue above zero and red below.
fn patch(page: &mut Page, across: [f64; 2], down: [f64; 2], shade: i32) {
    let full = if shade < 0 { [178, 24, 43] } else { [5, 80, 160] };
    let [red, green, blue] = full.map(|part| 255 + (part - 255) * shade.abs() / SHADES);
    // Corners and not sizes, so that neighbours meet exactly after rounding.
    let [left, right] = across;
    let [top, bottom] = down;
    let patch = Path::new().set("d", format!("M{left:.2} {top:.2}H{right:.2}V{bottom:.2}H{left:.2}z"));
    page.add(patch.set("fill", format!("#{red:02x}{green:02x}{blue:02x}")).set("shape-rendering", "crispEdges"));
}
