//! Real shaders on a real adapter, against the reference.

mod draws;
mod failures;
mod limits;
mod lockstep;
mod products;
mod series;
mod shaders;
mod sweeps;

use std::sync::OnceLock;

use fastrand::Rng;

use self::lockstep::in_lockstep;
use super::tuning::Tuning;
use super::{Gpu, GpuKernels, discovery};
use crate::backend::Precision;
use crate::backend::agreement::{assert_close, contracted, random_tensor};
use crate::backend::kernels::Kernels;
use crate::backend::reference::Reference;
use crate::program::{Contraction, PairAxis};

const TUNINGS: [Tuning; 2] = [Tuning::SOFTWARE, Tuning::HARDWARE];

pub(in crate::backend) fn gpu() -> &'static Gpu {
    static GPU: OnceLock<Gpu> = OnceLock::new();
    GPU.get_or_init(|| open(|_| {}))
}

/// A device of its own. With no adapter, fails with advice on installing one.
fn open(adjust: impl FnOnce(&mut wgpu::DeviceDescriptor<'_>)) -> Gpu {
    let (device, queue) = discovery::open("0", adjust).unwrap_or_else(|error| panic!("{error}"));
    Gpu::from_device(device, queue)
}

/// The precisions that the adapter has, with their tolerances.
fn precisions(gpu: &Gpu) -> impl Iterator<Item = (Precision, f64)> {
    [(Precision::F32, 1e-4)].into_iter().chain(gpu.adapter().supports_f64.then_some((Precision::F64, 1e-12)))
}

fn in_each_precision(gpu: &Gpu, tuning: Tuning, check: impl Fn(&mut GpuKernels, f64)) {
    for (precision, tolerance) in precisions(gpu) {
        check(&mut gpu.tuned_kernels(precision, u64::MAX, tuning).unwrap(), tolerance);
    }
}

fn shape(kept: &[[usize; 3]], summed: &[[usize; 3]]) -> Contraction {
    let axes =
        |axes: &[[usize; 3]]| axes.iter().map(|&[length, left, right]| PairAxis { length, left, right }).collect();
    Contraction { kept: axes(kept), summed: axes(summed), hermitian: false }
}

fn matrix_product(rows: usize, columns: usize, terms: usize) -> Contraction {
    shape(&[[rows, terms, 0], [columns, 0, 1]], &[[terms, 1, columns]])
}

/// A gate on some of the qubits of a state, counted from the fastest.
fn gate(qubits: usize, targets: &[usize]) -> Contraction {
    let outputs = (0..targets.len()).map(|index| [2, 1 << (targets.len() + index), 0]);
    let others = (0..qubits).rev().filter(|qubit| !targets.contains(qubit)).map(|qubit| [2, 0, 1 << qubit]);
    let inputs: Vec<_> = targets.iter().enumerate().map(|(index, qubit)| [2, 1 << index, 1 << qubit]).collect();
    shape(&outputs.chain(others).collect::<Vec<_>>(), &inputs)
}

#[track_caller]
fn assert_agrees(kernels: &mut impl Kernels, shape: &Contraction, tolerance: f64) {
    let mut rng = Rng::with_seed(5);
    let mut operand = |stride: fn(&PairAxis) -> usize, conjugate| {
        let reach: usize = shape.kept.iter().chain(&shape.summed).map(|axis| (axis.length - 1) * stride(axis)).sum();
        (random_tensor(&mut rng, reach + 4), 3, conjugate)
    };
    let (left, right) = (operand(|axis| axis.left, true), operand(|axis| axis.right, false));
    let want = contracted(&mut Reference, shape, &left, &right);
    assert_close(&contracted(kernels, shape, &left, &right), &want, tolerance, shape);
}

#[test]
fn adapters_are_chosen_by_number_or_name() {
    let names = ["GeForce RTX 4090".to_owned(), "llvmpipe (LLVM 15)".to_owned()];
    let choose = |wanted| discovery::choose(&names, wanted).map_err(|error| error.to_string());
    assert_eq!([choose("1"), choose("4090"), choose("LLVMpipe")], [Ok(1), Ok(0), Ok(1)]);
    assert!(choose("4").unwrap_err().contains("1: llvmpipe"));
    assert!(discovery::choose(&[], "0").unwrap_err().to_string().contains("mesa-vulkan-drivers"));
}

#[test]
fn the_best_adapter_is_listed_first_and_has_memory() {
    assert_eq!(gpu().adapter(), &Gpu::adapters()[0]);
    assert!(gpu().memory_bytes() >= gpu().adapter().largest_binding.min(256 << 20));
    if gpu().adapter().api == "Vulkan" {
        assert!(super::memory::reported_bytes(&gpu().device.raw) >= Some(128 << 20));
    }
}

const _: fn() = || {
    fn crosses_threads<Shared: Send + Sync, Sent: Send>() {}
    crosses_threads::<(Gpu, super::context::GpuBuffer), GpuKernels>();
};
