//! Carries an effect back through a [`Piece`], and adds up the slopes of its product with the state.
//!
//! A piece is a list of linear updates. Its transpose is the same list read backward, and the slope by a parameter is the
//! sum, over all applications of the generator, of effect · slope of the generator · state. So the gradient is that of the
//! very numbers that were computed, and all parameters share one way back.

use super::drive::weight_at;
use super::pieces::Piece;
use super::tableau::{NODES, STAGES, WEIGHTS, WEIGHTS_OF_STAGES};
use crate::backend::clenshaw::Pass;
use crate::backend::kernels::Kernels;
use crate::backend::workspace::{Backward, EFFECT, START, Update, Vector, Work, Workspace};
use crate::error::Result;
use crate::operator::{Envelope, Generator};
use crate::program::SlopedFlow;
use crate::tensor::C64;

/// Holds a slope's image of a vector.
const IMAGE: Vector = 2;
const RESULT: Vector = 3;

/// Makes the next vector from earlier ones, of which 0 is the state.
#[derive(Default)]
struct Line {
    terms: Vec<(C64, usize)>,
    generated: Option<Generated>,
}

/// `factor · G(source)`, with G at this share of the piece. No vector is the source of two.
#[derive(Clone, Copy)]
struct Generated {
    factor: C64,
    share: f64,
    source: usize,
}

/// With the power of two that multiplies the last.
fn lines_of<B>(piece: &Piece<B>) -> (Vec<Line>, i64) {
    let length = piece.span[1] - piece.span[0];
    let Some(polynomial) = &piece.polynomial else {
        // Stage s has its argument in vector 2s, and its slope in vector 2s + 1.
        let sum = |weights: &[f64]| {
            let slopes = (1..).step_by(2).zip(weights).map(|(slope, &weight)| (weight.into(), slope));
            Line { terms: [(C64::ONE, 0)].into_iter().chain(slopes).collect(), generated: None }
        };
        let stage = |stage: usize| {
            let generated = Some(Generated { factor: length.into(), share: NODES[stage], source: 2 * stage });
            [Line { generated, ..Line::default() }, sum(WEIGHTS_OF_STAGES.get(stage + 1).copied().unwrap_or(&WEIGHTS))]
        };
        return ((0..STAGES).flat_map(stage).collect(), 0);
    };
    let (passes, exponent) = Pass::all(polynomial);
    let line = |(newer, pass): (usize, Pass)| Line {
        terms: vec![(pass.newer, newer), (pass.older.into(), newer.saturating_sub(1)), (pass.start, 0)],
        generated: Some(Generated { factor: pass.generated * length / polynomial.radius, share: 0.5, source: newer }),
    };
    (passes.into_iter().enumerate().map(line).collect(), exponent)
}

