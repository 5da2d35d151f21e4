//! A device that fails gives errors, and leaves a host's callbacks alone.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::backend::gpu::device::Submission;
use crate::backend::gpu::stream::Stream;
use crate::backend::kernels::View;
use crate::error::ErrorKind;
use crate::tensor::Tensor;

#[test]
fn a_destroyed_device_is_an_error() {
    let (device, queue) = discovery::open("0", |_| {}).unwrap();
    let losses = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&losses);
    device.set_device_lost_callback(move |_, _| {
        counted.fetch_add(1, Ordering::Relaxed);
    });
    let gpu = Gpu::from_device(device.clone(), queue);
    let mut kernels = gpu.kernels(Precision::F32, u64::MAX).unwrap();
    let number = Tensor::real([1], [2.0]).unwrap();
    let buffer = kernels.upload(&number).unwrap();
    let view = View { buffer: &buffer, offset: 0, conjugate: false };
    let queued = kernels.contract(&Contraction::default(), view, view).unwrap();

    device.destroy();
    let errors = [
        kernels.download(&[queued]).err(),
        kernels.contract(&Contraction::default(), view, view).err(),
        kernels.upload(&number).err(),
        kernels.finish().err(),
        gpu.kernels(Precision::F32, u64::MAX).err(),
    ];
    assert_eq!(errors.map(|error| error.map(|error| error.kind())), [Some(ErrorKind::Device); 5]);
    let _ = gpu.device.wait_for(Submission::ALL);
    assert_eq!(losses.load(Ordering::Relaxed), 1);
}

#[test]
fn a_failed_allocation_is_an_error_and_work_goes_on() {
    let mut kernels = gpu().kernels(Precision::F32, u64::MAX).unwrap();
    let buffer = kernels.upload(&Tensor::real([1], [2.0]).unwrap()).unwrap();
    let view = View { buffer: &buffer, offset: 0, conjugate: false };
    let error = kernels.contract(&shape(&[[1 << 25, 0, 0], [1 << 25, 0, 0]], &[]), view, view).err().unwrap();
    assert!(error.to_string().contains("out of memory"), "{error}");
    // This one is refused by wgpu itself, which would panic outside an error scope.
    assert_eq!(gpu().device.storage(1 << 60).unwrap_err().kind(), ErrorKind::Device);
    assert_agrees(&mut kernels, &matrix_product(3, 4, 5), 1e-5);
}

#[test]
fn a_device_without_f64_says_so() {
    let gpu = open(|request| *request = Default::default());
    assert!(gpu.kernels(Precision::F64, u64::MAX).err().unwrap().to_string().contains("cannot compute in f64"));
}

#[test]
fn a_budget_overrides_what_the_device_is_thought_to_have() {
    let beyond = 4 * gpu().memory_bytes();
    let has_room = |budget| Stream::new(Arc::clone(&gpu().device), budget, 1).unwrap().ensure_room(beyond).is_ok();
    assert_eq!([beyond, beyond - 1, u64::MAX].map(has_room), [true, false, false]);
}
