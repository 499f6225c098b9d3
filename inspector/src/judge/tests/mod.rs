//! Small programs as plain events, the words that two drivers wrote, and the findings that must come of them.

mod charts;
mod comparisons;
mod docs;
mod echoes;
mod history;
mod layouts;
mod reports;
mod rules_files;
mod times;

use ash::vk::{self, PipelineStageFlags2 as Stage, QueryResultFlags as Flags};
use trace_format::records::{CANARY, Device, QueueFamily, Readback, Replayed, Snapshot};

use super::*;
use crate::model::{Builder, Command, Kind, Op, Pool, Request, Submit};

/// A word that the driver left alone.
const U: u64 = (CANARY as u64) << 32 | CANARY as u64;
/// Bytes of canary on each side of the results.
const MARGIN: usize = 64;
const QUEUE: u64 = 10;
const FENCE: u64 = 20;
const NONE: Flags = Flags::empty();
const WIDE: Flags = Flags::TYPE_64;
const WAIT: Flags = Flags::from_raw(WIDE.as_raw() | Flags::WAIT.as_raw());
const ASK: Flags = Flags::from_raw(WIDE.as_raw() | Flags::WITH_AVAILABILITY.as_raw());
const CLEAN: [&str; 0] = [];

/// What a driver answered: a result code, and words from `skew` bytes past the place of the first slot.
#[derive(Clone)]
struct Answer {
    result: vk::Result,
    words: Vec<u64>,
    skew: isize,
}

fn ok(words: &[u64]) -> Answer {
    Answer { result: vk::Result::SUCCESS, words: words.to_vec(), skew: 0 }
}

fn not_ready(words: &[u64]) -> Answer {
    Answer { result: vk::Result::NOT_READY, ..ok(words) }
}

fn device() -> Device {
    let family = QueueFamily { flags: 7, count: 2, timestamp_bits: 64, counters: Vec::new() };
    Device { handle: 1, name: "one".into(), timestamp_period: 1.0, queue_families: vec![family], ..Device::default() }
}

/// A program with one pool of 16 slots.
struct Program {
    builder: Builder,
    pool: Pool,
    calls: u64,
    /// The command buffer that is being recorded.
    buffer: u64,
    queue: u64,
    /// Bytes from slot to slot, if they are not packed.
    stride: Option<u64>,
    replayed: Replayed,
    options: Options,
}

impl Program {
    fn new(kind: Kind) -> Program {
        Program::on([device(), device()], Pool { kind, ..Pool::default() })
    }

    fn statistics(counter_bits: u32) -> Program {
        Program::on([device(), device()], Pool { kind: Kind::Statistics, counter_bits, ..Pool::default() })
    }

    fn on([captured, replayed]: [Device; 2], pool: Pool) -> Program {
        let pool = Pool { name: "QueryPool#1".into(), count: 16, ..pool };
        let mut builder = Builder::default();
        builder.device(captured);
        builder.pool(pool.clone());
        [QUEUE, QUEUE + 1].into_iter().for_each(|queue| builder.queue(queue, 1, 0).unwrap());
        let replayed = Replayed { devices: vec![replayed], ..Replayed::default() };
        Program {
            builder,
            pool,
            calls: 0,
            buffer: 100,
            queue: QUEUE,
            stride: None,
            replayed,
            options: Options::default(),
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Program)) -> Program {
        change(&mut self);
        self
    }

    fn policy(self, policy: Policy) -> Program {
        self.with(|it| it.options.policy = Some(policy))
    }

    fn rules(self, text: &str) -> Program {
        self.with(|it| it.options.rules = Rules::parse(text).unwrap())
    }

    fn record(mut self, op: Op) -> Program {
        self.calls += 1;
        self.builder.record(self.buffer, Command { call: self.calls, name: "vkCmd", op });
        self
    }

    fn reset(self) -> Program {
        self.record(Op::Reset { pool: 0, first: 0, count: 16 })
    }

    fn host_reset(self) -> Program {
        self.with(|it| it.builder.host_reset((it.calls, "vkResetQueryPool"), 0, 0, 16).unwrap())
    }

    fn begin(self, query: u32) -> Program {
        self.record(Op::Begin { pool: 0, query, precise: true, stream: 0 })
    }

    fn end(self, query: u32) -> Program {
        self.record(Op::End { pool: 0, query })
    }

