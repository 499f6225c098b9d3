//! Mesh shaders.

use ash::ext;
use ash::vk::{QueryPipelineStatisticFlags as Counter, QueryType, ShaderStageFlags as Stage};
use vkqtrace_tests::gpu::{Feature, Gpu, Style, shaders};

use crate::occlusion::RECTS;

/// Three task groups that start two mesh groups each, under all three kinds of query that count them.
pub fn mesh() {
    let gpu = Gpu::new(&[Feature::Mesh, Feature::Statistics]);
    let mesh = ext::mesh_shader::Device::new(&gpu.instance, &gpu.device);
    let stages = [
        (Stage::TASK_EXT, shaders::PAIR_TASK),
        (Stage::MESH_EXT, shaders::SQUARE_MESH),
        (Stage::FRAGMENT, shaders::WHITE_FRAG),
    ];
    let canvas = gpu.styled_canvas(Style { shaders: &stages, ..Style::default() });
    let (samples, primitives) = (gpu.occlusion(1), gpu.pool(QueryType::MESH_PRIMITIVES_GENERATED_EXT, 1));
    let invocations = gpu.statistics(Counter::TASK_SHADER_INVOCATIONS_EXT | Counter::MESH_SHADER_INVOCATIONS_EXT, 1);
    gpu.run(|cmd| {
        [samples, primitives, invocations].iter().for_each(|pool| cmd.reset(pool));
        // SAFETY: a mesh pipeline is bound.
        let draw = || unsafe { mesh.cmd_draw_mesh_tasks(cmd.handle, 3, 1, 1) };
        cmd.pass(&canvas, &gpu.vertices(&RECTS), || {
            cmd.precise(&samples, 0, draw);
            cmd.query(&primitives, 0, draw);
            cmd.query(&invocations, 0, draw);
        });
    });
    gpu.check(samples.all(), &[6 * 64]);
    gpu.check(primitives.all(), &[6 * 2]);
    gpu.check(invocations.all(), &[[3, 6 * 4]]);
}
