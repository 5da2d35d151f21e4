//! Draws on the device, against the host's.

use super::*;
use crate::backend::inputs::{DrawKey, Drawer};
use crate::backend::kernels::Draw;
use crate::backend::outputs::Report;
use crate::model::Variable;
use crate::tensor::{C64, Tensor};

#[test]
fn the_device_draws_what_the_host_draws() {
    const SHOTS: usize = 300;
    const SIZE: usize = 7;
    let mut rng = Rng::with_seed(1);
    let weight = |at: usize| C64::from(if at.is_multiple_of(3) { 0.0 } else { rng.f64() - 0.01 });
    let weights = Tensor::from_parts([SHOTS * SIZE], (0..SHOTS * SIZE).map(weight).collect::<Vec<_>>());
    // The shots' numbers cross a multiple of 2³².
    let variable = Variable { name: 3, write: (1 << 33) + 5 };
    let key = DrawKey { seed: 0xfedc_ba98_7654_3210, first_shot: (1 << 32) - 100, variable };
    in_each_precision(gpu(), Tuning::HARDWARE, |kernels, tolerance| {
        let uploaded = kernels.upload(&weights).unwrap();
        let drawn = kernels.draw(Draw { key, size: SIZE, known: None }, &uploaded).unwrap().unwrap();
        let got: Vec<_> = kernels.download(&[drawn.indicators, drawn.outcomes]).unwrap();
        let (mut indicators, mut outcomes) = (vec![C64::ZERO; SHOTS * SIZE], Vec::new());
        for (shot, weights) in weights.entries().chunks(SIZE).enumerate() {
            let mut report = Report::default();
            let want = Drawer::new(key).draw(shot, weights, &mut report);
            indicators[shot * SIZE + want.value] = want.probability.recip().into();
            outcomes.extend([C64::new(want.value as f64, want.probability), report.irregularity.into()]);
        }
        assert_close(&got[0], &Tensor::from_parts([indicators.len()], indicators), tolerance, &"indicators");
        assert_close(&got[1], &Tensor::from_parts([outcomes.len()], outcomes), tolerance, &"outcomes");
    });
}
