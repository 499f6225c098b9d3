//! What descriptors lead to, and which update of a set is in force when.

use ash::vk::DescriptorType as Type;
use trace_format::View;
use trace_format::api::{Ty, handle};
use trace_format::call::Kind;

use super::objects::{Facts, bytes};
use super::{Builder, Effects, Id, Span};

/// An update replaces an earlier one with the same key: binding, element and count, or a template.
pub type Key = [u32; 3];

/// One update of some descriptors of a set.
#[derive(Clone, Default)]
pub struct Descriptor {
    /// The calls from which and until which it is in force.
    pub from: u32,
    pub until: u32,
    /// The call that made it, and for a copy those that made what it copied.
    pub calls: Vec<u32>,
    pub reads: Vec<Span>,
    /// What a shader can write through it.
    pub writes: Vec<Span>,
}

impl Descriptor {
    pub fn add_to(&self, effects: &mut Effects) {
        effects.reads.extend(self.reads.iter().cloned());
        effects.writes.extend(self.writes.iter().filter(|_| effects.stores).cloned());
    }
}

pub fn key_of(write: View) -> Key {
    ["dstBinding", "dstArrayElement", "descriptorCount"].map(|name| write.field(name).u32())
}

impl Builder {
    fn add_element(&self, to: &mut Descriptor, ty: Type, element: View) {
        let resource = ["buffer", "imageView"].iter().find_map(|name| element.field(name).present()).unwrap_or(element);
        let is_dynamic = matches!(ty, Type::UNIFORM_BUFFER_DYNAMIC | Type::STORAGE_BUFFER_DYNAMIC);
        let size = if is_dynamic { u64::MAX } else { element.field("range").u64() };
        let contents = self.contents(self.id(resource), bytes(element.field("offset").u64(), size));
        if matches!(
            ty,
            Type::STORAGE_BUFFER | Type::STORAGE_BUFFER_DYNAMIC | Type::STORAGE_IMAGE | Type::STORAGE_TEXEL_BUFFER
        ) {
            to.writes.extend(contents.iter().cloned());
        }
        to.reads.extend(contents.into_iter().chain(self.layout(self.id(resource))));
    }

    /// What a `VkWriteDescriptorSet` leads to.
    pub(super) fn written_by(&self, write: View) -> Descriptor {
        let (mut descriptor, ty) = (Descriptor::default(), Type::from_raw(write.field("descriptorType").u32() as i32));
        let chained = write.chain().flat_map(View::fields).map(|(_, list)| list);
        let structures = chained.filter(|list| matches!(list.kind(), Kind::List(Ty::Handle(_))));
        let lists = ["pImageInfo", "pBufferInfo", "pTexelBufferView"].map(|name| write.field(name));
        lists
            .into_iter()
            .chain(structures)
            .flat_map(View::items)
            .for_each(|it| self.add_element(&mut descriptor, ty, it));
        descriptor
    }

    /// What the data of an update with a template leads to.
    pub(super) fn written_with_template(&self, args: View) -> (Key, Descriptor) {
        let (mut descriptor, template) = (Descriptor::default(), self.id(args.field("descriptorUpdateTemplate")));
        if let Facts::Template(runs) = self.facts(template) {
            let types = runs.iter().flat_map(|(ty, count)| std::iter::repeat_n(*ty, *count as usize));
            args.field("pData").items().zip(types).for_each(|(it, ty)| self.add_element(&mut descriptor, ty, it));
        }
        ([u32::MAX, template.unwrap_or(0), 0], descriptor)
    }

    fn put(&mut self, set: Option<Id>, key: Key, mut descriptor: Descriptor) {
        let Some(set) = set.filter(|set| self.graph.object(*set).kind == handle::DescriptorSet) else { return };
        (descriptor.from, descriptor.until) = (self.now, u32::MAX);
        descriptor.calls.push(self.now);
        // Links count for more than the few bytes that they take in a trace.
        self.work += 8 * (descriptor.reads.len() + descriptor.calls.len()) as u64;
        let all = &mut self.graph.objects[set as usize].descriptors;
        if let Some(earlier) = self.written.entry(set).or_default().insert(key, all.len()) {
            all[earlier].until = self.now;
        }
        all.push(descriptor);
    }

    pub(super) fn update_sets(&mut self, args: View) {
        if let Some(set) = args.field("descriptorSet").present() {
            let (key, descriptor) = self.written_with_template(args);
            self.put(self.id(set), key, descriptor);
        }
        for write in args.field("pDescriptorWrites").items() {
            self.put(self.id(write.field("dstSet")), key_of(write), self.written_by(write));
        }
        for copy in args.field("pDescriptorCopies").items() {
            let Some(from) = self.id(copy.field("srcSet")).filter(|_| self.work <= super::MAX_WORK) else { continue };
            let mut copied = Descriptor::default();
            for index in self.written.get(&from).into_iter().flat_map(|it| it.values()) {
                let source = &self.graph.object(from).descriptors[*index];
                copied.calls.extend(&source.calls);
                copied.reads.extend(source.reads.iter().cloned());
                copied.writes.extend(source.writes.iter().cloned());
            }
            for spans in [&mut copied.reads, &mut copied.writes] {
                spans.sort_unstable_by_key(|it| (it.of, it.range.start, it.range.end));
                spans.dedup();
            }
            copied.calls.sort_unstable();
            copied.calls.dedup();
            self.put(self.id(copy.field("dstSet")), key_of(copy), copied);
        }
    }
}
