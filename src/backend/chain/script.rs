//! Writes the draws of a stretch as a script, which a GPU follows without waiting for the host.

use std::collections::BTreeMap;

use super::carrier::{Carrier, Stretch};
use super::dictionary::{Dictionary, Direction};
use crate::backend::inputs::{DrawKey, Inputs};
use crate::backend::outputs::{PerWrite, Report};
use crate::backend::sweep::{Action, Chance, DigitInRow, Effects, Instruction, Shots, States};
use crate::error::Result;
use crate::graph::Register;
use crate::program::{Coordinates, Digit, Role};

/// `known` has the symbols of the evidence, by link and pass. Returns `false` if the backend leaves the draws to the host.
pub(super) fn draw_by_script(
    carrier: &mut Carrier<'_>,
    stretch: &Stretch,
    known: &[Vec<u32>],
    shots: &mut States,
    mut effects: Option<&mut States>,
) -> Result<bool> {
    /// A script needs every letter. The plan has room for those that its shots can meet, and for a few more.
    const FEW_LETTERS: usize = 64;
    let dictionary = &mut carrier.dictionaries[stretch.segment];
    let most_letters = FEW_LETTERS.max(dictionary.segment.count.saturating_mul(shots.len() * known.len()));
    if !carrier.host.portions().is_remote() || dictionary.letter_count() > most_letters {
        return Ok(false);
    }
    let mut script = Script { shots: shots.len(), ..Script::default() };
    script.write(dictionary, stretch, known, carrier.inputs, carrier.host.outputs().report(0));
    let letters = dictionary.all_letters();
    let step_codes = script.instructions.iter().filter(|instruction| matches!(instruction.action, Action::Step));
    let symbols: Vec<u32> = step_codes.map(|instruction| letters[instruction.code as usize]).collect();
    let (steps, symbols) = (symbols.len(), symbols.repeat(effects.as_ref().map_or(0, |effects| effects.len())));
    effects.iter_mut().for_each(|effects| effects.set_width(shots.width));
    let [matrices, transposes] = match effects {
        Some(_) => dictionary.both_directions(),
        None => [dictionary.matrices(Direction::Forward), &[]],
    };
    let mut chances = Vec::new();
    let was_drawn = carrier.host.draw_shots(&mut Shots {
        matrices,
        letters: &letters,
        script: &script.instructions,
        states: shots,
        effects: effects.map(|last| Effects { transposes, symbols: &symbols, steps, last }),
        values: &mut script.values,
        chances: &mut chances,
    })?;
    if was_drawn {
        let report = carrier.host.outputs().report(0);
        script.add_values_to(report);
        divide_by_chances(shots, &chances, carrier.coordinates, report);
    }
    Ok(was_drawn)
}

#[derive(Default)]
struct Script {
    shots: usize,
    instructions: Vec<Instruction>,
    /// For each variable that is recalled or probed, by register and pass: its row, and a digit of it.
    rows: BTreeMap<(Register, usize), (usize, Digit)>,
    /// `[rows, shots]`.
    values: Vec<u32>,
}

impl Script {
    fn write(
        &mut self,
        dictionary: &Dictionary,
        stretch: &Stretch,
        known: &[Vec<u32>],
        inputs: &Inputs,
        report: &Report,
    ) {
        for (done, pass) in stretch.passes.clone().enumerate() {
            for (index, link) in dictionary.segment.links.iter().enumerate() {
                let symbol = known[index][done];
                let code = dictionary.code_of(index, symbol);
                let with_role = |role| link.places().filter(move |(digit, _)| digit.role == role);
                for (digit, place) in with_role(Role::Drawn).chain(with_role(Role::Probed)) {
                    let row = self.row_of(digit, pass, report);
                    let in_row = DigitInRow { row, divisor: digit.divisor, size: digit.size, place };
                    let action = match (digit.role, digit.value_in(symbol, place)) {
                        (Role::Drawn, Some(_)) => continue,
                        (Role::Drawn, None) => Action::Recall(in_row),
                        (_, None) => Action::Draw(in_row, DrawKey::new(inputs, digit.variable(pass), digit.divisor)),
                        (_, Some(value)) => {
                            let values = &mut self.values[row * self.shots..][..self.shots];
                            values.iter_mut().for_each(|so_far| *so_far += (value * digit.divisor) as u32);
                            continue;
                        }
                    };
                    self.instructions.push(Instruction { code, action });
                }
                self.instructions.push(Instruction { code, action: Action::Step });
            }
        }
    }

    /// A new row starts as what the report has so far.
    fn row_of(&mut self, digit: &Digit, pass: usize, report: &Report) -> usize {
        let (pass, next) = (if digit.stride == 0 { 0 } else { pass }, self.rows.len());
        let (row, _) = *self.rows.entry((digit.register, pass)).or_insert((next, *digit));
        if row == next {
            let so_far = report.draws.get(&digit.register).and_then(|list| list.values.chunks(self.shots).nth(pass));
            self.values.extend(so_far.into_iter().flatten());
            self.values.resize((row + 1) * self.shots, 0);
        }
        row
    }

    fn add_values_to(&self, report: &mut Report) {
        for (&(register, pass), (row, digit)) in &self.rows {
            let list =
                report.draws.entry(register).or_insert_with(|| PerWrite::new(digit.first, digit.stride, self.shots));
            list.of_pass(pass).copy_from_slice(&self.values[row * self.shots..][..self.shots]);
        }
    }
}

/// Afterwards all shots have the evidence's weight again.
fn divide_by_chances(shots: &mut States, chances: &[Chance], coordinates: Coordinates, report: &mut Report) {
    for (shot, Chance { probability, irregularity }) in chances.iter().enumerate() {
        let log10 = probability.mantissa.log10() + probability.exponent as f64 * std::f64::consts::LOG10_2;
        report.add_draws(shot, log10, *irregularity);
        let (factor, exponent) = match coordinates {
            Coordinates::Real => (probability.mantissa, probability.exponent),
            Coordinates::Amplitudes => {
                let half = probability.exponent / 2;
                (probability.in_units_of(2 * half).sqrt(), half)
            }
        };
        shots.scale(shot, factor.recip());
        shots.exponents[shot] = shots.exponents[shot].saturating_sub(exponent);
    }
}
