//! This process's place in an MPI job, if a launcher started it.

use qfg::Engine;

/// What the common launchers tell a process about the size of its job.
const SIZE_VARIABLES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];

#[cfg(feature = "mpi")]
pub use with_mpi::{Job, attach, rank, rank_on_this_machine};
#[cfg(not(feature = "mpi"))]
pub use without_mpi::{Job, attach, rank, rank_on_this_machine};

#[cfg(feature = "mpi")]
mod with_mpi {
    use std::io;
    use std::sync::OnceLock;

    use mpi::datatype::PartitionMut;
    use mpi::topology::SimpleCommunicator;
    use mpi::traits::{Communicator, CommunicatorCollectives};

    use super::{Engine, SIZE_VARIABLES};

    #[derive(Clone, Copy)]
    struct World {
        rank: usize,
        count: usize,
        local_rank: usize,
        local_count: usize,
    }

    static WORLD: OnceLock<World> = OnceLock::new();

    /// Leaves the job when dropped.
    pub struct Job(Option<mpi::environment::Universe>);

    impl Job {
        pub fn join() -> Self {
            // Starting MPI takes a while, which a plain run should not pay.
            let launched = SIZE_VARIABLES.iter().chain(&["PMIX_RANK"]).any(|name| std::env::var_os(name).is_some());
            let universe = launched
                .then(|| mpi::initialize_with_threading(mpi::Threading::Funneled))
                .flatten()
                .map(|started| started.0);
            if let Some(all) = universe.as_ref().map(mpi::environment::Universe::world) {
                let local = all.split_shared(all.rank());
                let [rank, count, local_rank, local_count] =
                    [all.rank(), all.size(), local.rank(), local.size()].map(|number| number as usize);
                WORLD.get_or_init(|| World { rank, count, local_rank, local_count });
            }
            Self(universe)
        }

        /// Ends every rank, since the others may be waiting for this one.
        pub fn abort(self, status: u8) {
            if let Some(universe) = &self.0 {
                universe.world().abort(status.into());
            }
        }
    }

    pub fn rank() -> Option<usize> {
        WORLD.get().filter(|world| world.count > 1).map(|world| world.rank)
    }

    pub fn rank_on_this_machine() -> Option<usize> {
        WORLD.get().filter(|world| world.local_count > 1).map(|world| world.local_rank)
    }

    pub fn attach(engine: Engine) -> Engine {
        match WORLD.get() {
            Some(&world) => engine.ranks(world),
            None => engine,
        }
    }

    impl qfg::Ranks for World {
        fn rank(&self) -> usize {
            self.rank
        }

        fn count(&self) -> usize {
            self.count
        }

        fn on_this_machine(&self) -> usize {
            self.local_count
        }

        fn exchange(&self, message: Vec<u8>) -> io::Result<Vec<Vec<u8>>> {
            let (all, mut lengths) = (SimpleCommunicator::world(), vec![0u64; self.count]);
            all.all_gather_into(&(message.len() as u64), &mut lengths[..]);
            // MPI counts in 32 bits, so long messages go in rounds.
            let round = (1 << 30) / self.count as u64;
            let mut messages = vec![Vec::new(); self.count];
            for start in (0..lengths.iter().copied().max().unwrap_or(0)).step_by(round as usize) {
                let counts: Vec<i32> =
                    lengths.iter().map(|length| length.saturating_sub(start).min(round) as i32).collect();
                let offsets: Vec<i32> =
                    counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
                let mut received = vec![0u8; counts.iter().sum::<i32>() as usize];
                let own = &message[message.len().min(start as usize)..][..counts[self.rank] as usize];
                all.all_gather_varcount_into(own, &mut PartitionMut::new(&mut received[..], &counts[..], &offsets[..]));
                for ((message, &offset), &count) in messages.iter_mut().zip(&offsets).zip(&counts) {
                    message.extend(&received[offset as usize..][..count as usize]);
                }
            }
            Ok(messages)
        }
    }
}

#[cfg(not(feature = "mpi"))]
mod without_mpi {
    use super::{Engine, SIZE_VARIABLES};

    pub struct Job;

    impl Job {
        pub fn join() -> Self {
            use std::io::Write;
            if SIZE_VARIABLES.iter().any(|name| std::env::var(name).is_ok_and(|size| size != "1")) {
                let _ = writeln!(
                    std::io::stderr(),
                    "note: this qfg was built without `--features mpi`, so each rank does the whole job"
                );
            }
            Self
        }

        pub fn abort(self, _status: u8) {}
    }

    pub fn rank() -> Option<usize> {
        None
    }

    pub fn rank_on_this_machine() -> Option<usize> {
        None
    }

    pub fn attach(engine: Engine) -> Engine {
        engine
    }
}
