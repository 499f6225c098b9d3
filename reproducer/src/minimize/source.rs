//! The trace that is being cut, and the roots that keep a part of it.

use std::path::Path;

use inspector::model::{Model, Read};
use rustc_hash::FxHashMap;
use trace_format::Trace;
use trace_format::api::cmd;

use super::Error;
use super::graph::Graph;
use super::plan::{Plan, Root};
use super::waits::Cut;
use super::write::{Key, Output};

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub trace: &'a Trace,
    pub path: &'a Path,
    pub model: &'a Model,
    pub graph: &'a Graph,
}

impl Source<'_> {
    pub fn write(self, plan: &Plan, path: &Path) -> Result<FxHashMap<Key, Key>, Error> {
        let Source { trace, model, graph, .. } = self;
        Ok(Output { trace, model, graph, plan, cut: &Cut::of(graph, plan) }.write(path)?)
    }

    /// The roots that keep a read, and the earlier uses of its slots that it may have seen.
    pub fn roots_of(self, read: &Read) -> Vec<Root> {
        let own =
            if read.copy { Root::Command(read.key.0 as u32, read.call as u32) } else { Root::Call(read.call as u32) };
        let earlier = read.earlier.iter().map(|(_, issue)| issue);
        earlier.map(|it| Root::Command(it.batch.call as u32, it.end as u32)).chain([own]).collect()
    }

    /// Each submission, presentation, acquisition and get that `wanted` accepts.
    pub fn all_roots(self, wanted: impl Fn(u32) -> bool) -> Vec<Root> {
        let submissions = self.graph.submissions.iter().map(|it| Root::Whole(it.call));
        let gets = self.model.reads.iter().filter(|it| !it.copy).map(|it| Root::Call(it.call as u32));
        let acquisitions = (0..).zip(&self.graph.nodes).filter(|(_, it)| {
            matches!(it.command.id, cmd::AcquireNextImageKHR | cmd::AcquireNextImage2KHR) && !it.uses.is_empty()
        });
        let all = submissions.chain(gets).chain(acquisitions.map(|(call, _)| Root::Call(call)));
        let mut roots: Vec<_> = all.filter(|root| wanted(root.call())).collect();
        roots.sort_by_key(|root| root.call());
        roots
    }
}
