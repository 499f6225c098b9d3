//! What each call of a trace needs, reads and writes.
//!
//! A call *needs* the calls without which it would be invalid wherever it runs: those that made its objects, set its
//! state and opened its pass. What it *reads* depends on when it runs, and is followed by [`super::slice`].

mod commands;
mod descriptors;
mod draws;
mod effects;
mod host;
mod objects;
mod passes;
mod queues;
mod shaders;

use std::ops::Range;

use inspector::model::Model;
use rustc_hash::FxHashMap;
use trace_format::api::{Command, Order, cmd, handle};
use trace_format::container::Certainty;
use trace_format::{Call, Decoded, Event, Trace, View};

use super::Error;
pub use descriptors::Descriptor;
use objects::Facts;
pub use queues::{Proof, Signal, Submission};

/// The graph holds no more calls than this.
const MAX_CALLS: u64 = 20_000_000;
/// Nor more links between calls, nor more executions of commands.
const MAX_WORK: u64 = 400_000_000;

/// An object: its index in [`Graph::objects`].
pub type Id = u32;

/// An image is three units: its colour or depth, its stencil, and its layout.
pub const CONTENTS: Range<u64> = 0..2;
pub const LAYOUT: Range<u64> = 2..3;

/// Bytes of a memory, slots of a pool, units of an image, or the one unit of an event.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub of: Id,
    pub range: Range<u64>,
}

/// What running a call does.
#[derive(Clone, Debug, Default)]
pub struct Effects {
    pub reads: Vec<Span>,
    /// What it may change.
    pub writes: Vec<Span>,
    /// What it replaces entirely, so that no earlier write shows through.
    pub replaces: Vec<Span>,
    /// The descriptor sets that it reads through.
    pub sets: Vec<Id>,
    /// Whether it may write through those sets, and through addresses.
    pub stores: bool,
    /// Whether it may follow device addresses.
    pub roams: bool,
}

impl Effects {
    fn replace(&mut self, span: Span) {
        self.writes.push(span.clone());
        self.replaces.push(span);
    }
}

/// One buffer or image that a barrier names.
#[derive(Debug)]
pub struct Guarded {
    pub object: Option<Id>,
    pub is_image: bool,
    /// What later work relies on this barrier for: the new layout, or the contents in a new queue family.
    pub changes: Vec<Span>,
    /// Whether it gives all of an image a new layout, and so could start from any.
    pub is_whole: bool,
    pub from_undefined: bool,
}

#[derive(Debug, Default)]
pub enum Role {
    /// Kept only if another call needs it.
    #[default]
    Plain,
    /// A draw or a dispatch. `tests` is the units of the depth and stencil attachment that it uses.
    Shades {
        draws: bool,
        tests: Range<u64>,
    },
    /// Any other command with effects.
    Acts,
    /// A command that goes wherever its submission does.
    Accompanies,
    Barrier {
        is_global: bool,
        guarded: Vec<Guarded>,
    },
    BeginsQuery,
    EndsQuery {
        begin: u32,
    },
    /// With the contents of the pass's colour attachments, and of its depth and stencil attachments.
    EndsPass {
        colors: Vec<Span>,
        depths: Vec<Span>,
    },
    /// With the recordings that it executes.
    Executes(Vec<usize>),
    /// Destroys or frees objects of this type.
    Releases(u8),
}

/// One call.
pub struct Node {
    pub command: &'static Command,
    pub frame: u64,
    pub role: Role,
    /// The objects that it names, but for those that a cut can take out of it.
    pub uses: Vec<Id>,
    pub needs: Vec<u32>,
    pub effects: Option<Box<Effects>>,
}

pub struct Object {
    pub kind: u8,
    pub raw: u64,
    pub creator: u32,
    /// The calls that complete it, such as the one that binds its memory.
    pub attached: Vec<u32>,
    /// For a descriptor set, all that was ever written to it.
    pub descriptors: Vec<Descriptor>,
    /// For a memory, the call that first mapped it.
    pub mapped: Option<u32>,
    /// For a memory, whether a sparse resource uses it, so that any of it may be read.
    pub is_sparse: bool,
    facts: Facts,
}

/// One filling of a command buffer.
#[derive(Default)]
pub struct Recording {
    pub buffer: Id,
    pub begin: u32,
    pub commands: Vec<u32>,
    /// The last reset of its pool before it.
    pub reset: Option<u32>,
    pub has_barrier: bool,
    /// What it does to events, in order.
    events: Vec<(Id, queues::EventUse)>,
    /// Commands that one execution runs, and how deep its secondaries nest.
    weight: u64,
    depth: u32,
}

pub struct Write {
    pub span: Option<Span>,
    pub is_certain: bool,
    /// The call that follows it.
    pub before: u32,
}

/// Something that happens, in the order in which the device can see it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Write(usize),
    Host(u32),
    Submit(usize),
}

#[derive(Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub objects: Vec<Object>,
    pub recordings: Vec<Recording>,
    pub submissions: Vec<Submission>,
    pub writes: Vec<Write>,
    pub waits: FxHashMap<u32, Proof>,
    /// Each with the call at which it happens.
    pub steps: Vec<(u32, Step)>,
    /// The buffers whose address the program took: the call that did, and their bytes.
    pub addressed: Vec<(u32, Vec<Span>)>,
    /// The object that each description of a device or a linear image is about.
    pub described: Vec<Option<Id>>,
}

