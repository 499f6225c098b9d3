//! A windowed program that is not ours: its frames replay with no display.

use std::fs::{self, File};
use std::path::Path;

use vkqtrace_tests::harness::{Driver, Run, Trace};

const FRAMES: usize = 10;

struct Frame {
    width: usize,
    pixels: Vec<[u8; 3]>,
}

impl Frame {
    fn read(path: &Path) -> Self {
        let mut reader = png::Decoder::new(File::open(path).unwrap()).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size()];
        let info = reader.next_frame(&mut bytes).unwrap();
        let pixels = bytes.chunks(info.color_type.samples()).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect();
        Self { width: info.width as usize, pixels }
    }

    /// The cube is teal and grey on a plain ground, in the middle, and covers about a third of the window.
    fn assert_shows_the_cube(&self) {
        assert_eq!((self.width, self.pixels.len()), (500, 500 * 500));
        let ground = self.pixels[0];
        let share =
            |is_counted: &dyn Fn(&[u8; 3]) -> bool| self.pixels.iter().filter(|it| is_counted(it)).count() / 2500;
        assert!((20..50).contains(&share(&|pixel| *pixel != ground)), "the cube is missing or fills the frame");
        assert_ne!(self.pixels[250 * 500 + 250], ground);
        assert!(
            share(&|&[red, _, blue]| blue > red.saturating_add(20)) >= 2,
            "the texture is missing, or red and blue swapped"
        );
    }
}

fn screenshots(trace: &Trace, driver: Driver, name: &str) -> Vec<Frame> {
    let folder = trace.beside(name);
    trace.run("replay").arg("--screenshots").arg(&folder).on(driver).validated().expect(0).assert_valid();
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert_eq!(paths.len(), FRAMES);
    paths.iter().map(|path| Frame::read(path)).collect()
}

#[test]
fn frames_show_the_cube_and_repeat() {
    for (from, to) in [(Driver::LAVAPIPE22, Driver::SWIFTSHADER), (Driver::SWIFTSHADER, crate::round_trip::CARD)] {
        let trace = Trace::made_by(|path| {
            let vkcube = Run::new("vkcube").args(["--c", &FRAMES.to_string()]).on(from);
            vkcube.under(Trace::capture_to(path)).under(Run::new("xvfb-run").arg("-a")).expect(0)
        });
        assert_eq!(trace.info()["frames"], FRAMES);
        let (first, second) = (screenshots(&trace, from, "first"), screenshots(&trace, from, "second"));
        assert!(first.iter().zip(&second).all(|(a, b)| a.pixels == b.pixels), "two replays differ");
        assert!(first.windows(2).all(|pair| pair[0].pixels != pair[1].pixels), "the cube does not turn");
        first.iter().chain(&screenshots(&trace, to, "elsewhere")).for_each(Frame::assert_shows_the_cube);
    }
}
