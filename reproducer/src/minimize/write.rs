//! Writes a cut as a trace, and takes out of the kept calls what refers to dropped ones.

use std::path::Path;

use inspector::layout::Buffer;
use inspector::model::{Model, Read};
use rustc_hash::FxHashMap;
use trace_format::api::{Command, cmd};
use trace_format::call::Place;
use trace_format::container::{Certainty, Expect, HostWrite, Rewriter, rewrite};
use trace_format::records::{CANARY, Ending, Readback, Snapshot};
use trace_format::{Call, Decoded, Error, Event, Trace, View};

use super::graph::{Graph, Role, Signal, Submission};
use super::plan::{Narrowed, Plan};
use super::waits::Cut;
use crate::batches::batches;

/// A readback's call and ordinal.
pub type Key = (u64, u32);

/// The lists of a batch that go together, each with its count, for waits, command buffers and signals.
const BATCH_LISTS: [&[(&str, &str)]; 3] = [
    &[
        ("pWaitSemaphores", "waitSemaphoreCount"),
        ("pWaitDstStageMask", "waitSemaphoreCount"),
        ("pWaitSemaphoreInfos", "waitSemaphoreInfoCount"),
        ("pWaitSemaphoreValues", "waitSemaphoreValueCount"),
        ("pWaitSemaphoreDeviceIndices", "waitSemaphoreCount"),
    ],
    &[
        ("pCommandBuffers", "commandBufferCount"),
        ("pCommandBufferInfos", "commandBufferInfoCount"),
        ("pCommandBufferDeviceMasks", "commandBufferCount"),
    ],
    &[
        ("pSignalSemaphores", "signalSemaphoreCount"),
        ("pSignalSemaphoreInfos", "signalSemaphoreInfoCount"),
        ("pSignalSemaphoreValues", "signalSemaphoreValueCount"),
        ("pSignalSemaphoreDeviceIndices", "signalSemaphoreCount"),
    ],
];

/// Changes to the arguments of one call. No count is ever raised.
#[derive(Default)]
struct Edits {
    numbers: Vec<(Place, u64)>,
    moves: Vec<(Place, Place)>,
}

impl Edits {
    fn retain(&mut self, holder: View, (list, count): (&str, &str), kept: &[bool]) {
        let places = holder.field(list).places();
        let staying: Vec<_> = places.iter().zip(kept).filter(|(_, kept)| **kept).map(|(place, _)| *place).collect();
        if staying.len() < places.len() {
            self.numbers.push((holder.field(count).place(), staying.len() as u64));
            self.moves.extend(staying.into_iter().zip(places));
        }
    }
}

pub struct Output<'a> {
    pub trace: &'a Trace,
    pub model: &'a Model,
    pub graph: &'a Graph,
    pub plan: &'a Plan,
    pub cut: &'a Cut<'a>,
}

