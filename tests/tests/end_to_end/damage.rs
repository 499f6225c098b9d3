//! A cut or corrupted trace gives what is sound, never a wrong value, and never a pass.

use std::fs;

use vkqtrace_tests::harness::{Driver, Report, Run, Trace};

const DRIVER: Driver = Driver::SWIFTSHADER;

/// Damages a trace of many chunks at seeded places. Each must lose calls, since the index at the end is left out.
fn damaged_by(damage: impl Fn(&mut Vec<u8>, usize)) {
    let trace = Trace::capture("endings::bulky", DRIVER);
    let (bytes, all) = (fs::read(&trace.path).unwrap(), trace.slots());
    let path = trace.beside("damaged.vkq");
    let mut random = fastrand::Rng::with_seed(3);
    let mut most = 0;
    for _ in 0..5 {
        let mut bytes = bytes.clone();
        let at = random.usize(4096..bytes.len() * 9 / 10);
        damage(&mut bytes, at);
        fs::write(&path, bytes).unwrap();
        let info = Run::vkqtrace("info").arg(&path).arg("--json").outcome();
        assert_eq!(info.json()["damaged"], true, "at byte {at}: {info}");
        let slots = Run::vkqtrace("queries").arg(&path).arg("--json").outcome().json_lines();
        assert!(slots.len() < all.len() && all.starts_with(&slots), "wrong values after damage at byte {at}");
        most = most.max(slots.len());
        Report::of(Run::vkqtrace("replay").arg(&path).on(DRIVER)).assert_ends(3, "incomplete");
    }
    assert!(most > 0, "nothing before the damage was given");
}

cases! {
    cut: damaged_by(|bytes, at| bytes.truncate(at));
    flipped_bit: damaged_by(|bytes, at| bytes[at] ^= 0x10);
}
