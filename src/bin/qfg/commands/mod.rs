//! One file for each command.

mod bench;
mod channel;
mod check;
mod completions;
mod contract;
mod decode;
mod devices;
mod draw;
mod estimate;
mod expect;
mod fit;
mod likelihood;
mod marginals;
mod paths;
mod plan;
mod prob;
mod sample;
mod state;
mod wigner;

use clap::Subcommand;

use crate::failure::Outcome;

#[derive(Subcommand)]
pub enum Command {
    Prob(prob::Prob),
    Marginals(marginals::Marginals),
    Likelihood(likelihood::Likelihood),
    Sample(sample::Sample),
    State(state::State),
    Expect(expect::Expect),
    Fit(fit::Fit),
    Contract(contract::Contract),
    Channel(channel::Channel),
    Decode(decode::Decode),
    Wigner(wigner::Wigner),
    Estimate(estimate::Estimate),
    Paths(paths::Paths),
    Draw(draw::Draw),
    Plan(plan::Plan),
    Check(check::Check),
    Devices(devices::Devices),
    Bench(bench::Bench),
    Completions(completions::Completions),
}

impl Command {
    /// `program` describes the whole command line, for the commands that are about it.
    pub fn run(self, program: impl FnOnce() -> clap::Command) -> Outcome {
        match self {
            Self::Prob(command) => command.run(),
            Self::Marginals(command) => command.run(),
            Self::Likelihood(command) => command.run(),
            Self::Sample(command) => command.run(),
            Self::State(command) => command.run(),
            Self::Expect(command) => command.run(),
            Self::Fit(command) => command.run(),
            Self::Contract(command) => command.run(),
            Self::Channel(command) => command.run(),
            Self::Decode(command) => command.run(),
            Self::Wigner(command) => command.run(),
            Self::Estimate(command) => command.run(),
            Self::Paths(command) => command.run(),
            Self::Draw(command) => command.run(),
            Self::Plan(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Devices(command) => command.run(),
            Self::Bench(command) => command.run(),
            Self::Completions(command) => command.run(program()),
        }
    }
}
