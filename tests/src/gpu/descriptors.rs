//! Descriptor sets.

use ash::vk;

use super::{Buffer, Cmd, Gpu};

impl Buffer {
    /// Describes part of the buffer for a descriptor.
    pub fn range(&self, offset: u64, range: u64) -> vk::DescriptorBufferInfo {
        vk::DescriptorBufferInfo { buffer: self.handle, offset, range }
    }
}

impl Gpu {
    /// A set layout with one descriptor at binding 0.
    pub fn set_layout(
        &self,
        ty: vk::DescriptorType,
        flags: vk::DescriptorSetLayoutCreateFlags,
    ) -> vk::DescriptorSetLayout {
        self.set_layout_of(&[vk::DescriptorSetLayoutBinding::default().descriptor_type(ty)], flags)
    }

    /// A set layout whose bindings each hold one descriptor, for all stages.
    pub fn set_layout_of(
        &self,
        bindings: &[vk::DescriptorSetLayoutBinding],
        flags: vk::DescriptorSetLayoutCreateFlags,
    ) -> vk::DescriptorSetLayout {
        let bindings: Vec<_> =
            bindings.iter().map(|binding| binding.descriptor_count(1).stage_flags(vk::ShaderStageFlags::ALL)).collect();
        let info = vk::DescriptorSetLayoutCreateInfo::default().flags(flags).bindings(&bindings);
        // SAFETY: the description is complete.
        let layout = unsafe { self.device.create_descriptor_set_layout(&info, None) };
        self.own(layout, ash::Device::destroy_descriptor_set_layout)
    }

    /// An empty set, whose layout has one descriptor of each of `types`.
    pub fn empty_set(&self, layout: vk::DescriptorSetLayout, types: &[vk::DescriptorType]) -> vk::DescriptorSet {
        let sizes: Vec<_> = types.iter().map(|&ty| vk::DescriptorPoolSize { ty, descriptor_count: 1 }).collect();
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        // SAFETY: the pool has room for the set.
        unsafe {
            let pool = self.own(self.device.create_descriptor_pool(&info, None), ash::Device::destroy_descriptor_pool);
            let layouts = [layout];
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
            self.device.allocate_descriptor_sets(&info).unwrap()[0]
        }
    }

    /// A set that holds one buffer.
    pub fn buffer_set(
        &self,
        layout: vk::DescriptorSetLayout,
        ty: vk::DescriptorType,
        buffer: vk::DescriptorBufferInfo,
    ) -> vk::DescriptorSet {
        let (set, buffers) = (self.empty_set(layout, &[ty]), [buffer]);
        let write = vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).buffer_info(&buffers);
        // SAFETY: the set is not in use.
        unsafe { self.device.update_descriptor_sets(&[write], &[]) };
        set
    }

    /// An update template that reads one uniform buffer for binding 0, at `offset` of its data.
    pub fn uniform_template(
        &self,
        info: vk::DescriptorUpdateTemplateCreateInfo,
        offset: usize,
    ) -> vk::DescriptorUpdateTemplate {
        let entries = [vk::DescriptorUpdateTemplateEntry::default()
            .descriptor_type(vk::DescriptorType::UNIFORM_BUFFER)
            .descriptor_count(1)
            .offset(offset)];
        // SAFETY: the description is complete.
        let made =
            unsafe { self.device.create_descriptor_update_template(&info.descriptor_update_entries(&entries), None) };
        self.own(made, ash::Device::destroy_descriptor_update_template)
    }
}

impl Cmd<'_> {
    /// Binds set 0, with its dynamic offsets.
    pub fn bind_set(
        &self,
        point: vk::PipelineBindPoint,
        layout: vk::PipelineLayout,
        set: vk::DescriptorSet,
        offsets: &[u32],
    ) {
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_bind_descriptor_sets(self.handle, point, layout, 0, &[set], offsets) }
    }
}