impl Graph {
    pub fn of(trace: &Trace, model: &Model) -> Result<Graph, Error> {
        if trace.summary().calls > MAX_CALLS {
            return Err(Error::TooLarge { what: "calls", limit: MAX_CALLS });
        }
        let issues = model.reads.iter().flat_map(|read| &read.slots).filter_map(|slot| slot.latest.as_ref());
        let views = issues.filter(|it| it.views > 1).map(|it| (it.begin as u32, it.views)).collect();
        let mut builder = Builder { views, ..Builder::default() };
        let (mut reader, mut decoded) = (trace.reader_with_writes(), Decoded::default());
        while let Some(event) = reader.next()? {
            let before = builder.graph.nodes.len() as u32;
            match event {
                Event::Call(call) => builder.call(&call, &mut decoded)?,
                Event::Write(write) => {
                    let range = write.offset..write.offset.saturating_add(write.bytes.len() as u64);
                    let span = builder.find(handle::DeviceMemory, write.memory).map(|of| Span { of, range });
                    builder.graph.steps.push((before, Step::Write(builder.graph.writes.len())));
                    builder.graph.writes.push(Write { span, is_certain: write.certainty == Certainty::Host, before });
                }
                Event::Device(device) => builder.graph.described.push(builder.find(handle::Device, device.handle)),
                Event::LinearImage(it) => builder.graph.described.push(builder.find(handle::Image, it.image)),
                Event::Readback(_) => {}
            }
            if builder.work > MAX_WORK {
                return Err(Error::TooLarge { what: "dependencies and executed commands", limit: MAX_WORK });
            }
        }
        builder.order_submissions();
        builder.graph.steps.sort_unstable();
        Ok(builder.graph)
    }

    pub fn node(&self, call: u32) -> &Node {
        &self.nodes[call as usize]
    }

    pub fn object(&self, id: Id) -> &Object {
        &self.objects[id as usize]
    }

    /// The submission that this call makes.
    pub fn submission(&self, call: u32) -> Option<&Submission> {
        self.submissions.binary_search_by_key(&call, |it| it.call).ok().map(|index| &self.submissions[index])
    }

    /// The first submission that executes a command.
    pub fn submission_of(&self, command: u32) -> Option<u32> {
        let executes = |recording: &usize| {
            let mut found = false;
            self.walk(*recording, &mut |call, _| found |= call == command, &mut Vec::new());
            found
        };
        self.submissions.iter().find(|it| it.recordings.iter().flatten().any(executes)).map(|it| it.call)
    }

    /// Shows `visit` each command that a recording executes, in order, and the commands that lead to it.
    pub fn walk(&self, recording: usize, visit: &mut impl FnMut(u32, &[u32]), path: &mut Vec<u32>) {
        for &call in &self.recordings[recording].commands {
            visit(call, path);
            if let Role::Executes(inner) = &self.node(call).role {
                path.push(call);
                inner.iter().for_each(|it| self.walk(*it, visit, path));
                path.pop();
            }
        }
    }
}

#[derive(Default)]
struct Builder {
    graph: Graph,
    /// The number of the call that is being added.
    now: u32,
    names: FxHashMap<(u8, u64), Id>,
    /// By the call that begins a multiview query, its slots.
    views: FxHashMap<u32, u32>,
    /// By command buffer: the recording under way, and the last finished one.
    open: FxHashMap<Id, commands::Open>,
    finished: FxHashMap<Id, usize>,
    /// By descriptor set and key, the entry that is in force.
    written: FxHashMap<Id, FxHashMap<descriptors::Key, usize>>,
    sync: queues::Sync,
    /// The last call that asked how large an acceleration structure or a micromap must be.
    last_sizing: Option<u32>,
    work: u64,
}

impl Builder {
    fn find(&self, kind: u8, raw: u64) -> Option<Id> {
        self.names.get(&(kind, raw)).copied()
    }

    /// The object that a handle among the arguments stands for.
    fn id(&self, view: View) -> Option<Id> {
        match view.kind() {
            trace_format::call::Kind::Scalar(trace_format::api::Ty::Handle(kind)) => self.find(kind, view.u64()),
            _ => None,
        }
    }

    fn node(&mut self) -> &mut Node {
        &mut self.graph.nodes[self.now as usize]
    }

    fn call(&mut self, call: &Call, decoded: &mut Decoded) -> Result<(), Error> {
        let command = call.command;
        self.now = self.graph.nodes.len() as u32;
        let (uses, needs) = Default::default();
        self.graph.nodes.push(Node { command, frame: call.frame, role: Role::Plain, uses, needs, effects: None });
        if !capabilities::had_effect(call) {
            return Ok(());
        }
        call.decode(decoded)?;
        let inputs = decoded.handles().iter().filter(|it| !it.output);
        let mut uses: Vec<Id> = inputs.filter_map(|it| self.find(it.kind, it.raw)).collect();
        uses.dedup();
        self.node().uses = uses;
        // A replay on another device learns its own sizes from these calls, so whatever takes a size needs them all.
        if command.name.contains("AccelerationStructure") || command.name.contains("Micromap") {
            let earlier = self.last_sizing;
            self.node().needs.extend(earlier);
            self.last_sizing = command.name.contains("BuildSizes").then_some(self.now).or(earlier);
        }
        let args = decoded.args();
        match command.canonical() {
            cmd::BeginCommandBuffer => self.begin(args),
            cmd::EndCommandBuffer => self.end(args),
            _ if command.order == Order::Recording => self.record(command, decoded)?,
            _ if self.synchronise(call, args) => {}
            _ if command.returns_handles() => self.create(command, decoded),
            _ => self.host_call(command, decoded),
        }
        self.work += self.node().needs.len() as u64;
        Ok(())
    }
}
