//! The query model: what each read of a slot may lawfully see, worked out in execution order.
//!
//! [`Model::from_trace`] turns a trace's calls into the plain events of a [`Builder`]. The model holds nothing
//! that depends on the replay, so both sides are judged by the same history.

mod builder;
mod calls;
mod commands;
mod draws;
mod history;
mod kind;
mod misuse;
mod order;
mod reads;
mod transfers;

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::LazyLock;

use ash::vk::{PipelineStageFlags2, QueryResultFlags};
use trace_format::query::PoolShape;
use trace_format::records::{Device, QueueFamily, Snapshot};

pub use builder::{Builder, Submit};
pub(crate) use calls::Assemblies;
pub(crate) use calls::{Calls, view_masks};
pub use commands::{Command, Op, Recording};
pub use draws::{Assembly, Supplied};
pub(crate) use kind::STATISTICS;
pub use kind::{Kind, statistic};
pub use misuse::{Fault, Misuse};
pub use order::{Batch, Semaphore};
pub use transfers::{Region, Scope, Transfer};

/// Everything that a trace says about its queries.
#[derive(Debug, Default)]
pub struct Model {
    /// The devices, in order of creation.
    pub devices: Vec<Device>,
    /// The query pools, in order of creation.
    pub pools: Vec<Pool>,
    /// Every get and every execution of a copy, in execution order.
    pub reads: Vec<Read>,
    /// For each readback in trace order, its index in `reads`.
    pub readbacks: Vec<usize>,
    /// The misuse and hazards that only execution order shows. A call is listed once for each kind.
    pub faults: Vec<Fault>,
    /// Why the trace may lack calls, if it does.
    pub damage: Option<String>,
}

impl Model {
    /// The numbers of the gets and copies that WAIT for a slot that nothing will make available.
    pub fn endless_waits(&self) -> BTreeSet<u64> {
        self.reads.iter().filter(|read| read.endless).map(|read| read.call).collect()
    }

    /// The numbers of the gets whose WAIT alone makes them see what they saw at capture.
    ///
    /// A replay must not wait for the device ahead of these, or a driver that ignores WAIT would pass.
    pub fn sufficient_waits(&self) -> BTreeSet<u64> {
        let sufficient =
            |read: &&Read| read.slots.iter().all(|slot| slot.state == State::Finished && !slot.may_be_stale());
        let waits = self.reads.iter().filter(|read| !read.copy && read.has(QueryResultFlags::WAIT));
        waits.filter(sufficient).map(|read| read.call).collect()
    }

    /// The readbacks in trace order, each with its number and bytes.
    pub fn snapshots(&self) -> impl Iterator<Item = (u64, &Read, &Snapshot)> {
        (0..).zip(&self.readbacks).filter_map(|(number, &index)| {
            let read = &self.reads[index];
            Some((number, read, read.snapshot.as_ref()?))
        })
    }
}

/// Why a trace has no model.
#[derive(Debug, thiserror::Error)]
pub enum ModelError {
    /// The trace cannot be read.
    #[error(transparent)]
    Trace(#[from] trace_format::Error),
    /// The trace is past one of the model's limits.
    #[error("the trace is too large to judge: it has more than {limit} {what}")]
    TooLarge {
        /// What there is too much of.
        what: &'static str,
        /// How much is allowed.
        limit: u64,
    },
}

/// One query pool.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    /// Its name by order of creation, such as `QueryPool#2`.
    pub name: String,
    /// The last name that the program gave it.
    pub debug_name: Option<String>,
    /// Index of its device in [`Model::devices`].
    pub device: usize,
    /// The thread that created it.
    pub thread: u32,
    /// What it counts.
    pub kind: Kind,
    /// Number of slots.
    pub count: u32,
    /// `pipelineStatistics` or `encodeFeedbackFlags`, by its kind.
    pub counter_bits: u32,
    /// For a performance pool, the counters.
    pub performance: Option<Performance>,
    /// Whether it was created with its slots already reset.
    pub created_reset: bool,
}

/// The counters of a performance pool.
#[derive(Clone, Debug, Default)]
pub struct Performance {
    /// The queue family that they belong to.
    pub family: u32,
    /// Their indices in that family.
    pub indices: Vec<u32>,
    /// The passes that one query needs.
    pub passes: u32,
}

impl Pool {
    /// Its device among those of a trace or a replay; a blank one if that was never created.
    pub fn device_in<'a>(&self, devices: &'a [Device]) -> &'a Device {
        static BLANK: LazyLock<Device> = LazyLock::new(Device::default);
        devices.get(self.device).unwrap_or_else(|| &BLANK)
    }

    /// What decides the size of its results.
    pub fn shape(&self) -> PoolShape {
        let counters = self.performance.as_ref().map_or(self.counter_bits.count_ones(), |p| p.indices.len() as u32);
        PoolShape { ty: self.kind.query_type(), counters }
    }
}

