//! The commands that matter to queries, and what executing them does to the slots.

use std::rc::Rc;

use ash::vk::PipelineStageFlags2 as Stage;

use super::builder::Builder;
use super::history::Content;
use super::order::{after_all, before_all};
use super::{Batch, Issue, Kind, Label, Misuse, ModelError, Request, Supplied, Transfer};

/// Levels of secondary command buffers, and of debug labels, that are followed.
const MAX_DEPTH: usize = 64;

/// The contents of a command buffer.
pub type Recording = Rc<Vec<Command>>;

/// One recorded command.
#[derive(Clone, Debug)]
pub struct Command {
    /// Number of the call that recorded it.
    pub call: u64,
    /// Name of that call's command.
    pub name: &'static str,
    /// What it does.
    pub op: Op,
}

/// What a command does. Pools are indices into [`Model::pools`](super::Model::pools).
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the fields are Vulkan's")]
pub enum Op {
    /// Resets slots.
    Reset { pool: usize, first: u32, count: u32 },
    /// Begins a query.
    Begin { pool: usize, query: u32, precise: bool, stream: u32 },
    /// Ends a query.
    End { pool: usize, query: u32 },
    /// Writes a timestamp.
    Timestamp { pool: usize, query: u32, stage: Stage },
    /// Issues slots in one step, as the property commands and inline video queries do.
    Write { pool: usize, first: u32, count: u32 },
    /// Copies results. A copy from an unknown pool still takes its place among its submission's copies.
    Copy { pool: Option<usize>, request: Request },
    /// Direct draws.
    Draws(Supplied),
    /// An execution dependency.
    Barrier { src: Stage, dst: Stage },
    /// Enters a subpass with this view mask; 0 on leaving one.
    ViewMask(u32),
    /// Begins or ends conditional rendering.
    Conditional(bool),
    /// Opens a debug label, or closes the innermost.
    Label(Option<Rc<str>>),
    /// Executes a secondary command buffer, by its handle.
    Execute(u64),
    /// Touches a buffer that copies write to. Only lint records these.
    Transfer(Box<Transfer>),
}

/// What one queue carries from command to command.
#[derive(Default)]
pub(super) struct Execution {
    views: u32,
    conditional: bool,
    active: Vec<Issue>,
    label: Option<Rc<Label>>,
    label_depth: usize,
    full_barriers: u32,
    /// Issues with an id below this have a barrier between them and a copy.
    pub(super) ordered_below: u64,
}

impl Execution {
    pub(super) fn label(&mut self, name: Option<&Rc<str>>) {
        match name {
            Some(name) => {
                self.label_depth += 1;
                if self.label_depth <= MAX_DEPTH {
                    self.label = Some(Rc::new(Label { name: name.clone(), parent: self.label.take() }));
                }
            }
            None => {
                if self.label_depth <= MAX_DEPTH {
                    self.label = self.label.take().and_then(|label| label.parent.clone());
                }
                self.label_depth = self.label_depth.saturating_sub(1);
            }
        }
    }

    /// Drops what does not outlive a primary command buffer.
    pub(super) fn end_primary(&mut self) {
        (self.views, self.conditional) = (1, false);
        self.active.clear();
    }
}

/// One batch on its way through its command buffers.
pub(super) struct Run<'a> {
    pub(super) batch: &'a Rc<Batch>,
    /// The performance counter pass.
    pub(super) pass: u32,
    pub(super) queue: &'a mut Execution,
    /// Copies so far in the submission.
    pub(super) copies: &'a mut u32,
}

