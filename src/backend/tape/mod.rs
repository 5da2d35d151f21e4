//! Runs a [`Tape`].
//!
//! A [`mover`] applies the moves of a stage to states, or their transposes to effects. The records of a batch are carried
//! either as such [`states`], or as real vectors that [`matrices`] multiply. The [`runner`] takes either [`carrier`] there
//! and back within the memory budget, and [`sampling`] draws on the way. On the CPU, the parts of a batch go [`side_by_side`].

mod branches;
mod carrier;
mod evolving;
mod letters;
mod matrices;
mod mover;
mod runner;
mod sampling;
mod script;
mod side_by_side;
mod source;
mod states;
mod words;

use std::sync::Arc;

pub(crate) use self::carrier::Found;
use self::matrices::ByMatrices;
use self::mover::Mover;
use self::runner::Runner;
pub(crate) use self::runner::{TapeSession, Wanted};
pub(crate) use self::sampling::{Draws, Shots};
use self::side_by_side::SideBySide;
use self::states::ByStates;
use super::cpu::Cpu;
use super::kernels::Kernels;
use super::machine::Controls;
use super::reference::Reference;
use super::{Device, Precision};
use crate::error::Result;
use crate::program::tape::Tape;

impl Device {
    /// Matrices are made on the host, in f64.
    pub fn load_tape(&self, tape: Arc<Tape>, budget: u64, controls: Controls) -> Result<Box<dyn TapeSession>> {
        let room = budget as f64 / self.entry_bytes() as f64;
        Ok(match *self {
            Self::Gpu(ref gpu, precision) => {
                session(gpu.kernels(precision, budget)?, Cpu::<f64>::new(budget), tape, room, controls)
            }
            Self::Reference => session(Reference, Reference, tape, room, controls),
            Self::Cpu(precision) => {
                let shared = Arc::clone(&tape);
                let open = move |number: usize, count: usize| {
                    let (tape, budget, room) = (Arc::clone(&shared), budget / count as u64, room / count as f64);
                    let controls =
                        Controls { progress: controls.progress.clone().filter(|_| number == 0), ..controls.clone() };
                    match precision {
                        Precision::F64 => {
                            session(Cpu::<f64>::new(budget), Cpu::<f64>::new(budget), tape, room, controls)
                        }
                        Precision::F32 => {
                            session(Cpu::<f32>::new(budget), Cpu::<f64>::new(budget), tape, room, controls)
                        }
                    }
                };
                Box::new(SideBySide::new(tape, room, Box::new(open)))
            }
        })
    }
}

fn session<K, H>(kernels: K, host: H, tape: Arc<Tape>, room: f64, controls: Controls) -> Box<dyn TapeSession>
where
    K: Kernels<Buffer: Send> + Send + 'static,
    H: Kernels<Buffer: Send> + Send + 'static,
{
    let cancel = controls.cancel.clone();
    match tape.matrix_width {
        Some(width) => Box::new(Runner::new(
            ByMatrices::new(kernels, Mover::new(host, Arc::clone(&tape), cancel), width),
            tape,
            room,
            controls,
        )),
        None => {
            Box::new(Runner::new(ByStates::new(Mover::new(kernels, Arc::clone(&tape), cancel)), tape, room, controls))
        }
    }
}