/// One use of a query: a begin and its end, a timestamp, or a written property.
///
/// Each of its slots holds a copy, and the copies differ only in `view`.
#[derive(Clone, Debug)]
pub struct Issue {
    /// Rises in execution order, by `views`, so that adding a view to it names one result.
    pub id: u64,
    /// Index of its pool in [`Model::pools`].
    pub pool: usize,
    /// Its first slot.
    pub query: u32,
    /// Its slots: more than one inside a multiview pass.
    pub views: u32,
    /// Which of those slots holds this copy, from 0.
    pub view: u8,
    /// The call that began it.
    pub begin: u64,
    /// The call that ended it, which is `begin` where one call does both.
    pub end: u64,
    /// The batch that executed it.
    pub batch: Rc<Batch>,
    /// Whether it was begun with `PRECISE`.
    pub precise: bool,
    /// The vertex stream of an indexed query.
    pub stream: u32,
    /// The stage of a timestamp.
    pub stage: PipelineStageFlags2,
    /// Barriers on its queue before it that make all later work wait for all earlier work.
    pub full_barriers: u32,
    /// What the draws inside it supplied, if there were any. Most issues have none, and there may be millions.
    draws: Option<Box<Supplied>>,
    /// The innermost debug label around it.
    pub label: Option<Rc<Label>>,
    /// What the program did wrong, if that leaves the result undefined.
    pub misuse: Option<Misuse>,
}

impl Issue {
    /// Names the result of this view of it.
    #[inline]
    pub fn result(&self) -> u64 {
        self.result_of(self.view.into())
    }

    /// Names the result of any of its views.
    #[inline]
    pub fn result_of(&self, view: u32) -> u64 {
        self.id + u64::from(view)
    }

    /// What the draws inside it supplied.
    pub fn supplied(&self) -> Supplied {
        self.draws.as_deref().copied().unwrap_or_default()
    }

    /// The family of the queue that executed it, as `device` has it.
    pub fn family<'a>(&self, device: &'a Device) -> Option<&'a QueueFamily> {
        device.queue_families.get(self.batch.family as usize)
    }
}

/// A debug label and those around it.
#[derive(Debug)]
pub struct Label {
    /// Its text.
    pub name: Rc<str>,
    /// The label that it is inside.
    pub parent: Option<Rc<Label>>,
}

impl Label {
    /// Its text and that of the labels around it, innermost first.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        std::iter::successors(Some(self), |label| label.parent.as_deref()).map(|label| &*label.name)
    }
}

/// The arguments that a get and a copy share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// `firstQuery`.
    pub first: u32,
    /// `queryCount`.
    pub count: u32,
    /// Bytes from one slot to the next.
    pub stride: u64,
    /// The result flags.
    pub flags: QueryResultFlags,
    /// Bytes that the destination holds, where the call says.
    pub room: Option<u64>,
}

/// One get, or one execution of a copy.
#[derive(Debug)]
pub struct Read {
    /// The `call` and `ordinal` of its readback record: the get, or the submission and which of its copies.
    pub key: (u64, u32),
    /// Number of the get or of the copy command itself.
    pub call: u64,
    /// Name of that command.
    pub command: &'static str,
    /// The frame of the get or submission.
    pub frame: u64,
    /// Whether it is a copy.
    pub copy: bool,
    /// Index of its pool in [`Model::pools`].
    pub pool: usize,
    /// Its arguments.
    pub request: Request,
    /// What is wrong with those arguments, if that leaves all its results undefined.
    pub misuse: Option<Misuse>,
    /// Whether it waits for a slot that nothing will make available.
    pub endless: bool,
    /// One for each slot that it reads and the pool has.
    pub slots: Vec<Expected>,
    /// Earlier uses that it can still see, because nothing shows that their reset has run. Each has its index in
    /// `slots`, and they are in order of that and then of age.
    pub earlier: Vec<(usize, Rc<Issue>)>,
    /// What the captured driver wrote. A copy that never finished has nothing.
    pub snapshot: Option<Snapshot>,
}

impl Read {
    /// Whether any of `flags` is set.
    pub fn has(&self, flags: QueryResultFlags) -> bool {
        self.request.flags.intersects(flags)
    }

    /// Whether `differs` holds for each earlier use that a slot can show, so that only the latest is left.
    pub fn rules_out_earlier(&self, slot: usize, differs: impl Fn(&Issue) -> bool) -> bool {
        let from = self.earlier.partition_point(|(index, _)| *index < slot);
        self.slots[slot].staleness != Staleness::Unknown
            && self.earlier[from..].iter().take_while(|(index, _)| *index == slot).all(|(_, issue)| differs(issue))
    }
}

/// What one read may see in one slot. A model holds millions, so it is kept to two words.
#[derive(Clone, Debug)]
pub struct Expected {
    /// What is known of its availability.
    pub state: State,
    /// The use that the slot holds once all submitted work has run; none if that leaves it reset.
    pub latest: Option<Rc<Issue>>,
    /// Whether that use has other slots too. Kept here so that a pass over a read need not load each issue.
    pub is_shared: bool,
    staleness: Staleness,
    /// Counts the slot's resets and issues so far, which names this moment in another capture of the program.
    pub generation: u32,
    /// What the program did wrong, if that leaves the result undefined.
    pub misuse: Option<Misuse>,
}

/// Which uses before the latest a read can see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Staleness {
    None,
    /// Those in [`Read::earlier`].
    Listed,
    /// Older ones too, which the model has let go.
    Unknown,
}

impl Expected {
    /// Whether the read can see a use other than the latest.
    #[inline]
    pub fn may_be_stale(&self) -> bool {
        self.staleness != Staleness::None
    }
}

/// What is known of a slot's availability when it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// A reset has run and nothing has issued it since: it must be unavailable.
    Reset,
    /// The read races with the device: it may be either.
    Racing,
    /// A barrier or semaphore puts the copy after the query's end: what the copy writes is final.
    Ordered,
    /// The read waits for it, or the host has seen it finish: it must be available.
    Finished,
}