impl Builder {
    pub(super) fn execute(&mut self, run: &mut Run, commands: &[Command], depth: usize) -> Result<(), ModelError> {
        if depth > MAX_DEPTH {
            return Err(ModelError::TooLarge { what: "levels of secondary command buffers", limit: MAX_DEPTH as u64 });
        }
        for command in commands {
            self.spend(1 + run.queue.active.len() as u64)?;
            match command.op {
                Op::Reset { pool, first, count } => {
                    self.reset((command.call, command.name), Some(run.batch), pool, first, count)?;
                }
                Op::Begin { pool, query, precise, stream } => {
                    let fits = !matches!(self.model.pools[pool].kind, Kind::Timestamp | Kind::Size(_) | Kind::Pointers);
                    let issue = self.begin(run, command, pool, query, fits)?;
                    run.queue.active.push(Issue { precise, stream, ..issue });
                }
                Op::End { pool, query } => {
                    let issue = match run.queue.active.iter().position(|it| (it.pool, it.query) == (pool, query)) {
                        Some(index) => run.queue.active.swap_remove(index),
                        None => {
                            self.fault(Misuse::NotBegun, (command.call, command.name), pool, query);
                            Issue { misuse: Some(Misuse::NotBegun), ..self.begin(run, command, pool, query, true)? }
                        }
                    };
                    self.end(Issue { end: command.call, ..issue })?;
                }
                Op::Timestamp { pool, query, stage } => {
                    let issue =
                        self.begin(run, command, pool, query, self.model.pools[pool].kind == Kind::Timestamp)?;
                    self.end(Issue { stage, ..issue })?;
                }
                Op::Write { pool, first, count } => {
                    let kind = self.model.pools[pool].kind;
                    let fits = !matches!(kind, Kind::Occlusion | Kind::Statistics | Kind::Timestamp);
                    for query in self.slots_of(pool, first, count)? {
                        let issue = self.begin(run, command, pool, query as u32, fits)?;
                        self.end(issue)?;
                    }
                }
                Op::Copy { pool, request } => {
                    if let Some(pool) = pool {
                        self.copy(run, command, pool, request)?;
                    }
                    *run.copies = run.copies.wrapping_add(1);
                }
                Op::Draws(supplied) => {
                    let supplied = if run.queue.conditional { supplied.optional() } else { supplied };
                    run.queue.active.iter_mut().for_each(|issue| issue.draws.get_or_insert_default().add(supplied));
                }
                Op::Barrier { src, dst } => {
                    let is_full = after_all(src) && before_all(dst);
                    run.queue.full_barriers = run.queue.full_barriers.saturating_add(is_full.into());
                    if after_all(src) && (before_all(dst) || dst.intersects(Stage::ALL_TRANSFER | Stage::COPY)) {
                        run.queue.ordered_below = self.issues;
                    }
                }
                Op::ViewMask(mask) => run.queue.views = mask.count_ones(),
                Op::Conditional(on) => run.queue.conditional = on,
                Op::Label(ref name) => run.queue.label(name.as_ref()),
                Op::Transfer(ref transfer) => self.transfer(run.batch, command, transfer)?,
                Op::Execute(handle) => {
                    if let Some(secondary) = self.recordings.get(&handle).cloned() {
                        self.execute(run, &secondary, depth + 1)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Resets slots on a queue, or on the host.
    pub(super) fn reset(
        &mut self,
        at: (u64, &'static str),
        batch: Option<&Rc<Batch>>,
        pool: usize,
        first: u32,
        count: u32,
    ) -> Result<(), ModelError> {
        for query in self.slots_of(pool, first, count)? {
            let slot = &mut self.pools[pool].slots[query];
            let active = matches!(slot.latest(), Some(Content::Active));
            let ordered = slot.push(Content::Reset, batch, |batch| self.order.host.covers(batch));
            if active {
                self.fault(Misuse::Active, at, pool, query as u32);
            } else if !ordered && batch.is_none() {
                self.fault(Misuse::PendingHostReset, at, pool, query as u32);
            }
            if self.model.pools[pool].kind == Kind::Performance {
                self.pools[pool].passes.remove(&(query as u32));
            }
        }
        Ok(())
    }

    /// Makes a query's slots active. `fits` is whether the command is one for the pool's type.
    #[inline(always)]
    fn begin(
        &mut self,
        run: &Run,
        command: &Command,
        pool: usize,
        query: u32,
        fits: bool,
    ) -> Result<Issue, ModelError> {
        let views = run.queue.views.max(1);
        let mut misuse = (!fits).then_some(Misuse::WrongType);
        // Each pass of a performance query begins it again, with no reset between.
        let next_pass = self.model.pools[pool].kind == Kind::Performance && {
            let passes = self.pools[pool].passes.entry(query).or_default();
            passes.insert(run.pass) && passes.len() > 1
        };
        for index in self.slots_of(pool, query, views)? {
            let slot = &mut self.pools[pool].slots[index];
            let problem = match slot.latest() {
                Some(Content::Reset) => None,
                Some(Content::Issued(before)) if next_pass => {
                    misuse = misuse.or(before.misuse);
                    // An earlier pass is no result that a read could see.
                    slot.amend(Content::Reset);
                    None
                }
                Some(Content::Issued(before)) if before.query != query => Some(Misuse::ViewsOverlap),
                _ => Some(Misuse::NotReset),
            };
            misuse = misuse.or(problem);
            slot.push(Content::Active, Some(run.batch), |batch| self.order.host.covers(batch));
        }
        if let Some(misuse) = misuse {
            self.fault(misuse, (command.call, command.name), pool, query);
        }
        Ok(Issue {
            id: 0,
            pool,
            query,
            views,
            view: 0,
            begin: command.call,
            end: command.call,
            batch: run.batch.clone(),
            precise: false,
            stream: 0,
            stage: Stage::NONE,
            full_barriers: run.queue.full_barriers,
            draws: None,
            label: run.queue.label.clone(),
            misuse,
        })
    }

    #[inline(always)]
    fn end(&mut self, mut issue: Issue) -> Result<(), ModelError> {
        let slots = self.slots_of(issue.pool, issue.query, issue.views)?;
        let histories = &mut self.pools[issue.pool].slots[slots];
        if histories.iter().any(|slot| !matches!(slot.latest(), Some(Content::Active))) {
            issue.misuse = issue.misuse.or(Some(Misuse::Active));
        }
        issue.id = self.issues;
        self.issues += u64::from(issue.views);
        let issue = Rc::new(issue);
        for (view, slot) in (0..).zip(histories) {
            let own = if view == 0 { issue.clone() } else { Rc::new(Issue { view, ..Issue::clone(&issue) }) };
            slot.amend(Content::Issued(own));
        }
        if !self.waiting.is_empty() {
            self.answer_waits(&issue);
        }
        Ok(())
    }
}
