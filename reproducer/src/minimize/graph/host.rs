//! The host's calls on objects that exist: binding, mapping, updating and releasing them.

use ash::vk;
use trace_format::api::{Command, Ty, cmd, handle};
use trace_format::{Decoded, View};

use super::objects::{Facts, Image};
use super::{Builder, Effects, Id, Role, Step};

impl Builder {
    fn attach(&mut self, id: Option<Id>) {
        id.into_iter().for_each(|id| self.graph.objects[id as usize].attached.push(self.now));
    }

    fn bind(&mut self, info: View) {
        let resource = info.field("buffer").present().unwrap_or(info.field("image"));
        let place = self.id(info.field("memory")).map(|memory| (memory, info.field("memoryOffset").u64()));
        if let Some(Facts::Buffer { bound, .. } | Facts::Image(Image { bound, .. })) = self.facts_mut(resource) {
            *bound = place;
        }
        self.attach(self.id(resource));
    }

    /// Notes a call that neither makes an object, nor records, nor synchronises.
    pub(super) fn host_call(&mut self, command: &'static Command, decoded: &Decoded) {
        let (args, now) = (decoded.args(), self.now);
        let second = args.fields().nth(1).map_or(args.field(""), |(_, view)| view);
        match command.canonical() {
            cmd::BindBufferMemory | cmd::BindImageMemory => self.bind(args),
            cmd::BindBufferMemory2 | cmd::BindImageMemory2 => {
                args.field("pBindInfos").items().for_each(|it| self.bind(it))
            }
            cmd::MapMemory | cmd::MapMemory2 => {
                if let Some(memory) = self.node().uses.last().copied() {
                    self.graph.objects[memory as usize].mapped.get_or_insert(now);
                }
            }
            cmd::GetImageMemoryRequirements | cmd::GetImageMemoryRequirements2 => {
                let needs = args.field("pMemoryRequirements");
                let size = needs.field("memoryRequirements").present().unwrap_or(needs).field("size").u64();
                if let Some(Facts::Image(image)) = self.facts_mut(second.field("image").present().unwrap_or(second)) {
                    image.size = size;
                }
            }
            cmd::GetBufferDeviceAddress => {
                let buffer = self.id(second.field("buffer"));
                if let Some(Facts::Buffer { is_addressed: taken @ false, .. }) = self.facts_mut(second.field("buffer"))
                {
                    *taken = true;
                    self.graph.addressed.push((now, self.contents(buffer, 0..u64::MAX)));
                }
            }
            cmd::GetAccelerationStructureDeviceAddressKHR => {
                let structure = self.id(second.field("accelerationStructure"));
                self.graph.addressed.push((now, self.contents(structure, 0..u64::MAX)));
            }
            // A finding quotes the name of its pool.
            cmd::SetDebugUtilsObjectNameEXT
                if second.field("objectType").u32() == vk::ObjectType::QUERY_POOL.as_raw() as u32 =>
            {
                self.attach(self.find(handle::QueryPool, second.field("objectHandle").u64()));
            }
            cmd::ResetCommandPool => {
                if let Some(Facts::CommandPool { reset }) = self.facts_mut(second) {
                    *reset = Some(now);
                }
            }
            cmd::UpdateDescriptorSets | cmd::UpdateDescriptorSetWithTemplate => self.update_sets(args),
            cmd::ResetDescriptorPool | cmd::FreeDescriptorSets => {
                self.node().role = Role::Releases(handle::DescriptorSet)
            }
            cmd::FreeCommandBuffers => self.node().role = Role::Releases(handle::CommandBuffer),
            cmd::ResetQueryPool | cmd::CopyMemoryToImage | cmd::CopyImageToImage | cmd::TransitionImageLayout => {
                let effects = self.effects(command, decoded);
                self.host_step(effects);
            }
            cmd::ResetCommandBuffer
            | cmd::TrimCommandPool
            | cmd::MergePipelineCaches
            | cmd::UnmapMemory
            | cmd::UnmapMemory2
            | cmd::FlushMappedMemoryRanges
            | cmd::InvalidateMappedMemoryRanges
            | cmd::CopyImageToMemory => {}
            _ if command.name.starts_with("vkDestroy") || command.id == cmd::FreeMemory => {
                if let Some(Ty::Handle(kind)) = command.params.get(1).map(|it| it.ty).filter(|_| second.bool()) {
                    self.node().role = Role::Releases(kind);
                }
            }
            _ if capabilities::reaches_device(command) => {
                // What is not known to be idle stays with whatever it names.
                let uses = self.node().uses.clone();
                uses.iter().skip(usize::from(uses.len() > 1)).for_each(|id| self.attach(Some(*id)));
            }
            _ => {}
        }
    }

    pub(super) fn host_step(&mut self, effects: Effects) {
        self.node().effects = Some(Box::new(effects));
        self.graph.steps.push((self.now, Step::Host(self.now)));
    }
}
