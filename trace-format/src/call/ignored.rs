//! Fields that Vulkan ignores at times, and that may then hold garbage. An ignored field is recorded as zero.
//!
//! Handles need no rule: the encoder never follows one, and a replay makes an unknown optional handle null.

use std::ptr::null;
use std::sync::LazyLock;

use ash::vk::{self, Handle, StructureType};

use super::{Context, ignored_pipeline, template};
use crate::api::{COMMANDS, Command, Field, STRUCTS, Struct, Ty, handle};

/// Whether a field of the structure at this address is in use.
pub(super) type Used = unsafe fn(&Scope, *const u8) -> bool;

/// A structure or command, some of its fields, and when these are in use.
pub(super) type Rule = (&'static str, &'static [&'static str], Used);

/// What surrounds the structure that is being written.
pub(super) struct Scope<'a> {
    pub context: &'a dyn Context,
    pub first_argument: u64,
    /// The enclosing `VkGraphicsPipelineCreateInfo`, or null.
    pub pipeline: *const u8,
    /// The enclosing `VkCommandBufferBeginInfo`, or null.
    begin: *const u8,
}

impl<'a> Scope<'a> {
    #[inline]
    pub fn new(context: &'a dyn Context) -> Self {
        Scope { context, first_argument: 0, pipeline: null(), begin: null() }
    }

    #[inline]
    pub fn enter(&mut self, tag: Option<u32>, base: *const u8) {
        match tag.map(|tag| StructureType::from_raw(tag as i32)) {
            Some(StructureType::GRAPHICS_PIPELINE_CREATE_INFO) => self.pipeline = base,
            Some(StructureType::COMMAND_BUFFER_BEGIN_INFO) => self.begin = base,
            _ => {}
        }
    }

    /// Whether the command buffer being begun continues a pass of dynamic rendering.
    unsafe fn continues_rendering(&self) -> bool {
        // SAFETY: `begin` was entered above this structure, by way of its inheritance info.
        unsafe {
            self.begin.cast::<vk::CommandBufferBeginInfo>().as_ref().is_none_or(|begin| {
                begin.flags.contains(vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE)
                    && begin.p_inheritance_info.as_ref().is_some_and(|info| info.render_pass.is_null())
            })
        }
    }
}

/// Makes a [`Used`] from an expression over the scope and the structure as `ash` declares it.
macro_rules! in_use {
    (|$scope:pat_param, $it:ident: $ty:ty| $body:expr) => {
        |$scope, base| {
            // SAFETY: the encoder passes a valid structure of the type that the rule is listed under.
            unsafe {
                let $it = &*base.cast::<$ty>();
                $body
            }
        }
    };
}
pub(super) use in_use;

fn holds(write: &vk::WriteDescriptorSet, name: &str) -> bool {
    template::element(write.descriptor_type) == Struct::named(name).map(Ty::Struct)
}

const FAMILIES: &[&str] = &["queueFamilyIndexCount", "pQueueFamilyIndices"];
const CONCURRENT: vk::SharingMode = vk::SharingMode::CONCURRENT;

#[rustfmt::skip]
const RULES: &[Rule] = &[
    ("VkWriteDescriptorSet", &["pImageInfo"], in_use!(|_, it: vk::WriteDescriptorSet| holds(it, "VkDescriptorImageInfo"))),
    ("VkWriteDescriptorSet", &["pBufferInfo"], in_use!(|_, it: vk::WriteDescriptorSet| holds(it, "VkDescriptorBufferInfo"))),
    ("VkWriteDescriptorSet", &["pTexelBufferView"], in_use!(|_, it: vk::WriteDescriptorSet|
        template::element(it.descriptor_type) == Some(Ty::Handle(handle::BufferView)))),
    ("VkDescriptorSetLayoutBinding", &["pImmutableSamplers"], in_use!(|_, it: vk::DescriptorSetLayoutBinding|
        matches!(it.descriptor_type, vk::DescriptorType::SAMPLER | vk::DescriptorType::COMBINED_IMAGE_SAMPLER))),
    ("VkBufferCreateInfo", FAMILIES, in_use!(|_, it: vk::BufferCreateInfo| it.sharing_mode == CONCURRENT)),
    ("VkImageCreateInfo", FAMILIES, in_use!(|_, it: vk::ImageCreateInfo| it.sharing_mode == CONCURRENT)),
    ("VkSwapchainCreateInfoKHR", FAMILIES, in_use!(|_, it: vk::SwapchainCreateInfoKHR| it.image_sharing_mode == CONCURRENT)),
    ("VkPhysicalDeviceImageDrmFormatModifierInfoEXT", FAMILIES,
        in_use!(|_, it: vk::PhysicalDeviceImageDrmFormatModifierInfoEXT| it.sharing_mode == CONCURRENT)),
    ("VkFramebufferCreateInfo", &["pAttachments"], in_use!(|_, it: vk::FramebufferCreateInfo|
        !it.flags.contains(vk::FramebufferCreateFlags::IMAGELESS))),
    ("VkCommandBufferBeginInfo", &["pInheritanceInfo"], |scope, _| scope.context.is_secondary(scope.first_argument)),
    ("VkCommandBufferInheritanceRenderingInfo", &["colorAttachmentCount", "pColorAttachmentFormats"],
        in_use!(|scope, _it: u8| scope.continues_rendering())),
    ("VkCommandBufferInheritanceViewportScissorInfoNV", &["pViewportDepths"],
        in_use!(|_, it: vk::CommandBufferInheritanceViewportScissorInfoNV| it.viewport_scissor2_d != 0)),
    ("VkDeviceCreateInfo", &["enabledLayerCount", "ppEnabledLayerNames"], |_, _| false),
    ("VkQueryPoolCreateInfo", &["pipelineStatistics"], in_use!(|_, it: vk::QueryPoolCreateInfo|
        it.query_type == vk::QueryType::PIPELINE_STATISTICS)),
    // The second parameter is the mode, and 1 is the user-defined range.
    ("vkCmdSetDepthClampRangeEXT", &["pDepthClampRange"], in_use!(|_, it: [u64; 2]| it[1] == 1)),
];

/// The rules, by structure or command and then by field.
pub(super) struct Rules {
    structs: Vec<Vec<Option<Used>>>,
    commands: Vec<Vec<Option<Used>>>,
}

impl Rules {
    #[inline(always)]
    pub fn of_struct(&self, index: u16) -> &[Option<Used>] {
        &self.structs[usize::from(index)]
    }

    #[inline(always)]
    pub fn of_command(&self, command: &Command) -> &[Option<Used>] {
        &self.commands[usize::from(command.canonical())]
    }

    fn of_name(&mut self, name: &str) -> Option<(&mut Vec<Option<Used>>, &'static [Field])> {
        if let Some(index) = Struct::named(name).map(usize::from) {
            return Some((&mut self.structs[index], STRUCTS[index].fields));
        }
        Command::named(name).map(|command| (&mut self.commands[usize::from(command.canonical())], command.params))
    }
}

#[inline(always)]
pub(super) fn rules() -> &'static Rules {
    static INDEXED: LazyLock<Rules> = LazyLock::new(|| {
        let mut rules = Rules { structs: vec![Vec::new(); STRUCTS.len()], commands: vec![Vec::new(); COMMANDS.len()] };
        for (owner, names, used) in RULES.iter().chain(ignored_pipeline::RULES) {
            let Some((row, fields)) = rules.of_name(owner) else { continue };
            row.resize(fields.len(), None);
            for (slot, _) in row.iter_mut().zip(fields).filter(|(_, field)| names.contains(&field.name)) {
                *slot = Some(*used);
            }
        }
        rules
    });
    &INDEXED
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rule_names_fields_that_exist() {
        let mut rules = Rules { structs: rules().structs.clone(), commands: rules().commands.clone() };
        for (owner, names, _) in RULES.iter().chain(ignored_pipeline::RULES) {
            let (_, fields) = rules.of_name(owner).unwrap_or_else(|| panic!("{owner}"));
            for name in *names {
                assert!(fields.iter().any(|field| field.name == *name), "{owner}.{name}");
            }
        }
    }
}