/// Returns the effect before the piece. Without a gradient, the state is not needed.
pub(in crate::backend) fn carry_back<K: Kernels>(
    kernels: &mut K,
    flow: &SlopedFlow,
    piece: &Piece<K::Buffer>,
    effect: &K::Buffer,
    gradient: Option<&mut [f64]>,
) -> Result<K::Buffer> {
    let (mut lines, exponent) = lines_of(piece);
    lines.iter_mut().for_each(|line| line.terms.retain(|term| term.0 != C64::ZERO));
    let slopes = if gradient.is_some() { &flow.for_the_way_back[1..] } else { &[] };
    let envelopes = split(&piece.weights, [&flow.generator].into_iter().chain(slopes));
    let weights = |generator: usize, Generated { factor, share, .. }| -> Vec<C64> {
        envelopes[generator].iter().map(|weight| factor * weight_at(weight, share, piece.span)).collect()
    };
    // Going forward, each vector has a place of its own. Going back, its effect takes that place.
    let place = |vector: usize| if vector == 0 { START } else { RESULT + vector };
    let of_effect = |vector: usize| if vector == lines.len() { EFFECT } else { RESULT + vector };
    let (mut met, mut sums) = (Vec::new(), Vec::new());
    let run = &mut |workspace: &mut dyn Workspace| {
        let forward = (1..lines.len()).zip(&lines).filter(|_| !slopes.is_empty()).map(|(out, line)| Update {
            out: place(out),
            own: 0.0,
            terms: line.terms.iter().map(|&(weight, vector)| (weight, place(vector))).collect(),
            generated: line.generated.map(|generated| (weights(0, generated), place(generated.source))),
        });
        workspace.update(&forward.collect::<Vec<_>>())?;
        for vector in (0..lines.len()).rev() {
            let mut update = Update { out: of_effect(vector), own: 0.0, terms: Vec::new(), generated: None };
            for (user, line) in (1..).zip(&lines).skip(vector) {
                update
                    .terms
                    .extend(line.terms.iter().filter(|term| term.1 == vector).map(|term| (term.0, of_effect(user))));
                let Some(generated) = line.generated.filter(|generated| generated.source == vector) else { continue };
                update.generated = Some((weights(0, generated), of_effect(user)));
                for slope in 0..slopes.len() {
                    workspace.switch_to(2 + slope);
                    workspace.update(&[image(weights(1 + slope, generated), place(vector))])?;
                    workspace.meet(of_effect(user), IMAGE)?;
                    met.push((slope, generated.share));
                }
            }
            workspace.switch_to(1);
            workspace.update(&[update])?;
        }
        if !met.is_empty() {
            sums = workspace.meetings()?;
        }
        Ok(RESULT)
    };
    let work = Work { generator: &flow.generator, vectors: RESULT + lines.len(), smallest_factor: 1.0, exponent, run };
    let backward = Backward { effect, generators: &flow.for_the_way_back[..1 + slopes.len()] };
    let before = kernels.work_with(work, &piece.start, Some(backward))?;
    let [start, end] = piece.span;
    if let Some(gradient) = gradient {
        for ((slope, share), sum) in met.into_iter().zip(sums) {
            let times = [start + share * (end - start), start.midpoint(end)];
            flow.directions[slope].add_to(gradient, times, libm::scalbn(sum.re, exponent as i32));
        }
    }
    Ok(before)
}

fn image(weights: Vec<C64>, source: Vector) -> Update {
    Update { out: IMAGE, own: 0.0, terms: Vec::new(), generated: Some((weights, source)) }
}

/// The weights of each generator's products, from all of them in a row.
fn split<'a>(mut all: &'a [Envelope], generators: impl Iterator<Item = &'a Generator>) -> Vec<&'a [Envelope]> {
    generators.map(|generator| all.split_off(..generator.products.len()).expect("each product has a weight")).collect()
}

/// Re effect · G · state, for each of some generators with its weights: 0 is the flow's own, and its slopes count from 1.
pub(in crate::backend) fn generator_between<K: Kernels>(
    kernels: &mut K,
    flow: &SlopedFlow,
    [effect, state]: [&K::Buffer; 2],
    generators: &[(usize, Vec<C64>)],
) -> Result<Vec<f64>> {
    // A workspace keeps the state's scale, which the rates may be far from.
    let scales: Vec<f64> = generators
        .iter()
        .map(|(generator, weights)| {
            let own = if *generator == 0 { &flow.generator } else { &flow.for_the_way_back[*generator] };
            own.products
                .iter()
                .zip(weights)
                .map(|(product, weight)| product.norm_bound() * weight.norm())
                .sum::<f64>()
                .max(1e-300)
        })
        .collect();
    let mut sums = Vec::new();
    let run = &mut |workspace: &mut dyn Workspace| {
        for ((generator, weights), scale) in generators.iter().zip(&scales) {
            workspace.switch_to(if *generator == 0 { 0 } else { 1 + generator });
            workspace.update(&[image(weights.iter().map(|weight| weight / scale).collect(), START)])?;
            workspace.meet(EFFECT, IMAGE)?;
        }
        sums = workspace.meetings()?;
        Ok(IMAGE)
    };
    let work = Work { generator: &flow.generator, vectors: IMAGE, smallest_factor: 1.0, exponent: 0, run };
    kernels.work_with(work, state, Some(Backward { effect, generators: &flow.for_the_way_back }))?;
    Ok(sums.iter().zip(scales).map(|(sum, scale)| sum.re * scale).collect())
}
