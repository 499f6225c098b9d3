//! What the HTML report plots.

use super::*;

#[test]
fn thinning_keeps_the_one_result_that_differs_in_its_frame() {
    let frame = |program: Program, frame: u64| {
        let mut program = program.reset().issue(0);
        program.calls += 2;
        let submit = Submit { command_buffers: vec![program.buffer], ..Submit::default() };
        program.builder.submit(program.calls - 1, frame, QUEUE, vec![submit], FENCE).unwrap();
        program.buffer += 1;
        let (mut program, replayed) = (program.wait(), if frame == 777 { 5 } else { frame });
        let request = program.request(0..1, WAIT);
        program.builder.get(program.calls, frame, 0, request).unwrap();
        program.answer(request, ok(&[frame]), ok(&[replayed]))
    };
    let Program { builder, replayed, .. } = (0..1000).fold(Program::new(Kind::Occlusion), frame);
    let model = builder.finish();
    let charts = Charts::of_replay(&model, &replayed);
    let series = charts.series.values().next().unwrap();
    assert!(charts.by_frame && (60..=120).contains(&series.points.len()));
    assert_eq!((charts.series.len(), series.results, series.different), (1, 1000, 1));
    let different = series.points.values().filter(|point| point.values[0] != point.values[1]);
    assert_eq!(different.map(|point| (point.x, point.values[1].float())).collect::<Vec<_>>(), [(777, 5.0)]);
}