impl Output<'_> {
    /// Writes the trace, and returns the new key of each readback that is kept.
    pub fn write(&self, path: &Path) -> Result<FxHashMap<Key, Key>, Error> {
        let (mut keys, slice) = (FxHashMap::default(), &self.cut.slice);
        let narrowed = self.plan.narrowed.as_ref();
        let reads = self.model.reads.iter().filter(|read| narrowed.is_some_and(|it| u64::from(it.call) == read.call));
        let reads: FxHashMap<Key, &Read> = reads.map(|read| (read.key, read)).collect();
        rewrite(self.trace, Ending::Exited(None), path, |out| {
            let (mut reader, mut decoded) = (self.trace.reader_with_writes(), Decoded::default());
            let (mut idles, mut described) = (self.cut.idles.clone(), self.graph.described.iter());
            let mut idle = |out: &mut Rewriter, before: u32| {
                idles.remove(&before).into_iter().flatten().try_for_each(|queue| {
                    // SAFETY: its one parameter is a handle.
                    unsafe {
                        out.new_call(Command::of(cmd::QueueWaitIdle), &[self.graph.object(queue).raw], None, 0, None)
                    }
                })
            };
            let mut writes = 0;
            while let Some(event) = reader.next()? {
                match event {
                    Event::Call(call) => {
                        idle(out, call.number as u32)?;
                        if slice.has(call.number as u32) {
                            self.call(out, call, &mut decoded, &mut keys)?;
                        }
                    }
                    Event::Write(write) => {
                        idle(out, self.graph.writes[writes].before)?;
                        self.host_write(out, writes, write)?;
                        writes += 1;
                    }
                    Event::Readback(Readback { call, ordinal, snapshot }) => {
                        let Some(&new) = keys.get(&(call, ordinal)) else { continue };
                        let cut =
                            reads.get(&(call, ordinal)).zip(narrowed).and_then(|(read, to)| self.narrow(read, to));
                        out.event(&Event::Readback(Readback {
                            call: new.0,
                            ordinal: new.1,
                            snapshot: cut.unwrap_or(snapshot),
                        }))?;
                    }
                    Event::Device(_) | Event::LinearImage(_) => {
                        if described
                            .next()
                            .copied()
                            .flatten()
                            .is_some_and(|id| slice.has(self.graph.object(id).creator))
                        {
                            out.event(&event)?;
                        }
                    }
                }
            }
            idle(out, u32::MAX)
        })?;
        Ok(keys)
    }

    fn host_write(&self, out: &mut Rewriter, index: usize, write: HostWrite) -> Result<(), Error> {
        for range in self.cut.slice.bytes.get(&index).into_iter().flat_map(|set| set.iter()) {
            let part = (range.start - write.offset) as usize..(range.end - write.offset) as usize;
            let mut bytes = write.bytes[part.clone()].to_vec();
            for (_, zeroed) in self.plan.zeroed.iter().filter(|it| it.0 == index) {
                let [start, end] =
                    [zeroed.start, zeroed.end].map(|at| (at.clamp(range.start, range.end) - range.start) as usize);
                bytes[start..end].fill(0);
            }
            let before =
                if write.certainty == Certainty::Host { &[] } else { write.before.get(part).unwrap_or(&bytes) };
            out.event(&Event::Write(HostWrite { offset: range.start, bytes: &bytes, before, ..write }))?;
        }
        Ok(())
    }

    /// The snapshot of a read, as it would be of fewer slots.
    fn narrow(&self, read: &Read, to: &Narrowed) -> Option<Snapshot> {
        let buffer = Buffer::new(&self.model.pools[read.pool], read, read.snapshot.as_ref()?).ok()?;
        let [first, last] = [to.slots.start, to.slots.end - 1].map(|slot| (slot - read.request.first) as usize);
        let slots = buffer.bytes.get(buffer.offset(first, 0)..buffer.offset(last, buffer.words()))?;
        let bytes = [&buffer.bytes[..buffer.first], slots, &CANARY.to_le_bytes().repeat(16)].concat();
        Some(Snapshot::Taken { result: buffer.result, first: buffer.first as u32, bytes })
    }

    fn call(
        &self,
        out: &mut Rewriter,
        mut call: Call,
        decoded: &mut Decoded,
        keys: &mut FxHashMap<Key, Key>,
    ) -> Result<(), Error> {
        let number = call.number as u32;
        let (role, submission) = (&self.graph.node(number).role, self.graph.submission(number));
        let narrowed = self.plan.narrowed.as_ref().filter(|it| it.call == number);
        let kept = submission.map_or(vec![0], |it| self.kept_copies(it));
        keys.extend(
            kept.iter()
                .zip(0..)
                .filter(|_| call.expects.is_some())
                .map(|(old, new)| ((call.number, *old), (out.calls(), new))),
        );
        call.expects = call.expects.map(|it| Expect { count: kept.len() as u32, ..it }).filter(|it| it.count > 0);
        if submission.is_none() && narrowed.is_none() && !matches!(role, Role::Barrier { .. }) {
            return out.event(&Event::Call(call));
        }
        call.decode(decoded)?;
        _ = decoded.link(|it| Some(it.raw));
        let (args, mut edits) = (decoded.args(), Edits::default());
        if let Some(submission) = submission {
            self.edit_submission(&mut edits, args, submission);
        } else if let Some(Narrowed { slots, .. }) = narrowed {
            edits.numbers.push((args.field("firstQuery").place(), slots.start.into()));
            edits.numbers.push((args.field("queryCount").place(), slots.len() as u64));
        } else if let Role::Barrier { guarded, .. } = role {
            let info = args.field("pDependencyInfo").present().unwrap_or(args);
            let kept: Vec<_> = guarded.iter().map(|it| self.cut.slice.has_object(it.object)).collect();
            let buffers = info.field("pBufferMemoryBarriers").len();
            for (image, at) in info.field("pImageMemoryBarriers").items().zip(buffers..) {
                if guarded[at].is_whole && !self.cut.slice.preserving.contains(&(number, at)) {
                    edits.numbers.push((image.field("oldLayout").place(), 0));
                }
            }
            edits.retain(info, ("pBufferMemoryBarriers", "bufferMemoryBarrierCount"), &kept[..buffers]);
            edits.retain(info, ("pImageMemoryBarriers", "imageMemoryBarrierCount"), &kept[buffers..]);
        }
        edits.numbers.into_iter().for_each(|(place, value)| decoded.set(place, value));
        edits.moves.into_iter().for_each(|(from, to)| decoded.copy(from, to));
        // SAFETY: decoding checked the counts against the lists, and the edits only lower those.
        unsafe {
            out.new_call(call.command, decoded.words(), Some(call.thread), call.result.unwrap_or(0), call.expects)
        }
    }

    fn edit_submission(&self, edits: &mut Edits, args: View, submission: &Submission) {
        let (cut, call) = (self.cut, submission.call);
        let is_awaited = |index| cut.awaited.contains(&Signal { call, index });
        let kept: [Vec<bool>; 3] = [
            submission.waits.iter().map(|it| it.is_some_and(|it| cut.awaited.contains(&it))).collect(),
            submission
                .recordings
                .iter()
                .map(|it| it.is_some_and(|it| cut.slice.has(self.graph.recordings[it].begin)))
                .collect(),
            (0..submission.signals.len()).map(|index| is_awaited(Some(index))).collect(),
        ];
        for (lists, kept) in BATCH_LISTS.iter().zip(&kept) {
            let mut rest = kept.as_slice();
            for batch in batches(args).items() {
                let own =
                    rest.split_off(..lists.iter().map(|it| batch.field(it.0).len()).find(|len| *len > 0).unwrap_or(0));
                for holder in batch.chain().chain([batch]) {
                    lists.iter().for_each(|list| edits.retain(holder, *list, own.unwrap_or_default()));
                }
            }
        }
        if !is_awaited(None) {
            edits.numbers.push((args.field("fence").place(), 0));
        }
    }

    /// The ordinals of the copies that a submission still executes.
    fn kept_copies(&self, submission: &Submission) -> Vec<u32> {
        let (mut kept, mut ordinal, slice) = (Vec::new(), 0, &self.cut.slice);
        for &recording in submission.recordings.iter().flatten() {
            let mut visit = |call: u32, path: &[u32]| {
                if self.graph.node(call).command.name.starts_with("vkCmdCopyQueryPoolResults") {
                    kept.extend((slice.has(call) && path.iter().all(|it| slice.has(*it))).then_some(ordinal));
                    ordinal += 1;
                }
            };
            self.graph.walk(recording, &mut visit, &mut vec![self.graph.recordings[recording].begin]);
        }
        kept
    }
}
