// Compiles every .wgsl file of a folder with Tint, which checks uniformity as the WGSL specification asks.
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { create } from "webgpu";

const NON_UNIFORM_BARRIER = `
@compute @workgroup_size(2)
fn main(@builtin(local_invocation_index) lane: u32) {
    if lane == 0u { return; }
    workgroupBarrier();
}`;

/**
 * @param {GPUDevice} device
 * @param {string} source
 * @returns {Promise<string[]>} Tint's errors and warnings.
 */
async function complaints(device, source) {
  // naga takes subgroup operations without this directive, and refuses it.
  const code = source.includes("subgroupAdd") ? `enable subgroups; ${source}` : source;
  device.pushErrorScope("validation");
  const { messages } = await device.createShaderModule({ code }).getCompilationInfo();
  await device.popErrorScope();
  return messages.map(({ lineNum, type, message }) => `${lineNum}: ${type}: ${message}`);
}

const folder = process.argv[2];
const gpu = create(["backend=null"]);
const device = await (await gpu.requestAdapter())?.requestDevice({ requiredFeatures: ["subgroups"] });
const names = readdirSync(folder).filter((name) => name.endsWith(".wgsl"));
if (!device || names.length === 0 || (await complaints(device, NON_UNIFORM_BARRIER)).length === 0) {
  console.error("Nothing was checked: there is no device or no shader, or Tint took a shader that is invalid.");
  process.exit(1);
}
let rejected = 0;
for (const name of names) {
  const found = await complaints(device, readFileSync(join(folder, name), "utf8"));
  found.forEach((complaint) => console.error(`${name}:${complaint}`));
  rejected += Number(found.length > 0);
}
console.log(`Tint accepts ${names.length - rejected} of ${names.length} shaders.`);
process.exit(rejected > 0 ? 1 : 0);
