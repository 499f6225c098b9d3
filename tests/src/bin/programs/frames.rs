//! Many submissions under debug labels, as an engine makes them.

use std::ffi::CStr;

use ash::vk;
use vkqtrace_tests::gpu::{Gpu, Via};

use crate::occlusion::RECTS;

/// Each of 60 submissions has a timestamp, and then two labelled passes of an occlusion query and a timestamp.
fn render(pool_name: &CStr, labels: [&CStr; 3]) {
    Via::Get.choose();
    let gpu = Gpu::new(&[]);
    let (canvas, vertices) = (gpu.canvas(), gpu.vertices(&RECTS));
    let (samples, times) = (gpu.occlusion(2), gpu.pool(vk::QueryType::TIMESTAMP, 3));
    gpu.name(samples.handle, pool_name);
    for frame in 0..60 {
        let draws = [1 + frame / 6, 4];
        gpu.run(|cmd| {
            [&samples, &times].into_iter().for_each(|pool| cmd.reset(pool));
            cmd.label(labels[0], || {
                cmd.timestamp(&times, 0);
                for (slot, draws) in (0..).zip(draws) {
                    cmd.label(labels[1 + slot as usize], || {
                        let draw = || (0..draws).for_each(|_| cmd.draw(slot));
                        cmd.pass(&canvas, &vertices, || cmd.precise(&samples, slot, draw));
                        cmd.barrier();
                        cmd.timestamp(&times, 1 + slot);
                    });
                }
            });
        });
        gpu.get(samples.all());
        gpu.get(times.all());
    }
}

/// With everyday names.
pub fn labelled() {
    render(c"visibility", [c"frame", c"shadows", c"lighting"]);
}

/// With names that would be markup or commands if anything took them for more than text.
pub fn hostile() {
    let pool = c"</script></title><img src=x onerror=\"document.title='owned'\">\x1b[2J\u{ffff}]]>";
    render(pool, [c"\"}]}\\", c"<script>document.title='owned'</script>", c"' onload='alert(1)' &amp; <!--\n\u{202e}"]);
}
