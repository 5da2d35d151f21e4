use super::*;
use crate::backend::agreement;

fn agrees<T: Real>(tolerance: f64) {
    let cpu = &mut Cpu::<T>::new(1 << 30);
    agreement::contractions_agree(cpu, tolerance);
    agreement::hermitian_products_agree(cpu, tolerance);
    agreement::reductions_agree(cpu, tolerance);
    agreement::sweeps_agree(cpu, tolerance);
    agreement::scales_are_kept(cpu);
}

#[test]
fn both_precisions_agree_with_the_reference() {
    agrees::<f64>(1e-12);
    agrees::<f32>(1e-4);
}
