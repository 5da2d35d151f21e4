//! Every assembled shader, checked with no adapter. A driver would only say that one is invalid, and not why.

use std::path::Path;

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use super::*;
use crate::backend::gpu::shaders::{Kernel, Variant};

fn all_kernels() -> impl Iterator<Item = Kernel> {
    let by_threads = |threads| [Kernel::Sweep { threads }, Kernel::Weigh { threads }, Kernel::Shots { threads }];
    let others = [
        Kernel::Pack,
        Kernel::Series,
        Kernel::Join,
        Kernel::Draw,
        Kernel::BlendSums,
        Kernel::BlendSteps,
        Kernel::Naive { entry_point: "product" },
    ];
    let products = Tuning::VARIANTS.into_iter().map(Kernel::Product);
    products.chain(others).chain([8, 16, 32, 64, 128, 256].into_iter().flat_map(by_threads))
}

fn validated(kernel: Kernel, precision: Precision) -> (naga::Module, ModuleInfo) {
    let mut needs = Capabilities::empty();
    needs.set(Capabilities::FLOAT64, precision == Precision::F64);
    needs.set(Capabilities::SUBGROUP, kernel == Kernel::Product(Variant::SubgroupSums));
    let source = kernel.source(precision);
    let module =
        naga::front::wgsl::parse_str(&source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)));
    let info = Validator::new(ValidationFlags::all(), needs).validate(&module);
    (module, info.unwrap_or_else(|error| panic!("{kernel}: {}", error.emit_to_string(&source))))
}

fn as_metal((module, info): &(naga::Module, ModuleInfo)) -> Result<String, String> {
    let options = msl::Options { lang_version: (2, 1), ..Default::default() };
    let (text, translated) =
        msl::write_string(module, info, &options, &Default::default()).map_err(|error| error.to_string())?;
    translated.entry_point_names.into_iter().try_for_each(|name| name.map(drop).map_err(|error| error.to_string()))?;
    Ok(text)
}

fn as_hlsl((module, info): &(naga::Module, ModuleInfo), shader_model: hlsl::ShaderModel) -> Result<String, String> {
    let (mut text, options, pipeline) =
        (String::new(), hlsl::Options { shader_model, ..Default::default() }, Default::default());
    let translated = hlsl::Writer::new(&mut text, &options, &pipeline).write(module, info, None);
    let names = translated.map_err(|error| error.to_string())?.entry_point_names;
    names.into_iter().try_for_each(|name| name.map(drop).map_err(|error| error.to_string()))?;
    Ok(text)
}

#[test]
fn every_shader_is_valid() {
    for kernel in all_kernels() {
        for precision in [Precision::F32, Precision::F64] {
            let (module, _) = validated(kernel, precision);
            assert!(module.entry_points.iter().any(|entry| entry.name == kernel.entry_point()), "{kernel}");
        }
    }
}

/// It also leaves them in the folder `QFG_SHADERS_OUT`, for `.ci/tint`.
#[test]
fn every_single_precision_shader_translates_to_metal_and_hlsl() {
    for kernel in all_kernels() {
        let shader = validated(kernel, Precision::F32);
        assert!(as_metal(&shader).unwrap_or_else(|error| panic!("{kernel}: {error}")).contains("kernel void"));
        let needs_waves = kernel == Kernel::Product(Variant::SubgroupSums);
        let hlsl = as_hlsl(&shader, if needs_waves { hlsl::ShaderModel::V6_0 } else { hlsl::ShaderModel::V5_1 });
        assert!(hlsl.unwrap_or_else(|error| panic!("{kernel}: {error}")).contains("[numthreads("));
        if let Some(folder) = std::env::var_os("QFG_SHADERS_OUT") {
            std::fs::create_dir_all(&folder).unwrap();
            let name = format!("{kernel}.wgsl").replace(' ', "_");
            std::fs::write(Path::new(&folder).join(name), kernel.source(Precision::F32)).unwrap();
        }
    }
}

#[test]
fn what_a_language_lacks_fails_to_translate() {
    // Metal has no f64, which naga reports by a panic.
    let in_f64 = validated(Kernel::Series, Precision::F64);
    assert!(!matches!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| as_metal(&in_f64))), Ok(Ok(_))));
    let unfinished =
        "override SIZE: u32; var<private> size: u32; @compute @workgroup_size(1) fn main() { size = SIZE; }";
    let module = naga::front::wgsl::parse_str(unfinished).unwrap();
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    assert!(as_hlsl(&(module, info), hlsl::ShaderModel::V5_1).is_err());
}