    /// Issues a slot with the commands that suit the pool.
    fn issue(self, query: u32) -> Program {
        match self.pool.kind {
            Kind::Timestamp => self.stamp(query, Stage::BOTTOM_OF_PIPE),
            Kind::Size(_) | Kind::Pointers => self.record(Op::Write { pool: 0, first: query, count: 1 }),
            _ => self.begin(query).end(query),
        }
    }

    fn stamp(self, query: u32, stage: Stage) -> Program {
        self.record(Op::Timestamp { pool: 0, query, stage })
    }

    fn barrier(self) -> Program {
        self.record(Op::Barrier { src: Stage::ALL_COMMANDS, dst: Stage::ALL_COMMANDS })
    }

    /// Submits what was recorded, and starts on a new command buffer.
    fn submit_as(mut self, submit: Submit) -> Program {
        self.calls += 1;
        let submit = Submit { command_buffers: vec![self.buffer], ..submit };
        self.builder.submit(self.calls, 0, self.queue, vec![submit], FENCE).unwrap();
        self.buffer += 1;
        self
    }

    fn submit(self) -> Program {
        self.submit_as(Submit::default())
    }

    /// Waits for the last submission.
    fn wait(self) -> Program {
        self.with(|it| it.builder.saw_fence(FENCE))
    }

    /// Resets the pool, issues its first `count` slots, and waits for that.
    fn finished(self, count: u32) -> Program {
        (0..count).fold(self.reset(), Program::issue).submit().wait()
    }

    fn request(&self, slots: std::ops::Range<u32>, flags: Flags) -> Request {
        let stride = self.stride.unwrap_or(self.pool.shape().slot_bytes(flags));
        Request { first: slots.start, count: slots.len() as u32, stride, flags, room: None }
    }

    fn get(mut self, slots: std::ops::Range<u32>, flags: Flags, captured: Answer, replayed: Answer) -> Program {
        self.calls += 1;
        let request = self.request(slots, flags);
        self.builder.get(self.calls, 0, 0, request).unwrap();
        self.answer(request, captured, replayed)
    }

    /// A get that both drivers answer alike.
    fn get_both(self, slots: std::ops::Range<u32>, flags: Flags, answer: Answer) -> Program {
        self.get(slots, flags, answer.clone(), answer)
    }

    /// Ends the command buffer with a copy, and submits it.
    fn copy(self, slots: std::ops::Range<u32>, flags: Flags, captured: Answer, replayed: Answer) -> Program {
        let request = self.request(slots, flags);
        self.record(Op::Copy { pool: Some(0), request }).submit().answer(request, captured, replayed)
    }

    /// The bytes of the last call's read.
    fn answer(mut self, request: Request, captured: Answer, replayed: Answer) -> Program {
        let shape = self.pool.shape();
        let readback = |answer: Answer| {
            let size = shape.extent(request.flags, request.count, request.stride) as usize + 2 * MARGIN;
            let mut bytes = CANARY.to_le_bytes().repeat(size / 4);
            let width = shape.word_bytes(request.flags) as usize;
            let places = bytes[MARGIN.wrapping_add_signed(answer.skew)..].chunks_exact_mut(width);
            places.zip(answer.words).for_each(|(place, word)| place.copy_from_slice(&word.to_le_bytes()[..width]));
            let snapshot = Snapshot::Taken { result: answer.result.as_raw(), first: MARGIN as u32, bytes };
            Readback { call: self.calls, ordinal: 0, snapshot }
        };
        self.replayed.readbacks.push(readback(replayed));
        assert!(self.builder.readback(readback(captured)), "the read has not executed");
        self
    }

    fn model(self) -> Model {
        self.builder.finish()
    }

    fn report(self) -> Report {
        judge_replay(&self.builder.finish(), &self.replayed, &self.options)
    }

    fn findings(self) -> Vec<String> {
        findings(&self.report())
    }
}

/// Each finding as its verdict, its rule, the side of a violation, and its slot.
fn findings(report: &Report) -> Vec<String> {
    let brief = |it: &crate::report::Finding| match it.verdict {
        Verdict::Violation => format!("{} {:?} {}", it.rule.name, it.side, it.query).to_lowercase(),
        verdict => format!("{verdict:?} {} {}", it.rule.name, it.query).to_lowercase(),
    };
    report.findings.iter().map(brief).collect()
}
